"""The one reader of tables: CSV and its kin, Parquet, .xlsx, JSON records and access logs, compressed or not."""

from collections.abc import Collection
from os import PathLike
from pathlib import Path

import pandas as pd

from qnjax.errors import InputError, in_file
from qnjax.files.archives import ZIP_MARK, plain_name
from qnjax.files.tables.access_logs import is_access_log, read_access_log
from qnjax.files.tables.cells import Grid
from qnjax.files.tables.columnar import read_frame, read_parquet
from qnjax.files.tables.delimited import read_delimited
from qnjax.files.tables.json_lines import is_json, read_json
from qnjax.files.tables.table import Table
from qnjax.files.text import open_bytes, open_text

__all__ = ["Table", "frame_table", "read_table"]


def read_table(
    path: str | PathLike[str],
    *,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    expected: Collection[str] = (),
) -> Table:
    """Open a table, whose format is told from its content.

    `decimal` (``"."`` or ``","``) and `day_first` settle what the cells leave open. `expected` lists likely headers,
    which help to find the header row, and in a workbook the sheet if `sheet` is not given.
    """
    with in_file(path):
        return Table(path, _read_grid(Path(path), sheet, expected), decimal, day_first)


def frame_table(frame: pd.DataFrame, *, decimal: str | None = None, day_first: bool | None = None) -> Table:
    """A data frame, to be read and checked as a file would be. Its rows count from 1."""
    return Table(None, read_frame(frame), decimal, day_first)


def _read_grid(path: Path, sheet: str | None, expected: Collection[str]) -> Grid:
    magic = b""
    if path.is_file():
        with open_bytes(path) as raw:
            magic = raw.read(5)
            if magic == b"PAR1\x15" and plain_name(path) != path:
                return read_parquet(path, magic + raw.read())
    if magic.startswith(ZIP_MARK):
        from qnjax.files.tables.sheets import read_sheet  # openpyxl is slow to import

        return read_sheet(path, sheet, expected)
    if sheet is not None and magic:
        raise InputError(f"this is not an .xlsx workbook, so it has no sheet {sheet!r}")
    if magic == b"PAR1\x15" or (path.suffix.lower() == ".parquet" and magic) or any(path.glob("*.parquet")):
        return read_parquet(path)
    with open_text(path) as stream:
        head = stream.read(1 << 14)
        stream.seek(0)
        if is_json(stream):
            return read_json(stream, path)
        if head.lstrip().startswith("<?xml"):
            raise InputError("this is XML, not a table; save it as CSV or .xlsx")
        return read_access_log(stream, path) if is_access_log(head) else read_delimited(stream, path, expected)
