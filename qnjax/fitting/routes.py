"""The ways that the cases of one class take, as a route or as random routing. Each function takes the class's rows."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from qnjax.fitting.events import Visits

_MOST_ACTIVITIES = 60
_MOST_BACKWARD = 0.2


class Route(NamedTuple):
    """The steps of a model's route, without their times, and the step of each visit."""

    steps: list[dict[str, Any]]
    of_visit: np.ndarray


def fixed_route(visits: Visits, rows: np.ndarray) -> Route | None:
    """The one route of these visits' cases, if there is one. The log's ends may cut a few cases short."""
    firsts, lasts = rows[visits.first[rows]], rows[visits.last[rows]]
    taken = [
        visits.station[first : last + 1].tobytes() for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True)
    ]
    route, count = Counter(taken).most_common(1)[0]
    if 2 * count <= len(taken):
        return None
    reach = visits.sojourn[visits.case[firsts]].max()
    began_early, ended_late = (
        visits.start[firsts] < visits.start.min() + reach,
        visits.end[lasts] > visits.end.max() - reach,
    )
    offsets = np.zeros(len(taken), int)
    for k in (k for k, part in enumerate(taken) if part != route):
        if began_early[k] and route.endswith(taken[k]):
            offsets[k] = (len(route) - len(taken[k])) // visits.station.itemsize
        elif not (ended_late[k] and route.startswith(taken[k])):
            return None
    steps = [{"station": visits.stations[station]} for station in np.frombuffer(route, visits.station.dtype)]
    return Route(steps, rows - np.repeat(firsts - offsets, lasts - firsts + 1))


def route_of_activities(visits: Visits, rows: np.ndarray) -> Route | None:
    """A step for each activity, in their usual order, if some share a station and most moves lead forward.

    Routing between stations would forget which of its activities a job has come from. Here a step's moves backward
    are rework, to the earliest of their targets, and its probability is its visits over the jobs that pass it. So the
    mean number of visits to each step is that of the log.
    """
    activities, at, activity = np.unique(visits.activity[rows], return_index=True, return_inverse=True)
    stations, first = visits.station[rows[at]], visits.first[rows]
    source, target = activity[:-1][~first[1:]], activity[1:][~first[1:]]
    if len(np.unique(stations)) == len(activities) or len(activities) > _MOST_ACTIVITIES:
        return None
    order = _usual_order(source, target, np.bincount(activity[first], minlength=len(activities)))
    rank = np.argsort(order)
    source, target, counts = rank[source], rank[target], np.bincount(rank[activity])
    back = target <= source
    if (target < source).sum() > _MOST_BACKWARD * len(source):
        return None
    steps: list[dict[str, Any]] = [{"station": visits.stations[station]} for station in stations[order]]
    passing = np.full(len(steps), first.sum())
    for k in np.unique(source[back]).tolist():
        targets = target[back & (source == k)]
        if len(targets) == counts[k]:
            return None
        steps[k]["rework"] = {"to": int(targets.min()), "probability": float(len(targets) / counts[k])}
        passing[targets.min() : k + 1] += len(targets)
    for step, share in zip(steps, (counts / passing).tolist(), strict=True):
        step |= {"probability": share} if share < 1 else {}
    return Route(steps, rank[activity])


def _usual_order(source: np.ndarray, target: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """The activities, each next being the one that is least often reached from those that are still to come."""
    size = len(entries)
    moves = np.bincount(source * size + target, minlength=size**2).reshape(size, size) * (1 - np.eye(size))
    reached, left, order = np.maximum(moves.sum(axis=0) + entries, 1), np.ones(size, bool), []
    for _ in range(size):
        order.append(int(np.where(left, moves[left].sum(axis=0) / reached, np.inf).argmin()))
        left[order[-1]] = False
    return np.array(order)


def random_routing(visits: Visits, rows: np.ndarray) -> dict[str, dict[str, float]]:
    """The share of the visits to each station that go on to each other."""
    names, count = visits.stations, np.bincount(visits.station[rows])
    onward = rows[~visits.last[rows]]
    moves, made = np.unique(visits.station[onward] * len(names) + visits.station[onward + 1], return_counts=True)
    routing: dict[str, dict[str, float]] = {}
    for source, target, times in zip(*np.divmod(moves, len(names)), made, strict=True):
        routing.setdefault(names[source], {})[names[target]] = float(times / count[source])  # rounding could pass 1
    return routing
