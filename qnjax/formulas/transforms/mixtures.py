"""Every law that a model can name, as a least time plus a mixture of gamma laws.

That one form has a transform and moments in closed form. It is exact for the standard and the gamma law. Any other
law is cut into slices by probability, thinner towards its long times, and each slice keeps its mean and variance.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import digamma, gammaln

from qnjax.formulas.laws import gamma_complement, hyperexponential_phases
from qnjax.formulas.safe import Real, at_least, divide, sqrt

# As normal scores. The usual percentiles lie on edges, where the errors of two slices cancel.
_EDGES = np.array([-6, -2.2, -1.5, -1, -0.6, -0.2, 0.2, 0.6, 0.95, 1.28, 1.64, 2, 2.33, 2.7, 3.09, 3.5, 4.1, 5, 8])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_SCORES = _EDGES[:-1, None] + np.diff(_EDGES)[:, None] * (_NODES + 1) / 2  # [slices, nodes], of the normal law
_CHANCES = np.diff(_EDGES)[:, None] * _WEIGHTS * np.exp(-(_SCORES**2) / 2)
_CHANCES /= _CHANCES.sum()
_BELOW, _ABOVE = np.vectorize(math.erfc)(np.array([-_SCORES, _SCORES]) / 2**0.5) / 2  # SciPy is slow to import
_LOG_ABOVE = np.where(_SCORES < 0, np.log1p(-_BELOW * (_SCORES < 0)), np.log(_ABOVE))
_REACH = 8.0  # a time is taken never to fall so many standard deviations below its mean

SLICES = len(_SCORES)


class Mixture(NamedTuple):
    """Laws by row. Each field is [rows, parts, designs or 1], and `least` has one part."""

    least: jax.Array
    weight: jax.Array
    mean: jax.Array
    """Of the gamma time that is added to `least`."""
    scv: jax.Array

    def scaled(self, factor: jax.Array) -> "Mixture":
        """The laws of these times multiplied by `factor`, [rows, designs or 1]."""
        return self._replace(least=self.least * factor[:, None], mean=self.mean * factor[:, None])

    def moments(self) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The first three moments of each part, `least` included."""
        mean, variance = self.least + self.mean, self.mean**2 * self.scv
        return mean, mean**2 + variance, mean**3 + 3 * mean * variance + 2 * variance * self.mean * self.scv

    def added_complement(self, s: jax.Array) -> jax.Array:
        """1 - E exp(-s (X - least)), for s as [rows, points, designs or 1]."""
        weight, mean, scv = (x[:, :, None] for x in self[1:])
        return (weight * gamma_complement(s[:, None], mean, scv)).sum(1)

    def complement(self, s: jax.Array) -> jax.Array:
        """1 - E exp(-s X), without the cancellation of that difference at small s."""
        waited = -jnp.expm1(-s * self.least)
        return waited + (1 - waited) * self.added_complement(s)


def _least(scv: jax.Array) -> jax.Array:
    return at_least(1 - _REACH * sqrt(scv), 0.0)


def gamma_mixture(scv: jax.Array) -> Mixture:
    """The gamma laws of mean 1 and these SCVs, [rows, designs or 1]."""
    scv = scv[:, None]
    least = _least(scv)
    return Mixture(least, jnp.ones_like(scv), 1 - least, jnp.where(least > 0, _REACH**-2, scv))


def standard_mixture(scv: jax.Array) -> Mixture:
    """The standard laws of mean 1: see `qnjax.formulas.laws`."""
    gamma, bursty = gamma_mixture(scv), scv[:, None] > 1
    share, fast, slow = hyperexponential_phases(1.0, at_least(scv, 1.0))
    mean = jnp.where(bursty, jnp.stack([1 / fast, 1 / slow], 1), gamma.mean)
    return Mixture(gamma.least, jnp.stack([share, 1 - share], 1), mean, jnp.where(bursty, 1.0, gamma.scv) + 0 * mean)


def _sliced(values: jax.Array, least: jax.Array) -> Mixture:
    """From quantiles at `_SCORES`, as [rows, slices, nodes, designs], and the least time as [rows, designs]."""
    chance, least = jnp.asarray(_CHANCES[..., None], values.dtype), least[:, None]
    added, weight = at_least(values - least[:, None], 0.0), chance.sum(1)
    mean = (chance * added).sum(2) / weight
    scv = (chance * (divide(added, mean[:, :, None], 1.0) - 1) ** 2).sum(2) / weight
    mean *= divide(1 - least, (weight * mean).sum(1, keepdims=True), 1.0)
    return Mixture(least, jnp.broadcast_to(weight, mean.shape), mean, scv)


def weibull_power(scv: Real) -> jax.Array:
    """The p for which E^p has this SCV, E being exponential: 1 + c2 = Gamma(1 + 2p)/Gamma(1 + p)^2."""
    target = jnp.log1p(scv)
    close = sqrt(6 * target) / np.pi
    close *= 1 + 0.73 * close  # the series, which serves where the gamma functions would cancel
    power = jnp.where(target < 1e-4, 0.01, close)
    goal = jnp.where(target < 1e-4, 1.6e-4, target)
    for _ in range(4):
        misfit = gammaln(1 + 2 * power) - 2 * gammaln(1 + power) - goal
        power -= misfit / (2 * (digamma(1 + 2 * power) - digamma(1 + power)))
    return jnp.where(target < 1e-4, close, power)


def named_mixture(name: str | None, scv: jax.Array) -> Mixture:
    """The laws of mean 1 with this name and these SCVs, [rows, designs or 1]."""
    if name not in ("lognormal", "weibull", "pareto", "uniform"):
        return gamma_mixture(scv) if name == "gamma" else standard_mixture(scv)
    scores, below, log_above = (jnp.asarray(x[..., None], scv.dtype) for x in (_SCORES, _BELOW, _LOG_ABOVE))
    c2 = scv[:, None, None]
    if name == "lognormal":
        return _sliced(jnp.exp(sqrt(jnp.log1p(c2)) * scores - jnp.log1p(c2) / 2), _least(scv))
    if name == "weibull":
        power = weibull_power(c2)
        return _sliced(jnp.exp(power * jnp.log(-log_above) - gammaln(1 + power)), _least(scv))
    if name == "pareto":
        power = sqrt(c2) / (sqrt(c2) + jnp.sqrt(1 + c2))  # 1/alpha
        return _sliced((1 - power) * jnp.exp(-power * log_above), 1 - power[:, 0, 0])
    return _sliced(1 + sqrt(3 * c2) * (2 * below - 1), at_least(1 - sqrt(3 * scv), 0.0))


def triangular_mixture(corners: np.ndarray, dtype: np.dtype) -> Mixture:
    """The one law with this low, mode and high, whose mean is 1."""
    low, mode, high = corners
    rising = low + np.sqrt(_BELOW * (high - low) * (mode - low))
    falling = high - np.sqrt((1 - _BELOW) * (high - low) * (high - mode))
    values = np.where(_BELOW * (high - low) < mode - low, rising, falling)
    return _sliced(jnp.asarray(values[None, :, :, None], dtype), jnp.full((1, 1), low, dtype))


def empirical_mixture(samples: np.ndarray, dtype: np.dtype) -> Mixture:
    """The one law of these samples, whose mean is 1. It is exact if they have few different values."""
    values, counts = np.unique(samples, return_counts=True)
    chance, added = counts / len(samples), values - values[0]
    middles, edges = np.cumsum(chance) - chance / 2, [NormalDist().cdf(edge) for edge in _EDGES[1:-1]]
    part = np.arange(len(values)) if len(values) <= SLICES else np.searchsorted(edges, middles)
    weight = np.bincount(part, chance, SLICES)
    mean, second = (np.bincount(part, chance * added**k, SLICES) / np.maximum(weight, 1e-300) for k in (1, 2))
    scv = np.maximum(second / np.maximum(mean**2, 1e-300) - 1, 0)
    return Mixture._make(jnp.asarray(x[None, :, None], dtype) for x in (values[:1], weight, mean, scv))


def matched(weight: jax.Array, first: jax.Array, second: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The mean and SCV of a part that has this weight, and adds so much to the first and second moments."""
    present = jnp.where(weight > 1e-12, weight, 0.0)
    mean = at_least(divide(first, present), 0.0)
    return mean, at_least(divide(divide(second, present), mean**2, 1.0) - 1, 0.0)
