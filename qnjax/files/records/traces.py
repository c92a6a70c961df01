"""Traces: tables with a row for each arrival."""

import re
import warnings
from os import PathLike
from pathlib import Path

import numpy as np
import pyarrow as pa

from qnjax.errors import InputError, QnjaxWarning, in_file
from qnjax.files.records.arrival_columns import GAP_HEADERS, TIME_HEADERS, arrival_times, time_column
from qnjax.files.tables.cells import header_key
from qnjax.files.tables.reader import Table, read_table
from qnjax.model.schema import TraceFile
from qnjax.model.structure import Trace
from qnjax.model.units import UNIT_NAMES, name_of_seconds, seconds_in
from qnjax.traffic.measurements import measure_stream
from qnjax.traffic.recording import Recording, in_order, scale_jobs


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
    in_model: bool = False,
) -> tuple[Recording, float | None]:
    """The trace, and the seconds in its unit if the file states one."""
    kind, colon, rest = (time or "").partition(":")
    kind, time = (kind, rest or None) if colon and kind in ("gaps", "instants") else ("", time)
    expected = [*filter(None, (time, service)), *TIME_HEADERS, *GAP_HEADERS]
    table = read_table(path, decimal=decimal, day_first=day_first, sheet=sheet, expected=expected)
    with in_file(path):
        if not len(table):
            raise InputError("the table has no rows below its header")
        work = None if service is None else table.column(service)
        name = time_column(table, work) if time is None else table.column(time)
        if name == work:
            raise InputError(f"{name!r} cannot hold both the arrival times and the service times")
        times = arrival_times(table, name, clock, kind, in_model)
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
    if own:
        cause = f"{name!r} has a unit and {arrivals!r} has none, so both are taken to count in {name_of_seconds(own)}"
        warnings.warn(f"{table.file}: {cause}; if not, head it like '{arrivals} (s)'", QnjaxWarning, stacklevel=4)
    elif unit and name.endswith((")", "]")):
        cause = f"{name!r} names none of {UNIT_NAMES}, so it is read in {name_of_seconds(unit)}, as {arrivals!r} is"
        warnings.warn(f"{table.file}: {cause}", QnjaxWarning, stacklevel=4)
    return services


def read_stream(path: Path, spec: TraceFile, time_unit: str | None) -> Trace:
    """Read and measure the trace that a model names. Numbers without a unit are already in the model's `time_unit`."""
    try:
        recording, unit = _read(path, service=None, in_model=True, **spec.model_dump(exclude={"file"}))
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
    if seconds := seconds_in(header_key(time_unit or "") or "s"):  # "[min]" is a unit too
        return seconds
    cause = f"a trace has timestamps, and {time_unit!r} is no unit to convert them to; use {UNIT_NAMES}"
    raise InputError(cause, "time_unit")
