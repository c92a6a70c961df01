"""Tables whose columns have types: Parquet files, folders of Parquet parts, and data frames."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset
import pyarrow.parquet

from qnjax.atomic import note_input
from qnjax.errors import InputError
from qnjax.files.tables.cells import Column, Grid, flags, tidy
from qnjax.files.tables.writer import flatten, to_arrow


def read_parquet(path: Path, unpacked: bytes | None = None) -> Grid:
    """Read a Parquet table, one column at a time, from `path` or from what it `unpacked` to. Rows count from 1."""

    def read(position: int) -> pa.ChunkedArray:
        try:
            return dataset.to_table([names[position]])[0]
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"cannot read it as Parquet: {error}", f"column {names[position]!r}", path) from None

    try:
        if unpacked is None:
            dataset = pyarrow.dataset.dataset(path, format="parquet")
            for file in dataset.files:
                note_input(file)
        else:
            dataset = pyarrow.dataset.dataset(pyarrow.parquet.read_table(pa.BufferReader(unpacked)))
        count = dataset.count_rows()
    except (pa.ArrowException, OSError):
        raise InputError("this is not a Parquet file, or it is cut short or damaged", file=path) from None
    names = [name for name in dataset.schema.names if not name.startswith("__index_level_")]
    return _grid(names, count, read)


def read_frame(frame: pd.DataFrame) -> Grid:
    """Read a data frame, and its index if that has a name. Rows count from 1."""
    if all(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    return _grid([str(name) for name in frame.columns], len(frame), lambda at: to_arrow(frame.iloc[:, [at]])[0])


def _grid(names: Sequence[str], count: int, read: Callable[[int], pa.ChunkedArray]) -> Grid:
    used, filled = np.zeros(count, bool), []
    for position in range(len(names)):
        present = flags(_plain(read(position)).is_valid())
        filled.append(bool(present.any()))
        used |= present

    def load(position: int) -> Column:
        cells = _plain(read(position))
        return Column(cells if used.all() else cells.filter(used))

    return Grid([name.strip() for name in names], filled, np.flatnonzero(used) + 1, load)


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """One type for text, and null for every kind of empty cell."""
    cells = pa.chunked_array([flatten(chunk) for chunk in column.chunks] or [[]])
    if pa.types.is_large_string(cells.type) or pa.types.is_string_view(cells.type):
        cells = cells.cast(pa.string())
    if pa.types.is_floating(cells.type):
        return pc.if_else(pc.is_nan(cells), None, cells)
    return tidy(cells) if pa.types.is_string(cells.type) else cells
