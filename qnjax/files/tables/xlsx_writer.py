"""Cells to and from .xlsx workbooks."""

import math
import os
import warnings
import zipfile
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from openpyxl import Workbook, load_workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from qnjax.errors import InputError

_CELL_CHARACTERS = 32_767


def check_sheets_kept(path: str | os.PathLike[str], titles: Collection[str]) -> None:
    """Refuse to write the sheets `titles` to `path` if a workbook there has any other, which would be lost."""
    if not os.path.isfile(path):
        return
    try:
        with open(path, "rb") as raw, warnings.catch_warnings(action="ignore"):
            if raw.read(4) != b"\xd0\xcf\x11\xe0" and not zipfile.is_zipfile(raw):  # the first is a locked workbook
                return
            present = load_workbook(raw, read_only=True).sheetnames
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            "cannot tell what this workbook holds; remove it, or write to another name", file=path
        ) from None
    # A model's sheets are read in any case and judged by their headers, but only we name a sheet just "table".
    if lost := [title for title in present if title.lower() not in titles or title.lower() == "table" != title]:
        listed = ", ".join(map(repr, lost[:10]))
        raise InputError(f"this workbook has sheets that would be lost ({listed}); write to another name", file=path)


def write_sheets(sheets: Mapping[str, tuple[Sequence[str], Iterable[Sequence[Any]]]], path: Path) -> None:
    """Write a workbook from sheet names to (header, rows). Floats keep every digit, and text is never a formula."""
    book = Workbook(write_only=True)
    try:
        for title, (header, rows) in sheets.items():
            sheet = book.create_sheet(title)
            sheet.freeze_panes = "A2"
            heads = [_text_cell(sheet, name) for name in header]
            for number, (name, cell) in enumerate(zip(header, heads, strict=True), 1):
                sheet.column_dimensions[get_column_letter(number)].width = max(len(name) + 3, 16)
                cell.font = Font(name="Calibri", size=11, bold=True)
            sheet.append(heads)
            for row in rows:
                sheet.append([_cell(sheet, value) for value in row])
    except InputError:
        for sheet in book.worksheets:
            sheet.close()
        raise
    book.save(path)


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, str):
        return _text_cell(sheet, value)
    if not isinstance(value, float):
        return value
    if not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    cell = WriteOnlyCell(sheet, repr(float(value)))  # openpyxl would round to 16 digits, and a double needs 17
    cell.data_type = "n"
    return cell


def _text_cell(sheet: Any, text: str) -> Any:
    if ILLEGAL_CHARACTERS_RE.search(text) or len(text) > _CELL_CHARACTERS:
        raise InputError(f"a cell cannot hold {text[:40]!r}: it has a control character or is too long")
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    if text.lstrip().startswith(("=", "+", "-", "@", "'")):
        cell.quotePrefix = True  # stays text when the user edits the cell
    return cell
