"""The departure process of a GI/G/1 queue: Whitt 1984, sections 2 and 3.

rho is the utilisation; ca2, cs2 and cd2 are the SCVs of interarrival, service and interdeparture times; and
a_k, s_k and d_k are their normalised moments E X^k/(E X)^k.
"""

from collections.abc import Sequence
from math import comb

import jax
import jax.numpy as jnp

from qnjax.formulas.safe import Real, at_least, divide
from qnjax.formulas.streams import departure_scv, pool_service_scv


def stationary_interval_scv(rho: Real, ca2: Real, cs2: Real, servers: Real = 1, *, floor: Real = 0.0) -> Real:
    """cd2 = rho^2 max(cs2, floor) + (1 - rho^2) ca2: Whitt 1984 (23).

    The paper's "QNA" columns were computed with a floor of 0.2, which its text does not mention.
    """
    return departure_scv(rho**2, ca2, at_least(cs2, floor), servers)


def hybrid_departure_scv(rho: Real, ca2: Real, cs2: Real, weight: Real, servers: Real = 1) -> Real:
    """cd2 = x ca2 + (1 - x) [rho^2 cs2 + (1 - rho^2) ca2] with x = `weight`: Whitt 1984 (36).

    x = 0 is the stationary-interval formula, and x = 1 the asymptotic method cd2 = ca2, Whitt 1984 (5).
    """
    return departure_scv((1 - weight) * rho**2, ca2, cs2, servers)


def busy_idle_scv(rho: Real, ca2: Real, cs2: Real, servers: Real = 1) -> Real:
    """cd2 = rho^2 cs2 + (1 - rho) ca2 + rho (1 - rho): Whitt 1984 (13). Exact for M/G/1.

    The paper has one server; for several we use `pool_service_scv`.
    """
    return rho**2 * pool_service_scv(cs2, servers) + (1 - rho) * (ca2 + rho)


def busy_idle_moment(rho: Real, service: Sequence[Real], idle: Sequence[Real], idle_mean: Real = 1.0) -> Real:
    """d_k = rho^k s_k + (1 - rho) sum_{j<k} C(k,j) rho^j s_j y_{k-j} (lam E Y)^(k-j-1): Whitt 1984 (10).

    `service` is (s_2, ..., s_k) and `idle` is (y_2, ..., y_k), the normalised moments of the idle period Y, whose
    mean over the mean interarrival time is `idle_mean`. Exact for GI/G/1; the paper prints k for the last exponent.
    Passing the interarrival moments (a_2, ..., a_k) for `idle` gives the approximation Whitt 1984 (11).
    """
    if len(service) != len(idle):
        raise ValueError("give as many idle moments as service moments")
    s: list[Real] = [1.0, 1.0, *service]
    y: list[Real] = [1.0, 1.0, *idle]
    k = len(s) - 1
    after_idling = sum(comb(k, j) * rho**j * s[j] * y[k - j] * idle_mean ** (k - j - 1) for j in range(k))
    return rho**k * s[k] + (1 - rho) * after_idling


def marshall_scv(rho: Real, ca2: Real, cs2: Real, queue_length: Real) -> Real:
    """cd2 = ca2 + 2 rho^2 cs2 - 2 (1 - rho) lam EW, where lam EW is `queue_length`: Whitt 1984 (21).

    Marshall's identity, exact for GI/G/1 when the wait is.
    """
    return ca2 + 2 * rho**2 * cs2 - 2 * (1 - rho) * queue_length


def departure_third_moment(rho: Real, ca2: Real, cs2: Real, a3: Real, wait: Real, wait_square: Real) -> Real:
    """d_3 from a_3 and the first two moments of the wait, in units of the mean service time: Whitt 1984 (26).

        d_3 = a_3 + 6 rho^2 cs2 - 3 rho (rho^2 cs2 + ca2 + 1 - rho^2) EW/tau + 3 (1 - rho) rho^2 E[W^2]/tau^2

    Exact for GI/G/1 when those moments are. With approximate ones, check that d_3 >= (1 + cd2)^2.
    """
    linear = 3 * rho * (rho**2 * (cs2 - 1) + ca2 + 1) * wait
    return a3 + 6 * rho**2 * cs2 - linear + 3 * (1 - rho) * rho**2 * wait_square


def departure_correlation(
    rho: Real, ca2: Real, cs2: Real, arrival_correlation: Real, delay_probability: Real, *, cd2: Real | None = None
) -> jax.Array:
    """The lag-1 correlation of interdeparture times, by the modified Fraker method: Whitt 1984 (31)-(33).

        al_d = [ (1 - rho) (exp(-rho) - 1 + rho) (ca2 - cs2) + (1 - P) al_a ca2 ] / cd2

    cd2 is the stationary-interval value unless given; if given, (ca2 - cd2)/rho^2 replaces ca2 - cs2. The first
    line of the printed (33) divides by ca2 once too often. Exact for M/D/1.
    """
    if cd2 is None:
        cd2, smoothing = stationary_interval_scv(rho, ca2, cs2), ca2 - cs2
    else:
        smoothing = divide(ca2 - cd2, rho**2)
    own = (1 - rho) * (jnp.expm1(-rho) + rho) * smoothing
    return divide(own + (1 - delay_probability) * arrival_correlation * ca2, cd2)
