"""Outputs that appear whole or not at all, and never in place of an input."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from qnjax.errors import InputError

_Identity = tuple[int, int]
_commands: list[tuple[set[_Identity], dict[_Identity, str | PathLike[str]]]] = []  # the inputs, and the outputs to come
_IS_INPUT = "this is an input of the command, and would be lost; write to another name"


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Within the block, `replacing` refuses any file that was passed to `note_input`, under whatever name."""
    _commands.append((set(), {}))
    try:
        yield
    finally:
        _commands.pop()


def note_input(path: str | PathLike[str]) -> None:
    """Say that `path` is being read. Raises at once if `check_writable` has already accepted it as an output."""
    if _commands and (identity := _identity(path)):
        inputs, outputs = _commands[-1]
        if identity in outputs:
            raise InputError(_IS_INPUT, file=outputs[identity])
        inputs.add(identity)


def _identity(path: str | PathLike[str]) -> _Identity | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino or hash(os.path.realpath(path))  # some file systems number no files


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield an empty hidden file beside `path`, with the same suffix, and rename it over `path` if the block succeeds.

    On any failure the old file survives and the temporary one is removed. An `OSError`, such as a full disk, becomes
    an `InputError`. A symbolic link is written through, and an existing file keeps its permissions.
    """
    with _temporary_beside(path) as (temporary, target):
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)


def check_writable(path: str | PathLike[str]) -> None:
    """Raise now the `InputError` that `replacing(path)` would raise after long work. Leaves nothing behind."""
    with _temporary_beside(path):
        if _commands and (identity := _identity(path)):
            _commands[-1][1][identity] = path


@contextmanager
def _temporary_beside(path: str | PathLike[str]) -> Iterator[tuple[Path, Path]]:
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".qnjax-{secrets.token_hex(6)}{Path(path).suffix}"
    try:
        if target.is_dir():
            raise InputError("this is a folder; name a file to write", file=path)
        if _commands and _identity(target) in _commands[-1][0]:
            raise InputError(_IS_INPUT, file=path)
        if not target.parent.is_dir():
            raise InputError(f"cannot write it: there is no folder {str(Path(path).parent)!r}", file=path)
        if target.exists() and not target.is_file():
            raise InputError("cannot write it: it is not an ordinary file", file=path)
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError("cannot write it: it is read-only", file=path)
        temporary.touch(exist_ok=False)
        yield temporary, target
    except OSError as error:
        raise InputError(f"cannot write it: {error.strerror or error}", file=path) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
