"""Indices of dispersion, estimated from one trace: Fendick and Whitt 1989, (1)-(2) and (45)-(47).

`gaps` [jobs] holds the gap after each job, and `services` [jobs] its work. Their units do not matter: windows are
measured in mean gaps. Use `jax.vmap` for several traces, and float64 beyond some thousands of jobs.

We read the trace as a circle, so that every job lies in equally many windows. The variance around the trace's own
mean then falls short by the factor 1 - window/length, which we divide out. A window should still be a small part of
the trace: the relative standard error is about `relative_error`.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.safe import Real

_GOLDEN = (5**0.5 - 1) / 2
_BLOCK = 4096


class IntervalDispersion(NamedTuple):
    """The three-dimensional index of Fendick and Whitt 1989 (47), for sums U of n gaps and V of n service times."""

    arrival: jax.Array
    """n Var U/(E U)^2: the index of dispersion for intervals, (45)."""
    service: jax.Array
    """n Var V/(E V)^2."""
    cross: jax.Array
    """n Cov(U, V)/(E U E V)."""

    @property
    def work(self) -> jax.Array:
        """cA + cS - 2 cAS, which has the same limit as the index of dispersion for work: (106)."""
        return self.arrival + self.service - 2 * self.cross


def relative_error(windows: np.ndarray, jobs: int) -> np.ndarray:
    """sqrt(4 t/(3 n)): the relative standard error of a variance over overlapping windows that are long."""
    return np.sqrt(4 * windows / (3 * jobs))


def _running(values: jax.Array) -> jax.Array:
    """0 and the partial sums. A loop needs a fraction of the memory of `cumsum`."""
    total, sums = jax.lax.scan(lambda total, value: (total + value, total), jnp.zeros((), values.dtype), values)
    return jnp.append(sums, total)


def _each(function: "partial[jax.Array]", values: jax.Array) -> jax.Array:
    """`function` of each of `values` in turn, with the axis of its results first."""
    return jax.lax.map(function, values.ravel()).T.reshape(-1, *values.shape)


def _count_before(times: jax.Array, instants: jax.Array) -> jax.Array:
    """`jnp.searchsorted`, up to len(times) - 1. With one array to carry, it is many times faster on a CPU."""
    last = len(times) - 1
    steps = 2 ** np.arange(last.bit_length(), dtype=np.int32)[::-1]

    def narrow(count: jax.Array, step: jax.Array) -> tuple[jax.Array, None]:
        further = jnp.minimum(count + step, last)
        return jnp.where(times.at[further - 1].get(mode="promise_in_bounds") < instants, further, count), None

    return jax.lax.scan(narrow, jnp.zeros(instants.shape, np.int32), jnp.asarray(steps))[0]


def _window_indices(times: jax.Array, work: jax.Array | None, starts: jax.Array, window: jax.Array) -> jax.Array:
    jobs = len(times) - 1

    def arrived(instants: jax.Array) -> jax.Array:
        laps = (instants >= jobs).astype(times.dtype) * jobs
        index = _count_before(times, instants - laps)
        return laps + jnp.stack([index.astype(times.dtype), *([] if work is None else [work[index]])])

    inside = arrived(starts + window) - arrived(starts)
    mean = inside.mean(axis=1)
    return jnp.where(window < jobs, inside.var(axis=1) / (mean * (1 - window / jobs)), jnp.nan)


@partial(jax.jit, static_argnames="starts")
def window_dispersion(
    gaps: Real, services: Real | None, windows: Real, *, starts: int | None = None
) -> tuple[jax.Array, jax.Array]:
    """The indices of dispersion for counts and for work, at each of `windows`: (46), and (1) estimated by (2).

        Ic(t) = Var A(t)/E A(t)        I(t) = Var X(t)/(tau E X(t))

    A and X are the jobs and the work in a window of t mean gaps. Without `services` the jobs are equal, and I = Ic.
    Windows begin at so many `starts` (by default many for each job, from 2^16 to 2^19), one in each cell of an
    even grid and off its lattice, so that they keep step with no clock. A window as long as the trace gives NaN.
    """
    gaps = jnp.asarray(gaps, float)
    jobs = len(gaps)
    cells = starts or min(max((16 if services is None else 64) * jobs, 2**16), 2**19)
    cell = jnp.arange(cells, dtype=gaps.dtype)
    begin = (cell + cell * _GOLDEN % 1) * (jobs / cells)
    work = None if services is None else _running(jnp.asarray(services / jnp.mean(services), gaps.dtype))
    indices = _each(partial(_window_indices, _running(gaps / gaps.mean()), work, begin), jnp.asarray(windows, float))
    return indices[0], indices[-1]


def _interval_indices(sums: list[jax.Array], size: jax.Array) -> jax.Array:
    jobs = len(sums[0]) - 1
    width = min(jobs, _BLOCK)

    def products(first: jax.Array) -> jax.Array:
        starts = first + jnp.arange(width)
        ends = starts + size - jobs * (starts + size >= jobs)
        u, v = (jnp.where(starts < jobs, running[ends] - running[starts], 0.0) for running in sums)
        return jnp.stack([jnp.sum(u * u), jnp.sum(v * v), jnp.sum(u * v)])

    moments = jax.lax.map(products, jnp.arange(0, jobs, width)).sum(axis=0) / jobs
    return jnp.where(size < jobs, moments / (size * (1 - size / jobs)), jnp.nan)


@jax.jit
def interval_dispersion(gaps: Real, services: Real | None, sizes: Real) -> IntervalDispersion:
    """The three-dimensional index for runs of each of `sizes` adjacent jobs: (45) and (47).

    Each service time is paired with the gap after it. Without `services` the jobs are equal.
    """
    gaps = jnp.asarray(gaps, float)
    work = jnp.ones_like(gaps) if services is None else jnp.asarray(services, gaps.dtype)
    # Sums of deviations end at 0, so they close the circle, and their differences need no centring.
    sums = [_running(values / values.mean() - 1) for values in (gaps, work)]
    return IntervalDispersion(*_each(partial(_interval_indices, sums), jnp.asarray(sizes, int)))
