"""Tables in a Parquet file, or in a folder of Parquet parts."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset

from qnjax.errors import InputError
from qnjax.files.cells import Column, Grid, flags, tidy
from qnjax.files.export import flatten


def read_parquet(path: Path) -> Grid:
    """Read a Parquet table. Rows count from 1, and numbers and times keep their types."""

    def read(name: str) -> pa.ChunkedArray:
        try:
            cells = pa.chunked_array([flatten(chunk) for chunk in dataset.to_table([name])[0].chunks] or [[]])
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"cannot read it as Parquet: {error}", f"column {name!r}", path) from None
        if pa.types.is_large_string(cells.type) or pa.types.is_string_view(cells.type):
            cells = cells.cast(pa.string())
        if pa.types.is_floating(cells.type):
            return pc.if_else(pc.is_nan(cells), None, cells)
        return tidy(cells) if pa.types.is_string(cells.type) else cells

    try:
        dataset = pyarrow.dataset.dataset(path, format="parquet")
        used = np.zeros(dataset.count_rows(), bool)
    except (pa.ArrowException, OSError):
        raise InputError("this is not a Parquet file, or it is cut short or damaged", file=path) from None
    names = [name for name in dataset.schema.names if not name.startswith("__index_level_")]
    filled = []
    for name in names:
        present = flags(read(name).is_valid())
        filled.append(bool(present.any()))
        used |= present

    def load(position: int) -> Column:
        cells = read(names[position])
        return Column(cells if used.all() else cells.filter(used))

    return Grid([name.strip() for name in names], filled, np.flatnonzero(used) + 1, load)
