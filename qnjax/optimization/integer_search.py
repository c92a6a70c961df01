"""Whole numbers of servers: round a relaxed optimum, then search its neighbours in batches.

Changing one count at a time is not enough when servers differ in cost, since the best use of a budget is then a
knapsack problem. So each round measures the effect of every single change, combines changes at any number of stations
as if their effects added, and evaluates the combinations that promise most.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qnjax.optimization.program import Outcome, allowance

Settle = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""[designs, variables] points with whole counts -> the points with any other variables made best, and their values."""

_MOST_ROUNDS = 200


class Effort(NamedTuple):
    radius: int
    """The largest change of one count in one round."""
    beam: int
    """How many combinations are kept while they are built."""
    trials: int
    """How many of them are evaluated."""


def search_counts(
    relaxed: Outcome, counts: np.ndarray, low: np.ndarray, high: np.ndarray, settle: Settle, effort: Effort
) -> Outcome:
    """The best design found in which the variables `counts` are whole numbers from `low` to `high`."""
    terms, slopes, evaluations = relaxed.terms, relaxed.slopes, relaxed.evaluations

    def look(base: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal evaluations
        points = np.tile(base, (len(moves), 1))
        points[:, counts] = np.clip(points[:, counts] + moves, low, high)
        evaluations += len(points)
        return settle(points)

    def priced(values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.where(slopes != 0, values, 0.0) @ slopes

    def best(points: np.ndarray, values: np.ndarray) -> int:
        """The least violation, then the least goal, then the most room under the limits; the first of equals."""
        violation, goal = terms.grades(values)
        chosen = np.ones(len(points), bool)
        room = priced(values) / (abs(priced(values[0])) or 1.0)
        for grade in (np.where(violation <= allowance(), 0.0, violation), goal, np.nan_to_num(room, nan=np.inf)):
            chosen &= grade <= grade[chosen].min() + allowance()
        return int(chosen.argmax())

    whole = relaxed.point.copy()
    whole[counts] = np.floor(whole[counts] + 1e-6)
    fraction = relaxed.point[counts] - whole[counts]
    points, values = look(whole, np.stack([fraction > cut for cut in (1, 0.5, 1e-6)]))
    chosen = best(points, values)
    for _ in range(_MOST_ROUNDS):
        point, value = points[chosen], values[chosen]
        offsets = np.r_[-effort.radius : 0, 1 : effort.radius + 1]
        reached = point[counts, None] + offsets
        station, column = np.nonzero((reached >= low[:, None]) & (reached <= high[:, None]))
        if not len(station):
            return relaxed._replace(point=point, values=value, evaluations=evaluations)
        singles = np.eye(len(counts))[station] * offsets[column, None]
        parts = [(point[None], value[None]), look(point, singles)]
        with np.errstate(invalid="ignore"):
            effects = parts[1][1] - value
        usable = np.isfinite(terms.grades(parts[1][1])[0]) & np.isfinite(priced(effects))
        if usable.any():
            picks = _combinations(station[usable], priced(effects[usable]), effort.beam)
            expected = value + picks @ np.nan_to_num(effects[usable], posinf=0.0, neginf=0.0)
            trials = _promising(*terms.grades(expected), terms.grades(value)[1], effort.trials)
            parts.append(look(point, picks[trials] @ singles[usable]))
        points, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        if (chosen := best(points, values)) == 0:
            return relaxed._replace(point=point, values=value, evaluations=evaluations)
    return relaxed._replace(point=points[chosen], values=values[chosen], converged=False, evaluations=evaluations)


def _combinations(station: np.ndarray, price: np.ndarray, beam: int) -> np.ndarray:
    """[beam, changes] marks: the sets of changes, at most one for a station, with the least total price."""
    totals, trail = np.zeros(1), []
    for own in np.split(np.arange(len(station)), np.flatnonzero(np.diff(station)) + 1):
        grown = (totals[:, None] + np.append(price[own], 0.0)).ravel()
        kept = np.argpartition(grown, beam)[:beam] if len(grown) > beam else np.arange(len(grown))
        parent, option = np.divmod(kept, len(own) + 1)
        totals = grown[kept]
        trail.append((parent, np.append(own, -1)[option]))
    picks, row = np.zeros((len(totals), len(station) + 1)), np.arange(len(totals))
    for parent, change in reversed(trail):
        picks[np.arange(len(totals)), change[row]] = 1.0
        row = parent[row]
    return picks[:, :-1]


def _promising(violation: np.ndarray, goal: np.ndarray, present: np.ndarray, trials: int) -> np.ndarray:
    """The best of those expected to keep the limits, and the nearest misses among those expected to do better."""
    keeps = violation <= allowance()
    safe = np.lexsort((goal, np.where(keeps, 0.0, violation)))[: trials // 2]
    bold = np.flatnonzero(~keeps & (goal < present))
    return np.union1d(safe, bold[np.argsort(violation[bold])[: trials // 2]])
