"""What every table format hands to the one reader: headers, source row numbers, and columns on demand."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
"""Headers of columns that are for people, in tables where every other column counts."""


@dataclass(frozen=True)
class Column:
    """One column. Text is trimmed, and an empty cell is null."""

    cells: pa.ChunkedArray
    stored_as_number: np.ndarray | None = None  # a workbook's numbers, whose text follows no local convention
    shown_as_percent: np.ndarray | None = None  # a workbook's 0.05 that is shown as 5%

    def has_percent_sign(self) -> np.ndarray:
        """Which cells carry a percent sign of their own, so that one in the header does not count again."""
        typed = flags(pc.ends_with(self.cells.cast(pa.string()), "%"))
        return typed if self.shown_as_percent is None else typed | self.shown_as_percent


@dataclass(frozen=True)
class Grid:
    """A table without its title and its empty rows."""

    header: Sequence[str]  # "" where a column has no name
    filled: Sequence[bool]  # whether each column has any value
    rows: np.ndarray  # each row's number in the source, counted as a spreadsheet counts
    load: Callable[[int], Column]
    head: Sequence[Sequence[str]] = ()  # the first rows, as text
    separator: str | None = None  # None outside text files, "" in a text file of one column
    sheet: str | None = None


class CellError(Exception):
    """A bad cell, known by its index. The table adds the file, the row and the column."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(index, cause)
        self.index, self.cause = index, cause


def reject(bad: np.ndarray, cells: pa.ChunkedArray, cause: str) -> None:
    """Raise for the first `bad` cell, if there is one. Its content comes before `cause` in the message."""
    if bad.any():
        index, others = int(bad.argmax()), int(bad.sum()) - 1
        content = cells.slice(index, 1).cast(pa.string())[0].as_py()
        message = "the cell is empty" if content is None else f"{content[:60]!r} {cause}"
        raise CellError(index, message + (f" (and {others:,} more like it below)" if others else ""))


def tidy(texts: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Trim `texts`, and make the empty ones null."""
    trimmed = pc.utf8_trim(texts, " \t\r\n\x00\u00a0\u200b\u202f\u3000\ufeff")
    empty = pc.equal(trimmed, "")
    return pc.if_else(empty, None, trimmed) if pc.any(empty).as_py() else trimmed


def flags(mask: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """An Arrow mask for NumPy, with null as False."""
    return mask.fill_null(False).to_numpy(zero_copy_only=False)


def header_key(name: str) -> str:
    """What is left of a header when case, spaces and punctuation are ignored."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
