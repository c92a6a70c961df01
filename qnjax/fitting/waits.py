"""Where the time of each visit went: service, queueing, and delay that no queue explains."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnjax.fitting.events import Visits
from qnjax.fitting.occupancy import Occupancy

_ENOUGH = 5


class Split(NamedTuple):
    """By visit, in working time. Queueing and delay are 0 where the wait is unknown."""

    work: np.ndarray
    queueing: np.ndarray
    delay: np.ndarray
    queued: np.ndarray  # whether every server was taken just before it began
    continues: np.ndarray  # whether it is the rest of the visit before it, which does not queue again


def split_waits(visits: Visits, stations: Sequence[Occupancy]) -> Split:
    """Divide each wait into queueing and delay.

    A job that finds a server free has waited only for its delay. A job that queues has had such a delay too, though
    the servers may have been busy all through it. So, for each move between two activities, the jobs that found a
    server free give the mean delay of all. It is at least the time for which a server was free during the waits.
    """
    order = np.argsort(np.concatenate(visits.at))
    begin, work, queued, free = (
        np.concatenate([getattr(station, name) for station in stations])[order]
        for name in ("begin", "work", "queued", "free_wait")
    )
    known = ~np.isnan(visits.ready)
    wait = np.nan_to_num(np.maximum(begin - visits.ready, 0.0))
    on_the_way = np.nan_to_num(np.maximum(np.minimum(visits.ready, begin) - visits.since, 0.0))
    move = np.unique((visits.after + 1) * len(visits.activities) + visits.activity, return_inverse=True)[1]

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(move, values * known)[move]

    found_free, in_doubt = total(~queued), total((wait - free) * queued)
    mean_delay = np.where(found_free >= _ENOUGH, total(wait * ~queued) / np.maximum(found_free, 1), 0.0)
    hidden = mean_delay * total(queued) - total(free * queued)
    share = np.clip(np.divide(hidden, in_doubt, out=np.zeros(len(move)), where=in_doubt > 0), 0.0, 1.0)
    fills = np.array([station.least_batch > 1 for station in stations])[visits.station]  # so free servers wait too
    queueing = np.where(fills, wait, (wait - free) * (1 - share) * queued) * ~visits.resumed

    is_contended = (np.bincount(visits.station, queued) > 0.05 * np.bincount(visits.station))[visits.station]
    is_held = is_contended & (total(wait == 0) >= np.maximum(0.97 * total(known), 4 * _ENOUGH))
    stays = ~visits.first & (visits.station == np.roll(visits.station, 1))
    slowed = np.maximum(visits.end - begin - work, 0.0)  # by sharing a server
    in_batches = np.array([station.batches is not None for station in stations])[visits.station]
    delay = wait - queueing + on_the_way
    return Split(work, queueing + slowed * ~in_batches, delay, queued, stays & (visits.resumed | is_held))
