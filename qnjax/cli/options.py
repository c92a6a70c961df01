"""Arguments that several commands share, and the set-up that they ask for."""

import contextlib
import dataclasses
import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qnjax.cli import cache
from qnjax.errors import InputError, in_file

if TYPE_CHECKING:
    from qnjax.files.studies.study import Study
    from qnjax.methods.base import Method
    from qnjax.model.network import Network


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


ModelArgument = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A TOML, JSON, YAML, .xlsx or JMT file, or a folder of CSV files.")
]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the result.")]
MethodOption = Annotated[
    str | None,
    typer.Option(
        "--method", help="spectral (the default), qna, multiclass, caldentey, variability-functions, series or jackson."
    ),
]
MethodOptions = Annotated[
    list[str] | None, typer.Option("--option", metavar="NAME=VALUE", help="Set an option of the method. Repeatable.")
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="PATH=VALUE", help="Change a parameter. Repeatable.")
]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="FILE", help="Also write the result: .csv, .json, .xlsx or .parquet.")
]
Float32Option = Annotated[bool, typer.Option("--float32", help="Compute in single precision.")]
PlotOption = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Also draw a .png, .svg or .pdf.")]
DecimalOption = Annotated[str | None, typer.Option("--decimal", metavar="MARK", help="The decimal mark: . or ,")]
ClockOption = Annotated[
    str | None, typer.Option("--clock", help="What bare numbers count: plain, s, ms, us, ns or excel.")
]
SheetOption = Annotated[str | None, typer.Option("--sheet", help="The sheet of a workbook.")]
DayFirstOption = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.", show_default=False)
]


def start_jax(float32: bool = False) -> None:
    """Set the precision, and keep compiled programs between runs."""
    import jax

    from qnjax.compiling import compile_quickly

    compile_quickly()
    jax.config.update("jax_enable_x64", not float32)
    cache.use()


def pairs(flag: str, items: list[str] | None) -> dict[str, Any]:
    """Repeated NAME=VALUE flags as a mapping. A value is a number, true, false or a JSON list if it reads as one."""
    found = {}
    for item in items or ():
        name, equals, text = item.rpartition("=")
        if not equals or not name:
            raise InputError(f"should have the form NAME=VALUE, not {item!r}", flag)
        value: Any = text
        for read in (float, json.loads):
            with contextlib.suppress(ValueError):
                value = read(text)
        found[name.strip()] = value
    return found


def open_model(path: Path, changes: list[str] | None = None) -> "Network":
    """Load a model and apply `--set`. Call `start_jax` first."""
    from qnjax.files.models.loading import load

    with in_file(path):
        network = load(path)
        return network.checked_replace(pairs("--set", changes)) if changes else network


def open_method(name: "str | Method | None", options: list[str] | None = None) -> "Method":
    """The method that `--method` and `--option` ask for."""
    from qnjax.methods.registry import get_method

    return get_method(name, **pairs("--option", options))


def overridden(
    study: "Study[Any]", method: str | None, option: list[str] | None, changes: list[str] | None
) -> "Study[Any]":
    """The study with `--method`, `--option` and `--set` applied. Its own options go with its own method."""
    with in_file(study.path):
        network = study.network.checked_replace(pairs("--set", changes)) if changes else study.network
    chosen = open_method(study.method if method in (None, study.method.name) else method, option)
    return dataclasses.replace(study, network=network, method=chosen)
