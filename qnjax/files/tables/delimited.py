"""Tables in text files, with commas, semicolons, tabs or bars between the cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from qnjax.errors import InputError
from qnjax.files.tables.cells import Column, Grid, flags, tidy
from qnjax.files.tables.escaping import unescape_formulas
from qnjax.files.tables.headers import HEAD_ROWS, expected_in, find_header, with_units
from qnjax.files.text import open_text

_SEPARATORS = "\t;|,"  # the comma comes last, since it also occurs within numbers
_NO_SEPARATOR = "\x1f"
_BLOCK_CHARACTERS = 1 << 22
_KEPT_BYTES = 1 << 27  # of a larger table, each column is read again when it is asked for


@dataclass(frozen=True)
class _Layout:
    separator: str
    skipped: int  # rows before the data
    width: int


def read_delimited(stream: TextIO, path: Path, expected: Collection[str]) -> Grid:
    """Read the text table at `path`, open as `stream`. `expected` holds headers that tell the header from a title."""
    lines = [line.lstrip("\ufeff") for line in islice(stream, HEAD_ROWS)]
    layout, header, head = _survey(lines, expected)
    stream.seek(0)
    kept: list[list[pa.Array]] | None = []
    filled, used, size = np.zeros(layout.width, bool), [np.zeros(0, bool)], 0
    for block in _blocks(stream, layout):
        present = np.stack([flags(cells.is_valid()) for cells in block])
        filled |= present.any(axis=1)
        used.append(np.logical_or.reduce(present))
        size += sum(cells.nbytes for cells in block)
        if size > _KEPT_BYTES and path.is_file():
            kept = None
        if kept is not None:
            kept.append(block)
    keep = np.concatenate(used)

    def load(position: int) -> Column:
        if kept is None:
            with open_text(path) as again:
                chunks = [block[0] for block in _blocks(again, layout, position)]
        else:
            chunks = [block[position] for block in kept]
        cells = pa.chunked_array(chunks, pa.string())
        if len(cells) != len(keep):
            raise InputError("the file changed while it was being read", file=path)
        return Column(unescape_formulas(cells if keep.all() else cells.filter(keep)))

    names = unescape_formulas(tidy(pa.chunked_array([header], pa.string()))).fill_null("").to_pylist()
    rows = np.flatnonzero(keep) + layout.skipped + 1
    return Grid(names, filled.tolist(), rows, load, head, layout.separator.replace(_NO_SEPARATOR, ""))


def _survey(lines: list[str], expected: Collection[str]) -> tuple[_Layout, list[str], list[list[str]]]:
    """The layout, the header and the first rows of data, from the first lines."""
    declared = re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE) if lines else None
    if declared:
        lines = ["\n", *lines[1:]]
    separator = declared[1] if declared else _guess_separator(lines, expected)
    rows = _split(lines, separator)
    if not any(map(any, rows)):
        raise InputError("the file is empty")
    index = find_header(rows, expected)
    if index is not None and len(rows[index]) == 1 and separator == ",":
        separator = _NO_SEPARATOR  # under a single header, a comma is part of the value
        rows = _split(lines, separator)
    if index is None:
        width = max(map(len, rows))
        return _Layout(separator, int(bool(declared)), width), [""] * width, rows
    header, first = with_units(rows, index)
    return _Layout(separator, first, len(header)), header, rows[first:]


def _guess_separator(lines: list[str], expected: Collection[str]) -> str:
    """The separator that splits the most lines, and splits them most evenly."""
    scores = {_NO_SEPARATOR: 0}
    for separator in _SEPARATORS:
        rows = [row for row in _split(lines, separator) if any(row)]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        lower = rows[len(rows) // 2 :]
        splits_most = 2 * sum(len(row) > 1 for row in lower) >= len(lower)
        if widths and (splits_most or any(expected_in(row, expected) > 1 for row in rows[:20])):
            scores[separator] = widths.total() + max(widths.values())
    return max(scores, key=scores.__getitem__)


def _split(lines: list[str], separator: str) -> list[list[str]]:
    try:
        return [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)]
    except csv.Error:
        raise InputError("this is not a table: one of its first cells is over 131,072 characters long") from None


def _blocks(stream: TextIO, layout: _Layout, only: int | None = None) -> Iterator[list[pa.Array]]:
    """The data, some thousands of rows at a time, as a list of columns. Empty rows are still there."""
    for _ in islice(csv.reader(stream, delimiter=layout.separator, skipinitialspace=True), layout.skipped):
        pass
    row = layout.skipped + 1
    while text := stream.read(_BLOCK_CHARACTERS) + stream.readline():
        text = text.removesuffix("\x1a").removesuffix("\n") + "\n"
        if text.endswith("\n```\n"):  # copied with its code fence
            text = text[:-4] + "\n"
        columns = _regular_block(text, layout, only) or _irregular_block(text, stream, layout, only, row)
        row += len(columns[0])
        yield [tidy(cells) for cells in columns]


def _regular_block(text: str, layout: _Layout, only: int | None) -> list[pa.Array] | None:
    """Arrow's fast reading, when each line is one complete row."""
    if '"' in text and (text.count('"') % 2 or f'{layout.separator} "' in text):
        return None
    names = [str(position) for position in range(layout.width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=8 * _BLOCK_CHARACTERS),
            pyarrow.csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), include_columns=[] if only is None else [names[only]]
            ),
        )
    except pa.ArrowInvalid:
        return None
    return [cells.combine_chunks() for cells in table.columns] if len(table) == text.count("\n") else None


def _irregular_block(text: str, rest: Iterable[str], layout: _Layout, only: int | None, first: int) -> list[pa.Array]:
    """Row by row: pad short rows, follow quoted line breaks into `rest`, and name the row that cannot be read."""
    reader = csv.reader(chain(io.StringIO(text), rest), delimiter=layout.separator, skipinitialspace=True, strict=True)
    lines, width = text.count("\n"), layout.width
    rows: list[list[str]] = []
    try:
        for row in reader:
            if len(row) != width:
                if any(cell.strip() for cell in row[width:]):
                    cause = f"it has {len(row)} cells and the header has {width}; quote any cell that holds"
                    raise InputError(f"{cause} {layout.separator!r}", f"row {first + len(rows)}")
                row = (row + [""] * width)[:width]
            rows.append(row)
            if reader.line_num >= lines:
                break
    except csv.Error:
        cause = 'a quotation mark opens a cell and does not close it at its end; within quotes, write " as ""'
        raise InputError(cause, f"row {first + len(rows)}") from None
    positions = range(width) if only is None else [only]
    return [pa.array([row[position] for row in rows], pa.string()) for position in positions]
