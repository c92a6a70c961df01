"""Tables in the sheets of an .xlsx workbook."""

import datetime
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice, product
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import openpyxl
import pyarrow as pa
from openpyxl.utils.escape import unescape

from qnjax.errors import InputError, QnjaxError, QnjaxWarning, suggest
from qnjax.files.tables.cells import Column, Grid, flags, header_key, tidy
from qnjax.files.tables.headers import HEAD_ROWS, expected_in, find_header, is_value, with_units
from qnjax.files.tables.merges import fill_across, fill_down, find_merges
from qnjax.files.text import open_bytes

_UNCOMPUTED = re.compile(rb"(</f>|<f[^<>]*/>)(<v ?/>|<v></v>)?</c>")


def sheet_heads(path: Path, count: int, noted: bool = True) -> dict[str, list[list[str]]]:
    """The first `count` rows, as text, of each sheet that holds cells. `noted` is as for `open_bytes`."""
    with open_bytes(path, noted=noted) as raw, _opened(raw) as book:
        return {sheet.title: _head(_rows(sheet), count) for sheet in book.worksheets}


def _head(rows: Iterable[Sequence[Any]], count: int = HEAD_ROWS) -> list[list[str]]:
    return [[_text(value) for value in row] for row in islice(rows, count)]


def read_sheet(path: Path, name: str | None, expected: Collection[str]) -> Grid:
    """Read the sheet `name`, or else the one that looks most like a table with the `expected` headers."""
    with open_bytes(path) as raw:
        with _opened(raw) as book:
            title, twins = (_named(book, name), []) if name is not None else _likeliest(book, expected)
            stored = list(_rows(book[title]))
            with book[title]._get_source() as source:  # openpyxl does not give merged cells in its fast mode
                xml = source.read()
            has_percents = any(re.search(r"(?i)%|percent|pct", text) for row in _head(stored) for text in row)
            percents = _shown_as_percent(book[title]) if has_percents else set()
        if _UNCOMPUTED.search(xml):  # as when a script wrote the formula, which must not pass for an empty cell
            with _opened(raw, results=False) as book:
                stored = [_or_formulas(*pair) for pair in zip(stored, _rows(book[title]), strict=True)]
    if twins:
        message = f"{path}: only sheet {title!r} is read, though {', '.join(map(repr, twins))} has the same columns"
        warnings.warn(message, QnjaxWarning, stacklevel=2)
    width = max(map(len, stored), default=0)
    rows = [[*row, *[None] * (width - len(row))] for row in stored]
    merges = find_merges(xml, rows)
    del stored, xml
    fill_down(rows, merges)
    index = fill_across(rows, merges, find_header(_head(rows), expected))
    header, skipped = ([""] * width, 0) if index is None else with_units(_head(rows, index + HEAD_ROWS), index)
    values = [[row[at] for row in rows[skipped:]] for at in range(width)]
    for merge in merges:
        if (merge.rows[0], merge.columns[0]) in percents:
            percents.update(product(*merge))
    texts = [tidy(pa.chunked_array([map(_text, column)], pa.string())) for column in values]
    numeric = [np.array([type(value) in (int, float) for value in column], bool) for column in values]
    present = np.array([flags(cells.is_valid()) for cells in texts], bool).reshape(width, len(rows) - skipped)
    used = present.any(axis=0)
    typed = [[value for value in row if isinstance(value, str)] for row in rows[skipped:HEAD_ROWS]]

    def load(position: int) -> Column:
        shown = np.array([(row, position) in percents for row in range(skipped, len(rows))], bool)
        return Column(texts[position].filter(used), numeric[position][used], shown[used])

    filled = [bool(cells.any()) for cells in present]
    return Grid(header, filled, np.flatnonzero(used) + skipped + 1, load, typed, sheet=title)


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
        head = _head(_rows(sheet))
        index = find_header(head, expected)
        headers[sheet.title] = header = [] if index is None else head[index]
        rows_of_values = sum(any(map(is_value, row)) for row in head)
        ranks[sheet.title] = (sheet.sheet_state == "visible", expected_in(header, expected), min(rows_of_values, 10))
    best = max(ranks, key=ranks.__getitem__)
    return best, [title for title, header in headers.items() if title != best and header and header == headers[best]]


def _shown_as_percent(sheet: Any) -> set[tuple[int, int]]:
    """The row and column, from 0, of each cell whose format multiplies it by 100. A quoted sign does not."""
    cells = (cell for row in sheet.iter_rows() for cell in row if cell.value is not None)
    return {(c.row - 1, c.column - 1) for c in cells if "%" in re.sub(r'"[^"]*"|\\.', "", c.number_format or "")}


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
