"""Spectra in networks where no station has more than one visit, so that jobs of different kinds never mix."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from qnjax.formulas.spectra import power
from qnjax.linalg.graph import Graph
from qnjax.linalg.rows import add_by, materialize, product, take
from qnjax.linalg.solvers import choose, solve, solve_chain
from qnjax.linalg.sums import total
from qnjax.methods.external import entry_stations
from qnjax.methods.spectral.loops import close
from qnjax.methods.spectral.stations import Filters, Nodes, service_delay, spread
from qnjax.model.flows import Flows
from qnjax.model.structure import Structure


class Spectra(NamedTuple):
    """The excess spectrum of the work that arrives at each station, times its flow."""

    foreign: jax.Array
    """Of noise that arose elsewhere, in parts: from bursty sources, from regular ones, and any from mixing jobs."""
    own: jax.Array | None
    """Of the station's own noise, which came back. None where nothing can."""


Propagate = Callable[[Nodes, Filters, jax.Array], Spectra]
"""From the stations, their filters and `Sources.spectrum` to the spectra."""


def is_forest(structure: Structure) -> bool:
    """Whether each source of noise has at most one path to each station, and none back to its own."""
    links, size = structure.links, len(structure.stations)
    if not structure.single_visits or len(structure.entries.source) > len(structure.streams):
        return False
    edges = coo_matrix((np.ones(len(links.source)), (links.source, links.target)), shape=(size, size))
    return bool(connected_components(edges, directed=False)[0] == size - len(links.source))


class Forest(NamedTuple):
    """In a forest nothing interferes, so powers add: a station sends on |D|^2 (|H|^2 arriving + |G|^2 noise)."""

    links: Graph
    kept: jax.Array
    """By link: its squared probability."""
    entries: Graph
    """From streams to stations."""
    entered: jax.Array
    """By entry: its squared probability."""

    @classmethod
    def of(cls, flows: Flows) -> "Forest":
        entries = Graph(flows.size, flows.structure.entries.source, entry_stations(flows))
        return cls(flows.structure.links, flows.link_probability**2, entries, flows.entry_probability**2)

    def feed(self, sent: jax.Array) -> jax.Array:
        return self.links.pusher(self.kept)(sent)

    def propagate(self, nodes: Nodes, filters: Filters, spectrum: jax.Array) -> Spectra:
        blur = materialize(nodes.mean * filters.delayed * spread(nodes.scv))[:, None] * filters.omega
        passed = materialize(1 / ((1 + filters.angle**2) * (1 + blur**2)))
        noise = jnp.moveaxis(materialize(filters.angle**2 * passed * filters.noise), 0, 1)
        outside = take(jnp.moveaxis(spectrum, 0, 1), self.entries.source) * self.entered[:, None, None]
        arriving = jnp.broadcast_to(add_by(materialize(outside), self.entries.target, self.links.size), noise.shape)
        if len(self.kept):
            spread_out = _along_line if choose(self.links, 2) is solve_chain else _through_trees
            arriving = spread_out(self.links, self.kept, arriving, passed[:, None], noise)
        return Spectra(jnp.moveaxis(arriving, 1, 0), None)


def _along_line(links: Graph, kept: jax.Array, outside: jax.Array, passed: jax.Array, noise: jax.Array) -> jax.Array:
    """`_through_trees` where each station is fed only by the one before it."""

    def step(sent: jax.Array, row: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        kept, outside, passed, noise = row
        arriving = materialize(outside + kept * sent)
        return materialize(passed * arriving + noise), arriving

    order = links.band.order
    rows = tuple(take(x, order) for x in (add_by(kept, links.target, links.size), outside, passed, noise))
    return take(jax.lax.scan(step, jnp.zeros_like(noise[0]), rows)[1], np.argsort(order))


def _through_trees(links: Graph, kept: jax.Array, outside: jax.Array, passed: jax.Array, noise: jax.Array) -> jax.Array:
    """The power that arrives, as [stations, parts, frequencies, designs]."""

    def flat(x: jax.Array) -> jax.Array:
        return materialize(jnp.broadcast_to(x, (len(x), *noise.shape[1:]))).reshape(len(x), -1)

    weights = kept if kept.shape[1] == 1 else flat(kept[:, None, None])
    sent = solve(links, weights, flat(passed * outside + noise), flat(passed))
    return outside + materialize(links.push(weights, sent)).reshape(noise.shape)


class Matrix(NamedTuple):
    """Any routing, where paths may meet again."""

    routing: jax.Array
    """[to, from, designs]."""
    entry: jax.Array
    """[station, stream, designs]."""

    @classmethod
    def of(cls, flows: Flows) -> "Matrix":
        streams = len(flows.structure.streams)
        cell = entry_stations(flows) * streams + flows.structure.entries.source
        entry = add_by(flows.entry_probability, cell, flows.size * streams).reshape(flows.size, streams, -1)
        return cls(flows.structure.links.dense(flows.link_probability), entry)

    def feed(self, sent: jax.Array) -> jax.Array:
        return product(self.routing**2, sent)

    def propagate(self, nodes: Nodes, filters: Filters, spectrum: jax.Array) -> Spectra:
        delay = materialize(service_delay(filters.omega, nodes.mean * filters.delayed, nodes.scv))
        opened, size = side_by_side(self.routing[:, :, None] * delay, self.entry[:, :, None]), len(self.routing)
        response = close(opened, materialize(filters.passed))
        return gather(nodes, filters, spectrum, response[:, :size], response[:, size:])


def side_by_side(*blocks: jax.Array, axis: int = 1) -> jax.Array:
    """Blocks [outputs, inputs, frequencies or 1, designs or 1], joined."""
    batch = jnp.broadcast_shapes(*(block.shape[2:] for block in blocks))
    return jnp.concatenate([jnp.broadcast_to(block, (*block.shape[:2], *batch)) for block in blocks], axis=axis)


def gather(
    nodes: Nodes, filters: Filters, spectrum: jax.Array, u: jax.Array, x: jax.Array, v: jax.Array | None = None
) -> Spectra:
    """Add up the sources of noise, from the responses of the work at each station (docs/background/spectral.md).

    The responses are to departures from each station (u), to each stream (x), and to a shift of a station's
    departures towards its longer jobs (v).
    """
    others = ~np.eye(len(u), dtype=bool)[:, :, None, None]
    sent, labels = filters.replaced, filters.labels
    noise, reach = materialize((power(sent) * filters.noise, jnp.where(others, power(u), 0)))
    foreign = total(materialize(power(x)) * spectrum[:, None], 2) + total(reach * noise[:, None], 2)
    echo = sent * _diagonal(u)
    own = (power(echo) - 2 * echo.real) * (nodes.scv - 1)[:, None]
    if v is not None:
        covariance = materialize(-2 * power(labels) * sent.conj() * filters.coupling)
        mixed = jnp.where(others, (v * u.conj() * covariance).real, 0).sum(1)
        foreign = jnp.concatenate([foreign, mixed[None]])
        own += 2 * (labels * _diagonal(v) * (1 - (labels * echo).conj())).real
    return Spectra(foreign, own * nodes.flow[:, None])


def _diagonal(matrix: jax.Array) -> jax.Array:
    size = len(matrix)
    return matrix.reshape(size * size, *matrix.shape[2:])[:: size + 1]
