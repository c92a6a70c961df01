"""Renewal queues that stand for a measured index of dispersion, and their exact workloads: Fendick and Whitt 1989.

The symbols are those of `dispersion` and `workload`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.formulas.dispersion import CurveEnds, two_phase_decay, two_phase_density
from qnjax.formulas.laplace import Transform
from qnjax.formulas.laws import standard_complement
from qnjax.formulas.roots import bisect
from qnjax.formulas.safe import Real
from qnjax.formulas.variability import normalised_workload, workload_from_wait
from qnjax.formulas.workload import between_ends


class RenewalFit(NamedTuple):
    """A GI/G/1 queue, in the order of the arguments of `dispersion.renewal_ends`."""

    ca2: Real
    cs2: Real
    f0: Real
    m3: Real

    @property
    def feasible(self) -> jax.Array:
        """Whether any laws have these numbers."""
        return jnp.asarray((self.ca2 >= 0) & (self.cs2 >= 0) & (self.f0 >= 0) & (self.m3 >= (self.ca2 + 1) ** 2))


def fit_renewal(ends: CurveEnds) -> RenewalFit:
    """The GI/G/1 queue whose index for work has these ends: (140)-(142).

    For `ends.superposed(n)` this is (143), without the stray factor 1 + cs2 of its f0.
    """
    ca2 = ends.limit - ends.initial + 1
    return RenewalFit(ca2, ends.initial - 1, 1 + ends.slope, 3 * ends.tail + 1.5 * (ca2 + 1) ** 2)


def hyperexponential_from_moments(ca2: Real, m3: Real) -> tuple[jax.Array, jax.Array, jax.Array]:
    """(p, mu1, mu2) of the mixture of two exponentials with mean 1 and these moments; NaN unless ca2 > 1 and K > 0."""
    decay = two_phase_decay(ca2, m3)
    decay = jnp.where(jnp.greater(ca2, 1) & (decay > 0), decay, jnp.nan)
    # The rates have the sum f0 + gam and the product gam.
    density = two_phase_density(ca2, decay)
    first = (density + decay + jnp.sqrt((density + decay) ** 2 - 4 * decay)) / 2
    second = decay / first
    return (density - second) / (first - second), first, second


def exponential_service_workload(rho: Real, transform: Transform) -> jax.Array:
    """cz2 = 2 (1 - rho)/(1 - sigma) for GI/M/1, where sigma = f((1 - sigma)/rho) lies in (0, 1). Needs 0 <= rho < 1."""

    def solve(rho: jax.Array) -> jax.Array:
        return 2 * (1 - rho) / bisect(lambda idle: 1 - (1 - transform(idle / rho)) / idle, 0.0, jnp.ones_like(rho))

    return between_ends(rho, 2.0, jnp.nan, solve)


def two_phase_workload(rho: Real, ca2: Real, decay: Real, cs2: Real) -> jax.Array:
    """cz2, exactly, for gaps with two exponential phases and service times of the standard law, with transform B.

    The gaps have f(s) = (gam + f0 s)/(s^2 + (f0 + gam) s + gam). Lindley's equation then factors at the one positive
    root d of f(-d) B(d) = 1, which gives

        E W = 1/d - (1 - f0 rho)/(gam (1 - rho)) + rho^2 (1 + cs2)/(2 (1 - rho))

    The paper needs only H2/M/1, the case cs2 = 1.

    >>> round(float(two_phase_workload(0.5, 2.0, 2 / 3, 1.0)), 3)  # sqrt(6)
    2.449
    """
    f0 = two_phase_density(ca2, decay)

    def solve(rho: jax.Array) -> Real:
        root = bisect(lambda s: s - decay + (decay - f0 * s) * standard_complement(s, rho, cs2) / s, 0.0, f0 + decay)
        wait = 1 / root + (rho**2 * (1 + cs2) / 2 - (1 - f0 * rho) / decay) / (1 - rho)
        return normalised_workload(rho, workload_from_wait(rho, wait, cs2))

    return between_ends(rho, 1 + cs2, ca2 + cs2, solve)


def model_fit_workload(rho: Real, ends: CurveEnds) -> jax.Array:
    """cz2 of the two-phase GI/G/1 queue that has the curve's I(0), I(infinity) and K: section V-C. It ignores D.

    For ca2 > 1 this is the paper's hyperexponential fit. It is NaN where no two phases come near: if K and ca2 - 1
    differ in sign, or if the density f0 that follows from them is negative.
    """
    fit = fit_renewal(ends)
    decay = two_phase_decay(fit.ca2, fit.m3)
    slack = -256 * jnp.finfo(decay.dtype).eps  # Erlang-2 and constant service lie on the edge
    exists = (decay > 0) & (two_phase_density(fit.ca2, decay) >= slack) & (fit.ca2 >= 0) & (fit.cs2 >= slack)
    ca2, decay, cs2 = (jnp.where(exists, value, 1.0) for value in (fit.ca2, decay, fit.cs2))
    return jnp.where(exists, two_phase_workload(rho, ca2, decay, cs2), jnp.nan)


def ott_zucker_transform(s: Real, variance_transform: Real) -> Real:
    """f(s) of the renewal stream with the same index for counts, from the Laplace transform V(s) of Var A(t).

    By (145), the further arrivals after an arrival have a(s) = (s^2 V - 1)/2 + 1/s, and f = a/(1 + a) by (146).
    """
    further = (s**2 * variance_transform - 1) / 2 + 1 / s
    return further / (1 + further)


def merged_ott_zucker_transform(s: Real, transforms: Transform, rates: Real) -> jax.Array:
    """f(s) of the renewal stream with the same index for counts as independent renewal streams together: (148).

        1/(1 - f(s)) = sum p_i/(1 - f_i(s/p_i)) + (1 - sum p_i^2)/s,    p_i = lam_i/lam

    Streams run along the last axis, and `transforms` gives each one's f_i at mean 1. The paper writes a for f. The
    result is a true law if every f_i mixes exponentials, and otherwise still serves `exponential_service_workload`.
    """
    p = rates / jnp.sum(rates, axis=-1, keepdims=True)
    own = jnp.sum(p / (1 - transforms(jnp.asarray(s)[..., None] / p)), axis=-1)
    return 1 - 1 / (own + (1 - jnp.sum(p**2, axis=-1)) / s)
