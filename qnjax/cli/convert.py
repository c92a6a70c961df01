"""`qnjax convert`."""

import math
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from qnjax.cli import options
from qnjax.errors import InputError


def command(
    model: options.ModelArgument,
    target: Annotated[
        Path | None,
        typer.Argument(metavar="[TARGET]", help="A .toml, .json, .yaml or .xlsx file; without a suffix, a folder."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="TARGET", help="The same, as an option.")] = None,
) -> None:
    """Write a model in another format, with every value as it was given."""
    destination = target or out
    if destination is None or (target and out):
        raise InputError("name one file or folder to write, as in: qnjax convert shop.toml shop.xlsx")
    check_target(destination, model)
    options.start_jax()
    from qnjax.files.models import load, model_document, write_model_document

    load(model)  # only a sound model is written
    with warnings.catch_warnings(action="ignore"), model_document(model) as document:
        portable = _portable(document)
    write_model_document(portable, destination, source=model)


def _portable(value: Any) -> Any:
    """`value` without what some format lacks: TOML has no null, and JSON no infinity."""
    if isinstance(value, dict):
        return {key: _portable(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_portable(item) for item in value]
    return "inf" if value == math.inf else value


def check_target(target: Path, source: Path) -> None:
    """Refuse, before any work, a name for a model that cannot be written or that would destroy the input."""
    from qnjax.files.atomic import check_writable
    from qnjax.files.documents import SUFFIXES

    if target.exists() and source.exists() and target.samefile(source):
        raise InputError("this is the input; write to another name", file=target)
    if target.is_dir():
        check_writable(target / "stations.csv")
    elif target.suffix.lower() in ("", ".xlsx", *SUFFIXES):
        check_writable(target)
    else:
        forms = f"{', '.join(SUFFIXES)} or .xlsx, or has no suffix for a folder of CSV files"
        raise InputError(f"the name of a model ends in {forms}", file=target)
