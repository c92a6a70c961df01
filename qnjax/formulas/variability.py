"""Variability functions: Whitt 1995.

ca2(r) is the SCV that a renewal stream would need to cause the same mean wait as the real stream, at a queue with
utilisation r. rho is the utilisation of the queue being left. Splitting and passing a queue are `split_scv` and
`departure_scv` of `qnjax.formulas.streams`, applied at each r.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from qnjax.formulas.roots import bisect
from qnjax.formulas.safe import Real, at_least, divide
from qnjax.formulas.streams import merge_scv, merge_weight
from qnjax.formulas.waits import two_moment_wait

Alpha = Callable[[Real, Real], Real]
"""alpha(rho, r) in [0, 1]: the weight of a queue's service SCV in the variability function of its departures."""

WaitFactor = Callable[[Real, Real, Real], Real]
"""g(rho, ca2, cs2), a factor on the two-moment wait, such as `klb_factor`."""


def alpha_qna(rho: Real, r: Real) -> Real:
    """rho^2 whatever r is, as in QNA: Whitt 1995 (7)."""
    return rho**2 * jnp.ones_like(r)


def alpha_two_queue(rho: Real, r: Real) -> Real:
    """rho^2 (1 - r^10), tuned for two queues in series: Whitt 1995 (9)."""
    return rho**2 * (1 - r**10)


def alpha_bottleneck(rho: Real, r: Real) -> Real:
    """1 if r < rho, else 0: Reiman's rule, Whitt 1995 (10). Utilisations that differ by rounding count as equal."""
    kind = jnp.result_type(rho, r, 1.0)
    return jnp.less(r, rho * (1 - 256 * jnp.finfo(kind).eps)).astype(kind)


def alpha_network(rho: Real, r: Real, exponent: Real = 2) -> Real:
    """rho^2 min(1, ((1 - r)/(1 - rho))^n), the default for networks: Whitt 1995 (11), which prints rho for rho^2."""
    busier = jnp.greater(r, rho)
    # Kept apart from r, the reciprocal is taken once however many values r has.
    return rho**2 * jnp.where(busier, (1 - r) * divide(1.0, 1 - rho), 1.0) ** exponent


def merged_variability(r: Real, rates: Real, scvs: Real) -> Real:
    """ca2(r) of merged streams, whose rates and own values at r run along the last axis: Whitt 1995 (3)-(5)."""
    rates, scvs = jnp.broadcast_arrays(rates, scvs)
    shares = rates / jnp.sum(rates, axis=-1, keepdims=True)
    return merge_scv(merge_weight(r, jnp.sum(shares**2, axis=-1)), jnp.sum(shares * scvs, axis=-1))


def superposition_variability(r: Real, sources: Real, scv: Real) -> Real:
    """ca2(r) of n equal renewal sources, each with this SCV: Whitt 1995 (3)-(5) with nu = n."""
    return merge_scv(merge_weight(r, 1 / sources), scv)


def periodic_wait(r: Real, spacing: Real, size: Real) -> jax.Array:
    """EW = (k - 1) max(r - a, 0)/2 for the rate-1 stream D(a, k) and constant service r <= 1: Whitt 1995 (31)."""
    return (size - 1) * jnp.maximum(r - spacing, 0.0) / 2


def variability_from_wait(
    r: Real, wait: Real, cs2: Real, rate: Real = 1.0, *, factor: WaitFactor | None = None
) -> Real:
    """The ca2(r) at which Whitt 1995 (23) gives the measured mean `wait` of a single-server queue, for 0 < r < 1.

    Without a `factor` this is the explicit (25), max(0, 2 (1-r) lam EW/r^2 - cs2). With one the root is bracketed and
    bisected, because the repeated substitution of the paper can cycle. A wait too small for any ca2 gives 0.
    Predict with the factor that you fit with; the network methods use `smooth_arrival_factor` by default.
    """
    # (ca2 + cs2) g must equal this.
    target = 2 * wait / two_moment_wait(r, r / rate, 1.0, 1.0)
    if factor is None:
        return at_least(target - cs2, 0.0)
    target, r, cs2 = jnp.broadcast_arrays(target, r, cs2)

    def predicted(ca2: jax.Array) -> jax.Array:
        return (ca2 + cs2) * factor(r, ca2, cs2)

    possible = target > predicted(jnp.zeros_like(target))
    reachable = jnp.where(possible, target, predicted(jnp.ones_like(target)))

    root = bisect(lambda ca2: predicted(ca2) - reachable, 0.0, 1e3 * (1 + reachable))
    return jnp.where(possible, root, 0.0)


def workload_from_wait(r: Real, wait: Real, cs2: Real, rate: Real = 1.0) -> Real:
    """The time-average work EZ = r EW + r^2 (cs2 + 1)/(2 lam), by Brumelle's formula: Whitt 1995 (26)."""
    return r * wait + r**2 * (cs2 + 1) / (2 * rate)


def normalised_workload(r: Real, workload: Real, rate: Real = 1.0) -> Real:
    """cz2(r) = 2 (1 - r) lam EZ/r^2: Whitt 1995 (27)."""
    return 2 * (1 - r) * rate * workload / r**2


def work_dispersion(count_dispersion: Real, cs2: Real) -> Real:
    """Iw(t) = Ic(t) + cs2, for service times independent of each other and of the arrivals: Whitt 1995 (28)."""
    return count_dispersion + cs2


def variability_from_workload(r: Real, cz2: Real, cs2: Real) -> jax.Array:
    """ca2(r) = max(0, (cz2 - cs2 - (1 - r))/r): Whitt 1995 (25)-(27) with g = 1. Errors in cz2 grow by 1/r."""
    return at_least((cz2 - cs2 - (1 - r)) / r, 0.0)


def interval_dispersion(n: Real, mean: Real, variance: Real) -> Real:
    """Ii(n) = n Var S_n/(E S_n)^2 for the sum S_n of n gaps: Whitt 1995 (29). Its limit is the asymptotic SCV, (1)."""
    return n * variance / mean**2


def variability_from_intervals(r: Real, dispersion: Callable[[jax.Array], Real], limit: Real) -> Real:
    """ca2(r) = Ii(n), n = max(1, ceil(r Ii(inf)/(2 (1 - r)^2))), for Ii = `dispersion`: Whitt 1995 (30).

    It says nothing about a periodic stream, whose `limit` Ii(inf) is 0; use `variability_from_wait` there.
    """
    return dispersion(jnp.maximum(jnp.ceil(r * limit / (2 * (1 - r) ** 2)), 1.0))


def sensitivity_window(rho: Real, width: Real = 0.1) -> tuple[jax.Array, jax.Array]:
    """The range of r over which to look for the extremes of a queue's variability function: Whitt 1995 (33)."""
    return jnp.maximum(rho - width, 0.0), jnp.minimum(rho + width, 1.0)
