"""Jobs that are served together, or that arrive together."""

import jax
import jax.numpy as jnp

from qnjax.formulas.safe import Real, divide


def fill_wait(size: Real, rate: Real) -> jax.Array:
    """The mean wait until `size` jobs have gathered from a stream of this rate, (size - 1)/(2 rate).

    Hopp and Spearman's wait-to-batch time. It holds for any stream of single jobs.
    """
    return divide(size - 1, 2 * rate)


def taken_size(least: Real, most: Real, late: Real) -> Real:
    """The mean size of a batch if `late` more jobs arrive, on average, between its being ready and its start.

    It is least + r late/(r + late), with r = most - least: it rises as `late` does, and saturates at `most`.
    """
    room = most - least
    return least + divide(room * late, room + late)


def mates_wait(mates: Real, mean: Real, servers: Real, delayed: Real) -> jax.Array:
    """The wait of a job for the `mates` others that arrived with it, of which half are ahead.

    For one server it is Hopp and Spearman's wait-in-batch time, mates tau/2. Several servers clear them m times as
    fast, and spare a job the wait if they are enough and not all busy, which they are with probability `delayed`.
    """
    spared = (1 - delayed) * jnp.tanh((servers - 1) / (mates + 1e-6))
    return (1 - jnp.maximum(spared, 0.0)) * mates * mean / (2 * servers)
