"""The mean work in a single-server queue, from the index of dispersion for work: Fendick and Whitt 1989.

cz2(rho) = 2 (1 - rho) E Z/(tau rho) is the normalised mean workload, (3), and is `variability.normalised_workload` at
the arrival rate rho/tau. It runs from I(0) at rho = 0 to I(infinity) at rho = 1. Outside those loads the approximations
give NaN. Three of the paper's four are here, and the fourth is `equivalents.model_fit_workload`.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.dispersion import Curve, CurveEnds
from qnjax.formulas.roots import bisect
from qnjax.formulas.safe import Real, at_least, divide

TimeRule = Literal["relaxation", "square", "linear"]
FixedPointRule = Literal["linear", "square", "blended"]

_TIMES: dict[str, Callable[[Real, Real], Real]] = {
    "relaxation": lambda rho, limit: limit * _FACTORS["square"](rho),
    "square": lambda rho, _: 2 * _FACTORS["square"](rho),
    "linear": lambda rho, _: _FACTORS["linear"](rho),
}
_FACTORS: dict[str, Callable[[Real], Real]] = {
    "linear": lambda rho: rho / (1 - rho),
    "square": lambda rho: rho / (2 * (1 - rho) ** 2),
    "blended": lambda rho: rho / (1 - rho**2),
}


def between_ends(rho: Real, idle: Real, saturated: Real, inside: Callable[[jax.Array], Real]) -> jax.Array:
    """`inside`(rho) for 0 < rho < 1, the given limits at 0 and 1, and NaN elsewhere."""
    within = jnp.greater(rho, 0) & jnp.less(rho, 1)
    ends = jnp.where(jnp.equal(rho, 0), idle, jnp.where(jnp.equal(rho, 1), saturated, jnp.nan))
    return jnp.where(within, inside(jnp.where(within, rho, 0.5)), ends)


def two_moment_workload(rho: Real, ca2: Real, cs2: Real) -> Real:
    """cz2 ~ 1 + cs2 + rho (ca2 - 1), the baseline that knows no curve: (7)."""
    return 1 + cs2 + rho * (ca2 - 1)


def time_transformation_workload(rho: Real, curve: Curve, limit: Real, *, rule: TimeRule = "relaxation") -> jax.Array:
    """cz2 ~ I(t(rho)), the index at the time scale that matters at this load: (9). `limit` is I(infinity).

    relaxation    t = rho I(infinity)/(2 (1 - rho)^2)    (13)-(14), the authors' choice
    square        t = rho/(1 - rho)^2                    Table 1
    linear        t = rho/(1 - rho)                      Table 1
    """
    start = curve(jnp.zeros_like(rho * 1.0))
    return between_ends(rho, start, limit, lambda rho: curve(jnp.asarray(_TIMES[rule](rho, limit))))


class FixedPoint(NamedTuple):
    workload: jax.Array
    """cz2 at the smallest root; NaN if there is none below the ceiling."""
    roots: jax.Array
    """How many roots the scan saw. With several, `workload` jumps as rho grows, and deserves little trust."""


def fixed_point_workload(
    rho: Real,
    curve: Curve,
    limit: Real,
    *,
    rule: FixedPointRule = "linear",
    ceiling: Real | None = None,
    points: int = 256,
) -> FixedPoint:
    """cz2 ~ I(t) at the smallest root of t = x(rho) I(t): (15). `limit` is I(infinity).

        linear     x = rho/(1 - rho)          (16), the authors' choice
        square     x = rho/(2 (1 - rho)^2)    (127)-(128)
        blended    x = rho/(1 - rho^2)        (129)

    We scan so many `points` of I = t/x over the six decades below `ceiling`, and bisect at the first change of sign.
    The ceiling must exceed the whole curve; by default it is 16 times the higher of its ends.
    """
    start = curve(jnp.zeros_like(rho * 1.0))
    within = jnp.greater(rho, 0) & jnp.less(rho, 1)
    factor = jnp.asarray(_FACTORS[rule](jnp.where(within, rho, 0.5)))

    def residual(index: jax.Array) -> jax.Array:
        return jnp.asarray(index - curve(factor * index))

    top = jnp.asarray(16.0 * jnp.maximum(start, limit) if ceiling is None else ceiling * 1.0)
    steps = jnp.asarray(np.geomspace(1e-6, 1, points), top.dtype)
    passed = jax.vmap(lambda step: residual(step * top) >= 0)(steps)
    first = passed.argmax(axis=0)
    root = bisect(residual, jnp.where(first > 0, steps[first - 1], 0.0) * top, steps[first] * top)
    workload = between_ends(rho, start, limit, lambda _: jnp.where(passed.any(axis=0), root, jnp.nan))
    return FixedPoint(workload, jnp.where(within, passed[0] + (passed[1:] != passed[:-1]).sum(axis=0), 1))


def heavy_fixed_point_workload(
    rho: Real, limit: Real, tail: Real, *, rule: FixedPointRule = "linear", series: bool = False
) -> jax.Array:
    """The fixed point of I(t) = I(infinity) - K/t, for high loads only: (131)-(133).

    With y = -K/(I(infinity)^2 x), cz2 ~ I(infinity)(1 + sqrt(1 + 4 y))/2, which is NaN if 1 + 4 y < 0. As a `series`
    it is I(infinity)(1 + y - y^2). The denominator of (132) is misprinted.
    """

    def solve(rho: jax.Array) -> Real:
        y = -tail / (limit**2 * _FACTORS[rule](rho))
        return limit * (1 + y - y**2 if series else (1 + jnp.sqrt(1 + 4 * y)) / 2)

    return between_ends(rho, jnp.nan, limit, solve)


class WorkloadEnds(NamedTuple):
    """The values c and slopes d of cz2 at rho = 0 and rho = 1."""

    c0: Real
    d0: Real
    c1: Real
    d1: Real


def workload_ends(ends: CurveEnds) -> WorkloadEnds:
    """c0 = I(0), d0 ~ I(0) D, c1 = I(infinity) and d1 ~ 2 K/max(1, I(infinity)): (8), (12), (18), (104) and (137).

    d0 is exact if all classes share one service law, and otherwise `dispersion.light_traffic_slope` is better. d1 is
    exact for GI/M/1.
    """
    return WorkloadEnds(ends.initial, ends.initial * ends.slope, ends.limit, 2 * ends.tail / at_least(ends.limit, 1.0))


def interpolated_workload(rho: Real, ends: WorkloadEnds) -> jax.Array:
    """cz2 from its values and slopes at both ends, in the form (17). **The rule is our reconstruction.**

    The paper leaves its coefficients to another one, which we have not seen. With S = c1 - c0:

        S > 0 and d0 < S < d1     c0 + d0 rho + (S - d0) rho^b                   b = (d1 - d0)/(S - d0)
        S otherwise between them  c1 - d1 (1-rho) + (d1 - S)(1-rho)^b            b = (d1 - d0)/(d1 - S)
        else                      c0 + a rho + (d1 - a) rho^b/b + (d0 - a)(1 - (1-rho)^b)/b

    In the last case a = (b S - d0 - d1)/(b - 2), and b = 3 (the cubic) unless S, d0 and d1 share a sign, when
    b = max(3, (d0 + d1)/S) keeps the curve monotone. The rule jumps where S meets a slope.
    """
    c0, d0, c1, d1 = jnp.broadcast_arrays(*(end * 1.0 for end in ends))
    rise = c1 - c0
    scale = jnp.max(jnp.abs(jnp.stack([jnp.ones_like(rise), d0, d1, rise])), axis=0)
    tie = max(1e-9, 32 * float(jnp.finfo(rise.dtype).eps)) * scale
    between = (jnp.minimum(d0, d1) + tie < rise) & (rise < jnp.maximum(d0, d1) - tie)
    convex = between & (rise > 0) & (d0 < d1)
    power = jnp.where(between, (d1 - d0) / jnp.where(between, jnp.where(convex, rise - d0, d1 - rise), 1.0), 2.0)
    alike = (rise != 0) & (d0 * rise >= 0) & (d1 * rise >= 0)
    b = at_least(jnp.where(alike, (d0 + d1) / jnp.where(alike, rise, 1.0), 3.0), 3.0)
    a = (b * rise - d0 - d1) / (b - 2)

    valid = jnp.greater_equal(rho, 0) & jnp.less_equal(rho, 1)
    r = jnp.where(valid, rho, 0.5)
    from_zero = c0 + d0 * r + (rise - d0) * r**power
    from_one = c1 - d1 * (1 - r) + (d1 - rise) * (1 - r) ** power
    from_both = c0 + a * r + (d1 - a) * r**b / b + (d0 - a) * (1 - (1 - r) ** b) / b
    return jnp.where(valid, jnp.where(convex, from_zero, jnp.where(between, from_one, from_both)), jnp.nan)


def mean_workload(rho: Real, cz2: Real, mean: Real = 1.0) -> Real:
    """E Z = tau rho cz2/(2 (1 - rho)), for the mean service time tau: (36)."""
    return mean * rho * cz2 / (2 * (1 - rho))


def brumelle_workload(rate: Real, wait_times_service: Real, service_second_moment: Real) -> Real:
    """E Z = lam E[W v] + lam E[v^2]/2, whatever ties a job's wait W to its service time v: (72)."""
    return rate * (wait_times_service + service_second_moment / 2)


def wait_from_workload(rho: Real, cz2: Real, cs2: Real, mean: Real = 1.0) -> jax.Array:
    """E W = tau (cz2/(2 (1 - rho)) - (1 + cs2)/2), and at least 0: (73) and (76).

    Exact if a job's wait is independent of its own service time. That fails for several classes that are not Poisson.
    """
    return at_least(mean * (cz2 / (1 - rho) - 1 - cs2) / 2, 0.0)


def workload_tail(x: Real, rho: Real, workload: Real) -> jax.Array:
    """P(Z > x) ~ rho exp(-rho x/E Z) for x >= 0, exact for M/M/1: (149), whose exponent is garbled in print."""
    return jnp.where(jnp.less_equal(workload, 0), 0.0, rho * jnp.exp(-rho * divide(x, workload, jnp.nan)))
