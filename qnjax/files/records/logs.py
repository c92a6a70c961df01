"""Event logs: telling their columns, reading them, and fitting a model."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from qnjax.errors import InputError, QnjaxWarning, in_file, suggest
from qnjax.files.tables.reader import Table, frame_table, read_table
from qnjax.fitting.comparison import Fit, fit_visits
from qnjax.fitting.events import TIME_UNITS, Calendar, gather_visits
from qnjax.methods.base import Method
from qnjax.methods.registry import get_method


def _timed(events: str) -> list[str]:
    forms = ("{}", "{} time", "{} timestamp", "{} at", "{} datetime", "{} date", "{} ts", "time {}", "t {}")
    return [form.format(event) for event in events.split(", ") for form in forms]


def _named(things: str) -> list[str]:
    forms = ("{} id", "{}", "{} name", "{} no", "{} number")
    return [form.format(thing) for thing in things.split(", ") for form in forms]


_USUAL_HEADERS = {  # the likeliest first
    "case": _named("case, case:concept, job, lot, order, work order, ticket, trace, request, patient, customer, item"),
    "station": _named("station, workstation, work center, work centre, tool group, machine group, activity, concept")
    + _named("node, queue, task, operation, machine, stage, step, event"),
    "start": _timed("start, service start, started, begin, track in"),
    "end": _timed("end, service end, complete, completed, completion, finish, finished, ended, stop, track out")
    + _timed("departure, time:timestamp"),
    "class": _named("class, job class, customer class, product, product type, job type, case type, family"),
    "resource": _named("resource, org:resource, server, machine, tool, operator, worker, agent"),
    "arrival": _timed("arrival, arrived, release, released"),
}
_REQUIRED = ("case", "station", "start", "end")
_MOST_GUESSED_CLASSES = 50


def fit(
    log: str | PathLike[str] | pd.DataFrame,
    *,
    case: str | None = None,
    station: str | None = None,
    start: str | None = None,
    end: str | None = None,
    job_class: str | None = None,
    resource: str | None = None,
    arrival: str | None = None,
    time_unit: str | None = None,
    method: str | Method | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    clock: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Fit a model to an event log: a table with a row for each visit of a case (a job) to a station.

    Columns that are not named are guessed from the usual headers. `job_class`, `resource` and `arrival` are optional,
    and ``""`` turns their guess off. Each of `Fit.warnings` is also issued as a `QnjaxWarning`.

    Args:
        log: A CSV, Parquet or .xlsx file, or a DataFrame.
        case: The column that identifies the job.
        station: The column that names the station.
        start: The column of the times at which service starts.
        end: The column of the times at which service ends.
        job_class: The column of the job's class.
        resource: The column that names the server.
        arrival: The column of the time at which the case arrived.
        time_unit: The model's: s (the default), min, h or d if the log has timestamps, and otherwise only a label.
        method: The method that makes the predictions; by default "spectral".
        decimal: The decimal mark, "." or ",", where the file does not show it.
        day_first: Whether 03/04 is the 3rd of April, where the file does not show it.
        clock: What bare numbers count: "plain", "s", "ms", "us", "ns" or "excel".
        sheet: The sheet of a workbook to read.

    Returns:
        The model, with what it predicts beside what the log shows.

    Raises:
        InputError: If the log cannot be read, a column is missing or a cell is wrong.

    Examples:
        >>> start = np.arange(200) * 2.0
        >>> log = pd.DataFrame({"case": range(200), "station": "desk", "start": start, "end": start + 1})
        >>> fitted = qnjax.fit(log, method="qna")
        >>> fitted.stations.loc["desk", ["servers", "service_mean"]].tolist()
        [1.0, 1.0]
    """
    chosen = get_method(method)
    given = dict(zip(_USUAL_HEADERS, (case, station, start, end, job_class, resource, arrival), strict=True))
    if isinstance(log, pd.DataFrame):
        table, heading = frame_table(log, decimal=decimal, day_first=day_first), {}
    else:
        expected = [*filter(None, given.values()), *(name for names in _USUAL_HEADERS.values() for name in names)]
        table = read_table(log, decimal=decimal, day_first=day_first, sheet=sheet, expected=expected)
        heading = {"name": Path(log).stem}
    with in_file(table.file):
        columns = _columns(table, given)
        times, calendar, unit = _times(table, columns, clock, time_unit)
        labels = {role: table.texts(columns[role]) for role in ("case", "station")}
        if "resource" in columns:
            labels["resource"] = table.texts(columns["resource"], optional=True)
        labels["class"] = _classes(table, columns, labels["case"], is_guess=job_class is None)
        visits = gather_visits(pd.DataFrame(labels | times), calendar)
        fitted = fit_visits(visits, chosen, heading | {"time_unit": unit}, columns)
    for message in fitted.warnings:
        warnings.warn(message, QnjaxWarning, stacklevel=2)
    return fitted


def _columns(table: Table, given: Mapping[str, str | None]) -> dict[str, str]:
    """The column for each role that has one."""
    if not len(table):
        raise table.error(None, None, "the log has no rows below its header")
    columns = {role: table.column(name) for role, name in given.items() if name}
    for role, headers in _USUAL_HEADERS.items():
        if given[role] is None:
            guesses = (table.find(header) for header in headers)
            if guess := next((name for name in guesses if name and name not in columns.values()), None):
                columns[role] = guess
        if role in _REQUIRED and role not in columns:
            others = ", ".join(repr(name) for name in table.columns[:20] if name not in columns.values())
            cause = f"cannot tell which column holds the {role} of each visit; name it with --{role}"
            raise table.error(None, None, f"{cause} (unused: {others or 'none'})")
    if columns["start"] == columns["end"]:
        raise table.error(
            None, columns["end"], "a service time needs two columns, one for its start and one for its end"
        )
    return {role: columns[role] for role in given if role in columns}


def _times(
    table: Table, columns: Mapping[str, str], clock: str | None, unit: str | None
) -> tuple[dict[str, np.ndarray], Calendar | None, str | None]:
    """The columns of times in the model's unit, their calendar, and that unit."""
    roles = [role for role in ("start", "end", "arrival") if role in columns]
    read = table.times_of([columns[role] for role in roles], clock=clock)
    seconds, origin = 1.0, read[0].origin
    if read[0].dated:
        unit = unit or "s"
        if unit not in TIME_UNITS:
            raise InputError(f"timestamps cannot be put in {unit!r}{suggest(unit, TIME_UNITS)}", "time_unit")
        seconds = TIME_UNITS[unit]
    times = {"arrival": np.full(len(table), np.nan)} | {r: t.values / seconds for r, t in zip(roles, read, strict=True)}
    backward = np.flatnonzero(times["end"] < times["start"])
    if len(backward):
        more = f" (and so do {len(backward) - 1:,} more)" if len(backward) > 1 else ""
        raise table.error(int(backward[0]), columns["end"], f"the visit ends before it starts{more}")
    if (times["end"] == times["start"]).all():
        raise table.error(None, columns["end"], "every visit ends when it starts, so the log shows no service times")
    return times, Calendar(origin, seconds) if isinstance(origin, pd.Timestamp) else None, unit


def _classes(table: Table, columns: dict[str, str], cases: pd.Categorical, is_guess: bool) -> pd.Categorical:
    """The class of each row's case. A guessed column that gives no one class to a case is dropped, with a warning."""
    one_class = pd.Categorical.from_codes(np.zeros(len(table), int), ["jobs"])
    if "class" not in columns:
        return one_class
    name = columns["class"]
    labels = table.texts(name, optional=True)
    codes = pd.Series(labels.codes).groupby(cases.codes).transform("max").to_numpy()
    bad = (codes < 0) | ((labels.codes >= 0) & (labels.codes != codes))
    if bad.any():
        index = int(bad.argmax())
        problem = table.error(
            index, name, f"case {cases[index]!r} has {'no' if codes[index] < 0 else 'more than one'} class"
        )
    elif is_guess and len(labels.categories) > _MOST_GUESSED_CLASSES:
        problem = table.error(None, name, f"it has {len(labels.categories):,} values, and --class does not name it")
    else:
        return pd.Categorical.from_codes(codes, labels.categories)
    if not is_guess:
        raise problem
    warnings.warn(f"{problem}, so all cases are fitted as one class", QnjaxWarning, stacklevel=3)
    del columns["class"]
    return one_class
