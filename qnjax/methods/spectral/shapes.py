"""How a named law differs from the standard law with the same SCV, and what that does to spectra and waits.

With Phi the transform of a law of mean 1, g(s) = 2 Phi/(1 - Phi) - 2/s is the excess spectrum of its renewal stream,
weighed as by a queue with the relaxation time 1/s. A *shape* is the change in g/(1 + c2) at three values of s. Models
that name no such law compute none of this.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.safe import divide
from qnjax.formulas.spectra import contrast
from qnjax.formulas.transforms.mixtures import Mixture, standard_mixture
from qnjax.linalg.rows import add_by, positions, take
from qnjax.methods.external import entry_stations
from qnjax.model.flows import Flows
from qnjax.model.shapes import is_standard, mixtures_of
from qnjax.model.structure import Law

_POINTS = np.array([0.3, 2.0, 12.0])  # s, times (1 + c2)/2
_POLES = np.array([6.0, 1.0, 1 / 6, 1 / 36])  # memories, over (1 + c2)/2
_AMPLITUDES = np.linalg.inv(1 / (1 + np.outer([0.0, *_POINTS], _POLES)))[:, 1:]  # of poles that make up a shape


class Shapes(NamedTuple):
    """[stations, 3, designs or 1]."""

    service: jax.Array
    entering: jax.Array
    """Of the streams from outside, each weighed by how much of its noise reaches the station."""


def shape_of(laws: Mixture, scv: jax.Array) -> jax.Array:
    """[rows, 3, designs or 1]."""
    s = jnp.asarray(_POINTS[:, None], scv.dtype) * 2 / (1 + scv[:, None])
    return 2 * (1 / laws.complement(s) - 1 / standard_mixture(scv).complement(s)) / (1 + scv[:, None])


def named_shapes(laws: Sequence[Law], scv: jax.Array) -> jax.Array | None:
    """`shape_of` these laws, with 0 for a standard one. None if they all are."""
    named = np.flatnonzero([not is_standard(law) for law in laws])
    if not len(named):
        return None
    scv = take(scv, named)
    return take(shape_of(mixtures_of([laws[k] for k in named.tolist()], scv), scv), positions(named, len(laws)))


def shaped_excess(omega: jax.Array, shape: jax.Array, scv: jax.Array) -> jax.Array:
    """What a shape adds to an excess spectrum: four poles that leave its level at 0 alone, and match g elsewhere.

    `omega` is [rows, frequencies, designs], in radians per mean time of the law.
    """
    shape, size = shape.astype(omega.dtype), (1 + scv[:, None]).astype(omega.dtype)
    squared = (omega * size / 2) ** 2
    poles = [1 / (1 + squared * float(memory) ** 2) for memory in _POLES]
    amplitudes = (sum(float(w) * shape[:, k, None] for k, w in enumerate(row)) for row in _AMPLITUDES)
    return size * sum(amplitude * pole for amplitude, pole in zip(amplitudes, poles, strict=True))


def stream_shapes(flows: Flows) -> jax.Array | None:
    return named_shapes([stream.law for stream in flows.structure.streams], flows.parameters.arrival_scv)


def shapes_of(flows: Flows) -> Shapes | None:
    """A station's services count by their share of its second moment."""
    structure, p, at = flows.structure, flows.parameters, flows.stations
    services, streams = named_shapes(structure.laws, p.service_scv), stream_shapes(flows)
    if services is None and streams is None:
        return None
    pooled = entering = jnp.zeros((flows.size, len(_POINTS), 1), at.scv.dtype)
    if services is not None:
        own = take(services * (1 + p.service_scv[:, None]), structure.visits.service)
        weight, second = flows.visit_service[0] ** 2, flows.station_flow * at.mean**2 * (1 + at.scv)
        sums = (flows.pool(flows.arrange_visits(own[:, k]) * weight) for k in range(len(_POINTS)))
        pooled = jnp.stack([divide(x, second) for x in sums], 1)
    if streams is not None:
        station, source = entry_stations(flows), structure.entries.source
        weight = divide(flows.entry_flow, take(flows.station_flow, station)) * flows.entry_probability
        entering = add_by(weight[:, None] * take(streams, source), station, flows.size)
    return Shapes(pooled, entering)


def renewal_root(gaps: Mixture, rho: jax.Array) -> jax.Array:
    """The root in (0, 1) of sigma = Phi((1 - sigma)/rho), for gaps of mean 1: the probability of a wait in GI/M/1.

    Newton's method on s/(1 - Phi(s)) = 1/rho, whose left side is nearly straight.
    """

    def stretch(s: jax.Array) -> jax.Array:
        return s / gaps.complement(s[:, None])[:, 0]

    def newton(s: jax.Array, _: None) -> tuple[jax.Array, None]:
        value, slope = jax.jvp(stretch, (s,), (jnp.ones_like(s),))
        return jnp.clip(s - (value - 1 / rho) / slope, s / 30, 1 / rho), None

    second = (gaps.weight * gaps.moments()[1]).sum(1)
    return 1 - rho * jax.lax.scan(newton, (1 / rho - 1) / second, length=6)[0]


def with_renewal_roots(
    flows: Flows, shapes: Shapes | None, wait: jax.Array, delayed: jax.Array, doubt: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The wait and its probability, made exact where one stream with a named law feeds one exponential server.

    The `doubt` about its law is then 0. The exact values fade into the given ones as a station departs from that case.
    """
    structure, at, p = flows.structure, flows.stations, flows.parameters
    streams = [structure.streams[k] for k in structure.entries.source]
    rows = np.flatnonzero([s.kind == "renewal" and s.law.name not in (None, "exponential") for s in streams])
    if not len(rows):
        return wait, delayed, doubt
    station, scv = entry_stations(flows)[rows], take(p.arrival_scv, structure.entries.source[rows])
    rho = jnp.clip(take(at.rho, station), 1e-4, 1 - 1e-4)
    root = renewal_root(mixtures_of([streams[k].law for k in rows], scv), rho)
    distance = (contrast(at.scv) / 0.2) ** 2 + (contrast(at.servers) / 0.08) ** 2
    if shapes is not None:
        distance += ((shapes.service / 0.02) ** 2).sum(1)
    alone = divide(take(flows.entry_flow * flows.entry_probability, rows), take(flows.station_flow, station)) ** 32
    weight = alone * take(jnp.exp(-distance) * (at.rho > 1e-4), station)
    own = take(at.rho, station)
    queue = take(at.mean / (1 - at.rho), station) * (
        root * (1 - rho) / (1 - root) + own * take(at.scv - 1, station) / 2
    )
    exact = jnp.maximum(queue, 0.0), 1 - (1 - root) * (1 - own) / (1 - rho), jnp.zeros_like(own)
    wait, delayed, doubt = (
        x + add_by(weight * (y - take(x, station)), station, flows.size)
        for x, y in zip((wait, delayed, doubt), exact, strict=True)
    )
    return wait, delayed, doubt
