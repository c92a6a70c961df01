"""Compressed files, read as a stream and within a limit: gzip, bzip2, xz, and zip archives of one file."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

from qnjax.errors import InputError

MOST_BYTES = 8 << 30
"""No compressed file may expand to more than this."""
FREE_BYTES, MOST_RATIO = 64 << 20, 200
"""Beyond `FREE_BYTES`, a file may expand to `MOST_RATIO` times its size. Event logs expand 10 to 50 times."""

ZIP_MARK = b"PK\x03\x04"
_OPENERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY&SY": bz2.open, rb"\xfd7zXZ\x00": lzma.open}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_DAMAGED = "this compressed file is cut short or damaged"


def plain_name(path: str | PathLike[str]) -> Path:
    """`path` without the suffix of its compression: ``log.xes`` for ``log.xes.gz``."""
    name = Path(path)
    return name.with_suffix("") if name.suffix.lower() in (".gz", ".bz2", ".xz", ".zip") else name


@contextmanager
def unpacked(raw: BinaryIO, path: str | PathLike[str]) -> Iterator[BinaryIO]:
    """What `raw` holds if it is compressed, and otherwise `raw` itself. A workbook is checked, and stays as it is."""
    head = raw.read(10)
    raw.seek(0)
    opener = next((opener for mark, opener in _OPENERS.items() if re.match(mark, head)), None)
    content = opener(raw) if opener else _only_member(raw, path) if head.startswith(ZIP_MARK) else None
    if content is None:
        raw.seek(0)
        yield raw
    else:
        with content, io.BufferedReader(_Limited(content, raw, path), 1 << 16) as stream:
            if stream.peek(4).startswith(ZIP_MARK):  # a zipped workbook, which is read by jumping about in it
                book = io.BytesIO(stream.read())
                if _only_member(book, path) is not None:
                    raise InputError("this is an archive within an archive; unpack the outer one", file=path)
                book.seek(0)
                yield book
            else:
                yield stream


def _only_member(raw: BinaryIO, path: str | PathLike[str]) -> Any:
    """The one file in a zip archive, opened. None for a workbook, or an archive that cannot be listed."""
    try:
        archive = zipfile.ZipFile(raw)
    except zipfile.BadZipFile:
        if Path(path).suffix.lower() == ".zip":
            raise InputError(_DAMAGED, file=path) from None
        return None
    members = [m for m in archive.infolist() if not m.is_dir() and not re.search(r"(^|/)(\.|__MACOSX)", m.filename)]
    _check_size(sum(m.file_size for m in members), sum(m.compress_size for m in members), path)
    names = [member.filename for member in members]
    if "mimetype" in names and "content.xml" in names:
        raise InputError("this is an OpenDocument file; save it as .xlsx or CSV", file=path)
    if "[Content_Types].xml" in names or Path(path).suffix.lower() == ".xlsx":
        return None
    members = [m for m in members if not re.match(r"(?i)readme|licen[cs]e", Path(m.filename).name)] or members
    if len(members) != 1:
        listed = f" ({', '.join(names[:5])}{', ...' * (len(names) > 5)})" if names else ""
        raise InputError(f"this zip archive holds {len(names)} files{listed}; unpack the one to read", file=path)
    try:
        return archive.open(members[0])
    except (RuntimeError, *_DAMAGE):
        cause = "this zip archive has a password, is damaged or is packed in an unknown way; unpack it first"
        raise InputError(cause, file=path) from None


def _check_size(expanded: int, packed: int, path: str | PathLike[str]) -> None:
    if expanded > min(MOST_BYTES, max(FREE_BYTES, MOST_RATIO * packed)):
        limit = f"{MOST_RATIO} times its size (once past {FREE_BYTES >> 20} MiB) or {MOST_BYTES >> 30} GiB"
        raise InputError(f"it expands beyond the limit of {limit}; if you trust it, unpack it first", file=path)


class _Limited(io.RawIOBase):
    """Expanded content, which stops as soon as it outgrows the part of `source` that has been read."""

    def __init__(self, content: BinaryIO, source: BinaryIO, path: str | PathLike[str]) -> None:
        self._content, self._source, self._path = content, source, path

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._content.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        try:
            block = self._content.read(min(len(buffer), 1 << 20))
        except _DAMAGE:
            raise InputError(_DAMAGED, file=self._path) from None
        _check_size(self._content.tell(), self._source.tell(), self._path)
        buffer[: len(block)] = block
        return len(block)
