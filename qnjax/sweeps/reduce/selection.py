"""Keeping some designs of a sweep. The device screens each chunk, and the host ranks the few that get through.

The screen is a handful of guards: results of earlier designs that rule out whatever is no better. It never rules out
a design that belongs in the answer, so the answer does not depend on how the work was divided.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.compiling import compiler_options
from qnjax.errors import InputError
from qnjax.sweeps import filters
from qnjax.sweeps.job import Job
from qnjax.sweeps.memory import check_fits
from qnjax.sweeps.reduce.reductions import Best, Pareto
from qnjax.sweeps.run.devices import Chunk
from qnjax.sweeps.run.scheduling import Workers

Objectives = tuple[tuple[int, int], ...]
"""The row of each objective's metric, and its sign."""


class Kept(NamedTuple):
    """The indices of some designs, and their metrics as [metrics, designs]."""

    indices: np.ndarray
    metrics: np.ndarray

    @staticmethod
    def joined(job: Job, parts: Sequence["Kept"]) -> "Kept":
        empty = np.zeros(0, np.int64), np.zeros((len(job.metrics), 0), job.dtype)
        return Kept(*(np.concatenate(arrays, axis=-1) for arrays in zip(empty, *parts, strict=True)))


def _screen(
    metrics: jax.Array,
    status: jax.Array,
    limits: jax.Array,
    guards: jax.Array,
    tests: filters.Tests,
    objectives: Objectives,
) -> jax.Array:
    keep = filters.passes(metrics, status, tests, limits)
    keys = [sign * metrics[row] for row, sign in objectives]
    for key in keys:
        keep &= ~jnp.isnan(key)
    for guard in range(guards.shape[1]):
        keep &= ~functools.reduce(jnp.logical_and, (guards[k, guard] <= key for k, key in enumerate(keys)))
    return keep


@functools.cache
def screen_for(platform: str) -> Callable[..., jax.Array]:
    return jax.jit(_screen, static_argnums=(4, 5), compiler_options=compiler_options(platform))


def _survivors(job: Job, chunk: Chunk, objectives: Objectives, guards: np.ndarray) -> Kept | None:
    with jax.enable_x64(job.dtype == np.float64):
        keep = screen_for(chunk.platform)(chunk.metrics, chunk.status, job.limits, guards, job.tests, objectives)
    found = np.flatnonzero(np.asarray(keep)[: len(chunk.rows)])
    return Kept(found.astype(np.int64) + chunk.rows.start, np.asarray(chunk.metrics)[:, found]) if len(found) else None


def passing(job: Job, chunks: Iterator[Chunk]) -> Kept:
    """The designs of these chunks that pass the job's filters."""
    no_guards = np.zeros((0, 0), job.dtype)
    return Kept.joined(job, [kept for chunk in chunks if (kept := _survivors(job, chunk, (), no_guards))])


def filtered(workers: Workers) -> Kept:
    """All the designs that pass the filters."""
    parts, count = [], 0
    with workers.running((rows, passing) for rows in workers.spans()) as answers:
        for kept in answers:
            if len(kept.indices):
                parts.append(kept)
                check_fits(workers.job, count := count + len(kept.indices))
    return Kept.joined(workers.job, parts)


class Ranking:
    """The best or the front of the designs that were added so far."""

    def __init__(self, job: Job, reduction: Best | Pareto) -> None:
        row = {path: k for k, path in enumerate(job.metrics)}
        named = reduction._objectives()
        self.objectives = tuple((row[p], sign) for path, sign in named for p in job.matching(path))
        if isinstance(reduction, Best) and len(self.objectives) > 1:
            raise InputError("designs are ranked by one metric, and this path stands for several", named[0][0])
        self.job, self.reduction, self.kept = job, reduction, Kept.joined(job, [])
        self.add(self.kept)

    def keys(self, metrics: np.ndarray) -> np.ndarray:
        """[objectives, designs], of which less is better."""
        return np.stack([sign * metrics[row] for row, sign in self.objectives])

    def add(self, more: Kept, in_order: bool = True) -> None:
        """Rank more designs. They are `in_order` if their indices rise, and exceed those of all before."""
        indices, metrics = Kept.joined(self.job, [self.kept, more])
        if not in_order:
            order = np.argsort(indices)
            indices, metrics = indices[order], metrics[:, order]
        keys = self.keys(metrics)
        chosen = self.reduction._select(keys)
        self.kept, self.guards = Kept(indices[chosen], metrics[:, chosen]), self.reduction._guards(keys[:, chosen])


def _rank_span(reduction: Best | Pareto, earlier: np.ndarray, job: Job, chunks: Iterator[Chunk]) -> Kept:
    ranking = Ranking(job, reduction)
    for chunk in chunks:
        if kept := _survivors(job, chunk, ranking.objectives, np.concatenate([earlier, ranking.guards], axis=1)):
            ranking.add(kept)
    return ranking.kept


def ranked(workers: Workers, reduction: Best | Pareto) -> Kept:
    """The best designs or the front. Each span starts with the guards that were known when it was handed out."""
    ranking = Ranking(workers.job, reduction)
    tasks = ((rows, functools.partial(_rank_span, reduction, ranking.guards)) for rows in workers.spans())
    with workers.running(tasks) as answers:
        for kept in answers:
            if len(kept.indices):
                ranking.add(kept)
    return ranking.kept
