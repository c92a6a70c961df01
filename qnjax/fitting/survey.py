"""Everything that is measured on a log, before any of it is put in a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from qnjax.fitting.clocks import OpenClock, WallClock
from qnjax.fitting.events import LeftOut, Visits, gather_visits
from qnjax.fitting.occupancy import Occupancy, occupancy
from qnjax.fitting.opening import find_hours
from qnjax.fitting.patterns import Arrivals, single_rush, weekly_pattern, without_pattern
from qnjax.fitting.pools import pool_activities
from qnjax.fitting.shifts import Staff, steady_staff
from qnjax.fitting.waits import Split, split_waits

_LONGEST_GAP = 60.0  # seconds between two jobs of a server that is not idle


@dataclass(frozen=True, eq=False)
class Log:
    """The events of a log, as `gather_visits` takes them. Times are seconds if `is_dated`."""

    events: pd.DataFrame
    wall: WallClock | None
    is_dated: bool
    unit: float  # the log's times in one unit of the model's
    hours: np.ndarray | None  # the open minutes of the week, if they are given
    notes: tuple[str, ...] = ()  # what was left out in reading it


@dataclass(frozen=True, eq=False)
class Survey:
    """A log, measured. Each quantity is found on first use, and times are in the log's own unit."""

    log: Log
    elapsed: Visits
    left_out: LeftOut

    @classmethod
    def of(cls, log: Log) -> "Survey":
        visits, left_out = gather_visits(log.events)
        return cls(log, pool_activities(visits, list(log.events["resource"].cat.categories)), left_out)

    @cached_property
    def local(self) -> Visits:
        """The visits on the wall clock."""
        return self.elapsed.on_clock(self.log.wall.local) if self.log.wall else self.elapsed

    @cached_property
    def clock(self) -> OpenClock | None:
        if self.log.wall is None:
            return None
        start, end = self.local.start, self.local.end
        week = find_hours(start, end) if self.log.hours is None else self.log.hours
        return OpenClock.of(week, start, end, self.local.exit.max())

    @cached_property
    def closes(self) -> OpenClock | None:
        """The clock, if the system is ever closed."""
        return self.clock if self.clock and not self.clock.week.all() else None

    @cached_property
    def visits(self) -> Visits:
        """The visits in working time."""
        if not self.closes:
            return self.elapsed
        # The local clock jumps when summer time begins or ends, so the open seconds are counted on the log's own.
        assert self.log.wall
        edges = self.log.wall.own(self.closes.edges)
        opened = np.append(0.0, np.cumsum(self.closes.is_open * np.diff(edges)))
        return self.elapsed.on_clock(lambda times: np.round(np.interp(times, edges, opened), 6))

    @cached_property
    def overtime(self) -> np.ndarray:
        """By visit: the work that was done in closed hours."""
        visits = self.local
        return self.closes.overtime(visits.start, visits.end) if self.closes else np.zeros(len(visits.start))

    @cached_property
    def stations(self) -> Sequence[Occupancy]:
        longest = _LONGEST_GAP if self.log.is_dated else np.inf
        return [occupancy(self.visits, station, longest) for station in range(len(self.visits.stations))]

    @cached_property
    def split(self) -> Split:
        return split_waits(self.visits, self.stations)

    @cached_property
    def staff(self) -> Sequence[Staff]:
        """By station: its servers or, if they change with the shift and the waits are known, a steady number."""
        visits, split, found = self.visits, self.split, []
        step = np.cumsum(~split.continues) - 1
        work, span = np.bincount(step, split.work), np.ptp(np.append(visits.start, visits.end))
        for rows, station in zip(visits.at, self.stations, strict=True):
            opens = ~split.continues[rows]
            queueing, lengths = split.queueing[rows][opens], work[step[rows][opens]]
            if station.fewest == station.servers or np.isnan(visits.ready[rows][opens]).mean() > 0.5:
                found.append(Staff(station.servers))
            else:
                load = lengths.sum() / min(span, self.arrivals.window or span)
                ready = station.begin[opens] - queueing
                found.append(steady_staff(ready, lengths, float(queueing.sum()), load, station.servers))
        return found

    @cached_property
    def rush(self) -> Arrivals | None:
        """The arrivals, if they are one day's rush."""
        return single_rush(self.visits.entry, self.visits.exit.max()) if self.log.is_dated else None

    @cached_property
    def arrivals(self) -> Arrivals:
        """When the cases arrived, and in what pattern they reach their first station."""
        if self.rush or not self.clock:
            return self.rush or without_pattern(self.visits.entry)
        delayed = self.visits.entry + self.split.delay[self.visits.first]
        if np.mean(delayed - self.visits.entry) < 60:
            return weekly_pattern(self.clock, self.local.entry)
        opened = self.clock.working(self.clock.edges)
        reach = np.interp(self.clock.working(self.local.entry) + delayed - self.visits.entry, opened, self.clock.edges)
        pattern = weekly_pattern(self.clock, np.where(delayed > self.visits.entry, reach, self.local.entry))
        steady = weekly_pattern(self.clock, self.local.entry)
        return steady._replace(lengths=pattern.lengths, shares=pattern.shares)

    @cached_property
    def before_opening(self) -> np.ndarray:
        """By case: the time from its arrival until the system was open, if it was not served before that."""
        if not self.closes:
            return np.zeros(len(self.elapsed.entry))
        entry, opens = self.local.entry, self.closes.edges[:-1][self.closes.is_open]
        is_open = self.closes.is_open[np.searchsorted(self.closes.edges, entry, "right") - 1]
        opening = np.append(opens, np.inf)[np.searchsorted(opens, entry)]
        return np.where(is_open, 0.0, np.minimum(opening, self.local.start[self.local.first]) - entry)
