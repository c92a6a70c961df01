"""The command line. Its modules import JAX and pandas only inside commands, so that `--help` is quick."""

import atexit
import errno
import gc
import importlib
import io
import os
import sys
import warnings
from typing import Annotated

import typer

from qnjax import __version__
from qnjax.atomic import protecting_inputs
from qnjax.cli import cache
from qnjax.cli.output import warn
from qnjax.errors import QnjaxError

_COMMANDS = (
    "evaluate",
    "breakdown",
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
    """Evaluate, sweep, optimise and simulate queueing networks."""


for _name in _COMMANDS:
    app.command(_name)(importlib.import_module(f"qnjax.cli.{_name}").command)


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and end with its exit code. Errors of the user's making show no traceback."""
    # Importing JAX and tracing make millions of objects that live to the end, and looking through them takes long.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that the terminal cannot show comes out as escapes
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), protecting_inputs():
            warnings.showwarning = _show_warning
            try:
                app(arguments, prog_name="qnjax")
            finally:
                sys.stdout.flush()
    except QnjaxError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries to write it again at exit
        if error.errno != errno.EPIPE:
            print(f"error: {error.filename or 'standard output'}: cannot write it: {error.strerror}", file=sys.stderr)
        sys.exit(141 if error.errno == errno.EPIPE else 2)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if not cache.heal(str(message)):
        warn(str(message))
