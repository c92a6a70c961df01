"""Breakdowns and setups, folded into an effective service time, and the wait that longer stops cause."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.formulas.safe import Real, divide


def with_breakdowns(mean: Real, scv: Real, mtbf: Real, mttr: Real, repair_scv: Real) -> tuple[Real, Real]:
    """Mean and SCV of a service that failures interrupt, and that resumes after each repair.

    Failures come at rate 1/mtbf while the server works, so the repairs in one service are a compound Poisson sum:

        mean' = mean (1 + mttr/mtbf)        variance' = scv mean'^2 + mean (1 + repair_scv) mttr^2 / mtbf
    """
    longer = mean * (1 + mttr / mtbf)
    return longer, scv + divide((1 + repair_scv) * mttr**2 / (mtbf + mttr), longer)


def with_setups(mean: Real, scv: Real, setup_mean: Real, setup_scv: Real, every: Real) -> tuple[Real, Real]:
    """Mean and SCV of a service that a setup precedes with probability p = 1/every, independently for each job.

    mean' = mean + p setup_mean        variance' = scv mean^2 + p setup_mean^2 (setup_scv + 1 - p)
    """
    longer = mean + setup_mean / every
    variance = scv * mean**2 + setup_mean**2 * (setup_scv + 1 - 1 / every) / every
    return longer, divide(variance, longer**2, scv)


class StopShape(NamedTuple):
    """The fitted numbers of `stop_wait`."""

    by_clock: Real
    by_jobs: Real
    stagger: Real
    stagger_square: Real
    pooling: Real
    pool_power: Real
    jobs: Real


def stop_memory(lost: Real, length: Real, scv: Real, planned: Real) -> Real:
    """theta, the time for which a server's being stopped is remembered: D (1 + c)/2, times 1 - u for failures."""
    return length * (1 + scv) / 2 * jnp.where(planned, 1.0, 1 - lost)


def stop_wait(
    lost: jax.Array,
    memory: jax.Array,
    scv: jax.Array,
    planned: jax.Array,
    by_jobs: jax.Array,
    servers: Real,
    spare: jax.Array,
    mean: jax.Array,
    work_noise: jax.Array,
    shape: StopShape,
) -> jax.Array:
    """The wait that each kind of stop adds to a FIFO queue. The kinds of one station lie along the first axis.

        W = u theta/z * (regular stagger + c)/(1 + c) * exp(-k (1 - m^-p) z/sqrt(v))

    A kind takes the share u of a server's time, in stops of SCV c; z servers are spare on average. The first factor
    is exact for M/G/1 with failures by the clock (Avi-Itzhak and Naor 1963). The second lowers it for plans, which
    come regularly and are staggered. The last is the chance that the spare servers do not cover a stop, where v is
    the variance of the servers that are stopped or needed. `work_noise` is the variance of the work that arrives in
    a unit of time, and `mean` the mean service time.
    """
    others = (servers - 1) * lost
    stagger = 1 / (1 + planned * (1 - by_jobs) * others * (shape.stagger + shape.stagger_square * others))
    overlap = planned * lost * jnp.where(by_jobs, shape.by_jobs * jnp.sqrt(servers), shape.by_clock * servers)
    regular = spare / (spare + overlap)
    variance = (servers * lost * (1 - lost) * stagger).sum(0) + shape.jobs * divide(work_noise, memory + mean)
    pooling = jnp.exp(
        -shape.pooling * jnp.maximum(1 - servers**-shape.pool_power, 0) * spare / jnp.sqrt(variance + 1e-9)
    )
    return lost * memory / spare * (regular * stagger + scv) / (1 + scv) * pooling
