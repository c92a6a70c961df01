"""The law of a wait, from its mean, the probability of waiting, and the services that it is made of."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.laws import gamma_transform
from qnjax.formulas.safe import at_least, divide
from qnjax.formulas.tails import delay_scv
from qnjax.formulas.transforms.mixtures import Mixture, matched
from qnjax.linalg.rows import add_by, positions, take
from qnjax.model.flows import Flows
from qnjax.model.shapes import visit_shares

_OCTAVES = np.arange(-3.0, 9.0)  # the sizes, relative to the mean, by which the services of a station are pooled
_MOST_AGAIN = 0.99  # beyond this the sum is all but exponential, and its transform would cancel


class Wait(NamedTuple):
    """Waits by row. Numbers are [rows, designs or 1].

    A wait is 0, or else a sum of residual service times whose count is geometric, as in the formula of Pollaczek and
    Khinchine, stretched to the right mean. That is exact for M/G/1 and for GI/M/m.
    """

    delayed: jax.Array
    """The probability that it is not 0."""
    length: jax.Array
    """The mean of a wait that is not 0."""
    again: jax.Array
    """The probability that the sum has one more term."""
    service: Mixture
    """With mean 1."""
    service_scv: jax.Array
    service_third: jax.Array
    spread: jax.Array
    """A factor on the variance of a wait that is not 0: see `widened`."""
    known: tuple[jax.Array, jax.Array] | None
    """Where the method knows the SCV of such a wait: the weight of a gamma law in place of the sum, and that SCV."""

    def rows(self, index: np.ndarray) -> "Wait":
        return jax.tree.map(lambda x: take(x, index), self)

    @property
    def scv(self) -> jax.Array:
        """Of a wait that is not 0."""
        scv = self.spread * delay_scv(self.again, self.service_scv, self.service_third)
        return scv if self.known is None else scv + self.known[0] * (self.known[1] - scv)

    @property
    def variance(self) -> jax.Array:
        return self.delayed * self.length**2 * (1 + self.scv - self.delayed)

    def transform(self, s: jax.Array) -> jax.Array:
        """E exp(-s W), for s as [rows, points, designs or 1]."""
        delayed, again, spread = self.delayed[:, None], self.again[:, None], self.spread[:, None]
        z = s * (2 * self.length * self.spread * (1 - self.again) / (1 + self.service_scv))[:, None]
        residual = self.service.complement(z) / z
        positive = widened((1 - again) * residual / (1 - again * residual), spread)
        if self.known is not None:
            weight, scv = (x[:, None] for x in self.known)
            positive += weight * (gamma_transform(s, self.length[:, None], scv) - positive)
        return 1 - delayed + delayed * positive


def widened(transform: jax.Array, factor: jax.Array) -> jax.Array:
    """Phi(k s)^(1/k), given Phi(k s): a law with the same mean and k times the variance.

    The sum of k such times has the law of k equal copies of the original, which is how waits that rise and fall
    together can be added as if they were independent.
    """
    return jnp.exp(jnp.log(transform) / factor)


def waits_of(flows: Flows, services: Mixture, mean: jax.Array, delayed: jax.Array) -> Wait:
    """The stations' waits, given their visits' services."""
    at, station = flows.stations, flows.structure.visits.station
    scaled = services.scaled(divide(1.0, take(at.mean, station)))
    shares = scaled.weight * visit_shares(flows)[:, None]
    second, third = (add_by((shares * x).sum(1), station, flows.size) for x in scaled.moments()[1:])
    working = second > 0
    scv, third = jnp.where(working, at_least(second - 1, 0.0), 1.0), jnp.where(working, third, 6.0)
    if flows.structure.single_visits:
        pooled = Mixture._make(take(x, positions(station, flows.size)) for x in scaled)
    else:
        pooled = _pooled(scaled._replace(weight=shares), station, flows.size)
    idle = (0.0, 1 / pooled.weight.shape[1], 1.0, 1.0)
    pooled = Mixture._make(jnp.where(working[:, None], x, fill) for x, fill in zip(pooled, idle, strict=True))

    waiting = (delayed > 1e-12) & (mean > 1e-12 * at.mean)
    length = jnp.where(waiting, mean / jnp.where(waiting, delayed, 1.0), jnp.where(at.mean > 0, at.mean, 1.0))
    again = jnp.clip(1 - at.mean * (1 + scv) / (2 * at.servers * length), 0.0, _MOST_AGAIN)
    return Wait(jnp.where(waiting, delayed, 0.0), length, again, pooled, scv, third, jnp.ones_like(scv), None)


def _pooled(parts: Mixture, station: np.ndarray, size: int) -> Mixture:
    """One mixture for each station, in which parts of about the same size have been merged."""
    first, second, _ = parts.moments()
    octave = jnp.clip(jnp.log2(at_least(divide(second, first), 1e-3)), _OCTAVES[0], _OCTAVES[-1])
    near = at_least(1 - abs(octave[:, :, None] - jnp.asarray(_OCTAVES[:, None], octave.dtype)), 0.0)
    weight, *moments = (
        add_by((near * (parts.weight * x)[:, :, None]).sum(1), station, size) for x in (1.0, first, second)
    )
    mean, scv = matched(weight, *moments)
    mean *= divide(1.0, (weight * mean).sum(1, keepdims=True))
    return Mixture(jnp.zeros_like(weight[:, :1]), weight, mean, scv)
