"""Jobs that are served together, or that arrive together."""

import jax
import jax.numpy as jnp

from qnjax.formulas.safe import Real, at_least, divide


def fill_wait(size: Real, rate: Real, step: Real = 1.0) -> jax.Array:
    """The mean wait until `size` jobs have gathered from a stream of this rate, (size - step)/(2 rate).

    With a step of 1 it is Hopp and Spearman's wait-to-batch time, which holds for any stream of single jobs. Where
    jobs come n at a time, the number that wait runs evenly through the multiples of the step gcd(n, size).
    """
    return divide(at_least(size - step, 0.0), 2 * rate)


def nearness(gap: Real) -> jax.Array:
    """1 where the gap is 0, falling smoothly to 0 where it is a half."""
    return jnp.cos(jnp.pi * jnp.clip(gap, -0.5, 0.5)) ** 2


def common_divisor(first: jax.Array, second: jax.Array) -> jax.Array:
    """The greatest common divisor of whole numbers from 1 on. Between them it falls smoothly to 1."""
    whole = [jnp.clip(jnp.nan_to_num(jnp.round(x)), 1, 2**24) for x in (first, second)]
    found = jnp.gcd(*(x.astype(jnp.int32) for x in whole)).astype(first.dtype)
    return 1 + (found - 1) * nearness(first - whole[0]) * nearness(second - whole[1])


def taken_share(room: Real, late: Real) -> jax.Array:
    """The share of the `room` above its least size that a batch fills, late/(room + late) for a room of 1 or more.

    Below that it levels off. Were it to rise to 1, full batches would be a narrow local optimum of every model.
    """
    return jnp.asarray(late / (room + late + at_least(1 - room, 0.0) ** 2))


def taken_size(least: Real, most: Real, late: Real) -> Real:
    """The mean size of a batch if `late` more jobs arrive, on average, between its being ready and its start.

    It rises as `late` does, and saturates at `most`.
    """
    room = most - least
    return least + room * taken_share(room, late)


def mates_wait(mates: Real, mean: Real, servers: Real, delayed: Real) -> jax.Array:
    """The wait of a job for the `mates` others that arrived with it, of which half are ahead.

    For one server it is Hopp and Spearman's wait-in-batch time, mates tau/2. Several servers clear them m times as
    fast, and spare a job the wait if they are enough and not all busy, which they are with probability `delayed`.
    """
    spared = (1 - delayed) * jnp.tanh((servers - 1) / (mates + 1e-6))
    return (1 - jnp.maximum(spared, 0.0)) * mates * mean / (2 * servers)
