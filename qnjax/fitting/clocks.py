"""The clocks of a log with timestamps: the one on the wall, and one that runs only while the system is open."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from qnjax.model.calendars.hours import DAY, WEEK, runs

_BUSY_DAY = 20  # with so many starts on a usual day, a day without any is a holiday


@dataclass(frozen=True, eq=False)
class WallClock:
    """How a log's seconds relate to the local days and hours."""

    origin: pd.Timestamp  # of time 0
    changes: np.ndarray  # the times at which the offset from UTC changes
    offsets: np.ndarray  # in seconds: before the first change, and after each

    @classmethod
    def of(cls, origin: pd.Timestamp, times: np.ndarray, offsets: np.ndarray) -> "WallClock":
        """From the offsets written beside `times`. If they change more often than the seasons, the usual one."""
        known = np.isfinite(times + offsets)
        order = np.argsort(times[known], kind="stable")
        times, offsets = times[known][order], offsets[known][order]
        at = np.flatnonzero(np.diff(offsets))
        if not len(at) or len(at) > 2 + np.ptp(times) / (60 * DAY * 100):
            return cls(origin, np.zeros(0), np.array([np.median(offsets) if len(offsets) else 0.0]))
        return cls(origin, (times[at] + times[at + 1]) / 2, offsets[np.append(0, at + 1)])

    def local(self, times: np.ndarray) -> np.ndarray:
        """Seconds on the local clock, since a Monday 00:00 before the log began."""
        return times + self._since_monday + self.offsets[np.searchsorted(self.changes, times)]

    def own(self, local: np.ndarray) -> np.ndarray:
        """The inverse of `local`, for increasing times."""
        times = local - self._since_monday
        return np.maximum.accumulate(times - self.offsets[np.searchsorted(self.changes, times - self.offsets.mean())])

    @property
    def _since_monday(self) -> float:
        into_day = (self.origin - self.origin.normalize()).total_seconds()
        return 60 * (WEEK + self.origin.isoweekday() * DAY - DAY) + into_day


@dataclass(frozen=True, eq=False)
class OpenClock:
    """The open hours of a whole log, on the local clock, cut into spells that lie within one hour."""

    week: np.ndarray  # whether each minute of the week is open
    edges: np.ndarray  # of the spells, in seconds
    holiday: np.ndarray  # by spell: whether its day should be open, and saw no work

    @classmethod
    def of(cls, week: np.ndarray, starts: np.ndarray, ends: np.ndarray, latest: float) -> "OpenClock":
        """The clock from time 0 until after `latest`, given the local times of the work."""
        weeks = int(latest // (60 * WEEK)) + 2
        cuts = np.union1d(np.arange(0, WEEK, 60), runs(week).ravel() % WEEK)
        edges = 60.0 * np.append((np.arange(weeks)[:, None] * WEEK + cuts).ravel(), weeks * WEEK)
        begun, ended = (np.bincount((x // (60 * DAY)).astype(np.int64), minlength=7 * weeks) for x in (starts, ends))
        due = np.tile(week.reshape(7, DAY).any(axis=1), weeks)
        worked = np.flatnonzero(begun + ended)
        due[: worked[0]] = due[worked[-1] + 1 :] = False
        is_busy = not week.all() and due.any() and np.median(begun[due]) >= _BUSY_DAY
        return cls(week, edges, (due & (begun + ended == 0) & is_busy)[(edges[:-1] // (60 * DAY)).astype(np.int64)])

    @cached_property
    def minute(self) -> np.ndarray:
        """The minute of the week in which each spell begins."""
        return (self.edges[:-1] // 60 % WEEK).astype(np.int64)

    @cached_property
    def is_open(self) -> np.ndarray:
        return self.week[self.minute] & ~self.holiday

    def integral(self, by_spell: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The integral, up to each of `times`, of what is constant in each spell."""
        return np.interp(times, self.edges, np.append(0.0, np.cumsum(by_spell * np.diff(self.edges))))

    def working(self, times: np.ndarray) -> np.ndarray:
        """The open seconds before each of `times`."""
        return self.integral(self.is_open, times)

    def overtime(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The closed seconds in which each visit was at work: just after closing, just before opening, or all along."""
        closed = np.vstack([[-1.0, -1.0], self.edges[runs(~self.is_open)]])
        begun_in, ended_in = (np.searchsorted(closed[:, 0], times, "right") - 1 for times in (starts, ends))
        (closing, opening), (last_closing, next_opening) = closed[begun_in].T, closed[ended_in].T
        early = np.where(starts - closing > opening - starts, np.maximum(opening - starts, 0.0), 0.0)
        late = np.where(ends - last_closing < next_opening - ends, ends - last_closing, 0.0)
        return np.where(ends <= opening, np.maximum(ends - starts, 0.0), early + late)
