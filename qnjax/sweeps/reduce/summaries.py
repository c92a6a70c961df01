"""Summaries by axis: each chunk is folded into counts, extremes and sums on its device."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from qnjax.errors import InputError, suggest
from qnjax.methods.status import Status
from qnjax.sweeps import filters
from qnjax.sweeps.job import Job
from qnjax.sweeps.reduce.reductions import Summary
from qnjax.sweeps.run.devices import Chunk
from qnjax.sweeps.run.scheduling import Workers
from qnjax.sweeps.spaces.counters import Counter
from qnjax.sweeps.spaces.decoders import ORDERS
from qnjax.sweeps.spaces.space import Space

MAX_CELLS = 2**18
"""The most rows times metrics of a summary."""
_MAX_AXIS = 2**24


class _Axis(NamedTuple):
    """Design i has the value numbered codes[counter.of(i)], of `count`."""

    counter: Counter
    codes: np.ndarray
    count: int  # type: ignore[assignment]


class _Totals(NamedTuple):
    counts: np.ndarray
    """[groups, statuses + 1]. The last column is for the designs that are kept; `ok` has only the others."""
    least: np.ndarray
    most: np.ndarray
    total: np.ndarray
    error: np.ndarray
    """Each is [groups, metrics]. The sum is total + error, so that the order of adding does not show."""

    def plus(self, other: "_Totals") -> "_Totals":
        with np.errstate(invalid="ignore"):
            total = self.total + other.total
            share = total - self.total
            lost = (self.total - (total - share)) + (other.total - share)  # Knuth's two-sum
        error = self.error + other.error + np.where(np.isfinite(lost), lost, 0.0)
        extremes = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        return _Totals(self.counts + other.counts, *extremes, total, error)


@jax.jit(static_argnums=(4, 5))
def fold(
    metrics: jax.Array, status: jax.Array, limits: jax.Array, group: jax.Array, tests: filters.Tests, groups: int
) -> tuple[jax.Array, ...]:
    """The first four fields of `_Totals`. Designs whose group is `groups` count for nothing."""
    keep, kinds = filters.passes(metrics, status, tests, limits), len(Status) + 1
    cell = group * kinds + jnp.where(keep, kinds - 1, status.astype(group.dtype))
    counts = jax.ops.segment_sum(jnp.ones(len(cell), jnp.int64), cell, groups * kinds).reshape(groups, kinds)
    values, group = metrics.T.astype(jnp.float64), jnp.where(keep, group, groups)
    folds = jax.ops.segment_min, jax.ops.segment_max, jax.ops.segment_sum
    return counts, *(segment(values, group, groups) for segment in folds)


def _fold_span(axes: list[_Axis], job: Job, chunks: Iterator[Chunk]) -> _Totals:
    groups = math.prod(axis.count for axis in axes)

    def totals(chunk: Chunk) -> _Totals:
        group = np.zeros(len(chunk.status), np.int32)
        used = group[: len(chunk.rows)]
        for counter, codes, count in axes:
            used *= count
            used += codes[counter.of(chunk.rows)]
        group[len(used) :] = groups
        with jax.enable_x64(True):
            found = fold(chunk.metrics, chunk.status, job.limits, group, job.tests, groups)
        return _Totals(*map(np.asarray, found), np.zeros(()))  # type: ignore[call-arg]

    return functools.reduce(_Totals.plus, map(totals, chunks))


def _axis(space: Space, path: str) -> tuple[_Axis, np.ndarray]:
    """How to group by `path`, and its distinct values: numbers in rising order, and orders as they first occur."""
    if path not in space.paths:
        raise InputError(f"a summary is by a path that the sweep varies{suggest(path, space.paths)}", path)
    factor, stride = next(pair for pair in zip(space.factors, space.strides, strict=True) if path in pair[0].paths)
    if factor.size > (MAX_CELLS if path in ORDERS else _MAX_AXIS):
        raise InputError(f"its {factor.size:,} entries are too many to summarise by", path)
    values = Space(factor.size, (factor,), (1,)).columns(range(factor.size))[path]
    codes, distinct = pd.factorize(values, sort=path not in ORDERS, use_na_sentinel=False)
    return _Axis(Counter(max(stride, 1), max(factor.size, 1)), codes.astype(np.int32), len(distinct)), distinct


def summarize(workers: Workers, summary: Summary) -> pd.DataFrame:
    """The table that `Summary` describes."""
    job, found = workers.job, [_axis(workers.job.space, path) for path in summary.by]
    axes = [axis for axis, _ in found]
    if (groups := math.prod(axis.count for axis in axes)) * len(job.metrics) > MAX_CELLS:
        size = f"{groups:,} rows of {len(job.metrics):,} metrics"
        raise InputError(f"a summary holds at most {MAX_CELLS:,} rows times metrics, not {size}", "summary")
    zeros = np.zeros((groups, len(job.metrics)))
    nothing = _Totals(np.zeros((groups, len(Status) + 1), np.int64), zeros + np.inf, zeros - np.inf, zeros, zeros)
    with workers.running((rows, functools.partial(_fold_span, axes)) for rows in workers.spans()) as answers:
        totals = functools.reduce(_Totals.plus, answers, nothing)

    met = np.flatnonzero(totals.counts.any(1))  # zipped axes do not meet in every combination
    counts, least, most, total, error = (array[met] for array in totals)
    places = np.unravel_index(met, [axis.count for axis in axes]) if axes else ()
    columns = {path: values[place] for path, (_, values), place in zip(summary.by, found, places, strict=True)}
    kept = counts[:, -1]
    columns["designs"] = counts.sum(1)
    columns |= {str(status): counts[:, status] + kept * (status == Status.OK) for status in Status}
    if job.conditions:
        columns["kept"] = kept
    statistics = {"min": least, "mean": (total + error) / np.maximum(kept, 1)[:, None], "max": most}
    for k, path in enumerate(job.metrics):
        columns |= {f"{path}.{name}": np.where(kept > 0, array[:, k], np.nan) for name, array in statistics.items()}
    return pd.DataFrame(columns)
