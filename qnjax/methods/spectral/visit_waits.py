"""How the wait at a station differs between the classes that share it.

A job of a bursty class finds its own forerunners in the queue, and one of a regular class finds fewer than the average
job does. A small fitted network shares the station's wait out accordingly, and leaves its mean as it is. The logarithm
of a visit's factor is a weighted sum of *causes*, which are 0 for Poisson streams that come from outside, and in
product-form networks. It fades in heavy traffic, where all jobs wait alike.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.safe import at_least, divide
from qnjax.formulas.spectra import contrast
from qnjax.linalg.rows import add_by, materialize, take
from qnjax.methods.base import Solution
from qnjax.methods.spectral.closure import network
from qnjax.methods.spectral.constants import Layers
from qnjax.methods.spectral.stations import squash
from qnjax.model.flows import Flows
from qnjax.model.shapes import visit_shares

CAUSES = 18


class Evidence(NamedTuple):
    """By visit."""

    inputs: jax.Array
    """[inputs, visits, designs], all bounded. The first `CAUSES` are the causes."""
    fade: jax.Array
    share: jax.Array
    """Of the arrivals at its station."""


def _stream_excess(flows: Flows) -> tuple[jax.Array, jax.Array]:
    """By class: how much burstier, and how much more regular, its streams are than Poisson ones."""
    structure, p = flows.structure, flows.parameters
    known = np.array([stream.kind != "periodic" for stream in structure.streams])[:, None]
    excess = known * flows.stream_share * 2 * contrast(p.arrival_scv) / p.arrival_sources
    excess = add_by(excess, structure.stream_owner, len(structure.classes))
    return at_least(excess, 0.0), at_least(-excess, 0.0)


def evidence_of(flows: Flows, wait: jax.Array, arrival_scv: jax.Array) -> Evidence:
    structure, at, (mean, scv) = flows.structure, flows.stations, flows.visit_service
    station, moves, pair = structure.visits.station, structure.moves, structure.visit_pair
    source, target, count = moves.source, moves.target, flows.visit_count

    def here(by_station: jax.Array) -> jax.Array:
        return take(by_station, station)

    def of_pair(by_visit: jax.Array) -> jax.Array:
        return take(add_by(by_visit, pair, len(structure.class_stations)), pair)

    came = divide(take(count, source) * flows.move_probability, take(count, target))

    def before(by_visit: jax.Array, by_move: jax.Array | np.ndarray | float = 1.0) -> jax.Array:
        """The mean over the visits that its jobs come from, with 0 for those from outside."""
        return add_by(came * by_move * take(by_visit, source), target, len(station))

    share, length = visit_shares(flows), divide(mean, here(at.mean), 1.0)
    link = np.unique(station[source] * flows.size + station[target], return_inverse=True)[1]
    along = take(share, source) * flows.move_probability, take(share, target) * came
    sent, received = (take(add_by(x, link, int(link.max(initial=0)) + 1), link) for x in along)

    per_server, rho, work = here(1 / flows.servers), here(at.rho), share * length
    jobs = divide(here(wait), here(at.mean) * at_least(per_server, 1e-6))
    busy, own, longer = jobs / (1 + jobs), contrast(scv), contrast(length)
    service, felt = here(contrast(at.scv)), here(contrast(at_least(arrival_scv, 0.0)))
    mixed = here(contrast(add_by(share * (length - 1) ** 2, station, flows.size), 0.3) + 1)
    later, class_work = before(jnp.ones_like(share)), of_pair(work)
    kept = 1 - busy * contrast(class_work, 0.3) / 2 - busy / 2
    fresh = 1 - later + before(kept * (1 - later + before(kept * (1 - later))))
    bursty, regular = (take(x, structure.visits.owner) for x in _stream_excess(flows))
    again, returns = before(jnp.ones_like(share), (station[source] == station[target])[:, None]), of_pair(count)
    causes = (
        *(excess * x for excess in (bursty, regular) for x in (1.0, fresh, class_work)),
        *(before(busy * x, sent) for x in (service, felt, mixed)),
        *(before(own), before(busy * share * own), before(longer), before(before(longer))),
        *(before(before(busy * share * service)), *(later * x for x in (service, felt, longer, mixed))),
    )
    traits = (
        *(rho, busy, jobs / (8 + jobs), per_server, share, work, class_work, longer, own, service, felt),
        *(later, fresh, again, contrast(returns), before(busy), before(rho), before(per_server), before(share)),
        *(before(jnp.ones_like(share), x) for x in (sent, received)),
    )
    inputs, fade = materialize((jnp.stack(jnp.broadcast_arrays(*causes, *traits)), 8 / (8 + jobs)))
    return Evidence(inputs, fade, share)


def factors(evidence: Evidence, layers: Layers, station: np.ndarray, size: int) -> jax.Array:
    """By visit: its wait over that of its station."""
    total = (network(layers, evidence.inputs) * evidence.inputs[:CAUSES]).sum(0)
    factor = jnp.exp(squash(evidence.fade * materialize(total)))
    return factor * take(divide(1.0, add_by(evidence.share * factor, station, size), 1.0), station)


def shared_out(flows: Flows, solution: Solution, layers: Layers) -> Solution:
    """`solution` with a wait for each visit, if any station serves several classes."""
    structure = flows.structure
    if len(np.unique(structure.pairs[1])) == len(structure.pairs[1]):
        return solution
    station, evidence = structure.visits.station, evidence_of(flows, solution.wait, solution.arrival_scv)
    visit_wait = take(solution.wait, station) * factors(evidence, layers, station, flows.size)
    return replace(solution, visit_wait=visit_wait)
