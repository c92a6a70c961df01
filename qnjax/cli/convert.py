"""`qnjax convert`."""

from pathlib import Path
from typing import Annotated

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
    options.start_jax()
    from qnjax.files.models.loading import check_model_path, convert

    check_model_path(destination, model)
    convert(model, destination)
