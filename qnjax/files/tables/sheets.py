"""Tables in the sheets of an .xlsx workbook."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import openpyxl
import pyarrow as pa
from openpyxl.utils.escape import unescape

from qnjax.errors import InputError, QnjaxError, QnjaxWarning, suggest
from qnjax.files.tables.cells import Column, Grid, flags, header_key, tidy
from qnjax.files.tables.headers import HEAD_ROWS, expected_in, find_header, is_value
from qnjax.files.text import open_bytes

_UNCOMPUTED = re.compile(rb"(</f>|<f[^<>]*/>)(<v ?/>|<v></v>)?</c>")


def sheet_names(path: Path) -> list[str]:
    """The names of the sheets that hold cells."""
    with open_bytes(path) as raw, _opened(raw) as book:
        return [sheet.title for sheet in book.worksheets]


def read_sheet(path: Path, name: str | None, expected: Collection[str]) -> Grid:
    """Read the sheet `name`, or else the one that looks most like a table with the `expected` headers."""
    with open_bytes(path) as raw:
        with _opened(raw) as book:
            title, twins = (_named(book, name), []) if name is not None else _likeliest(book, expected)
            rows = list(_rows(book[title]))
        if _may_lack_results(raw):
            with _opened(raw, results=False) as book:
                rows = [_or_formulas(*pair) for pair in zip(rows, _rows(book[title]), strict=True)]
    if twins:
        message = f"{path}: only sheet {title!r} is read, though {', '.join(map(repr, twins))} has the same columns"
        warnings.warn(message, QnjaxWarning, stacklevel=2)
    head = [[_text(value) for value in row] for row in rows[:HEAD_ROWS]]
    index = find_header(head, expected)
    skipped, width = 0 if index is None else index + 1, max(map(len, rows), default=0)
    header = ([] if index is None else head[index]) + [""] * width
    values = [[row[at] if at < len(row) else None for row in rows[skipped:]] for at in range(width)]
    texts = [tidy(pa.chunked_array([map(_text, column)], pa.string())) for column in values]
    numeric = [np.array([type(value) in (int, float) for value in column], bool) for column in values]
    present = np.array([flags(cells.is_valid()) for cells in texts], bool).reshape(width, len(rows) - skipped)
    used = present.any(axis=0)
    typed = [[value for value in row if isinstance(value, str)] for row in rows[skipped:HEAD_ROWS]]

    def load(position: int) -> Column:
        return Column(texts[position].filter(used), numeric[position][used])

    filled = [bool(cells.any()) for cells in present]
    return Grid(header[:width], filled, np.flatnonzero(used) + skipped + 1, load, typed, sheet=title)


@contextmanager
def _opened(raw: BinaryIO, results: bool = True) -> Iterator[Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            yield openpyxl.load_workbook(raw, read_only=True, data_only=results)
    except (QnjaxError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"this is not an .xlsx workbook, or it is damaged ({error})") from None


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # many programs state a wrong size, and rows beyond it would be lost
    return sheet.iter_rows(values_only=True)


def _named(book: Any, name: str) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    matches = [name] if name in titles else [title for title in titles if header_key(title) == header_key(name)]
    if not matches:
        raise InputError(f"there is no sheet {name!r}{suggest(name, titles)}")
    return matches[0]


def _likeliest(book: Any, expected: Collection[str]) -> tuple[str, list[str]]:
    """The best sheet, and any others with the same header."""
    ranks, headers = {}, {}
    for sheet in book.worksheets:
        head = [[_text(value) for value in row] for row in islice(_rows(sheet), HEAD_ROWS)]
        index = find_header(head, expected)
        headers[sheet.title] = header = [] if index is None else head[index]
        rows_of_values = sum(any(map(is_value, row)) for row in head)
        ranks[sheet.title] = (sheet.sheet_state == "visible", expected_in(header, expected), min(rows_of_values, 10))
    best = max(ranks, key=ranks.__getitem__)
    return best, [title for title, header in headers.items() if title != best and header and header == headers[best]]


def _may_lack_results(raw: BinaryIO) -> bool:
    """Whether a formula has no stored result, as when a script wrote it. It must not pass for an empty cell."""
    with zipfile.ZipFile(raw) as archive:
        return any(_UNCOMPUTED.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name)


def _or_formulas(results: tuple[Any, ...], formulas: tuple[Any, ...]) -> tuple[Any, ...]:
    # A formula that has "" in it may well have the empty text as its result.
    pairs = zip(results, formulas, strict=True)
    return tuple(formula if result is None and '""' not in str(formula) else result for result, formula in pairs)


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return (unescape(value) if "_x00" in value else value).strip()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, datetime.timedelta) and value.days >= 0:
        minutes, seconds = divmod(value.days * 86_400 + value.seconds, 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}.{value.microseconds:06}"
    return str(value)
