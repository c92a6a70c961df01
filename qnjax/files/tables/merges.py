"""Merged cells. A workbook stores the value in the first cell alone, though it shows it across them all."""

import re
from typing import Any, NamedTuple

from openpyxl.utils.cell import range_boundaries

Rows = list[list[Any]]


class Merge(NamedTuple):
    """The rows and columns of one merged cell, from 0, within the part of the sheet that has values."""

    rows: range
    columns: range


def find_merges(xml: bytes, rows: Rows) -> list[Merge]:
    """The merged cells in a sheet's XML, whose `rows` all have one length."""
    merges = []
    for cells in re.findall(rb"""<(?:\w+:)?mergeCell ref=["']([A-Z]{1,3}[1-9]\d*:[A-Z]{1,3}\d+)""", xml):
        left, top, right, bottom = range_boundaries(cells.decode())
        merge = Merge(range(top - 1, min(bottom, len(rows))), range(left - 1, min(right, len(rows[0]) if rows else 0)))
        merges += [merge] if merge.rows and merge.columns else []
    return merges


def fill_down(rows: Rows, merges: list[Merge]) -> None:
    """Repeat each merged value in the rows below it that hold anything else."""
    used = [any(value is not None for value in row) for row in rows] if merges else []
    for merge in merges:
        for row in merge.rows[1:]:
            if used[row]:
                rows[row][merge.columns[0]] = rows[merge.rows[0]][merge.columns[0]]


def fill_across(rows: Rows, merges: list[Merge], header: int | None) -> int | None:
    """Repeat merged values across the rows below the `header`, join a header of two rows, and return its new index.

    A header has two rows if one of its cells spans both. ``Service`` above ``mean`` then becomes ``Service mean``.
    """
    tall = next((m.rows for m in merges if header is not None and header in m.rows and len(m.rows) == 2), None)
    if tall and any(value is not None for value in rows[tall[1]]):
        header = tall[1]
    for merge in merges:
        first = merge.columns[0]
        for row in merge.rows:
            if header is None or row > header or (tall and row == header - 1):
                rows[row][first : merge.columns.stop] = [rows[row][first]] * len(merge.columns)
    if tall and header == tall[1]:
        pairs = zip(rows[header - 1], rows[header], strict=True)
        rows[header] = [" ".join(dict.fromkeys(str(part) for part in pair if part is not None)) for pair in pairs]
    return header
