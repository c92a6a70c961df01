"""Traces: tables with a row for each arrival."""

import re
import warnings
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from qnjax.errors import InputError, QnjaxWarning, in_file
from qnjax.files.tables.cells import header_key
from qnjax.files.tables.instants import Times
from qnjax.files.tables.reader import Table, read_table
from qnjax.model.schema import TraceFile
from qnjax.model.structure import Trace
from qnjax.model.units import UNIT_NAMES, seconds_in, split_header
from qnjax.traffic.measurements import measure_stream
from qnjax.traffic.recording import Recording, in_order, scale_jobs

_TIME_HEADERS = (  # the likeliest first
    *("arrival", "arrival time", "arrival timestamp", "arrived", "arrived at", "arrivals", "arrival times"),
    *("timestamp", "timestamps", "time", "times", "datetime", "ts", "t"),
)
_GAP_HEADERS = ("interarrival", "interarrival time", "interarrival times", "interarrivals", "iat", "gap", "gaps")
_GAP_WORDS = re.compile(
    "interarrival|between|sincelast|sinceprev|headway|^(time|arrival)?(gap|delta|interval)s?$|^iat$"
)
_LENGTH_WORDS = re.compile("duration|elapsed|took|taken|latency")
_SURELY_UNORDERED = 20  # rows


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

    Plain arrival times stay in their own unit. Service times that state a unit are put in that of the arrivals.

    Args:
        path: A CSV, Parquet, .xlsx or JSON-lines table, or a web access log; it may be compressed.
        time: The column of the arrivals; guessed if not named. One headed like ``gap`` or ``time between arrivals``
            holds gaps, as does any that is named as ``"gaps:COLUMN"``; ``"instants:COLUMN"`` says the opposite. Times
            of day take their dates from the column that holds them, or from the first of ``"DATE+TIME"``.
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
    return _read(path, time, service, decimal, day_first, clock, sheet)[0]


def _read(
    path: str | PathLike[str],
    time: str | None,
    service: str | None,
    decimal: str | None,
    day_first: bool | None,
    clock: str | None,
    sheet: str | None,
) -> tuple[Recording, float | None]:
    """The trace, and the seconds in its unit if the file states one."""
    kind, colon, rest = (time or "").partition(":")
    kind, time = (kind, rest or None) if colon and kind in ("gaps", "instants") else ("", time)
    expected = [*filter(None, (time, service)), *_TIME_HEADERS, *_GAP_HEADERS]
    table = read_table(path, decimal=decimal, day_first=day_first, sheet=sheet, expected=expected)
    with in_file(path):
        if not len(table):
            raise InputError("the table has no rows below its header")
        work = None if service is None else table.column(service)
        name = _time_column(table, work) if time is None else table.column(time)
        if name == work:
            raise InputError(f"{name!r} cannot hold both the arrival times and the service times")
        times = _arrival_times(table, name, clock, kind)
        unit = 1.0 if times.dated else times.own_unit
        services = None if work is None else _service_times(table, work, name, unit)
    del table
    pa.default_memory_pool().release_unused()
    return Recording(*in_order(times.values, services), "s" if times.dated else None), unit


def _service_times(table: Table, name: str, arrivals: str, unit: float | None) -> np.ndarray:
    """Service times in the unit of the arrivals, which is `unit` seconds if known."""
    services, own = table.durations(name), table.seconds_per(name)
    if own and unit:
        return services * (own / unit)
    if own and table.unit(name):
        cause = f"{name!r} has a unit and {arrivals!r} has none, so both are taken to count in the same unit"
        warnings.warn(f"{table.file}: {cause}; if not, head it like '{arrivals} (s)'", QnjaxWarning, stacklevel=4)
    return services


def read_stream(path: Path, spec: TraceFile, time_unit: str | None) -> Trace:
    """Read and measure the trace that a model names. Numbers without a unit are already in the model's `time_unit`."""
    try:
        recording, unit = _read(path, service=None, **spec.model_dump(exclude={"file"}))
    except InputError as error:
        if re.search(r"--[a-z]|name the column as", error.cause):  # the model's commands have no such flags
            error.cause += (
                '. In a model, give it as a key of the trace: trace = { file = "...", time = "...", clock = "..." }'
            )
        raise
    times = recording.times
    if unit and (recording.time_unit or seconds_in(time_unit)):
        times = times / (_seconds_in(time_unit) / unit)
    with in_file(path):
        return measure_stream(str(path), scale_jobs(times))


def _seconds_in(time_unit: str | None) -> float:
    if seconds := seconds_in(time_unit or "s"):
        return seconds
    cause = f"a trace has timestamps, and {time_unit!r} is no unit to convert them to; use {UNIT_NAMES}"
    raise InputError(cause, "time_unit")


def _time_column(table: Table, service: str | None) -> str:
    """The usual header, or else the only column of dates, or else the only one that could be meant."""
    others = [name for name in table.columns if name != service]
    dated = [name for name in table.time_columns() if name != service and not _LENGTH_WORDS.search(header_key(name))]
    if (usual := table.find(*_TIME_HEADERS)) in others:
        # Beside a column of dates, numbers headed "time" may well say how long each job took.
        if not dated or usual in dated or header_key(usual) not in ("time", "times"):
            return usual
        dated.append(usual)
    if len(dated) == 2 and any(set(table.halves(name)) == set(dated) for name in dated):
        return next(name for name in dated if table.halves(name)[0])
    timed = [name for name in others if header_key(name).startswith(("time", "arrival", "interarrival"))]
    for candidates in (dated, [name for name in others if _holds_gaps(name)], timed, others):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            break
    listed = ", ".join(map(repr, (candidates or table.columns)[:12]))
    raise table.error(None, None, f"cannot tell which column holds the arrival times; set --time to one of {listed}")


def _holds_gaps(name: str) -> bool:
    return _GAP_WORDS.search(header_key(split_header(name)[0])) is not None


def _arrival_times(table: Table, name: str, clock: str | None, kind: str) -> Times:
    """Times since the earliest, in file order. `kind` is "gaps" or "instants" if the user said which they are."""
    if kind == "gaps" or (not kind and _holds_gaps(name)):
        gaps = table.durations(name, optional=True)
        if np.isnan(gaps[1:]).any():
            raise table.error(int(np.isnan(gaps[1:]).argmax()) + 1, name, "the cell is empty")
        gaps[0] = 0  # the first arrival is the origin, and often has no gap
        return Times(np.cumsum(gaps), 0.0, name in table.time_columns(), table.seconds_per(name))
    times = table.times(name, clock=clock)
    if not kind and not isinstance(times.origin, pd.Timestamp) and _in_no_order(times.values):
        cause = "these numbers fall about as often as they rise, as the gaps between arrivals do"
        doubt = table.error(None, name, f"{cause}; name the column as --time 'gaps:{name}' or --time 'instants:{name}'")
        # Shuffled instants are spread evenly over their range, and gaps seldom are.
        if np.abs(np.sort(times.values) / times.values.max() - np.linspace(0, 1, len(table))).max() > 0.2:
            raise doubt
        warnings.warn(f"{doubt}. They are read as instants", QnjaxWarning, stacklevel=4)
    return times


def _in_no_order(values: np.ndarray) -> bool:
    """Whether the values rise and fall alike, and by more than the small swaps of a log that is nearly in order."""
    steps = np.diff(values)
    if len(values) < _SURELY_UNORDERED or min((steps < 0).sum(), (steps > 0).sum()) <= (steps != 0).sum() / 4:
        return False
    return bool(np.abs(steps).mean() >= values.std() / 2)
