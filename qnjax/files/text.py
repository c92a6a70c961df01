"""The one decoder of text files: any Unicode form or a Windows code page, with any line ends."""

import codecs
import io
import locale
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from os import PathLike
from typing import BinaryIO, TextIO

from qnjax.atomic import note_input
from qnjax.errors import InputError, QnjaxWarning
from qnjax.files.archives import unpacked

_BLOCK = 1 << 20
_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY_KINDS = {
    b"PK\x03\x04": "an .xlsx workbook, or a damaged zip archive",
    b"PAR1\x15": "a Parquet file",
    b"\x1f\x8b": "an archive within an archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\xd0\xcf\x11\xe0": "an old .xls or password-protected workbook",
    b"%PDF-": "a PDF file",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def read_text(path: str | PathLike[str]) -> str:
    """The text of a file, without a byte-order mark and with every line end as ``\\n``.

    A file that is not Unicode is read in the Windows code page (this machine's on Windows, otherwise 1252), with a
    warning that shows the first word affected. Raises `InputError` for a missing file, a folder or a binary file.
    """
    with open_text(path) as stream:
        return stream.read().lstrip("\ufeff").removesuffix("\x1a")  # DOS tools end a file with Ctrl-Z


@contextmanager
def open_text(path: str | PathLike[str], *, noted: bool = True) -> Iterator[TextIO]:
    """Like `read_text`, as a seekable stream, for files too large to hold twice."""
    with open_bytes(path, noted=noted) as raw:
        encoding = _encoding(raw, path)
        raw.seek(0)
        try:
            with io.TextIOWrapper(raw, encoding=encoding, newline=None) as stream:
                yield stream
        except UnicodeError:
            cause = f"the text is damaged, or its encoding is not {encoding.removesuffix('-sig')}; save it as UTF-8"
            raise InputError(cause, file=path) from None


@contextmanager
def open_bytes(path: str | PathLike[str], *, noted: bool = True) -> Iterator[BinaryIO]:
    """Open a file or a pipe as a seekable stream of bytes, unpacked if it is compressed.

    The file is `noted` as an input, which the running command may not replace. Failures of the system, a damaged
    archive and one that expands beyond the limit become `InputError`.
    """
    if noted:
        note_input(path)
    try:
        with open(path, "rb") as raw, unpacked(raw if raw.seekable() else io.BytesIO(raw.read()), path) as content:
            yield content
    except FileNotFoundError:
        raise InputError("no such file", file=path) from None
    except IsADirectoryError:
        raise InputError("this is a folder, and a file is needed", file=path) from None
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}", file=path) from None


def _encoding(raw: BinaryIO, path: str | PathLike[str]) -> str:
    head = raw.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for magic, kind in _BINARY_KINDS.items():
        if head.startswith(magic):
            raise InputError(f"this is {kind}, not text", file=path)
    # Digits, separators and line ends are ASCII in any script, so UTF-16 has zero bytes, mostly on one side.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(head) // 20):
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(_CONTROL.findall(head)) > len(head) // 50:
        raise InputError("this is a binary file, not text", file=path)
    raw.seek(0)
    return "utf-8" if _is_utf8(raw) else _code_page(raw, path)


def _is_utf8(raw: BinaryIO) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := raw.read(_BLOCK):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(raw: BinaryIO, path: str | PathLike[str]) -> str:
    """The code page of a file that is not UTF-8, judged by its first words outside ASCII."""
    raw.seek(0)
    lines = ((number, line) for number, line in enumerate(raw, 1) if not line.isascii())
    words = [(number, word) for number, line in islice(lines, 1000) for word in re.findall(rb"[\w\x80-\xff]+", line)]
    words = [(number, word) for number, word in words if not word.isascii()]
    foreign = [(number, word) for number, word in words if not _is_utf8(io.BytesIO(word))]
    page = locale.getencoding() if sys.platform == "win32" else "cp1252"
    number, word = (foreign or words)[0]
    shown = word.decode(page, "replace")[:40]
    if 2 * len(foreign) <= len(words):
        raise InputError(f"{shown!r} is not in UTF-8, as the rest is; type it again", f"line {number}", path)
    if "\ufffd" in shown:
        raise InputError(f"the encoding is neither UTF-8 nor {page}; save the file as UTF-8", f"line {number}", path)
    message = f"{path} is not UTF-8, so it is read in code page {page}; if {shown!r} looks wrong, save it as UTF-8"
    warnings.warn(message, QnjaxWarning, stacklevel=2)
    return page
