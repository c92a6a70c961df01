"""What merging, splitting and passing through a queue do to the SCV of a stream."""

import jax.numpy as jnp

from qnjax.formulas.safe import Real, is_one


def merge_weight(rho: Real, concentration: Real) -> Real:
    """The hybrid weight w = 1 / (1 + 4 (1-rho)^2 (nu - 1)), Whitt 1995 (4), with nu - 1 for the printed nu.

    `concentration` is 1/nu, the sum of the squared shares of the merging streams (Whitt 1995 (5)); it is positive.
    """
    return concentration / (concentration + 4 * (1 - rho) ** 2 * (1 - concentration))


def merge_scv(weight: Real, mean_scv: Real) -> Real:
    """The SCV of a merged stream, w c2 + 1 - w, where c2 is the rate-weighted mean SCV: Whitt 1995 (3)."""
    return 1 + weight * (mean_scv - 1)


def split_scv(scv: Real, probability: Real) -> Real:
    """The SCV after keeping each job with probability p, p c2 + 1 - p: Whitt 1995 (6). Exact for renewal streams."""
    return 1 + probability * (scv - 1)


def pool_service_scv(cs2: Real, servers: Real) -> Real:
    """The service SCV of one server that stands for m in departure formulas: 1 + (cs2-1)/sqrt(m), Whitt 1995 (12)."""
    return cs2 if is_one(servers) else 1 + (cs2 - 1) / jnp.sqrt(servers)


def departure_scv(alpha: Real, ca2: Real, cs2: Real, servers: Real = 1) -> Real:
    """cd2 = alpha cs2 + (1 - alpha) ca2, with `pool_service_scv` for several servers: Whitt 1995 (8) and (12).

    alpha = rho^2 gives the stationary-interval formula of QNA, Whitt 1984 (23).
    """
    return alpha * pool_service_scv(cs2, servers) + (1 - alpha) * ca2


def periodic_variability(rho: Real, spacing: Real, size: Real) -> Real:
    """The variability function of the periodic stream D(a, k): (1-r) (k-1) max(r - a, 0) / r^2, Whitt 1995 (32)."""
    return (1 - rho) * (size - 1) * jnp.maximum(rho - spacing, 0.0) / jnp.maximum(rho, spacing) ** 2
