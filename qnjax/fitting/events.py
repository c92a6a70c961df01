"""An event log as arrays: the visits of each case, in the order in which they started."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from qnjax.errors import InputError

TIME_UNITS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_OPENS = re.compile(r"\W*(artificial)?[\W_]*(start|begin|source|▶)[\W_]*(event|case|process)?\W*", re.IGNORECASE)
_CLOSES = re.compile(r"\W*(artificial)?[\W_]*(end|finish|stop|sink|■)[\W_]*(event|case|process)?\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Calendar:
    """How the log's times relate to real days."""

    origin: pd.Timestamp  # of time 0
    seconds: float  # in one unit of time


@dataclass(frozen=True, eq=False)
class Visits:
    """One entry for each visit, sorted by case and then by start. Cases are numbered from 0 without gaps."""

    stations: tuple[str, ...]
    classes: tuple[str, ...]
    case: np.ndarray
    station: np.ndarray
    job_class: np.ndarray
    resource: np.ndarray | None  # codes, with -1 where none is given
    start: np.ndarray
    end: np.ndarray
    arrival: np.ndarray  # by case; NaN where the log does not give it
    markers: dict[str, int]  # the artificial activities that were left out, and the rows of each
    calendar: Calendar | None

    @cached_property
    def first(self) -> np.ndarray:
        """Whether each visit is the first of its case."""
        return np.append(True, self.case[1:] != self.case[:-1])

    @cached_property
    def last(self) -> np.ndarray:
        """Whether each visit is the last of its case."""
        return np.append(self.first[1:], True)

    @cached_property
    def ready(self) -> np.ndarray:
        """When each visit could have started: once the case had arrived and its earlier visits had ended."""
        ready = np.roll(pd.Series(self.end).groupby(self.case).cummax().to_numpy(), 1)
        ready[self.first] = self.arrival
        return ready

    @cached_property
    def wait(self) -> np.ndarray:
        """The observed waits: 0 where a visit overlaps an earlier one, and NaN where the arrival is unknown."""
        return np.maximum(self.start - self.ready, 0.0)

    @cached_property
    def sojourn(self) -> np.ndarray:
        """By case, from its arrival, or failing that its first start, to its last end."""
        return np.maximum.reduceat(self.end, np.flatnonzero(self.first)) - np.fmin(self.arrival, self.start[self.first])

    @cached_property
    def at(self) -> list[np.ndarray]:
        """For each station, its visits in the order of their starts."""
        order = np.lexsort((self.start, self.station))
        return np.split(order, np.cumsum(np.bincount(self.station))[:-1])


def gather_visits(events: pd.DataFrame, calendar: Calendar | None) -> Visits:
    """Sort the events of a log, and take out the artificial ones.

    `events` has the categorical columns ``case``, ``station`` and ``class``, the times ``start``, ``end`` and
    ``arrival`` (NaN if unknown), and optionally a categorical ``resource``. The order of its rows decides only between
    visits of one case with the same start and end.
    """
    names = events["station"].cat.categories
    codes = events["station"].cat.codes.to_numpy()
    is_instant = np.bincount(codes, events["end"] - events["start"], len(names)) == 0
    opens, closes = (
        np.array([bool(form.fullmatch(name)) for name in names]) & is_instant for form in (_OPENS, _CLOSES)
    )
    case_start = events.groupby("case", observed=True)["start"].transform("min")
    events = events.assign(arrival=events["arrival"].fillna(case_start.where(opens[codes])))
    events = events.assign(arrival=events.groupby("case", observed=True)["arrival"].transform("min"))
    markers = {names[code]: int((codes == code).sum()) for code in np.flatnonzero(opens | closes)}
    events = events[~(opens | closes)[codes]].sort_values(["case", "start", "end"], kind="stable")
    case = pd.factorize(events["case"])[0]
    if case.max(initial=0) < 1:
        raise InputError("the log has fewer than two cases, so it shows no arrival rate")
    start, end = events["start"].to_numpy(), events["end"].to_numpy()
    first = np.flatnonzero(np.diff(case, prepend=-1))
    arrival = events["arrival"].to_numpy()[first]
    if not (arrival < start[first]).any():  # copied from the first start, so it tells nothing of the first wait
        arrival = np.full(len(first), np.nan)
    station, stations = _by_first_start(events["station"], start)
    job_class, classes = _by_first_start(events["class"], start)
    resource = events["resource"].cat.codes.to_numpy() if "resource" in events else None
    return Visits(stations, classes, case, station, job_class, resource, start, end, arrival, markers, calendar)


def _by_first_start(labels: pd.Series, start: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Codes and names in the order of first use, which does not depend on the order of the rows."""
    earliest = pd.Series(start, labels.index).groupby(labels, observed=True).min()
    names = sorted(earliest.index, key=lambda name: (earliest[name], name))
    return labels.cat.set_categories(names).cat.codes.to_numpy().astype(np.int64), tuple(names)
