"""One trace through a single-server queue at many loads at once: Fendick and Whitt 1989, (27)-(32)."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.formulas.safe import Real
from qnjax.formulas.variability import normalised_workload

_BLOCK = 512  # jobs whose waits at all loads stay in the cache


class Replay(NamedTuple):
    """What a replay measured, at each load. Time runs in mean service times."""

    wait: jax.Array
    """The mean wait of a job, first come first served."""
    delay_probability: jax.Array
    normalised_workload: jax.Array
    """cz2 = 2 (1 - rho) E Z/rho, for the time-average work Z in the system."""
    tail: jax.Array
    """[..., levels]: the share of time with more work in the system than each level."""


@partial(jax.jit, static_argnames="cyclic")
def replay(gaps: Real, services: Real, rho: Real, levels: Real | None = None, *, cyclic: bool = False) -> Replay:
    """Replay jobs with these `services`, and the gap after each, at every utilisation in `rho`.

    Gaps u and service times v are scaled to mean 1. With g = u/rho, and W = 0 for the first job:

        Z_k = W_k + v_k        W_(k+1) = max(0, Z_k - g_k)
        E Z = sum (Z_k^2 - W_(k+1)^2)/(2 sum g_k)        P(Z > x) = sum clip(Z_k - x, 0, g_k)/sum g_k

    The printed (30) has a stray 1/rho. If `cyclic`, the first job instead finds the work that the last one leaves,
    which is the steady state of a trace repeated for ever.

    >>> round(float(replay(jnp.ones(8), jnp.ones(8), 0.75).normalised_workload), 3)  # D/D/1: 1 - rho
    0.25
    """
    gaps = jnp.asarray(gaps, float)
    services, rho = jnp.asarray(services, gaps.dtype), jnp.asarray(rho, gaps.dtype)
    heights = jnp.asarray([] if levels is None else levels, gaps.dtype).reshape(-1, 1)
    jobs, stretch, scale = len(gaps), 1 / (rho.ravel() * gaps.mean()), 1 / services.mean()
    size = min(_BLOCK, jobs)

    def advance(block: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        first, (wait, sums) = block * size, state
        # The last block reaches back over jobs that are done, and they then bring no work and take no time.
        start = jnp.minimum(first, jobs - size)
        fresh = (start + jnp.arange(size) >= first)[:, None]
        gap = jax.lax.dynamic_slice_in_dim(gaps, start, size)[:, None] * fresh * stretch
        work = jax.lax.dynamic_slice_in_dim(services, start, size)[:, None] * fresh * scale
        last, waits = jax.lax.scan(lambda w, change: (jnp.maximum(w + change, 0.0), w), wait, work - gap)
        peak = waits + work
        busy = jnp.minimum(peak, gap)
        above = jnp.clip(peak[:, None] - heights, 0.0, gap[:, None])
        # Rounding leaves a trace of work where a job leaves just as the next one comes.
        totals = [waits * fresh, (fresh & (waits > 1e-9)).astype(waits.dtype), busy * (peak - busy / 2)]
        return last, sums + jnp.concatenate([jnp.stack([part.sum(axis=0) for part in totals]), above.sum(axis=0)])

    def one_pass(wait: jax.Array) -> tuple[jax.Array, jax.Array]:
        nothing = jnp.zeros((3 + len(heights), len(wait)), wait.dtype)
        wait, sums = jax.lax.fori_loop(0, -(-jobs // size), advance, (wait, nothing))
        return wait, sums.T.reshape(*rho.shape, -1) / jobs

    empty = jnp.zeros_like(stretch)
    means = one_pass(one_pass(empty)[0] if cyclic else empty)[1]
    cz2 = normalised_workload(rho, means[..., 2] * rho, rate=rho)
    return Replay(means[..., 0], means[..., 1], jnp.asarray(cz2), means[..., 3:] * rho[..., None])
