"""How variable the arrivals at each visit are, where stations lose jobs or jobs circulate.

These are the linear equations of Whitt 1994 for each class's departures, kept at three time scales. The methods do not
put the answers into a formula as they are: they are what the fitted corrections look at.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qnjax.formulas.safe import Real, divide
from qnjax.formulas.spectra import burstiness
from qnjax.linalg.graph import Graph
from qnjax.linalg.rows import add_by, materialize, take
from qnjax.methods.congestion.flows import entry_count, exit_probability, visit_shares
from qnjax.model.flows import Flows

_HOPS = 12  # variability is followed over so many steps of a route
_POWERS = (1.5, 6.0, 30.0)  # a station replaces the share rho^power of what arrives: quick, middling and slow


class Arrivals(NamedTuple):
    """What reaches each visit, as [..., visits, designs]."""

    bursty: jax.Array
    """By time scale: the excess of the SCV over 1 that comes from sources above 1."""
    regular: jax.Array
    """The same, from sources below 1."""
    paced: jax.Array
    """How much of the stream is paced by busy stations upstream."""
    limited: jax.Array
    """How much of it is shaped by their limits."""


def _moves(flows: Flows) -> tuple[Graph, jax.Array]:
    """The moves and their probabilities, with those from the end of a closed class's cycle to its beginning."""
    structure, graph = flows.structure, flows.structure.graph
    owner, doors = structure.visits.owner, structure.entries.target
    doors = doors[np.isin(owner[doors], structure.limits.closed)]
    if not len(doors):
        return graph, flows.move_probability
    source, door = np.nonzero(owner[:, None] == owner[doors])
    again = take(exit_probability(flows), source) * take(entry_count(flows), doors[door])
    width = max(again.shape[1], flows.move_probability.shape[1])
    parts = [jnp.broadcast_to(x, (len(x), width)) for x in (flows.move_probability, again)]
    closed = Graph(graph.size, np.append(graph.source, source), np.append(graph.target, doors[door]))
    return closed, jnp.concatenate(parts)


def arrivals(flows: Flows, busy: jax.Array, gain: jax.Array, kept: jax.Array, smoothing: Real) -> Arrivals:
    """Follow the excess e = SCV - 1 from visit to visit.

    By station: `busy` is the share of its servers in use, `gain` is d log(served)/d log(offered), and `kept` the share
    served. A station passes the amplitude h of its total stream, h^2 = gain^2 (1 - w), and a visit with the share u of
    it sends on

        kept ((1 - u (1 - h))^2 e + u (1 - h)^2 (E - u e)) + u ((1 - gain)^2 + gain^2 w) (cs2 - 1) - u smoothing,

    where E = sum u e. A move of probability p passes p e, and merging streams are averaged.
    """
    structure, (graph, chance), scv = flows.structure, _moves(flows), flows.stations.scv
    station, entries = structure.visits.station, structure.entries
    u, pool = visit_shares(flows)[:, None], lax.rsqrt(1 + (flows.stations.servers - 1) * (1 - busy))
    w = jnp.stack([(busy + 1e-9) ** power * pool for power in _POWERS], axis=1)
    passed, replaced = gain[:, None] * jnp.sqrt(1 - w + 1e-6), ((1 - gain) ** 2)[:, None] + gain[:, None] ** 2 * w
    high = ((scv - 1) * burstiness(scv))[:, None]
    made = (replaced * high, replaced * ((scv - 1)[:, None] - high) - jnp.asarray(smoothing)[..., None, :])
    width = max(x.shape[-1] for x in (*made, u, chance, kept, flows.parameters.arrival_scv, flows.entry_probability))

    def channels(*parts: jax.Array) -> jax.Array:
        return jnp.concatenate([jnp.broadcast_to(x, (*x.shape[:2], width)) for x in parts], axis=1)

    own = u * take(channels(*made, replaced[:, :1], (1 - gain)[:, None]), station)
    held = 1 - take(channels(passed, passed, passed[:, :1], passed[:, 2:]), station)
    thinned = take(kept, station)[:, None]
    same, pooled = thinned * (1 - 2 * u * held), thinned * u * held**2

    is_open = ~np.isin(structure.stream_owner[entries.source], structure.limits.closed)[:, None]
    entering = take(flows.stream_share, entries.source) * flows.entry_probability * is_open
    moving = take(flows.visit_count * thinned[:, 0], graph.source) * chance
    per_count = divide(1.0, add_by(entering, entries.target, graph.size) + add_by(moving, graph.target, graph.size))
    weight = (moving * chance * take(per_count, graph.target))[:, None]
    given = take(flows.parameters.arrival_scv, entries.source)
    excess = entering * flows.entry_probability * (given - 1)
    up, down = (
        jnp.repeat((per_count * add_by(excess * part, entries.target, graph.size))[:, None], len(_POWERS), axis=1)
        for part in (burstiness(given), 1 - burstiness(given))
    )
    outside = channels(up, down, 0 * up[:, :2])
    own, same, pooled, weight, outside = materialize((own, same, pooled, weight, outside))

    def hop(e: jax.Array, _: None) -> tuple[jax.Array, None]:
        sent = materialize(same * e + pooled * take(add_by(u * e, station, flows.size), station) + own)
        return materialize(outside + add_by(weight * take(sent, graph.source), graph.target, graph.size)), None

    found = jnp.moveaxis(lax.scan(hop, outside, length=_HOPS)[0], 1, 0)
    return Arrivals(found[:3], found[3:6], found[6], found[7])


def returning(flows: Flows) -> tuple[jax.Array, jax.Array]:
    """By visit: the share of its arrivals that come straight from its own station, and after one other."""
    structure, links, graph = flows.structure, flows.structure.links, flows.structure.graph
    number = {edge: k for k, edge in enumerate(zip(links.source, links.target, strict=True))}
    back = np.array([number.get((j, i), -1) for i, j in number], int)[structure.move_link]
    itself = (links.source == links.target)[structure.move_link]
    share = take(flows.visit_count, graph.source) * flows.move_probability
    share *= take(divide(1.0, flows.visit_count), graph.target)
    there = take(flows.link_probability, np.where(itself, -1, back))
    first, second = (add_by(share * x, graph.target, graph.size) for x in (itself[:, None], there))
    return jnp.minimum(first, 1), jnp.minimum(second, 1)
