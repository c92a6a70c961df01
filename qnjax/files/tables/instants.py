"""Columns of instants: timestamps, epoch and Excel numbers, or plain numbers in the user's own unit."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qnjax.errors import InputError, QnjaxWarning, suggest
from qnjax.files.tables.cells import CellError, Column, flags, reject
from qnjax.files.tables.dates import DAY, SECOND, parse_dates
from qnjax.files.tables.numerals import is_numeric, looks_like_number
from qnjax.model.units import Unit, seconds_in

_TICKS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1, "excel": DAY}
CLOCKS = ("plain", *_TICKS)
_EPOCH_SECONDS = (6.3e8, 4.1e9)  # 1990 to 2100
_EXCEL_DAYS, _EXCEL_1970, _EXCEL_SPAN = (32_874, 55_153), 25_569, 3653  # 1990 to 2050, and at most ten years
_COMPACT = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"


@dataclass(frozen=True)
class Times:
    """Instants in file order, as float64 offsets from the earliest."""

    values: np.ndarray
    origin: pd.Timestamp | float  # the earliest instant; in UTC if the file has time zones
    dated: bool  # whether `values` are seconds; otherwise they are in the file's own unit
    own_unit: float | None = None  # the seconds in the file's own unit, if a header states it


def holds_dates(cells: pa.ChunkedArray) -> bool:
    """Whether most of the first cells are timestamps or dates, as opposed to numbers or words."""
    if not pa.types.is_string(cells.type):
        return pa.types.is_temporal(cells.type) and not pa.types.is_duration(cells.type)
    pattern = r"\d:\d\d|^\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}$|^\w{3,9} \d{1,2},? \d{4}$|^\d{8}T\d{6}"
    head = cells.drop_null().slice(0, 1000)
    dates = [
        text for text in head.filter(pc.match_substring_regex(head, pattern)).to_pylist() if not looks_like_number(text)
    ]
    return 2 * len(dates) > len(head)


def parse_time_columns(
    columns: Sequence[Column],
    units: Sequence[Unit | None],
    numbers: Callable[[Column], np.ndarray],
    day_first: bool | None,
    clock: str | None,
    optional: bool,
) -> list[Times]:
    """Read columns of one length as instants with one origin. Plain numbers are put in the first of the `units`.

    A `CellError` counts through all the columns, one after another.
    """
    parts = [column.cells for column in columns]
    if len({part.type for part in parts}) > 1:
        parts = [part.cast(pa.string()) for part in parts]
    cells = pa.chunked_array([chunk for part in parts for chunk in part.chunks])
    marks = [np.zeros(len(c.cells), bool) if c.stored_as_number is None else c.stored_as_number for c in columns]
    kept = flags(cells.is_valid()) if optional and 0 < cells.null_count < len(cells) else np.ones(len(cells), bool)
    joined = Column(cells if kept.all() else cells.filter(kept), np.concatenate(marks)[kept])
    try:
        times = parse_times(joined.cells, lambda: numbers(joined), day_first, clock)
    except CellError as error:
        raise CellError(int(np.flatnonzero(kept)[error.index]), error.cause) from None
    values = np.full(len(cells), np.nan)
    values[kept] = times.values
    stated = [seconds_in(unit.name) if unit and unit.dimension == "time" else None for unit in units]
    if not times.dated and (known := [seconds for seconds in stated if seconds]):
        factors = [(seconds or known[0]) / known[0] for seconds in stated]
        values = (values + times.origin) * np.repeat(factors, len(parts[0]))
        times = Times(values, float(np.nanmin(values)), False, known[0])
        values -= times.origin
    return [replace(times, values=part) for part in np.split(values, len(columns))]


def parse_times(
    cells: pa.ChunkedArray, numbers: Callable[[], np.ndarray], day_first: bool | None, clock: str | None
) -> Times:
    """Read instants. `numbers` reads the same cells as numbers, and `clock` says what those count."""
    if clock is not None and clock not in CLOCKS:
        raise InputError(f"{clock!r} is not a clock{suggest(clock, CLOCKS)}", "clock")
    reject(flags(cells.is_null()), cells, "")
    if pa.types.is_timestamp(cells.type) or pa.types.is_duration(cells.type):
        counts = cells.cast(pa.int64()).to_numpy()
        return _from_ticks(counts, _TICKS[cells.type.unit], cells, pa.types.is_timestamp(cells.type))
    if pa.types.is_temporal(cells.type):
        cells = cells.cast(pa.string())
    if clock is None:
        cells = _spell_out_compact(cells)
    if holds_dates(cells):
        nanoseconds, has_dates = parse_dates(cells, day_first)
        if not has_dates:
            _refuse_midnight(nanoseconds)
        return _from_ticks(nanoseconds, 1, cells, has_dates)
    values = numbers()
    reject(np.isinf(values), cells, "is not finite")
    clock = clock or _guess_clock(values, cells)
    if clock == "plain":
        return Times(values - values.min(), float(values.min()), dated=False)
    if clock == "excel":
        return _from_ticks(np.round((values - _EXCEL_1970) * (DAY / 1000)), 1000, cells, True)
    if values.max() > 2**53:  # more digits than a float holds
        with suppress(pa.ArrowInvalid):
            values = cells.cast(pa.int64()).to_numpy()
    return _from_ticks(values, _TICKS[clock], cells, True)


def _from_ticks(counts: np.ndarray, tick: int, cells: pa.ChunkedArray, since_1970: bool) -> Times:
    reject(np.abs(counts) > 9.2e18 / tick, cells, "is outside the years 1678 to 2261")
    earliest = counts.min()
    offsets = counts - earliest
    seconds = (offsets.view(np.uint64) if offsets.dtype == np.int64 else offsets) / (SECOND / tick)
    origin = round(earliest.item() * tick)
    return Times(seconds, pd.Timestamp(origin) if since_1970 else origin / SECOND, dated=True)


def _guess_clock(values: np.ndarray, cells: pa.ChunkedArray) -> str:
    """Numbers count from 1970, or from Excel's day 0, when that puts them in our own age."""
    for clock in ("s", "ms", "us", "ns"):
        low, high = (bound * SECOND / _TICKS[clock] for bound in _EPOCH_SECONDS)
        inside = (values >= low) & (values <= high)
        if inside.all():
            return clock
        # A few strays among epoch times are bad cells. A plain clock that runs up from 0 leaves no such gap.
        if (
            inside.mean() > 0.9
            and np.ptp(values[inside]) < low / 2
            and not (np.abs(values[~inside] / low - 1) < 0.5).any()
        ):
            reject(
                ~inside, cells, "is far from the other times, which count from 1970; if they do not, set --clock plain"
            )
    if _EXCEL_DAYS[0] <= values.min() and values.max() <= _EXCEL_DAYS[1] and np.ptp(values) <= _EXCEL_SPAN:
        date = pd.Timestamp(round((values.min() - _EXCEL_1970) * DAY)).date()
        message = f"times such as {values.min():g} are read as Excel dates ({date}); if they are not, set --clock plain"
        warnings.warn(message, QnjaxWarning, stacklevel=2)
        return "excel"
    return "plain"


def _spell_out_compact(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Write 20240131 and 20240131T140500 with separators, so that they do not pass for numbers."""
    if not (pa.types.is_string(cells.type) or is_numeric(cells.type)):
        return cells
    forms = {
        _COMPACT + "$": r"\1-\2-\3",
        _COMPACT + r"[T _]?([0-2]\d)([0-5]\d)([0-5]\d)(\D.*)?$": r"\1-\2-\3 \4:\5:\6\7",
    }
    for pattern, spelled in forms.items():
        if all(
            pc.all(pc.match_substring_regex(part.cast(pa.string()), pattern)).as_py() for part in (cells[:100], cells)
        ):
            return pc.replace_substring_regex(cells.cast(pa.string()), pattern, spelled)
    return cells


def _refuse_midnight(nanoseconds: np.ndarray) -> None:
    steps = np.diff(nanoseconds)
    back = steps < -DAY // 2
    if back.any() and (steps < 0).sum() < max(len(steps) / 4, 2):
        raise CellError(int(back.argmax()) + 1, "the times pass midnight here and have no dates; add the dates")
