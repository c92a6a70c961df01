"""Tails and quantiles of waits and sojourns, from two moments.

A wait is 0 with probability 1 - P, and otherwise gamma. A sojourn is gamma. Both are exact for M/M/1, and the
wait for M/M/m. Far tails (beyond about 99.9%) depend on more than two moments, and no fit of this kind knows them.
"""

import jax
import jax.numpy as jnp

from qnjax.formulas.gamma import gamma_tail, gamma_tail_inverse
from qnjax.formulas.laws import standard_third_moment
from qnjax.formulas.safe import Real, divide


def delay_scv(rho: Real, cs2: Real, s3: Real | None = None) -> Real:
    """The SCV of the wait of those who wait, 2 rho - 1 + 4 (1-rho) s_3/(3 (cs2 + 1)^2): Whitt 1984 (27)-(28).

    s_3 = E S^3/(E S)^3 defaults to that of the standard law. The paper prints its cube. Exact for M/G/1 and M/M/m.
    """
    s3 = standard_third_moment(cs2) if s3 is None else s3
    return 2 * rho - 1 + 4 * (1 - rho) * s3 / (3 * (cs2 + 1) ** 2)


def wait_second_moment(wait: Real, delay_probability: Real, rho: Real, cs2: Real, s3: Real | None = None) -> jax.Array:
    """E[W^2] = (EW)^2 (1 + `delay_scv`)/P, and 0 where nobody waits: Whitt 1984 (27)-(28)."""
    return wait * divide(wait, delay_probability) * (1 + delay_scv(rho, cs2, s3))


def wait_exceedance(t: Real, wait: Real, delay_probability: Real, scv: Real) -> jax.Array:
    """P(W > t) for t >= 0, given the mean wait, P = P(W > 0), and the SCV of a positive wait (`delay_scv`)."""
    return jnp.asarray(delay_probability * sojourn_exceedance(t, divide(wait, delay_probability), scv))


def wait_quantile(level: Real, wait: Real, delay_probability: Real, scv: Real) -> jax.Array:
    """The least t with P(W <= t) >= `level`, for 0 < level < 1. It is 0 if that many jobs do not wait at all.

    >>> round(float(wait_quantile(0.95, 4.0, 0.8, 1.0)), 3)  # M/M/1: 5 log(0.8/0.05)
    13.863
    """
    waits = jnp.greater(delay_probability, 1 - level)
    delayed = jnp.where(waits, delay_probability, 1.0)
    tail = jnp.where(waits, (1 - level) / delayed, 0.5)
    return jnp.where(waits, wait / delayed * gamma_tail_inverse(tail, scv), 0.0)


def sojourn_exceedance(t: Real, mean: Real, scv: Real) -> jax.Array:
    """P(T > t) for t >= 0 and a gamma time T of this mean and SCV."""
    return jnp.where(jnp.less_equal(mean, 0), 0.0, gamma_tail(divide(t, mean), scv))


def sojourn_quantile(level: Real, mean: Real, scv: Real) -> jax.Array:
    """The t with P(T <= t) = `level`, for 0 < level < 1 and a gamma time T of this mean and SCV."""
    return jnp.asarray(mean * gamma_tail_inverse(1 - level, scv))
