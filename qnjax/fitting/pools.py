"""Stations as pools of resources: activities that share people share a station."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from qnjax.fitting.events import Visits
from qnjax.fitting.intervals import overlapping

_MEMBER = 0.1  # a resource belongs to a pool that has this share of its visits
_JOINS = 0.3  # an activity joins a pool whose members make this share of its visits
_ENOUGH = 10


def pool_activities(visits: Visits, resources: Sequence[str]) -> Visits:
    """`visits` at stations that hold the activities of one group of people. `resources` names the codes."""
    named = visits.resource >= 0
    if not named.any():
        return visits
    pool = _pools(visits, named)
    for group in np.flatnonzero(np.bincount(pool) > 1):
        if _keep_own_servers(visits, np.flatnonzero(pool[visits.activity] == group)):
            pool = np.where(pool == group, pool.max() + 1 + np.arange(len(pool)), pool)
    pool = pd.factorize(pool)[0]
    station, names = pool[visits.activity], list[str]()
    for j, rows in pd.Series(station).groupby(station).indices.items():
        doers = np.unique(visits.resource[rows])
        done = [visits.activities[a] for a in np.flatnonzero(pool == j)]
        names.append(_name(done, [resources[code] for code in doers[doers >= 0]], {*names, *visits.activities}))
    return replace(visits, station=station, stations=tuple(names))


def _pools(visits: Visits, named: np.ndarray) -> np.ndarray:
    """The pool of each activity. They are placed by falling work, so that a rare one cannot join two pools."""
    size, resource = len(visits.activities), visits.resource[named]
    made, pool = np.bincount(resource), np.arange(size)
    home = np.full(len(made), -1)
    rows = pd.Series(resource).groupby(visits.activity[named]).indices
    for activity in np.argsort(-np.bincount(visits.activity, visits.end - visits.start), kind="stable"):
        doers, counts = np.unique(resource[rows.get(activity, np.zeros(0, int))], return_counts=True)
        by_pool = np.bincount(home[doers] + 1, counts, size + 1)[1:]
        if len(doers) and by_pool.max() >= _JOINS * counts.sum():
            pool[activity] = by_pool.argmax()
        belongs = counts >= _MEMBER * np.minimum(made[doers], counts.sum())
        home[doers[belongs & (home[doers] < 0)]] = pool[activity]
    return pool


def _keep_own_servers(visits: Visits, rows: np.ndarray) -> bool:
    """Whether activities with the same resources have their own servers all the same.

    So it is where servers are numbered 1, 2, ... at each station, and one name is at work in several at once. So it is
    too where the machines limit the work and the people do not: a waiting job then starts when its own activity ends.
    """
    activity, resource, start, end = (x[rows] for x in (visits.activity, visits.resource, visits.start, visits.end))
    within = overlapping(resource * len(visits.activities) + activity, start, end).mean()
    if within < 0.02 and overlapping(resource, start, end).mean() > within + 0.05:
        return True
    took_over = np.isin(start, end[end > start]) & ~(visits.ready[rows] >= start)
    own = pd.MultiIndex.from_arrays([activity, start]).isin(pd.MultiIndex.from_arrays([activity, end]))
    all_told, from_own = np.bincount(activity, took_over), np.bincount(activity, took_over & own)
    enough = all_told >= _ENOUGH
    expected = (all_told * np.bincount(activity) / len(rows)).sum()  # if the next job were any that waits
    return bool(enough.any() and (from_own >= 0.9 * all_told)[enough].all() and expected < 0.8 * all_told.sum())


def _name(activities: list[str], people: list[str], taken: set[str]) -> str:
    """The one activity; or else what the names of the people have in common; or else the activities."""
    if len(activities) == 1:
        return activities[0]
    common = re.sub(r"[\W\d_]+$", "", os.path.commonprefix(people)) if len(people) > 1 else people[0]  # noqa: RUF071
    joined = " + ".join(activities if len(activities) < 4 else [*activities[:2], f"{len(activities) - 2} more"])
    name = common if len(common) > 3 and common not in taken else joined
    while name in taken:
        name += "'"
    return name
