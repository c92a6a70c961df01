"""Traces: tables with a row for each arrival."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from qnjax.errors import InputError, in_file
from qnjax.files.tables.cells import header_key
from qnjax.files.tables.reader import Table, read_table
from qnjax.model.schema import TraceFile
from qnjax.model.structure import Trace
from qnjax.traffic.measurements import measure_stream
from qnjax.traffic.recording import Recording, in_order, scale_jobs

_TIME_HEADERS = (  # the likeliest first
    *("arrival", "arrival time", "arrival timestamp", "arrived", "arrived at", "arrivals", "arrival times"),
    *("timestamp", "timestamps", "time", "times", "datetime", "ts", "t"),
)
_GAP_HEADERS = ("interarrival", "interarrival time", "interarrival times", "interarrivals", "iat", "gap", "gaps")
_UNITS = {
    1e-9: "ns nanosecond",
    1e-6: "us μs microsecond",
    1e-3: "ms msec millisecond",
    1.0: "s sec second",
    60.0: "min minute",
    3600.0: "h hr hour",
    86_400.0: "d day",
    604_800.0: "wk week",
}
_SECONDS = {name: seconds for seconds, names in _UNITS.items() for name in names.split()}


def read_trace(
    path: str | PathLike[str],
    *,
    time: str | None = None,
    service: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    clock: str | None = None,
    sheet: str | None = None,
) -> Recording:
    """Read recorded arrival times, and perhaps service times. Timestamps and ``h:mm:ss`` durations become seconds.

    Args:
        path: A CSV, Parquet or .xlsx table.
        time: The column of the arrivals; guessed if not named. One headed ``gap`` or ``interarrival`` holds the times
            between arrivals, and times of day take their dates from a column ``date``.
        service: The column of the service times, if there is one.
        decimal: The decimal mark, "." or ",", where the file does not show it.
        day_first: Whether 03/04 is the 3rd of April, where the file does not show it.
        clock: What bare numbers count: "plain", "s", "ms", "us", "ns" or "excel".
        sheet: The sheet of a workbook to read.

    Returns:
        The trace, to pass to `analyze_trace`.

    Raises:
        InputError: If the file cannot be read, a column is missing or a cell is wrong.

    Examples:
        >>> pd.DataFrame({"time": [10.0, 12.0, 17.0]}).to_csv("calls.csv", index=False)
        >>> qnjax.read_trace("calls.csv").times.tolist()
        [0.0, 2.0, 7.0]
    """
    expected = [*filter(None, (time, service)), *_TIME_HEADERS, *_GAP_HEADERS]
    table = read_table(path, decimal=decimal, day_first=day_first, sheet=sheet, expected=expected)
    with in_file(path):
        if not len(table):
            raise InputError("the table has no rows below its header")
        work = None if service is None else table.column(service)
        name = _time_column(table, work) if time is None else table.column(time)
        if name == work:
            raise InputError(f"{name!r} cannot hold both the arrival times and the service times")
        times, dated = _arrival_times(table, name, clock)
        services = None if work is None else table.durations(work)
    del table
    pa.default_memory_pool().release_unused()
    return Recording(*in_order(times, services), "s" if dated else None)


def read_stream(path: Path, spec: TraceFile, time_unit: str | None) -> Trace:
    """Read and measure the trace that a model names. Plain numbers are already in the model's `time_unit`."""
    recording = read_trace(path, **spec.model_dump(exclude={"file"}))
    times = recording.times / _seconds_in(time_unit) if recording.time_unit else recording.times
    with in_file(path):
        return measure_stream(str(path), scale_jobs(times))


def _seconds_in(time_unit: str | None) -> float:
    label = header_key(time_unit or "") or "s"
    for name in (label, label.removesuffix("s") if len(label) > 2 else label):
        if name in _SECONDS:
            return _SECONDS[name]
    cause = f"a trace has timestamps, and {time_unit!r} is no unit to convert them to; use ms, s, min, h, d or week"
    raise InputError(cause, "time_unit")


def _time_column(table: Table, service: str | None) -> str:
    """The usual header, or else the only column of dates, or else the only one that could be meant."""
    others = [name for name in table.columns if name != service]
    dated = [name for name in table.time_columns() if name != service]
    if (usual := table.find(*_TIME_HEADERS)) in others:
        # Beside a column of dates, numbers headed "time" may well say how long each job took.
        if not dated or usual in dated or header_key(usual) not in ("time", "times"):
            return usual
        dated.append(usual)
    timed = [name for name in others if header_key(name).startswith(("time", "arrival", "interarrival"))]
    for candidates in (dated, [name for name in others if _holds_gaps(name)], timed, others):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            break
    listed = ", ".join(map(repr, (candidates or table.columns)[:12]))
    raise table.error(None, None, f"cannot tell which column holds the arrival times; set --time to one of {listed}")


def _holds_gaps(name: str) -> bool:
    return header_key(name) in map(header_key, _GAP_HEADERS) or header_key(name).startswith("interarrival")


def _arrival_times(table: Table, name: str, clock: str | None) -> tuple[np.ndarray, bool]:
    """Times since the earliest, in file order, and whether they are seconds."""
    dated = table.time_columns() if _holds_gaps(name) or table.find("date") else []
    if _holds_gaps(name):
        gaps = table.durations(name)
        return np.cumsum(gaps) - gaps[0], name in dated
    date = table.find("date")
    if date is not None and date != name and {date, name} <= set(dated):
        return _with_dates(table, name, date, clock), True
    times = table.times(name, clock=clock)
    return times.values, times.dated


def _with_dates(table: Table, name: str, date: str, clock: str | None) -> np.ndarray:
    """Seconds from a column that may hold only times of day, beside a column of dates."""
    try:
        within_day = table.durations(name)
    except InputError:  # whole timestamps, or times of day in another form
        times = table.times(name, clock=clock)
        if isinstance(times.origin, pd.Timestamp):
            return times.values
        within_day = times.values
    seconds = table.times(date).values + within_day
    return seconds - seconds.min()
