"""Stations whose number of servers changes with the shift: when they were full, and what steady staff would match."""

import heapq
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
import pandas as pd

from qnjax.fitting.intervals import Levels

_ENOUGH, _OF_VISITS = 20, 0.03  # handovers with fewer than all the servers at work
_STEADY = 0.8  # the share of the handovers at which as many are in service as at the one before
_BUSIEST = 0.95  # the utilisation of a steady staff


class Staff(NamedTuple):
    """The servers that a model gives a station."""

    servers: int
    unmatched: float = 0.0  # the share of the observed queueing that they would not cause


def full_by_shift(busy: Levels, handovers: np.ndarray, servers: int) -> np.ndarray | None:
    """For each level, whether all who were at work were busy. None unless the `handovers` show fewer than `servers`.

    When a waiting job takes over from another, the number in service is the number at work. That holds before and
    after the handover too, until more are seen in service.
    """
    levels = busy.after(handovers)
    is_short = (levels < servers).sum() >= max(_ENOUGH, _OF_VISITS * len(busy.times) / 2)
    if not is_short or np.ptp(levels) == 0 or (np.diff(levels) == 0).mean() < _STEADY:
        return None
    level, is_handover = pd.Series(busy.level), pd.Series(np.isin(busy.times, handovers))
    is_full = busy.level >= servers
    for way in (1, -1):
        since = is_handover[::way].cumsum()
        is_full |= ((level[::way] == level[::way].groupby(since).cummax()) & (since > 0)).to_numpy()[::way]
    return is_full


def steady_staff(ready: np.ndarray, work: np.ndarray, queueing: float, load: float, most: int) -> Staff:
    """The fewest servers that carry the mean `load`, and with which the same jobs queue no longer in all."""
    order = np.argsort(ready, kind="stable")
    jobs = list(zip(ready[order].tolist(), work[order].tolist(), strict=True))

    def replayed(servers: int) -> float:
        free, total = [-np.inf] * servers, 0.0
        for time, length in jobs:
            start = max(time, free[0])
            heapq.heapreplace(free, start + length)
            total += start - time
        return total

    fewest = min(int(load / _BUSIEST) + 1, most)
    servers = bisect_left(range(most), True, lo=fewest, key=lambda count: replayed(count) <= queueing)
    return Staff(servers, max(1 - replayed(servers) / queueing, 0.0) if queueing else 0.0)
