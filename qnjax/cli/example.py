"""`qnjax example`."""

from pathlib import Path
from typing import Annotated

import typer

from qnjax.files.examples import copy_examples


def command(folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path("example")) -> None:
    """Write an example model and a study of it, to run or to edit."""
    for path in copy_examples(folder):
        print(path)
