"""An event log as arrays: the visits of each case, in the order in which they started."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from qnjax.errors import InputError
from qnjax.fitting.branches import critical_path

_OPENS = re.compile(r"\W*(artificial)?[\W_]*(start|begin|source|▶)[\W_]*(event|case|process)?\W*", re.IGNORECASE)
_CLOSES = re.compile(r"\W*(artificial)?[\W_]*(end|finish|stop|sink|■)[\W_]*(event|case|process)?\W*", re.IGNORECASE)
_TIMES = ("start", "end", "since", "ready", "arrival", "exit")
_BY_CASE = ("arrival", "exit")


class LeftOut(NamedTuple):
    """The rows of a log that are no visits."""

    markers: Mapping[str, int]  # artificial start and end rows, by activity
    instants: Mapping[str, int]  # other activities that never take any time
    unserved: int  # without a start
    unfinished: int  # with a start and no end


@dataclass(frozen=True, eq=False)
class Visits:
    """One entry for each visit, sorted by case and then by start. Cases are numbered from 0 without gaps."""

    stations: tuple[str, ...]
    activities: tuple[str, ...]
    classes: tuple[str, ...]
    case: np.ndarray
    station: np.ndarray
    activity: np.ndarray
    job_class: np.ndarray
    resource: np.ndarray  # codes, with -1 where none is given
    resumed: np.ndarray  # whether this is a later piece of a visit that was suspended
    critical: np.ndarray  # whether the case waited for this visit, and not for one that ran beside it
    after: np.ndarray  # the activity that it follows, or -1
    start: np.ndarray
    end: np.ndarray
    since: np.ndarray  # the end of the visit that it follows, or the arrival
    ready: np.ndarray  # `since`, or any later time at which the log says that it reached the station
    arrival: np.ndarray  # by case; NaN where the log does not give it
    exit: np.ndarray  # by case: its last event

    @cached_property
    def first(self) -> np.ndarray:
        """Whether each visit is the first of its case."""
        return np.append(True, self.case[1:] != self.case[:-1])

    @cached_property
    def last(self) -> np.ndarray:
        """Whether each visit is the last of its case."""
        return np.append(self.first[1:], True)

    @cached_property
    def wait(self) -> np.ndarray:
        """The observed waits: 0 where a visit overlaps the one before, and NaN where the arrival is unknown."""
        return np.maximum(self.start - self.since, 0.0)

    @cached_property
    def entry(self) -> np.ndarray:
        """By case: its arrival, or failing that its first start."""
        return np.fmin(self.arrival, self.start[self.first])

    @cached_property
    def sojourn(self) -> np.ndarray:
        """By case, from its entry to its last event."""
        return self.exit - self.entry

    @cached_property
    def at(self) -> list[np.ndarray]:
        """For each station, its visits in the order of their starts."""
        order = np.lexsort((self.start, self.station))
        return np.split(order, np.cumsum(np.bincount(self.station))[:-1])

    def on_clock(self, clock: Callable[[np.ndarray], np.ndarray]) -> "Visits":
        """The same visits with every time passed through `clock`."""
        return replace(self, **{name: clock(getattr(self, name)) for name in _TIMES})  # type: ignore[arg-type]

    def only(self, rows: np.ndarray) -> "Visits":
        """Some of the visits, among which is at least one of each case."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self) if field.name not in _BY_CASE}
        return replace(self, **{name: x[rows] for name, x in arrays.items() if isinstance(x, np.ndarray)})


def gather_visits(events: pd.DataFrame) -> tuple[Visits, LeftOut]:
    """Sort the events of a log, and take out those that are no visits. Each activity is a station of its own.

    `events` has the categorical columns ``case``, ``station``, ``class`` and ``resource``, the times ``start``, ``end``
    and ``arrival`` (NaN if unknown), and the flag ``resumed``. An event that takes no time can still give the arrival
    or the exit of its case. The order of the rows decides only between visits of one case with the same start and end.
    """
    is_instant, is_visit, left_out = _sort_out(events)
    cases = events["case"].cat.codes
    seen = np.fmin(events["arrival"], np.fmin(events["start"], events["end"]).where(is_instant))
    events = events.assign(
        entry=seen.groupby(cases).transform("min"), exit=events["end"].groupby(cases).transform("max")
    )
    events = events[is_visit].sort_values(["case", "start", "end"], kind="stable")
    case = pd.factorize(events["case"].cat.codes)[0]
    if case.max(initial=0) < 1:
        raise InputError("the log has fewer than two cases, so it shows no arrival rate")
    start, end = events["start"].to_numpy(), events["end"].to_numpy()
    first = np.flatnonzero(np.diff(case, prepend=-1))
    arrival = events["entry"].to_numpy()[first]
    is_told = (arrival < start[first]).any()  # if not, it was copied from the first start
    arrival = np.where(is_told & (arrival <= start[first]), arrival, np.nan)
    before, critical = critical_path(case, start, end)
    since = np.where(before < 0, np.fmin(arrival, start[first])[case], end[before])
    ready = np.fmax(since, events["arrival"].to_numpy())
    since[first] = arrival
    ready[first] = np.where(np.isnan(arrival), np.nan, ready[first])
    activity, activities = _by_first_start(events["station"], start)
    job_class, classes = _by_first_start(events["class"], start)
    codes = case, activity, activity, job_class, events["resource"].cat.codes.to_numpy().astype(np.int64)
    order = events["resumed"].to_numpy(), critical, np.where(before < 0, -1, activity[before])
    times = start, end, since, ready, arrival, events["exit"].to_numpy()[first]
    return Visits(activities, activities, classes, *codes, *order, *times), left_out


def _sort_out(events: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, LeftOut]:
    """Which events belong to an activity that never takes time, and which are visits."""
    names, codes = events["station"].cat.categories, events["station"].cat.codes.to_numpy()
    lengths = (events["end"] - events["start"]).to_numpy()
    no_start, no_end = events["start"].isna().to_numpy(), events["end"].isna().to_numpy()
    is_instant = (np.bincount(codes, np.nan_to_num(lengths), len(names)) == 0)[codes] & ~(no_start & no_end)
    counts = {names[code]: int(n) for code, n in enumerate(np.bincount(codes[is_instant])) if n}
    markers = {name: n for name, n in counts.items() if _OPENS.fullmatch(name) or _CLOSES.fullmatch(name)}
    instants = {name: n for name, n in counts.items() if name not in markers}
    missing = (int((~is_instant & lacks).sum()) for lacks in (no_start, no_end & ~no_start))
    return is_instant, ~(is_instant | no_start | no_end), LeftOut(markers, instants, *missing)


def _by_first_start(labels: pd.Series, start: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Codes and names in the order of first use, which does not depend on the order of the rows."""
    earliest = pd.Series(start, labels.index).groupby(labels, observed=True).min().to_dict()
    names = sorted(earliest, key=lambda name: (earliest[name], name))
    return labels.cat.set_categories(names).cat.codes.to_numpy().astype(np.int64), tuple(names)
