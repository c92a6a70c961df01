"""The files that a picture can be saved to."""

from os import PathLike
from pathlib import Path

from qnjax.atomic import check_writable
from qnjax.errors import InputError

File = str | PathLike[str]
SUFFIXES = (".png", ".svg", ".pdf")


def check_file(file: File | None) -> None:
    """Check the name of a picture's file now, so that it does not fail after long work.

    Args:
        file: The name. None passes.

    Raises:
        InputError: If saving a picture there would fail.

    Examples:
        >>> qnjax.plots.check_file("waits.png")
    """
    if file is None:
        return
    if not isinstance(file, str | PathLike):
        raise InputError(f"should be the name of a file, not {type(file).__name__}", "file")
    if Path(file).suffix.lower() not in SUFFIXES:
        raise InputError("the name of a picture should end in .png, .svg or .pdf", file=file)
    check_writable(file)
