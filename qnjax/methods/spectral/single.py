"""Spectra in networks where no station has more than one visit, so that jobs of different kinds never mix."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.spectra import power, times
from qnjax.linalg import powers
from qnjax.linalg.graph import Graph
from qnjax.linalg.loops import side_by_side
from qnjax.linalg.rows import add_by, materialize, product, stored_planes
from qnjax.methods.external import entry_stations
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
    return links.pieces == size - len(links.source)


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
        noise = materialize(filters.angle**2 * passed * filters.noise)
        return Spectra(powers.down_forest(*self, spectrum, passed, noise), None)


class Matrix(NamedTuple):
    """Any routing, where paths may meet again."""

    routing: jax.Array
    """[to, from, designs]."""
    entry: jax.Array
    """[station, stream, designs]."""
    pattern: Graph | None = None
    """The edges from the stations, and then from the streams, that may be in use. By default all."""

    @classmethod
    def of(cls, flows: Flows) -> "Matrix":
        links, streams, size = flows.structure.links, len(flows.structure.streams), flows.size
        stream, door = flows.structure.entries.source, entry_stations(flows)
        entry = add_by(flows.entry_probability, door * streams + stream, size * streams).reshape(size, streams, -1)
        pattern = Graph(size + streams, np.append(links.source, size + stream), np.append(links.target, door))
        return cls(links.dense(flows.link_probability), entry, pattern)

    def feed(self, sent: jax.Array) -> jax.Array:
        return product(self.routing**2, sent)

    def propagate(self, nodes: Nodes, filters: Filters, spectrum: jax.Array) -> Spectra:
        delay = service_delay(filters.omega, nodes.mean * filters.delayed, nodes.scv)
        gain = stored_planes(times(delay, filters.passed))
        matrix = side_by_side(self.routing[:, :, None], self.entry[:, :, None])[:, :, 0]
        # A station's own noise goes through D G, which is i angle times its gain D H.
        noise = filters.angle**2 * power(gain) * filters.noise
        heard = powers.through_loops(matrix, gain, noise, spectrum, self.pattern)
        looped = times(gain, heard.own)
        echo = jax.lax.complex(-filters.angle * looped.imag, filters.angle * looped.real)
        return Spectra(heard.power, _own(nodes, echo) * nodes.flow[:, None])


def noises(filters: Filters) -> tuple[jax.Array, jax.Array]:
    """The `noise` and `covariance` of `powers.hear`, where U is the response to departures and V to a shift in them."""
    sent = filters.replaced
    scale = -2 * power(filters.labels) * filters.coupling
    return materialize(power(sent) * filters.noise), jax.lax.complex(scale * sent.real, -scale * sent.imag)


def gather(
    nodes: Nodes, filters: Filters, spectrum: jax.Array, u: jax.Array, x: jax.Array, v: jax.Array | None = None
) -> Spectra:
    """Add up the sources of noise, from the responses of the work at each station (docs/background/spectral.md).

    The responses are to departures from each station (u), to each stream (x), and to a shift of a station's
    departures towards its longer jobs (v).
    """
    noise, covariance = noises(filters)
    return spectra_of(nodes, filters, powers.hear(noise, spectrum, u, x, v, covariance))


def spectra_of(nodes: Nodes, filters: Filters, heard: powers.Heard) -> Spectra:
    """`gather`, from the sums over those responses."""
    echo, foreign = times(filters.replaced, heard.own), heard.power
    own = _own(nodes, echo)
    if heard.cross is not None and heard.own_second is not None:
        foreign = jnp.concatenate([foreign, heard.cross[None]])
        shifted, back = times(filters.labels, heard.own_second), times(filters.labels, echo)
        own += 2 * (shifted.real * (1 - back.real) - shifted.imag * back.imag)
    return Spectra(foreign, own * nodes.flow[:, None])


def _own(nodes: Nodes, echo: jax.Array) -> jax.Array:
    """The excess of a station's services, as changed by their `echo` G U."""
    return (power(echo) - 2 * echo.real) * (nodes.scv - 1)[:, None]
