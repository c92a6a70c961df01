"""Spectra in networks where no station has more than one visit, so that jobs of different kinds never mix."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from qnjax.formulas.spectra import power
from qnjax.linalg.rows import add_by, take
from qnjax.linalg.solvers import solve
from qnjax.methods.external import entry_stations
from qnjax.methods.spectral.loops import close
from qnjax.methods.spectral.stations import Filters, Nodes, service_delay, spread
from qnjax.model.flows import Flows
from qnjax.model.structure import Structure


class Spectra(NamedTuple):
    """The excess spectrum of the work that arrives at each station, times its flow, by where the noise arose."""

    streams: jax.Array
    servers: jax.Array
    """At other stations."""
    own: jax.Array | None
    """At this station, and came back. None where nothing can."""


Propagate = Callable[[Nodes, Filters, jax.Array], Spectra]
"""From the stations, their filters and `Sources.spectrum` to the spectra."""


def is_forest(structure: Structure) -> bool:
    """Whether each source of noise has at most one path to each station, and none back to its own."""
    links, size = structure.links, len(structure.stations)
    if not structure.single_visits or len(structure.entries.source) > len(structure.streams):
        return False
    edges = coo_matrix((np.ones(len(links.source)), (links.source, links.target)), shape=(size, size))
    return bool(connected_components(edges, directed=False)[0] == size - len(links.source))


def through_forest(flows: Flows) -> Propagate:
    """In a forest nothing interferes, so powers add: a station sends on |D|^2 (|H|^2 arriving + |G|^2 noise)."""
    structure, kept, entered = flows.structure, flows.link_probability**2, flows.entry_probability**2

    def propagate(nodes: Nodes, filters: Filters, spectrum: jax.Array) -> Spectra:
        blur = (nodes.mean * filters.delayed * spread(nodes.scv))[:, None] * filters.omega
        passed = 1 / ((1 + filters.angle**2) * (1 + blur**2))
        shape = passed.shape[1:]

        def flat(x: jax.Array) -> jax.Array:
            return jnp.broadcast_to(x, (len(x), *shape)).reshape(len(x), shape[0] * shape[1])

        weights = kept if kept.shape[1] == 1 else flat(kept[:, None])
        outside = flat(take(spectrum, structure.entries.source) * entered[:, None])
        outside = add_by(outside, entry_stations(flows), flows.size)

        def arriving(leaving: jax.Array) -> jax.Array:
            if not len(weights):
                return jnp.zeros_like(leaving)
            return structure.links.push(weights, solve(structure.links, weights, leaving, flat(passed)))

        streams = outside + arriving(flat(passed) * outside)
        servers = arriving(flat(passed * filters.angle**2 * filters.noise))
        return Spectra(streams.reshape(passed.shape), servers.reshape(passed.shape), None)

    return propagate


def through_graph(flows: Flows) -> Propagate:
    """`interfering` for the routing of this model."""
    streams = len(flows.structure.streams)
    cell = entry_stations(flows) * streams + flows.structure.entries.source
    entry = add_by(flows.entry_probability, cell, flows.size * streams).reshape(flows.size, streams, -1)
    return interfering(flows.structure.links.dense(flows.link_probability), entry)


def interfering(routing: jax.Array, entry: jax.Array) -> Propagate:
    """For routing [to, from, designs] and entry [station, stream, designs], where paths may meet again."""

    def propagate(nodes: Nodes, filters: Filters, spectrum: jax.Array) -> Spectra:
        delay = service_delay(filters.omega, nodes.mean * filters.delayed, nodes.scv)
        response = close(side_by_side(routing[:, :, None] * delay, entry[:, :, None]), filters.passed)
        return gather(nodes, filters, spectrum, response[:, : len(routing)], response[:, len(routing) :])

    return propagate


def side_by_side(*blocks: jax.Array, axis: int = 1) -> jax.Array:
    """Blocks [outputs, inputs, frequencies or 1, designs or 1], joined."""
    batch = jnp.broadcast_shapes(*(block.shape[2:] for block in blocks))
    return jnp.concatenate([jnp.broadcast_to(block, (*block.shape[:2], *batch)) for block in blocks], axis=axis)


def gather(
    nodes: Nodes, filters: Filters, spectrum: jax.Array, u: jax.Array, x: jax.Array, v: jax.Array | None = None
) -> Spectra:
    """Add up the sources of noise, from the responses of the work at each station (docs/spectral.md).

    The responses are to departures from each station (u), to each stream (x), and to a shift of a station's
    departures towards its longer jobs (v).
    """
    size = len(u)
    others = ~np.eye(size, dtype=bool)[:, :, None, None]
    sent, labels = filters.replaced, filters.labels
    foreign = power(u) * (power(sent) * filters.noise)
    echo = sent * _diagonal(u)
    own = (power(echo) - 2 * echo.real) * (nodes.scv - 1)[:, None]
    if v is not None:
        foreign -= 2 * (v * u.conj() * (labels * sent.conj() * filters.coupling)).real
        own += 2 * (labels * _diagonal(v) * (1 - echo.conj())).real
    return Spectra((power(x) * spectrum).sum(1), jnp.where(others, foreign, 0).sum(1), own * nodes.flow[:, None])


def _diagonal(matrix: jax.Array) -> jax.Array:
    size = len(matrix)
    return matrix.reshape(size * size, *matrix.shape[2:])[:: size + 1]
