"""A station whose waiting jobs give up: M/M/m+G, with or without a limit on its room.

Units, the peakedness z and the scale v are as in `formulas.losses.room`.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import erfc, gammaln

from qnjax.formulas.gamma import _log_tails
from qnjax.formulas.laws import hyperexponential_phases
from qnjax.formulas.losses.room import Outcome, log_idle_mass
from qnjax.formulas.safe import Real, at_least, divide

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_DECAY = 20.0  # the quadrature ends where its integrand has fallen by exp(-_DECAY)
_TERMS = 40  # of the series for the incomplete gamma function
_LEAST_ROOM = 1e-7
_LEAST_SCV = 0.005  # a constant patience is smoothed so much


def patience_law(x: jax.Array, mean: Real, scv: Real) -> tuple[jax.Array, jax.Array]:
    """P(X > x) and E min(X, x) for the standard law of `formulas.laws`.

    The gamma law's tail is its series up to a shape of 4, and from 6 on Wilson and Hilferty's normal approximation.
    """
    bursty = jnp.greater_equal(scv, 1)
    share, *rates = hyperexponential_phases(mean, at_least(scv, 1.0))
    fast, slow = (jnp.exp(-rate * x) for rate in rates)
    k, u = 1 / jnp.clip(scv, _LEAST_SCV, 1.0), x / mean + 1e-20
    y = jnp.minimum(k * u, 15 + 1.5 * k)
    series = jnp.ones_like(y)
    for n in range(_TERMS, 0, -1):
        series = 1 + series * jnp.minimum(y, 24.0) * (1 / (k + n))
    term = jnp.exp(k * jnp.log(y) - y - gammaln(k + 1))
    normal = erfc((jnp.exp(jnp.log(u) / 3) - 1 + 1 / (9 * k)) * jnp.sqrt(4.5 * k)) / 2
    direct = jnp.where(y < k * u, 0.0, at_least(1 - term * series, 0.0))
    tail = direct + jnp.clip(k / 2 - 2, 0, 1) * (normal - direct)
    # With P the lower tail, E min(X, x)/E X = u (1 - P(k, k u)) + P(k + 1, k u), and P(k + 1) = P(k) - term.
    lower = jnp.where(k * u < 1, term * (series - 1), 1 - tail - term)
    return (
        jnp.where(bursty, share * fast + (1 - share) * slow, tail),
        jnp.where(bursty, -(jnp.expm1(-rates[0] * x) + jnp.expm1(-rates[1] * x)) / 2, u * tail + lower) * mean,
    )


def _span(
    rho: jax.Array, rate: jax.Array, mean: jax.Array, scv: jax.Array, places: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Where the offered wait has its mass: around the peak of a concave bound on its log density."""

    def bound(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        stays, spent = patience_law(x, mean, scv)
        found = rate * rho * spent
        excess = at_least(found / places, 1.0)
        return jnp.minimum(found, places) + places * jnp.log(excess) - rate * x, rate * (rho * stays / excess - 1)

    def halve(_: int, bracket: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        low, high, top = bracket
        height, slope = bound(middle := (low + high) / 2)
        return jnp.where(slope > 0, middle, low), jnp.where(slope > 0, high, middle), jnp.maximum(top, height)

    def newton(_: int, ends: jax.Array) -> jax.Array:
        height, slope = bound(ends)
        outside = (height < top - _DECAY) & (jnp.stack([slope[0], -slope[1]]) > 0)
        return jnp.where(outside, ends + (top - _DECAY - height) / slope, ends)

    zero, most = jnp.zeros_like(rho), jnp.minimum(rho * mean, places / rate * (1 + jnp.log1p(rho)))
    top = lax.fori_loop(0, 10, halve, (zero, most, zero))[2]
    # Below a load of 1, the wait is no longer than if nobody gave up.
    last = jnp.minimum(rho * mean + (_DECAY + 1) / rate, (_DECAY + 1) / (rate * at_least(1 - rho, 1e-12)))
    low, high = lax.fori_loop(0, 8, newton, jnp.stack([zero, last]))
    return low, high


def impatient(
    rho: Real,
    servers: Real,
    mean: Real,
    scv: Real = 1.0,
    places: Real | None = None,
    peakedness: Real = 1.0,
    scale: Real = 1.0,
) -> Outcome:
    """M/M/m+G for a patience of this mean and SCV (Baccelli and Hebuterne 1981), and with `places` M/M/m/K+G.

    Let c = m/v, and y(x) = c rho E min(patience, x). A job finds n waiting and would be served after x with the weight
    c exp(-c x) y^n/n!, beside the mass L of `log_idle_mass`. Summed over the n < r/v that let it in, this is
    c exp(y - c x) Q(r/v, y). A Gauss rule integrates it, to about six digits for Erlang's A model.

    >>> round(float(impatient(1.0, 1, 1.0).loss), 4)  # as patient as a service is long: 1/e
    0.3679
    """
    steps = jnp.asarray(1e30 if places is None else at_least(places / scale, _LEAST_ROOM))
    rho, rate, mean, scv, steps = jnp.broadcast_arrays(rho * 1.0, servers / scale, at_least(mean, 1e-9), scv, steps)
    low, high = _span(*lax.stop_gradient((rho, rate, mean, scv * 1.0, steps)))
    # The nodes crowd at the start if the patience is much shorter than the span.
    near = lax.stop_gradient(low + mean + 1e-3 / rate)
    nodes, weights = ((x / 2).astype(rho.dtype).reshape((-1,) + (1,) * rho.ndim) for x in (_NODES + 1, _WEIGHTS))
    stretch = jnp.log1p((high - low) / near)
    beyond = near * jnp.expm1(nodes * stretch)
    x, width = low + beyond, weights * stretch * (near + beyond) * rate
    stays, spent = patience_law(x, mean, scv)
    found, log_idle = rate * rho * spent, log_idle_mass(rho, servers / peakedness)
    log_in, log_full = found - rate * x, jnp.full_like(x, -1e4)
    if places is not None:
        _, upper, density = _log_tails(*jnp.broadcast_arrays(jnp.log(found / steps + 1e-30), steps))
        log_in, log_full = log_in + upper, log_in + density - jnp.log(steps)
    top = lax.stop_gradient(jnp.maximum(jnp.maximum(log_in, log_full).max(0), log_idle))
    idle, admitted = jnp.exp(log_idle - top), width * jnp.exp(log_in - top)
    late, lost = admitted * stays, (admitted * (1 - stays) + width * jnp.exp(log_full - top)).sum(0)
    delayed, first, second = late.sum(0), (late * x).sum(0), (late * x**2).sum(0)
    served = idle + delayed
    total = served + lost
    spread = at_least(divide(second, first + 1e-15) * divide(delayed, first + 1e-15) - 1, 1e-6)
    # With no places, the little room that stands in for them must leave no wait.
    real = 1.0 if places is None else jnp.minimum(places / scale, _LEAST_ROOM) / _LEAST_ROOM
    queued = real * (admitted * spent).sum(0) / total
    return Outcome(lost / total, served / total, real * first / served, queued, real * delayed / served, spread)
