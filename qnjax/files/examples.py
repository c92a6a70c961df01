"""The example that ships with the package."""

from os import PathLike
from pathlib import Path

from qnjax.atomic import replacing
from qnjax.errors import InputError

FOLDER = Path(__file__).parents[1] / "examples"


def copy_examples(folder: str | PathLike[str]) -> list[Path]:
    """Copy the example model and study into `folder`. A file that was changed there is never overwritten."""
    copies = {Path(folder, source.name): source.read_bytes() for source in sorted(FOLDER.glob("*.toml"))}
    try:
        for path, content in copies.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError("a different file of this name is already there; name another folder", file=path)
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write there: {error.strerror}", file=folder) from None
    for path, content in copies.items():
        with replacing(path) as temporary:
            temporary.write_bytes(content)
    return list(copies)
