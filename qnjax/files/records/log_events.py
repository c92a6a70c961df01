"""The rows of a table as the events of a log."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qnjax.errors import InputError, QnjaxWarning, suggest
from qnjax.files.tables.instants import Times
from qnjax.files.tables.reader import Table
from qnjax.fitting.clocks import WallClock
from qnjax.fitting.lifecycles import COMPLETE, OTHER, pair_transitions, transition
from qnjax.fitting.survey import Log
from qnjax.model.calendars.hours import parse_hours
from qnjax.model.units import UNIT_NAMES, seconds_in

_MOST_GUESSED_CLASSES = 50
_YEAR = 365 * 86_400
_OFFSET = r"\d:\d\d(?:[.,]\d+)? ?(?P<hours>[+-]\d\d):?(?P<minutes>\d\d)?$"


def read_log(
    table: Table, columns: dict[str, str], clock: str | None, unit: str | None, calendar: str | None, guess_class: bool
) -> tuple[Log, str | None]:
    """The log, and the model's unit of time. A guessed class column that will not do is taken out of `columns`."""
    times, read = _times(table, columns, clock)
    strays = _strays(times) if read.dated else {}
    times = times | {role: np.where(is_stray, np.nan, times[role]) for role, is_stray in strays.items()}
    _require_order(table, columns, times)
    rows = pd.DataFrame(_labels(table, columns, guess_class) | times)
    if "lifecycle" in columns:
        events = _from_lifecycle(table, columns, rows, strays.get("end", False))
    else:
        events = rows.assign(resumed=False)
    _require_service(table, columns, events, read)
    seconds = 1.0
    if read.dated:
        unit = unit or "s"
        if (seconds := seconds_in(unit) or 0.0) == 0:
            raise InputError(
                f"timestamps cannot be put in {unit!r}{suggest(unit, UNIT_NAMES.split(', '))}", "time_unit"
            )
    elif read.own_unit:
        unit = unit or next(name for name in UNIT_NAMES.split(", ") if seconds_in(name) == read.own_unit)
        seconds = (seconds_in(unit) or read.own_unit) / read.own_unit
    wall = None
    if isinstance(read.origin, pd.Timestamp):
        role = "start" if "start" in columns else "end"
        wall = WallClock.of(read.origin, times[role], _offsets(table.cells(table.halves(columns[role])[1])))
    notes = tuple(
        f"{table.place(int(is_stray.argmax()), columns[role])}: this date is over a year from the rest of the log, and"
        " is taken for a blank" + f" (as are {is_stray.sum() - 1:,} more)" * bool(is_stray.sum() > 1)
        for role, is_stray in strays.items()
        if role in columns
    )
    return Log(events, wall, read.dated, seconds, _hours(calendar, wall), notes), unit


def _strays(times: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """By role, the times that stand for "unknown", such as 1970-01-01: a year and ten times its length from the log."""
    known = np.sort(np.fmin(times["start"], times["end"]))
    known = known[np.isfinite(known)]
    if len(known) < 20:
        return {}
    first, last = known[len(known) // 20], known[-1 - len(known) // 20]
    reach = max(10 * (last - first), _YEAR)
    found = {role: (values < first - reach) | (values > last + reach) for role, values in times.items()}
    return {role: is_stray for role, is_stray in found.items() if is_stray.any()}


def _hours(calendar: str | None, wall: WallClock | None) -> np.ndarray | None:
    try:
        hours = None if calendar is None else parse_hours(calendar)
    except ValueError as error:
        raise InputError(str(error), "calendar") from None
    if hours is not None and wall is None and not hours.all():
        raise InputError("opening hours need a log with dates, and these times have none", "calendar")
    return hours


def _labels(table: Table, columns: dict[str, str], guess_class: bool) -> dict[str, pd.Categorical]:
    def same(code: int, *names: str) -> pd.Categorical:
        return pd.Categorical.from_codes(np.full(len(table), code), names)

    case = table.texts(columns["case"]) if "case" in columns else pd.Categorical(np.arange(len(table)))
    return {
        "case": case,
        "station": table.texts(columns["station"]) if "station" in columns else same(0, "station"),
        "resource": table.texts(columns["resource"], optional=True) if "resource" in columns else same(-1),
        "class": found if (found := _classes(table, columns, case, guess_class)) is not None else same(0, "jobs"),
    }


def _times(table: Table, columns: Mapping[str, str], clock: str | None) -> tuple[dict[str, np.ndarray], Times]:
    """The start, end and arrival of each row, with NaN for what it lacks, and one of them as it was read."""
    roles = [role for role in ("start", "end", "arrival") if role in columns]
    read = table.times_of([columns[role] for role in roles], clock=clock, optional=True)
    times = dict.fromkeys(("start", "end", "arrival"), np.full(len(table), np.nan))
    times |= {role: column.values for role, column in zip(roles, read, strict=True)}
    if name := columns.get("duration"):
        stated, own = table.seconds_per(name), 1.0 if read[0].dated else read[0].own_unit
        if read[0].dated and stated is None:
            message = f"{table.place(None, name)} states no unit, so it is read as seconds; a header can say '(min)'"
            warnings.warn(message, QnjaxWarning, stacklevel=4)
        lengths = table.durations(name, optional=True) * (stated / own if stated and own else 1.0)
        times |= {"end": times["start"] + lengths} if "start" in columns else {"start": times["end"] - lengths}
    return times, read[0]


def _require_order(table: Table, columns: Mapping[str, str], times: Mapping[str, np.ndarray]) -> None:
    backward = np.flatnonzero(times["end"] < times["start"])
    if len(backward):
        more = f" (and so do {len(backward) - 1:,} more)" if len(backward) > 1 else ""
        raise table.error(int(backward[0]), columns["end"], f"the visit ends before it starts{more}")


def _offsets(cells: pa.ChunkedArray) -> np.ndarray:
    """The seconds by which each timestamp's own clock is ahead of UTC; NaN where it does not say."""
    if pa.types.is_timestamp(cells.type) and cells.type.tz:
        ahead = pc.subtract(pc.local_timestamp(cells), cells.cast(pa.timestamp(cells.type.unit)))
        return ahead.to_numpy() / np.timedelta64(1, "s")
    if not pa.types.is_string(cells.type):
        return np.full(len(cells), np.nan)
    zones = pc.extract_regex(cells, _OFFSET).combine_chunks()
    hours, minutes = (pc.struct_field(zones, part).fill_null("").dictionary_encode() for part in ("hours", "minutes"))
    whole, parts = (
        np.array([float(text or blank) for text in part.dictionary.to_pylist()])[part.indices.to_numpy()]
        for part, blank in ((hours, "nan"), (minutes, "0"))
    )
    is_utc = pc.ends_with(cells, "Z").fill_null(False).to_numpy()
    return np.where(is_utc, 0.0, 3600 * whole + np.copysign(60 * parts, whole))


def _from_lifecycle(
    table: Table, columns: Mapping[str, str], rows: pd.DataFrame, skip: np.ndarray | bool
) -> pd.DataFrame:
    words = table.texts(columns["lifecycle"], optional=True)
    kinds = [transition(word) for word in words.categories]
    if kinds and not any(kind is not None for kind in kinds):
        cause = f"no row says start or complete; it holds {', '.join(map(repr, words.categories[:5]))}"
        raise table.error(None, columns["lifecycle"], cause)
    if unknown := [word for word, kind in zip(words.categories, kinds, strict=True) if kind is None]:
        known = "schedule, start, suspend, resume, complete or withdraw"
        message = f"{table.place(None, columns['lifecycle'])}: rows with {unknown[:5]} are skipped; expected {known}"
        warnings.warn(message, QnjaxWarning, stacklevel=4)
    kind = np.where(skip, OTHER, np.array([*(OTHER if k is None else k for k in kinds), COMPLETE])[words.codes])
    if (untimed := rows["end"].isna().to_numpy() & (kind != OTHER)).any():
        raise table.error(int(untimed.argmax()), columns["end"], "the cell is empty")
    instance = table.texts(columns["instance"], optional=True).codes if "instance" in columns else 0
    if np.ndim(instance) and len(np.unique(instance)) == len(table):  # it numbers the rows
        instance = 0
    return pair_transitions(rows.assign(time=rows["end"], kind=kind, instance=instance))


def _require_service(table: Table, columns: Mapping[str, str], events: pd.DataFrame, read: Times) -> None:
    """Refuse a log that shows no service times, and say what it does show."""
    is_whole = (events["start"] <= events["end"]).to_numpy()
    is_plain = "lifecycle" not in columns and {"start", "end"} <= set(columns)
    if is_plain and is_whole.sum() < min(2, len(events)):
        role = "start" if np.isnan(events["start"].iloc[is_whole.argmin()]) else "end"
        raise table.error(int(is_whole.argmin()), columns[role], "the cell is empty")
    if (events["end"] > events["start"]).any():
        return
    by_case = events["end"].groupby(events["case"].cat.codes).agg(["min", "max"]).dropna()
    unit, cases = " s" * read.dated, len(by_case)
    if not cases:
        raise table.error(None, columns.get("lifecycle"), "no visit in the log ends, so it shows no service times")
    cause = "every visit ends when it starts" if is_whole.any() else "the log has completion times only"
    shown = f"{cases:,} cases, one each {np.ptp(by_case['min']) / (cases - 1):.4g}{unit}" if cases > 1 else "one case"
    raise table.error(
        None,
        columns.get("end"),
        f"{cause}, so the log shows no service times: it cannot tell work from waiting. It does show {shown}, with"
        f" {len(events) / max(cases, 1):.3g} events and {(by_case['max'] - by_case['min']).mean():.4g}{unit} from the"
        " first to the last on average, and qnjax traffic can measure their bursts. For a model, name a column with"
        " --start, --duration or --lifecycle",
    )


def _classes(table: Table, columns: dict[str, str], cases: pd.Categorical, is_guess: bool) -> pd.Categorical | None:
    """The class of each row's case. A guessed column that gives no one class to a case is dropped, with a warning."""
    if "class" not in columns:
        return None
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
    warnings.warn(f"{problem}, so all cases are fitted as one class", QnjaxWarning, stacklevel=5)
    del columns["class"]
    return None
