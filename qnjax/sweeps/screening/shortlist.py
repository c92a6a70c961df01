"""Choosing which designs deserve an exact evaluation: all that might still enter the answer, the likeliest first."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qnjax.sweeps.filters import RELATIONS
from qnjax.sweeps.job import Job
from qnjax.sweeps.reduce.reductions import Best, Pareto
from qnjax.sweeps.reduce.selection import Kept, Ranking
from qnjax.sweeps.screening.forecasts import Forecast

DOUBT = 5.0
"""A design is evaluated unless it would stay out of the answer even if it beat its forecast by so many errors."""
TOLERANCE = 3e-4
"""The relative gain in an objective that is not worth looking for."""

_BATCH = 32

Exact = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Indices of designs -> the job's metrics as [metrics, designs], and whether each design is ok."""


class Block(NamedTuple):
    """Designs as the quick method sees them."""

    indices: np.ndarray
    rough: np.ndarray
    """[designs, deciding metrics]; not numbers where the quick method has no answer."""
    features: np.ndarray
    """[designs, features], each of a size of about 1."""


def deciding(job: Job, reduction: Best | Pareto) -> list[int]:
    """The rows of the metrics that the objectives and the conditions name."""
    return sorted({row for row, _ in (*Ranking(job, reduction).objectives, *job.tests)})


class Shortlist:
    """The answer so far, by the exact method alone, and what its evaluations have shown of the quick one."""

    def __init__(self, job: Job, reduction: Best | Pareto, exact: Exact) -> None:
        self.job, self.reduction, self.exact = job, reduction, exact
        self.ranking, self.rows = Ranking(job, reduction), deciding(job, reduction)
        self.columns = [self.rows.index(row) for row, _ in self.ranking.objectives]
        self.signs = np.array([sign for _, sign in self.ranking.objectives])
        self.random, self.evaluated = np.random.default_rng(0), 0
        self.floor: np.ndarray | None = None
        """Added to each metric before its logarithm is taken."""
        self.features: list[np.ndarray] = []
        self.gaps: list[np.ndarray] = []

    def search(self, block: Block) -> None:
        """Evaluate designs of the block until none is left that might belong in the answer."""
        known = np.isfinite(block.rough).all(1)
        self._evaluate(block, np.flatnonzero(~known))
        if not known.any():
            return
        if self.floor is None:
            self.floor = 1e-3 * np.median(abs(block.rough[known]), axis=0) + 1e-12
        untried = np.flatnonzero(known)
        chosen, watched, spent = self._opening(block, untried), None, 0
        while len(chosen):
            self._evaluate(block, chosen)
            untried, spent = np.setdiff1d(untried, chosen, assume_unique=True), spent + len(chosen)
            forecast, size = Forecast(np.concatenate(self.features), np.concatenate(self.gaps)), max(_BATCH, spent // 3)
            if not forecast.informed:
                chosen = self.random.permutation(untried)[:size]
                continue
            if watched is not None:
                chosen, watched = self._next(block, np.setdiff1d(watched, chosen, assume_unique=True), forecast, size)
            if watched is None or not len(chosen):  # a search ends only once the last forecast has seen every design
                chosen, watched = self._next(block, untried, forecast, size)

    def _opening(self, block: Block, untried: np.ndarray) -> np.ndarray:
        """Some designs at random, some of the better tenth, and the best by the quick method."""
        count, rough = _BATCH // 8 if self.evaluated >= _BATCH else _BATCH // 2, block.rough[untried]
        passing = untried[self._passes(rough, rough)]
        keys = (block.rough[passing][:, self.columns] * self.signs).T
        better = passing[keys[0] <= np.quantile(keys[0], 0.1)] if len(passing) else untried
        groups = self.random.choice(untried, count // 2), self.random.choice(better, count)
        chosen = np.concatenate([*groups, passing[self._leaders(keys, 2 * count)]])
        return chosen[np.sort(np.unique(chosen, return_index=True)[1])]

    def _next(self, block: Block, among: np.ndarray, forecast: Forecast, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The next designs to evaluate, and all of those `among` that are still in the running."""
        rough, (gap, error) = block.rough[among], forecast.gaps(block.features[among])

        def value(gaps: np.ndarray) -> np.ndarray:
            corrected = (rough + self.floor) * np.exp(np.clip(gaps, *forecast.bounds)) - self.floor
            return np.where(forecast.alike, rough, np.maximum(corrected, 0.0))

        low, high = value(gap - DOUBT * error), value(gap + DOUBT * error)
        best = np.where(self.signs > 0, low[:, self.columns], -high[:, self.columns])
        best += TOLERANCE * abs(best) * ~forecast.alike[self.columns]
        running = np.flatnonzero(self._passes(low, high))
        running = running[self._unbeaten(best[running].T, block.indices[among[running]])]
        if len(running) <= size:
            return among[running], among[running]
        expected = value(gap)[running]
        likely = np.flatnonzero(self._passes(expected, expected))
        safe = likely[self._leaders((expected[likely][:, self.columns] * self.signs).T, size // 2)]
        rest = np.setdiff1d(np.arange(len(running)), safe, assume_unique=True)
        bold = rest[self._leaders(best[running[rest]].T, size - len(safe))]
        return among[running[np.concatenate([safe, bold])]], among[running]

    def _passes(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Which designs might meet the conditions, if each deciding metric lies from `low` to `high`."""
        keep = np.ones(len(low), bool)
        for (row, relation), limit in zip(self.job.tests, self.job.limits, strict=True):
            keep &= RELATIONS[relation]((low if "<" in relation else high)[:, self.rows.index(row)], limit)
        return keep

    def _unbeaten(self, keys: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Which designs with these [objectives, designs] keys would enter the answer."""
        kept, left = self.ranking.kept, np.arange(len(indices))
        rivals = np.arange(len(kept.indices))
        rivals = rivals[self.reduction.count - 1 :] if isinstance(self.reduction, Best) else rivals
        for k in self.random.permutation(rivals):
            rival = self.ranking.keys(kept.metrics[:, k : k + 1])
            earlier = (keys == rival).all(0) & (indices[left] < kept.indices[k])
            stay = (keys < rival).any(0) | earlier
            keys, left = keys[:, stay], left[stay]
        return left

    def _leaders(self, keys: np.ndarray, count: int) -> np.ndarray:
        """The best `count` of [objectives, designs] keys, or as many spread over the first fronts."""
        if isinstance(self.reduction, Best):
            return Best(count)._select(keys)
        left, found = np.arange(keys.shape[1]), np.zeros(0, int)
        while len(left) and len(found) < count:
            front, room = self.reduction._select(keys[:, left]), count - len(found)
            spread = np.linspace(0, len(front) - 1, min(len(front), room)).round().astype(int)
            left, found = np.delete(left, front), np.append(found, left[front[spread]])
        return found

    def _evaluate(self, block: Block, chosen: np.ndarray) -> None:
        if not len(chosen):
            return
        indices = block.indices[chosen]
        metrics, ok = self.exact(indices)
        values, self.evaluated = metrics[self.rows].T, self.evaluated + len(chosen)
        keep = ok & self._passes(values, values) & ~np.isnan(values[:, self.columns]).any(1)
        self.ranking.add(Kept(indices[keep], metrics[:, keep]), in_order=False)
        if self.floor is not None:
            with np.errstate(invalid="ignore", divide="ignore"):
                gaps = np.log((values + self.floor) / (block.rough[chosen] + self.floor))
            telling = ok & np.isfinite(gaps).all(1)
            self.features.append(block.features[chosen[telling]])
            self.gaps.append(gaps[telling])
