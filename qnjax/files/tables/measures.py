"""Numbers with units in their cells or their header: ``90 s``, ``20/h``, ``0:01:30``."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qnjax.files.tables.cells import Column, flags, reject
from qnjax.files.tables.dates import parse_durations
from qnjax.files.tables.numerals import parse_numbers
from qnjax.model.units import UNIT_NAMES, Unit, parse_quantity, parse_unit

_WITH_UNIT = r"^(?P<number>[-+]?[\d.,][\d.,' \x{a0}\x{202f}]*(?:[eE][-+]?\d+)?)\s*(?P<unit>[\pL/][\pL/ .]*)$"
_IN_PARTS = r"^(\d+\s*\pL+\s*){2,4}$"
_SECOND = Unit("time", "s")


class Measures(NamedTuple):
    """Numbers, NaN where the cell is empty, each in the unit `units[codes[row]]`. Percentages are already shares."""

    values: np.ndarray
    codes: np.ndarray
    units: list[Unit | None]

    def seconds(self, cells: pa.ChunkedArray) -> np.ndarray:
        """The values as seconds. Raises `CellError` for one that has no unit of time."""
        factors = np.array([float(u.factor("s")) if u and u.dimension == "time" else np.nan for u in self.units])
        seconds = self.values * factors[self.codes]
        reject(np.isnan(seconds) & ~np.isnan(self.values) & (self.values != 0), cells, "is not a duration like 1:05:30")
        return np.where(self.values == 0, 0.0, seconds)


def has_units(cells: pa.ChunkedArray) -> bool:
    """Whether most of the first cells are durations, or numbers with a unit."""
    if not pa.types.is_string(cells.type):
        return pa.types.is_temporal(cells.type)
    head = cells.drop_null().slice(0, 1000)
    return 2 * flags(pc.match_substring_regex(head, rf"\d:\d\d|{_WITH_UNIT}|{_IN_PARTS}")).sum() > len(head)


def _in_one_unit(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """`cells` with ``90 min`` for ``1 h 30 min``."""
    texts = cells.filter(pc.match_substring_regex(cells, _IN_PARTS)).unique().to_pylist()
    sums = {text: read for text in texts if (read := parse_quantity(text)) and read[0].denominator == 1}
    if not sums:
        return cells
    written = pa.array([f"{number} {unit}" for number, unit in sums.values()])
    return pc.coalesce(written.take(pc.index_in(cells, pa.array(list(sums)))), cells)


def parse_measures(column: Column, header: Unit | None, decimal: str | None, habits: dict[str, str]) -> Measures:
    """Read a column in which a cell without a unit of its own has that of the `header`."""
    cells, codes = column.cells, np.zeros(len(column.cells), int)
    if pa.types.is_duration(cells.type):
        return Measures(cells.to_numpy() / np.timedelta64(1, "s"), codes, [_SECOND])
    is_percent = header is not None and header.dimension == "share"
    units = [None if is_percent else header, _SECOND]
    cells = cells.cast(pa.string()) if pa.types.is_temporal(cells.type) else cells
    clocks, numerals = np.zeros(len(cells), bool), cells
    if pa.types.is_string(cells.type):
        cells = _in_one_unit(cells)
        clocks, parts = flags(pc.match_substring(cells, ":")), pc.extract_regex(cells, _WITH_UNIT)
        written = pc.struct_field(parts, "unit").combine_chunks().dictionary_encode()
        units += [parse_unit(text) for text in written.dictionary.to_pylist()]
        codes = np.where(clocks, 1, written.indices.fill_null(-2).to_numpy() + 2)
        unknown = np.array([unit is None for unit in units])[codes] & (codes > 1)
        reject(unknown, cells, f"is not a number, nor one with a unit ({UNIT_NAMES})")
        numerals = pc.coalesce(pc.utf8_trim_whitespace(pc.struct_field(parts, "number")), cells)
        numerals = pc.if_else(clocks, None, numerals)
    values = parse_numbers(Column(numerals, column.stored_as_number), decimal, habits)
    if clocks.any():
        values = np.where(clocks, parse_durations(pc.if_else(clocks, cells, None)), values)
    if is_percent:
        values = np.where(column.has_percent_sign() | (codes > 0), values, values / 100)
    return Measures(values, codes, units)
