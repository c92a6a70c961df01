"""The one reader of tables: CSV and its kin, Parquet and .xlsx, as people save them."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from qnjax.errors import InputError, in_file, suggest
from qnjax.files.tables.cells import CellError, Column, Grid, flags, header_key, reject
from qnjax.files.tables.columnar import read_frame, read_parquet
from qnjax.files.tables.dates import parse_durations
from qnjax.files.tables.delimited import read_delimited
from qnjax.files.tables.instants import Times, holds_dates, parse_times
from qnjax.files.tables.numerals import decimal_habits, parse_numbers
from qnjax.files.text import open_bytes


def read_table(
    path: str | PathLike[str],
    *,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    expected: Collection[str] = (),
) -> "Table":
    """Open a table, whose format is told from its content.

    `decimal` (``"."`` or ``","``) and `day_first` settle what the cells leave open. `expected` lists likely headers,
    which help to find the header row, and in a workbook the sheet if `sheet` is not given.
    """
    with in_file(path):
        return Table(path, _read_grid(Path(path), sheet, expected), decimal, day_first)


def frame_table(frame: pd.DataFrame, *, decimal: str | None = None, day_first: bool | None = None) -> "Table":
    """A data frame, to be read and checked as a file would be. Its rows count from 1."""
    return Table(None, read_frame(frame), decimal, day_first)


def _read_grid(path: Path, sheet: str | None, expected: Collection[str]) -> Grid:
    magic = b""
    if path.is_file():
        with open_bytes(path) as raw:
            magic = raw.read(5)
    if magic.startswith(b"PK\x03\x04"):
        from qnjax.files.tables.sheets import read_sheet  # openpyxl is slow to import

        return read_sheet(path, sheet, expected)
    if sheet is not None and magic:
        raise InputError(f"this is not an .xlsx workbook, so it has no sheet {sheet!r}")
    if magic == b"PAR1\x15" or (path.suffix.lower() == ".parquet" and magic) or any(path.glob("*.parquet")):
        return read_parquet(path)
    return read_delimited(path, expected)


class Table:
    """Named columns, read as numbers, texts or times on demand. A bad cell raises with its row, column and cause.

    Empty rows and columns are left out. A column without a header is called ``column 3``, by its position.
    """

    def __init__(
        self, file: str | PathLike[str] | None, grid: Grid, decimal: str | None, day_first: bool | None
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"it must be '.' or ',', not {decimal!r}", "decimal")
        self.file, self.sheet, self.rows = file, grid.sheet, grid.rows
        self._grid, self._decimal, self._day_first = grid, decimal, day_first
        self._habits = decimal_habits(grid.head, grid.separator)
        self._names = [_composed(name) or f"column {at + 1}" for at, name in enumerate(grid.header)]
        self._kept = [at for at, name in enumerate(grid.header) if grid.filled[at] or (name and not len(self))]
        self.columns = tuple(self._names[at] for at in self._kept)
        self.unnamed = tuple(self._names[at] for at in self._kept if not grid.header[at])

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, *aliases: str) -> str | None:
        """The column for the first of `aliases` that is there. Case, spaces and punctuation do not count."""
        for alias in aliases:
            matches = [name for name in self.columns if name == alias]
            matches = matches or [name for name in self.columns if header_key(name) == header_key(alias) != ""]
            if len(matches) > 1:
                raise InputError(
                    f"{len(matches)} columns are called {alias!r}; rename or remove one", self.place(), self.file
                )
            if matches:
                return matches[0]
        return None

    def column(self, name: str) -> str:
        """Like `find`, for a column that must be there."""
        if (found := self.find(name)) is not None:
            return found
        if header_key(name) in map(header_key, self._names):
            raise InputError("it has no values", self.place(None, name), self.file)
        raise InputError(f"there is no column {name!r}{suggest(name, self.columns)}", self.place(), self.file)

    def place(self, index: int | None = None, name: str | None = None) -> str:
        """Where the row at `index` and the column `name` are in the source."""
        parts = (
            self.sheet and f"sheet {self.sheet!r}",
            index is not None and f"row {self.rows[index]}",
            name and f"column {name!r}",
        )
        return ", ".join(part for part in parts if isinstance(part, str) and part)

    def error(self, index: int | None, name: str | None, cause: str) -> InputError:
        """An error about the cell in the row at `index` (from 0) and the column `name`. Either may be None."""
        return InputError(cause, self.place(index, name), self.file)

    def numbers(
        self, name: str, *, optional: bool = False, minimum: float | None = None, infinite: bool = False
    ) -> np.ndarray:
        """A column as float64. Empty cells are NaN if `optional`, and infinity is allowed if `infinite`."""
        column = self._load(name)
        with self._cells_of(name):
            values = parse_numbers(column, self._decimal, self._habits)
            return _checked(values, column, optional, minimum, infinite)

    def durations(self, name: str, *, minimum: float | None = 0.0) -> np.ndarray:
        """A column of lengths of time: plain numbers as they are, and ``h:mm:ss`` or stored durations in seconds."""
        column = self._load(name)
        with self._cells_of(name):
            if pa.types.is_duration(column.cells.type):
                values = column.cells.to_numpy() / np.timedelta64(1, "s")
            elif holds_dates(column.cells):
                values = parse_durations(column.cells.cast(pa.string()))
            else:
                values = parse_numbers(column, self._decimal, self._habits)
            return _checked(values, column, False, minimum, False)

    def texts(self, name: str, *, optional: bool = False) -> pd.Categorical:
        """A column as text, with its categories in order of appearance. Empty cells are missing if `optional`."""
        cells = self._load(name).cells
        with self._cells_of(name):
            try:
                encoded = cells.cast(pa.large_string()).combine_chunks().dictionary_encode()
            except pa.ArrowException:
                raise CellError(0, f"the column holds {cells.type}, not text") from None
            if not optional:
                reject(flags(cells.is_null()), cells, "")
        merged, labels = pd.factorize(np.array([_composed(text) for text in encoded.dictionary.to_pylist()], object))
        codes = np.append(merged, -1)[encoded.indices.fill_null(-1).to_numpy()]
        return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))

    def times(self, name: str, *, clock: str | None = None) -> Times:
        """A column of instants, in file order.

        `clock` says what bare numbers count: ``s``, ``ms``, ``us`` or ``ns`` since 1970, ``excel`` days, or ``plain``
        for the user's own unit. By default their size tells.
        """
        return self.times_of([name], clock=clock)[0]

    def times_of(self, names: Sequence[str], *, clock: str | None = None) -> list[Times]:
        """Like `times`, for columns that share one origin, one clock and one order of day and month."""
        columns = [self._load(name) for name in names]
        if not len(self):
            raise self.error(None, None, "the table has no rows below its header")
        parts = [column.cells for column in columns]
        if len({part.type for part in parts}) > 1:
            parts = [part.cast(pa.string()) for part in parts]
        cells = pa.chunked_array([chunk for part in parts for chunk in part.chunks])
        marks = [column.stored_as_number for column in columns if column.stored_as_number is not None]
        joined = Column(cells, np.concatenate(marks) if marks else None)
        with self._cells_of(*names):
            times = parse_times(
                cells, lambda: parse_numbers(joined, self._decimal, self._habits), self._day_first, clock
            )
        return [replace(times, values=values) for values in np.split(times.values, len(names))]

    def time_columns(self) -> list[str]:
        """The columns that hold dates or times of day. Columns of bare numbers are not among them."""
        grid = self._grid
        if grid.separator is None:
            return [self._names[at] for at in self._kept if holds_dates(grid.load(at).cells)]
        heads = {at: [row[at] for row in grid.head if at < len(row) and row[at]] for at in self._kept}
        return [self._names[at] for at, head in heads.items() if holds_dates(pa.chunked_array([head], pa.string()))]

    def _load(self, name: str) -> Column:
        with in_file(self.file):
            return self._grid.load(self._kept[self.columns.index(self.column(name))])

    @contextmanager
    def _cells_of(self, *names: str) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            which, index = divmod(error.index, max(len(self), 1))
            raise self.error(index if len(self) else None, self.column(names[which]), error.cause) from None


def _composed(text: str) -> str:
    """One spelling for each accent and each line break."""
    return text if text.isascii() and "\r" not in text else unicodedata.normalize("NFC", re.sub("\r\n?", "\n", text))


def _checked(values: np.ndarray, column: Column, optional: bool, minimum: float | None, infinite: bool) -> np.ndarray:
    if not optional:
        reject(np.isnan(values), column.cells, "is not a number")
    if not infinite:
        reject(np.isinf(values), column.cells, "is not finite")
    if minimum is not None:
        reject(values < minimum, column.cells, "is negative" if minimum == 0 else f"is below {minimum:g}")
    return values
