"""MkDocs hook: write the Python and command references from the code, in place of `<!-- generated: NAME -->`."""

import html
import importlib
import inspect
import pkgutil
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import typer

ROOT = Path(__file__).parents[2]

TOPICS = {
    "model": "Models",
    "files": "Reading and writing files",
    "methods": "Evaluating",
    "sweeps": "Sweeping",
    "optimization": "Optimising",
    "simulation": "Simulating",
    "traffic": "Traces",
    "fitting": "Event logs",
    "errors": "Errors and warnings",
}
"""The heading for the public names of each package, in reading order. Those of any other package come last."""


def directive(name: str, **options: object) -> str:
    """Ask mkdocstrings for the documentation of one object."""
    return f"::: {name}\n    options: {options}"


def python() -> Iterator[str]:
    """The names of `qnjax.__all__`, by topic, functions first."""
    qnjax = importlib.import_module("qnjax")
    topics: dict[str, list[str]] = {title: [] for title in [*TOPICS.values(), "Other names"]}
    for name in sorted(qnjax.__all__, key=lambda name: (name[0].isupper(), name)):
        if callable(found := getattr(qnjax, name)):
            topics[TOPICS.get(found.__module__.partition(".")[2].partition(".")[0], "Other names")].append(name)
    for title, names in topics.items():
        if names:
            yield f"## {title}"
            yield from (directive(f"qnjax.{name}") for name in names)


def plots() -> Iterator[str]:
    """The names of `qnjax.plots.__all__`."""
    for name in importlib.import_module("qnjax.plots").__all__:
        yield directive(f"qnjax.plots.{name}", heading_level=2)


def formulas() -> Iterator[str]:
    """Every public module of `qnjax.formulas`."""
    for module in pkgutil.iter_modules(importlib.import_module("qnjax.formulas").__path__):
        if not module.name.startswith("_"):
            name = f"qnjax.formulas.{module.name}"
            yield directive(name, heading_level=2, show_root_full_path=True, show_submodules=True)


def rules() -> Iterator[str]:
    """The module `qnjax.methods.rules`."""
    yield directive("qnjax.methods.rules", heading_level=2, show_root_full_path=True)


def plain(text: str) -> str:
    """Help text as Markdown that shows it as written, also within a table."""
    return re.sub(r"([*|\[\]])", r"\\\1", html.escape(" ".join(text.split()), quote=False))


def commands() -> Iterator[str]:
    """What `--help` says of each command, with its arguments and options as a table."""
    group = typer.main.get_command(importlib.import_module("qnjax.cli").app)
    for name, command in group.commands.items():
        context = command.context_class(command, info_name=f"qnjax {name}")
        yield f"## qnjax {name}"
        yield from map(plain, inspect.cleandoc(command.help or "").split("\n\n"))
        yield f"```text\n{command.get_usage(context).removeprefix('Usage: ')}\n```"
        records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
        if rows := [f"| <code>{plain(form)}</code> | {plain(meaning)} |" for form, meaning in records]:
            yield "\n".join(["| argument or option | meaning |", "|---|---|", *rows])


def on_page_markdown(markdown: str, **_: object) -> str:
    """Fill in the page's marker, from the code of this checkout."""
    if str(ROOT) not in sys.path:
        sys.path.insert(0, str(ROOT))
    for section in (python, plots, formulas, rules, commands):
        if (marker := f"<!-- generated: {section.__name__} -->") in markdown:
            markdown = markdown.replace(marker, "\n\n".join(section()))
    return markdown
