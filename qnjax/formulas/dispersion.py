"""Indices of dispersion of model streams, and how they begin and end: Fendick and Whitt 1989, sections III and IV.

Ic(t) = Var A(t)/E A(t) is the index for counts, and I(t) = Var X(t)/(tau E X(t)) the index for work, where A and X are
the jobs and the work that arrive in a window of length t. Time runs in mean gaps, so that each stream has rate 1.
The gap of a renewal stream has SCV ca2, third moment m3, density f0 at 0 and transform f(s), all at mean 1.
For independent service times I = Ic + cs2, which is `variability.work_dispersion`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.formulas import renewal
from qnjax.formulas.laplace import Transform, invert_laplace
from qnjax.formulas.safe import Real

Curve = Callable[[jax.Array], Real]
"""An index of dispersion as an elementwise function of t >= 0. It may broadcast t against arrays of its own."""


def _per_job(variance: Curve, t: Real) -> jax.Array:
    """Ic(t) = Var A(t)/t, which starts at 1 when jobs come one at a time."""
    opened = jnp.greater(t, 0)
    window = jnp.where(opened, t, 1.0)
    return jnp.where(opened, variance(window) / window, 1.0)


def renewal_dispersion(t: Real, transform: Transform, *, terms: int = 24) -> jax.Array:
    """Ic(t) of any renewal stream, by inverting the transform of Var A(t): (62)."""
    return _per_job(lambda t: renewal.count_variance(t, 1.0, transform, terms=terms), t)


def standard_dispersion(t: Real, ca2: Real, *, terms: int = 24) -> jax.Array:
    """Ic(t) for the standard law of this SCV. Constant gaps give q (1 - q)/t, with q the fractional part of t."""
    return _per_job(lambda t: renewal.standard_count_variance(t, 1.0, ca2, terms=terms), t)


def two_phase_dispersion(t: Real, ca2: Real, decay: Real) -> jax.Array:
    """Ic(t) = ca2 - (ca2 - 1)(1 - exp(-gam t))/(gam t), for gaps with two exponential phases: (65) and (68).

    >>> round(float(two_phase_dispersion(1.5, 2.0, 2 / 3)), 3)  # 2 - (1 - 1/e)
    1.368
    """
    amplitude, decay = jnp.broadcast_arrays((1 - ca2) / decay, decay * 1.0)
    return _per_job(lambda t: renewal.mode_count_variance(t, 1.0, ca2, (amplitude[..., None], decay[..., None])), t)


def renewal_function(t: Real, transform: Transform, *, terms: int = 24) -> jax.Array:
    """H(t), the mean number of further arrivals within t > 0 of an arrival, by inverting f/(s (1 - f)): (62)."""
    return invert_laplace(lambda s: further_arrivals_transform(transform(s)) / s, t, terms=terms)


def covariance_density(t: Real, transform: Transform, *, terms: int = 24) -> jax.Array:
    """H'(t) - 1, half the second derivative of Var A(t), for t > 0: (63), which prints twice this."""
    return invert_laplace(lambda s: further_arrivals_transform(transform(s)) - 1 / s, t, terms=terms)


def further_arrivals_transform(f: Real) -> jax.Array:
    """a = f/(1 - f), the Stieltjes transform of H: (146), which swaps the left sides of its two equations."""
    return jnp.asarray(f / (1 - f))


def two_phase_renewal_function(t: Real, ca2: Real, decay: Real) -> jax.Array:
    """H(t) = t + (ca2 - 1)(1 - exp(-gam t))/2, for gaps with two exponential phases."""
    return jnp.asarray(t - (ca2 - 1) * jnp.expm1(-decay * t) / 2)


def tail_constant(ca2: Real, m3: Real) -> Real:
    """K = m3/3 - (ca2 + 1)^2/2, such that Ic(t) = ca2 - K/t + o(1/t) unless the gaps lie on a lattice: (115)."""
    return m3 / 3 - (ca2 + 1) ** 2 / 2


def two_phase_decay(ca2: Real, m3: Real) -> jax.Array:
    """gam = (ca2 - 1)/K: (67), which prints a product. At ca2 = 1 the curve is flat whatever gam is, and we give 1."""
    flat = jnp.abs(ca2 - 1) < 64 * jnp.finfo(jnp.result_type(ca2, 1.0)).eps
    return jnp.where(flat, 1.0, (ca2 - 1) / jnp.where(flat, 1.0, tail_constant(ca2, m3)))


def two_phase_density(ca2: Real, decay: Real) -> Real:
    """f0 = H'(0) = 1 + (ca2 - 1) gam/2, for gaps with two exponential phases."""
    return 1 + (ca2 - 1) * decay / 2


def hyperexponential_shape(share: Real, first: Real, second: Real) -> tuple[Real, Real]:
    """(ca2, gam) of gaps that have the rate `first` with probability p = `share`, and else `second`: (64) and (66).

    gam = (1 - p) mu1 + p mu2, once the mean is scaled to 1, and ca2 = 1 + 2 p (1 - p)(mu1 - mu2)^2/gam^2.
    """
    decay = (1 - share) * first + share * second
    return 1 + 2 * share * (1 - share) * ((first - second) / decay) ** 2, decay**2 / (first * second)


def _shares(rates: Real, means: Real) -> tuple[jax.Array, jax.Array]:
    """p = lam_i/lam and r = tau_i/tau, over the classes on the last axis."""
    rates, means = jnp.broadcast_arrays(rates, means)
    p = rates / rates.sum(-1, keepdims=True)
    return p, means / jnp.sum(p * means, axis=-1, keepdims=True)


def merged_dispersion(t: Real, curves: Curve, rates: Real, means: Real = 1.0) -> jax.Array:
    """I(t) = sum p r^2 I_i(p t) for independent classes with mean service times `means`: (57) and (60).

    Classes run along the last axis, and `curves` gives each one's index in its own mean gaps. With their indices for
    counts and no `means`, this is Ic(t), (56). n identical classes give I_1(t/n), (119). (60) misprints the argument.
    """
    p, r = _shares(rates, means)
    return jnp.sum(p * r**2 * curves(p * jnp.asarray(t)[..., None]), axis=-1)


class CurveEnds(NamedTuple):
    """How an index of dispersion for work begins and ends."""

    initial: Real
    """I(0), which is 1 + cs2."""
    slope: Real
    """D = I'(0)."""
    limit: Real
    """I(infinity)."""
    tail: Real
    """K, the paper's J'(1)."""

    def near_zero(self, t: Real) -> Real:
        """I(t) ~ I(0) + D t: (118)."""
        return self.initial + self.slope * t

    def near_infinity(self, t: Real) -> Real:
        """I(t) ~ I(infinity) - K/t: (70)."""
        return self.limit - self.tail / t

    def superposed(self, sources: Real) -> "CurveEnds":
        """The ends for n independent copies of the stream: D/n and n K, (144) and (151)-(153)."""
        return CurveEnds(self.initial, self.slope / sources, self.limit, self.tail * sources)


def renewal_ends(ca2: Real, cs2: Real, f0: Real, m3: Real) -> CurveEnds:
    """(1 + cs2, f0 - 1, ca2 + cs2, K) for one renewal stream with independent service times: (92), (99), (115)."""
    return CurveEnds(1 + cs2, f0 - 1, ca2 + cs2, tail_constant(ca2, m3))


def merged_ends(classes: CurveEnds, rates: Real, means: Real) -> CurveEnds:
    """The ends of `merged_dispersion`, from those of the classes on the last axis: (92), (102) and (116)."""
    p, r = _shares(rates, means)
    weights = (p * r**2, (p * r) ** 2, p * r**2, r**2)
    return CurveEnds(*(jnp.sum(weight * own, axis=-1) for weight, own in zip(weights, classes, strict=True)))


def light_traffic_slope(classes: CurveEnds, rates: Real, means: Real) -> jax.Array:
    """cz2'(0) = sum p^2 r^3 (1 + cs2_i)(f0_i - 1), exact for independent GI/G classes: (77) and (86)."""
    p, r = _shares(rates, means)
    return jnp.sum(p**2 * r**3 * classes.initial * classes.slope, axis=-1)


def heavy_traffic_slope(ca2: Real, idle_excess: Real) -> Real:
    """cz2'(1) = E Y^2/E Y - (ca2 + 1) for GI/G/1: (112), which prints ca2 - 1.

    `idle_excess` is E Y^2/(2 E Y) for the idle period Y as rho -> 1.
    """
    return 2 * idle_excess - (ca2 + 1)


def exponential_idle_excess(ca2: Real, m3: Real) -> Real:
    """E Y^2/(2 E Y) = m3/(3 (ca2 + 1)) for GI/M/1, (113). With `heavy_traffic_slope` it gives (114)."""
    return m3 / (3 * (ca2 + 1))
