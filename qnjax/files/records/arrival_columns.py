"""Which column of a trace holds the arrivals, and whether as instants or as gaps."""

import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from qnjax.errors import InputError, QnjaxWarning
from qnjax.files.tables.cells import header_key
from qnjax.files.tables.instants import Times
from qnjax.files.tables.reader import Table
from qnjax.model.units import split_header

TIME_HEADERS = (  # the likeliest first
    *("arrival", "arrival time", "arrival timestamp", "arrived", "arrived at", "arrivals", "arrival times"),
    *("timestamp", "timestamps", "time", "times", "datetime", "ts", "t"),
)
GAP_HEADERS = ("interarrival", "interarrival time", "interarrival times", "interarrivals", "iat", "gap", "gaps")
_GAP_WORDS = re.compile(
    "interarrival|between|sincelast|sinceprev|headway|^(time|arrival)?(gap|delta|interval)s?$|^iat$"
)
_LENGTH_WORDS = re.compile("duration|elapsed|took|taken|latency")
_SURELY_UNORDERED = 20  # rows


def time_column(table: Table, service: str | None) -> str:
    """The usual header, or else the only column of dates, or else the only one that could be meant."""
    others = [name for name in table.columns if name != service]
    clocks = [name for name in table.time_columns() if name != service]
    dated = [name for name in clocks if not _LENGTH_WORDS.search(header_key(name))]
    if (usual := table.find(*TIME_HEADERS)) in others:
        # Beside a column of dates, numbers headed "time" may well say how long each job took.
        if not dated or usual in dated or header_key(usual) not in ("time", "times"):
            return usual
        dated.append(usual)
    if len(dated) == 2 and any(set(table.halves(name)) == set(dated) for name in dated):
        return next(name for name in dated if table.halves(name)[0])
    dated = dated or [name for name in clocks if _rises(table, name)]  # a stopwatch's "elapsed"
    timed = [name for name in others if header_key(name).startswith(("time", "arrival", "interarrival"))]
    rising = timed if len(timed) == 1 and not dated and _rises(table, timed[0]) else []
    gaps = list(filter(_surely_gaps, others)), rising, [name for name in others if _holds_gaps(table, name)]
    for candidates in (dated, *gaps, timed, others):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            break
    listed = ", ".join(map(repr, (candidates or table.columns)[:12]))
    raise table.error(None, None, f"cannot tell which column holds the arrival times; set --time to one of {listed}")


def _surely_gaps(name: str) -> bool:
    return header_key(name) in GAP_HEADERS or header_key(name).startswith("interarrival")


def _holds_gaps(table: Table, name: str) -> bool:
    """Whether the header speaks of gaps. Under a vague one, such as "interval", numbers that only rise are instants."""
    is_likely = _GAP_WORDS.search(header_key(split_header(name)[0])) is not None
    return _surely_gaps(name) or (is_likely and not (len(table) >= _SURELY_UNORDERED and _rises(table, name)))


def _rises(table: Table, name: str) -> bool:
    """Whether a column's numbers never fall, and rise more often than sorted kinds of gap would."""
    with suppress(InputError):
        steps = np.diff(table.durations(name, minimum=None))
        return bool((steps >= 0).all() and (steps > 0).sum() > min(len(steps) / 2, 5))
    return False


def arrival_times(table: Table, name: str, clock: str | None, kind: str, in_model: bool) -> Times:
    """Times since the earliest, in file order. `kind` is "gaps" or "instants" if the user said which they are.

    A doubt stops a command. A stored model must open, so `in_model` it draws a warning and the likelier reading.
    """
    if kind == "gaps" or (not kind and _holds_gaps(table, name)):
        return _from_gaps(table, name)
    try:
        times = table.times(name, clock=clock)
    except InputError as doubt:
        if not in_model or table.find("date") in table.time_columns():
            raise
        times = _despite_dates(table, name, clock, doubt)
    if kind or isinstance(times.origin, pd.Timestamp) or not _in_no_order(times.values):
        return times
    cause = "these numbers fall about as often as they rise, as the gaps between arrivals do"
    # Shuffled instants are spread evenly over their range. Gaps seldom are, and most crowd towards 0.
    shares = np.sort(times.values) / times.values.max()
    is_uneven = np.abs(shares - np.linspace(0, 1, len(table))).max() > 0.2
    if in_model:
        are_gaps = is_uneven and np.median(shares) < 0.3 and 0 <= times.origin < times.values.mean()
        kind, other = ("gaps", "instants") if are_gaps else ("instants", "gaps")
        setting = f'in the model\'s trace, set time = "{kind}:{name}" to confirm it, or else "{other}:{name}"'
        _warn(table.error(None, name, f"{cause}. They are read as {kind}; {setting}"))
        return _from_gaps(table, name) if are_gaps else times
    error = table.error(None, name, f"{cause}; name the column as --time 'gaps:{name}' or --time 'instants:{name}'")
    if is_uneven:
        raise error
    _warn(f"{error}. They are read as instants")
    return times


def _warn(doubt: InputError | str) -> None:
    warnings.warn(str(doubt), QnjaxWarning, stacklevel=5)


def _from_gaps(table: Table, name: str) -> Times:
    gaps = table.durations(name, optional=True)
    if np.isnan(gaps[1:]).any():
        raise table.error(int(np.isnan(gaps[1:]).argmax()) + 1, name, "the cell is empty")
    gaps[0] = 0  # the first arrival is the origin, and often has no gap
    return Times(np.cumsum(gaps), 0.0, name in table.time_columns(), table.seconds_per(name))


def _despite_dates(table: Table, name: str, clock: str | None, doubt: InputError) -> Times:
    """Times beside doubtful dates: with the dates if only those put the rows in order, and otherwise without."""
    readings = {}
    for day in ("", *(column for column in table.time_columns() if column != name)):
        with suppress(InputError):
            readings[f"{day}+{name}"] = table.times(f"{day}+{name}", clock=clock)
    ordered = [pair for pair, times in readings.items() if (np.diff(times.values) >= 0).all()]
    if (pair := ordered[0] if len(ordered) == 1 else f"+{name}") not in readings:
        raise doubt
    dates = f"with the dates in {day!r}" if (day := pair.removesuffix(f"+{name}")) else "without dates"
    _warn(f'{doubt}. The times are read {dates}; in the model\'s trace, set time = "{pair}" to confirm it')
    return readings[pair]


def _in_no_order(values: np.ndarray) -> bool:
    """Whether the values rise and fall alike, and by more than the small swaps of a log that is nearly in order."""
    steps = np.diff(values)
    if len(values) < _SURELY_UNORDERED or min((steps < 0).sum(), (steps > 0).sum()) <= (steps != 0).sum() / 4:
        return False
    return bool(np.abs(steps).mean() >= values.std() / 2)
