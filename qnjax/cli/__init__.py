"""The command line. Its modules import JAX and pandas only inside commands, so that `--help` is quick."""

import atexit
import gc
import importlib
import os
import sys
import warnings
from typing import Annotated

import typer

from qnjax import __version__
from qnjax.cli.output import warn
from qnjax.errors import QnjaxError

_COMMANDS = (
    "evaluate",
    "sweep",
    "simulate",
    "compare",
    "sensitivity",
    "optimize",
    "order",
    "traffic",
    "fit",
    "convert",
    "example",
    "schema",
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def _version(asked: bool) -> None:
    if asked:
        print(f"qnjax {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True, help="Show it.")] = False,
) -> None:
    """Evaluate, sweep, optimise and simulate open queueing networks."""


for _name in _COMMANDS:
    app.command(_name)(importlib.import_module(f"qnjax.cli.{_name}").command)


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and end with its exit code. Errors of the user's making show no traceback."""
    # Importing JAX and tracing make millions of objects that live to the end, and looking through them takes long.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            app(arguments, prog_name="qnjax")
    except QnjaxError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
