"""A table of any format, whose columns are read as numbers, texts or times."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qnjax.errors import InputError, in_file, suggest
from qnjax.files.tables.cells import CellError, Column, Grid, flags, header_key, reject
from qnjax.files.tables.date_columns import DateColumns
from qnjax.files.tables.instants import Times, holds_dates, parse_time_columns
from qnjax.files.tables.measures import Measures, has_units, parse_measures
from qnjax.files.tables.numerals import decimal_habits, parse_numbers
from qnjax.model.units import Unit, seconds_in, split_header


class Table:
    """Named columns, read as numbers, texts or times on demand. A bad cell raises with its row, column and cause.

    Empty rows and columns are left out. A column without a header is called ``column 3``, by its position.
    `unnamed` lists those, and `unfilled` the headers that have no values below them.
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
        self.unfilled = tuple(self._names[at] for at, name in enumerate(grid.header) if name and at not in self._kept)
        split = {name: split_header(name) for name in self.columns}
        self._without_units = {name: header_key(bare) for name, (bare, unit) in split.items() if unit}

    @property
    def _days(self) -> DateColumns:
        return DateColumns(self)

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, *aliases: str) -> str | None:
        """The column for the first of `aliases` that is there. Case, spaces, punctuation and a unit do not count."""
        for alias in aliases:
            matches = [name for name in self.columns if name == alias]
            matches = matches or [name for name in self.columns if header_key(name) == header_key(alias) != ""]
            matches = matches or [name for name, bare in self._without_units.items() if bare == header_key(alias)]
            if len(matches) > 1:
                raise InputError(
                    f"{len(matches)} columns are called {alias!r}; rename or remove one", self.place(), self.file
                )
            if matches:
                return matches[0]
        return None

    def column(self, name: str) -> str:
        """Like `find`, for a column that must be there. ``DATE+TIME`` names a pair of columns, for `times`."""
        if self._days.pair(name):
            return name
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
        """A column as float64. Empty cells are NaN if `optional`, and infinity is allowed if `infinite`.

        Under a header with ``%``, 5 is 0.05. Any other unit in the header is left to the caller.
        """
        column = self._load(name)
        with self._cells_of(name):
            values = parse_numbers(column, self._decimal, self._habits)
            if self.unit(name) == Unit("share", "%"):
                values = np.where(column.has_percent_sign(), values, values / 100)
            return _checked(values, column, optional, minimum, infinite)

    def cells(self, name: str) -> pa.ChunkedArray:
        """A column as it is stored: text in most files, with null for an empty cell."""
        return self._load(name).cells

    def entries(self, name: str, percent: bool = False) -> np.ndarray:
        """A column of a matrix: numbers of at least 0, where an empty cell, a dash or an ``x`` is 0.

        With `percent`, 5 is 5%.
        """
        column = self._load(name)
        struck = pc.match_substring_regex(column.cells.cast(pa.string()), "^[-\u2013\u2014xX]+$")
        column = replace(column, cells=pc.if_else(struck, None, column.cells))
        with self._cells_of(name):
            values = _checked(parse_numbers(column, self._decimal, self._habits), column, True, 0, False)
        return np.nan_to_num(np.where(column.has_percent_sign() | (not percent), values, values / 100))

    def measures(self, name: str) -> Measures:
        """A column of numbers that may have units, each in its cell (``90 s``, ``0:01:30``) or else in the header."""
        with self._cells_of(name):
            return parse_measures(self._load(name), self.unit(name), self._decimal, self._habits)

    def unit(self, name: str) -> Unit | None:
        """The unit in a column's header."""
        return split_header(self.column(name))[1]

    def durations(self, name: str, *, minimum: float | None = 0.0, optional: bool = False) -> np.ndarray:
        """A column of lengths of time: plain numbers as they are, and ``h:mm:ss`` or ``90 s`` in seconds.

        `seconds_per` gives the unit of the result. Empty cells are NaN if `optional`.
        """
        column = self._load(name)
        with self._cells_of(name):
            if has_units(column.cells):
                values = self.measures(name).seconds(column.cells)
            else:
                values = parse_numbers(column, self._decimal, self._habits)
            return _checked(values, column, optional, minimum, False)

    def seconds_per(self, name: str) -> float | None:
        """The seconds in one unit of what `durations` gives, or None if neither the cells nor the header say."""
        if has_units(self._load(name).cells):
            return 1.0
        unit = self.unit(name)
        return seconds_in(unit.name) if unit and unit.dimension == "time" else None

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

    def times_of(self, names: Sequence[str], *, clock: str | None = None, optional: bool = False) -> list[Times]:
        """Like `times`, for columns that share one origin, one clock and one order of day and month.

        Times of day take their dates from the column that holds them. Where two share one date, a time of the later
        column that is over 12 hours before the first's is on the next day. Empty cells are NaN if `optional`.
        """
        if not len(self):
            raise self.error(None, None, "the table has no rows below its header")
        days, clocks = zip(*map(self.halves, names), strict=True)
        columns = []
        for day, name in zip(days, clocks, strict=True):
            with self._cells_of(day or name):
                columns.append(Column(self._days.joined(day, name)) if day else self._load(name))
        with self._cells_of(*clocks):
            read = parse_time_columns(
                columns,
                [self.unit(name) for name in clocks],
                lambda column: parse_numbers(column, self._decimal, self._habits),
                self._day_first,
                clock,
                optional,
            )
        for day, times in zip(days[1:], read[1:], strict=True):
            if day and day == days[0]:
                times.values[times.values < read[0].values - 43_200] += 86_400
        if not read[0].dated:
            self._days.check_unbroken(names[0], read[0].values)
        return read

    def halves(self, name: str) -> tuple[str | None, str]:
        """The column of the dates, if they are kept apart, and that of the times, given either."""
        return self._days.halves(name)

    def head(self, name: str) -> pa.ChunkedArray:
        """The first cells of a column, without reading a large text file again."""
        at, grid = self._kept[self.columns.index(name)], self._grid
        first = [row[at] for row in grid.head if at < len(row) and row[at]] if grid.separator is not None else None
        return pa.chunked_array([first], pa.string()) if first else grid.load(at).cells

    def time_columns(self) -> list[str]:
        """The columns that hold dates or times of day. Columns of bare numbers are not among them."""
        return [name for name in self.columns if holds_dates(self.head(name))]

    def _load(self, name: str) -> Column:
        with in_file(self.file):
            if self._days.pair(name):
                raise self.error(None, name, "only a date and a time of day can be named as a pair")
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
