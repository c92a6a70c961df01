"""What the starts and ends at one station show: how many servers it has, and whether it keeps to FIFO."""

from typing import NamedTuple

import numpy as np

from qnjax.fitting.events import Visits

_ENOUGH_HANDOVERS = 20


class Occupancy(NamedTuple):
    """A station, as its visits show it."""

    servers: int
    handed_over: np.ndarray  # by visit in order of start: whether it began just as another ended, and so had waited
    idle_wait: float  # the total time that jobs waited while a server was free
    overtakes: int  # visits that started before one that was ready earlier


def occupancy(visits: Visits, station: int) -> Occupancy:
    """Measure a station.

    Its servers are the most visits in service at once, or its resources if they are more and no queue ever formed.
    When nearly every job that takes over a server does so at one lower level, and the station is hardly ever above
    that level, the excess is taken for faulty records.
    """
    rows = visits.at[station]
    start, end, ready = visits.start[rows], visits.end[rows], visits.ready[rows]
    ends = np.sort(end)
    handed_over = np.searchsorted(ends, start, "right") - np.searchsorted(ends, start, "left") > (end == start)
    known = ready < start
    times = np.unique(np.concatenate([start, ends, ready[known]]))
    busy, spans = under_way(start, ends, times)[:-1], np.diff(times)
    servers = max(int(busy[spans > 0.01 * np.median(end - start)].max(initial=0)), 1)  # briefer overlaps are rounding
    levels = np.bincount(under_way(start, ends, start[handed_over & (end > start)]), minlength=1)
    usual = int(levels.argmax())
    if (
        levels[usual] >= max(0.9 * levels.sum(), _ENOUGH_HANDOVERS)
        and spans[busy > usual].sum() < 0.01 * spans[busy > 0].sum()
    ):
        servers = usual
    if visits.resource is not None and not (handed_over | known).any():
        servers = max(servers, len(np.setdiff1d(visits.resource[rows], [-1])))
    waiting = under_way(np.sort(ready[known]), start[known], times)[:-1]
    return Occupancy(servers, handed_over, float((waiting * spans)[busy < servers].sum()), _overtakes(ready, start))


def under_way(starts: np.ndarray, ends: np.ndarray, times: np.ndarray) -> np.ndarray:
    """How many intervals cover the moment just after each of `times`. Their starts and their ends come sorted."""
    return np.searchsorted(starts, times, "right") - np.searchsorted(ends, times, "right")


def _overtakes(ready: np.ndarray, start: np.ndarray) -> int:
    known = ~np.isnan(ready)
    in_turn = start[known][np.lexsort((start[known], np.minimum(ready, start)[known]))]
    return int((in_turn < np.maximum.accumulate(in_turn)).sum())
