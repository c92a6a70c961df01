"""Two-moment approximations for the wait in a GI/G/m queue.

Throughout, rho is the utilisation (0 <= rho < 1), `mean` the mean service time tau, and ca2 and cs2 the
squared coefficients of variation of interarrival and service times.
"""

import jax
import jax.numpy as jnp

from qnjax.formulas.erlang import erlang_c, mmm_wait
from qnjax.formulas.safe import Real, divide, is_one


def two_moment_wait(rho: Real, mean: Real, ca2: Real, cs2: Real, servers: Real = 1) -> jax.Array:
    """EW = EW(M/M/m) (ca2 + cs2)/2: Whitt 1984 (22) for one server, the Allen-Cunneen form for several.

    Exact for M/G/1 and M/M/m.
    """
    return mmm_wait(rho, mean, servers) * (ca2 + cs2) / 2


def smooth_arrival_factor(rho: Real, ca2: Real, cs2: Real) -> jax.Array:
    """g = exp(-2 (1-rho) (1-ca2)^2 / (3 rho (ca2+cs2))) for ca2 < 1, else 1: Whitt 1984 (38)."""
    shortfall = jnp.minimum(ca2 - 1, 0.0)
    # The floor keeps the cube of this divisor, which second derivatives need, within the range of float32.
    return jnp.exp(-2 * (1 - rho) * shortfall**2 / jnp.maximum(3 * rho * (ca2 + cs2), 1e-10))


def klb_factor(rho: Real, ca2: Real, cs2: Real) -> jax.Array:
    """Both branches of Kraemer and Langenbach-Belz's factor, Whitt 1994 (A2).

    `smooth_arrival_factor` for ca2 <= 1, and g = exp(-(1-rho) (ca2-1) / (ca2 + 4 cs2)) above.
    """
    bursty = jnp.exp(-(1 - rho) * divide(ca2 - 1, jnp.where(jnp.greater(ca2, 1), ca2 + 4 * cs2, 0.0)))
    return smooth_arrival_factor(rho, ca2, cs2) * bursty


def delay_probability(rho: Real, ca2: Real, cs2: Real, servers: Real = 1) -> jax.Array:
    """P(W > 0) = p + (ca2 - 1) p (1 - p) h, with p = rho for one server: Whitt 1984 (29)-(30).

        h = (1 + ca2 + p cs2) / (1 + p (cs2 - 1) + p^2 (4 ca2 + cs2))    for ca2 <= 1
        h = 4 p / (ca2 + p^2 (4 ca2 + cs2))                               for ca2 > 1

    The paper has no form for several servers. We put Erlang C for p, which is exact for M/M/m.
    """
    p = erlang_c(rho, servers)
    spread = p**2 * (4 * ca2 + cs2)
    h = jnp.where(
        jnp.greater(ca2, 1), divide(4 * p, ca2 + spread), divide(1 + ca2 + p * cs2, 1 + p * (cs2 - 1) + spread)
    )
    return jnp.where(jnp.greater(ca2 + cs2, 0), jnp.clip(p + (ca2 - 1) * p * (1 - p) * h, 0.0, 1.0), 0.0)


def for_one_server(factor: Real, servers: Real) -> Real:
    """`factor` at stations with at most one server, and 1 from two servers on. A smooth step joins the two."""
    if is_one(servers):
        return factor
    more = jnp.clip(servers - 1.0, 0.0, 1.0)
    return jnp.where(more < 1, factor + (1 - factor) * more**2 * (3 - 2 * more), 1.0)
