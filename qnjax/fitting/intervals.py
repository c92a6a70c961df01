"""Counting and measuring intervals of time."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Levels(NamedTuple):
    """How many intervals are under way, from each of `times` to the next."""

    times: np.ndarray
    level: np.ndarray

    @classmethod
    def of(cls, start: np.ndarray, end: np.ndarray) -> "Levels":
        times = np.unique(np.concatenate([[-np.inf], start, end]))
        begun, ended = (np.searchsorted(np.sort(x), times, "right") for x in (start, end))
        return cls(times, begun - ended)

    @property
    def spans(self) -> np.ndarray:
        """How long each level lasts; 0 before the first interval and after the last."""
        return np.nan_to_num(np.diff(self.times, append=np.inf), posinf=0.0)

    def after(self, times: np.ndarray) -> np.ndarray:
        """The level just after each of `times`."""
        return self.level[np.searchsorted(self.times, times, "right") - 1]

    def before(self, times: np.ndarray) -> np.ndarray:
        """The level just before each of `times`."""
        return self.level[np.searchsorted(self.times, times, "left") - 1]

    def integral(self, values: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """From each `start` to its `end`, the integral of `values`, which has an entry for each level."""
        sums = np.cumsum(values * self.spans)[:-1]
        return np.interp(end, self.times[1:], sums) - np.interp(start, self.times[1:], sums)


def latest_end(group: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For intervals sorted by start: the latest end among the earlier ones of the same group, or NaN."""
    return pd.Series(end).groupby(group).cummax().groupby(group).shift().to_numpy()


def overlapping(group: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Whether each interval starts while an earlier one of its group is under way. They may come in any order."""
    order, found = np.lexsort((end, start)), np.zeros(len(start), bool)
    found[order] = start[order] < latest_end(group[order], start[order], end[order])
    return found & (end > start)


def stretches(group: np.ndarray, start: np.ndarray, end: np.ndarray, reach: np.ndarray | float = 0.0) -> Levels:
    """How many groups are active, for intervals sorted by start. A gap shorter than `reach` is no break."""
    opens = pd.Series(~(start < latest_end(group, start, end) + reach))
    joined = pd.DataFrame({"start": start, "end": end}).groupby([group, opens.groupby(group).cumsum()])
    return Levels.of(joined["start"].min().to_numpy(), joined["end"].max().to_numpy())


def shared_time(group: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Each interval's share of its group's time: the integral of 1/n while n of the group are under way."""
    apart = pd.factorize(group)[0] * 2 * (end.max() - start.min()) - start.min()
    levels = Levels.of(start + apart, end + apart)
    return np.clip(levels.integral(1 / np.maximum(levels.level, 1), start + apart, end + apart), 0, end - start)
