"""Writing a table as CSV, Parquet or .xlsx."""

from collections.abc import Collection, Iterator
from os import PathLike
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from qnjax.atomic import check_writable, replacing
from qnjax.errors import InputError, in_file
from qnjax.files.tables.escaping import escape_formulas
from qnjax.model.line import SEPARATOR

TABLE_SUFFIXES = (".csv", ".parquet", ".xlsx")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384  # Excel's limits, less the header
_CELLS_PER_BLOCK = 1 << 20


def write_table(frame: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write `frame`, without its index, in the format that the suffix of `path` names. The write is atomic.

    Floats keep every digit. In CSV and .xlsx, NaN is an empty cell, infinity is ``inf``, a tuple of names is joined by
    ``" > "``, and text that looks like a formula stays text.
    """
    check_table_path(path, *frame.shape)
    suffix = Path(path).suffix.lower()
    with in_file(path), replacing(path) as temporary:
        if suffix == ".csv":
            with open(temporary, "w", encoding="utf-8", newline="") as stream:
                stream.writelines(_csv_blocks(frame))
        elif suffix == ".parquet":
            table = to_arrow(frame)
            # Trying a dictionary on floats that all differ costs more than writing them.
            labels = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
            pq.write_table(table, temporary, use_dictionary=labels)
        else:
            from qnjax.files.tables.xlsx_writer import write_sheets  # openpyxl is slow to import

            columns = [flatten(column).to_pylist() for column in to_arrow(frame).columns]
            write_sheets({"table": ([str(name) for name in frame.columns], zip(*columns, strict=True))}, temporary)


def check_table_path(
    path: str | PathLike[str], rows: int = 0, columns: int = 0, sheets: Collection[str] = ("table",)
) -> None:
    """Raise now, before long work, if `write_table` could not write a table of this size to `path`.

    A workbook that is there may hold no sheets but the `sheets` that are to be written.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise InputError(f"a table's name must end in one of {', '.join(TABLE_SUFFIXES)}", file=path)
    if suffix == ".xlsx" and (rows > _SHEET_ROWS or columns > _SHEET_COLUMNS):
        limit = f"{_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns"
        raise InputError(f"a sheet holds {limit}, not {rows:,} and {columns:,}; use .parquet or .csv", file=path)
    check_writable(path)
    if suffix == ".xlsx" and Path(path).exists():
        from qnjax.files.tables.xlsx_writer import check_sheets_kept  # openpyxl is slow to import

        check_sheets_kept(path, sheets)


def csv_text(frame: pd.DataFrame) -> str:
    """The CSV that `write_table` would write."""
    return "".join(_csv_blocks(frame))


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    """`frame` as an Arrow table. NaN is null, tuples are lists, and a column of mixed types is text."""
    return pa.table([_arrow_column(column) for _, column in frame.items()], names=[str(name) for name in frame.columns])


def _arrow_column(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.CategoricalDtype) and any(isinstance(c, tuple) for c in column.cat.categories[:1]):
        column = column.astype(object)
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        return pa.array(column.map(str, na_action="ignore"), pa.string(), from_pandas=True)


def flatten(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One plain value per cell: categories spelled out, and lists joined."""
    values = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_list(values.type):
        values = pc.binary_join(values.cast(pa.list_(pa.string())), SEPARATOR)
    return values


def _csv_blocks(frame: pd.DataFrame) -> Iterator[str]:
    yield ",".join(_quoted(escape_formulas(pa.array(map(str, frame.columns), pa.string()))).to_pylist()) + "\n"
    step = max(_CELLS_PER_BLOCK // max(frame.shape[1], 1), 1)
    for start in range(0, len(frame) if frame.shape[1] else 0, step):
        columns = frame.iloc[start : start + step].items()
        lines = pc.binary_join_element_wise(*(_csv_cells(column) for _, column in columns), ",")
        block = pa.ListArray.from_arrays([0, len(lines)], lines)
        yield pc.binary_join(block, "\n")[0].as_py() + "\n"


def _csv_cells(column: pd.Series) -> pa.Array:
    values = flatten(_arrow_column(column))
    cells = values.cast(pa.string()).fill_null("")
    if pa.types.is_floating(values.type) or pa.types.is_integer(values.type):
        return cells
    distinct = cells.dictionary_encode()
    texts = escape_formulas(distinct.dictionary)
    if column.dtype == object:  # a negative number among texts is still a number
        numbers = [str(value) for value in column if isinstance(value, int | float)]
        texts = pc.if_else(pc.is_in(distinct.dictionary, pa.array(numbers, pa.string())), distinct.dictionary, texts)
    return _quoted(texts).take(distinct.indices)


def _quoted(texts: pa.Array) -> pa.Array:
    # Semicolons and tabs are quoted too: some spreadsheets split at them, and the second part could be a formula.
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(texts, '[",;\t\r\n]'), quoted, texts)
