"""What the starts and ends at one station show: how many servers it has, and when they were all taken."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from qnjax.fitting.events import Visits
from qnjax.fitting.intervals import Levels, overlapping, shared_time, stretches
from qnjax.fitting.shifts import full_by_shift

_ENOUGH_HANDOVERS = 20
_LONGEST_GAP = 0.1  # of the mean service: the most that passes between two jobs of a server that is not idle
_TEAM_VISITS, _TEAM_BUSY = 1.3, 0.5  # a resource with more visits at once, for more of the time, is the name of a team


class Occupancy(NamedTuple):
    """A station, as its visits show it. Arrays are by visit, in order of start."""

    servers: int
    begin: np.ndarray  # when it took its server: its start, less any brief gap after the server's last job
    work: np.ndarray  # the time for which it held a server, or its share of one that did several at once
    queued: np.ndarray  # whether every server was taken just before it began
    free_wait: np.ndarray  # the part of its wait in which a server was free
    took_over: np.ndarray  # whether it had waited, and began as another ended
    batches: np.ndarray | None  # the sizes of the groups that start and end together, if that is the rule
    overtakes: int  # visits that started before one that was ready earlier
    fewest: int  # the servers of the smallest shift; `servers` is those of the largest

    @property
    def least_batch(self) -> int:
        return 1 if self.batches is None else int(np.quantile(self.batches, 0.05))


def occupancy(visits: Visits, station: int, longest_gap: float = np.inf) -> Occupancy:
    """Measure a station. `longest_gap` bounds the time between two jobs that can belong to the service."""
    rows = visits.at[station]
    start, end, ready, resource = (x[rows] for x in (visits.start, visits.end, visits.ready, visits.resource))
    begin, took_over = _handovers(resource, start, end, ready, min(_LONGEST_GAP * np.mean(end - start), longest_gap))
    work, busy, batches = end - begin, Levels.of(begin, end), None
    if (batch := _batches(resource, start, end)) is not None:
        leads = np.unique(batch, return_index=True)[1]
        busy, batches = Levels.of(begin[leads], end[leads]), np.bincount(batch)
        work = shared_time(batch, begin, end)
    servers = _ceiling(busy, begin[took_over])
    if servers is None and batches is None and _are_people(resource, begin, end):
        order = np.argsort(begin, kind="stable")
        busy = stretches(resource[order], begin[order], end[order])
        work = shared_time(resource, begin, end) if overlapping(resource, begin, end).any() else work
        servers = max(_at_work_together(resource, start, end), int(np.quantile(busy.after(begin), 0.95)), 1)
    elif servers is None:
        servers = _most_at_once(busy, float(np.median(end - start)))
    is_full, since, fewest = busy.level >= servers, np.fmin(ready, begin), servers
    if batches is None and (by_shift := full_by_shift(busy, begin[took_over], servers)) is not None:
        is_full, fewest = by_shift, int(np.quantile(busy.after(begin[took_over]), 0.01, method="lower"))
    free_wait = busy.integral(~is_full, since, begin)
    queued = busy._replace(level=is_full).before(begin) & ~(ready >= begin)
    return Occupancy(servers, begin, work, queued, free_wait, took_over, batches, _overtakes(ready, start), fewest)


def _handovers(
    resource: np.ndarray, start: np.ndarray, end: np.ndarray, ready: np.ndarray, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """When each visit took its server, and whether it took it over from another.

    If the gaps from an end to the next start crowd below some short time, they are taken for booking or changing over.
    """
    ends = pd.DataFrame({"resource": resource, "end": end})[end > start].sort_values("end")
    starts = pd.DataFrame({"resource": resource, "start": start})
    freed = pd.merge_asof(starts, ends, left_on="start", right_on="end", by="resource")["end"].to_numpy()
    gap = np.where((ready > freed) | (ready >= start) | (end == start), np.nan, start - freed)
    gaps = np.sort(gap[gap > 0])
    limits = longest * 1.25 ** -np.arange(40.0)[::-1]
    below, further = (np.searchsorted(gaps, factor * limits, "right") for factor in (1, 2))
    crowd = below - 3 * (further - below)
    best = int(crowd.argmax())
    is_clocked = below[best] > 0.98 * len(start) and np.isnan(ready).all()  # or it would never be idle
    limit = limits[best] if crowd[best] >= max(_ENOUGH_HANDOVERS / 2, 0.03 * len(start)) and not is_clocked else 0.0
    return np.where(gap <= limit, freed, start), gap <= limit


def _batches(resource: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray | None:
    """The batch of each visit, if many start and end together, and it is not because the servers keep step."""
    if (np.diff(start) == 0).mean() < 0.1 if len(start) >= _ENOUGH_HANDOVERS else True:
        return None
    batch = pd.Series(start).groupby([resource, start, end], sort=False).ngroup().to_numpy()
    twins = (pd.Series(batch).duplicated() & (end > start)).sum()
    alike = (pd.Series(end - start).round(9).value_counts(normalize=True) ** 2).sum()
    could_be = (pd.Series(start).groupby([resource, start]).cumcount() > 0).sum() * alike
    is_rule = twins > 3 * could_be or twins >= 0.9 * overlapping(resource, start, end).sum()
    return batch if twins >= 0.1 * len(start) and is_rule else None


def _ceiling(busy: Levels, handovers: np.ndarray) -> int | None:
    """The number in service at which waiting jobs take over, if most do so at one. Any more are faulty records."""
    levels = np.bincount(busy.after(handovers), minlength=1)
    usual, spans = int(levels.argmax()), busy.spans
    is_clear = levels[usual] >= max(0.7 * levels.sum(), _ENOUGH_HANDOVERS)
    return usual if is_clear and spans[busy.level > usual].sum() < 0.15 * spans[busy.level >= usual].sum() else None


def _most_at_once(busy: Levels, service: float) -> int:
    """The highest number in service that lasts. At n, a stay should take about service/n; far less is bad booking."""
    time_from = np.cumsum(np.bincount(busy.level, busy.spans)[::-1])[::-1]
    rises, size = np.flatnonzero(np.diff(busy.level) > 0), len(time_from) + 1
    low, high = (np.bincount(busy.level[rises + k] + 1, minlength=size) for k in (0, 1))
    stays = np.cumsum(low - high)[:-1]
    return max(int(np.flatnonzero(time_from * np.arange(size - 1) >= 0.1 * service * stays).max()), 1)


def _are_people(resource: np.ndarray, start: np.ndarray, end: np.ndarray) -> bool:
    """Whether the resources are single people or machines, and not teams or blanks."""
    if (resource < 0).mean() > 0.05 or not (end > start).any():
        return False
    busy, booked = (np.bincount(resource + 1, x) for x in (shared_time(resource, start, end), end - start))
    return not ((booked > _TEAM_VISITS * busy) & (busy > _TEAM_BUSY * (end.max() - start.min()))).any()


def _at_work_together(resource: np.ndarray, start: np.ndarray, end: np.ndarray) -> int:
    """How many resources a usual visit finds at work. One is away in a gap that is ten times its usual."""
    made = pd.Series(start).groupby(resource)
    counts = made.transform("size").to_numpy()
    regular = (counts >= 0.1 * counts.mean()) & (resource >= 0)
    reach = 10 * made.diff().groupby(resource).transform("median").to_numpy()
    present = stretches(resource[regular], start[regular], end[regular], reach[regular])
    return int(np.median(present.after(start)))


def _overtakes(ready: np.ndarray, start: np.ndarray) -> int:
    known = ~np.isnan(ready)
    in_turn = start[known][np.lexsort((start[known], np.minimum(ready, start)[known]))]
    return int((in_turn < np.maximum.accumulate(in_turn)).sum())
