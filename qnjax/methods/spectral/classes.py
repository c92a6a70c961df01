"""Spectra in networks where stations pool several visits.

With A_v the fluctuation of the arrivals at visit v, which has the share u_v of its station and the relative
service time 1 + x_v, the departures are

    D_v (F A_v + u_v z),    where z = (H - F) sum A_v - F G sum x_v A_v.

Visits meet only in z, one number for each station. So each class is first solved alone, with z as an input, and
one system of the size of the stations then closes the loops. A rework loop is closed in the same system.

An open response is [stations, 2, inputs, frequencies, designs]: to sum A_v and sum x_v A_v, from the inputs z, the
reworks, the shifts u_v x_v, and the streams, in this order.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qnjax.formulas.safe import divide
from qnjax.formulas.spectra import scaled, times
from qnjax.linalg import chains
from qnjax.linalg.loops import close, side_by_side
from qnjax.linalg.rows import add_by, materialize, positions, product, stored_planes, take
from qnjax.methods.spectral.single import Spectra, noises, spectra_of
from qnjax.methods.spectral.stations import Filters, Nodes, service_delay
from qnjax.model.flows import Flows


class VisitMix(NamedTuple):
    """The numbers of visits, as [visits, designs or 1]."""

    share: jax.Array
    longer: jax.Array
    """x, the service time over the station's mean, less 1."""
    mean: jax.Array
    scv: jax.Array


class Steps(NamedTuple):
    """The steps of all fixed routes, end to end."""

    jobs: VisitMix
    taken: jax.Array
    reworked: jax.Array
    station: np.ndarray
    stream: np.ndarray
    """The stream that enters before this step, or -1."""
    rejoin: np.ndarray
    """The port by which reworked jobs come back to this step, or -1."""
    leave: np.ndarray
    """The port by which they leave it, or -1."""


class Tables(NamedTuple):
    """The classes under random routing. Each array is [classes, stations, ...]."""

    jobs: VisitMix
    routing: jax.Array
    """[classes, to, from, designs]."""
    stream: np.ndarray
    """The stream that enters here, or -1."""


class Mixing(NamedTuple):
    """Classes that share stations."""

    steps: Steps | None
    tables: Tables | None
    reworks: int
    """How many ports the reworks need."""
    routing: jax.Array
    """[to, from, designs]: the share of a station's departures, of all classes, that goes to each other."""

    @classmethod
    def of(cls, flows: Flows) -> "Mixing":
        visits, (mean, scv) = flows.structure.visits, flows.visit_service
        share = divide(flows.visit_flow, take(flows.station_flow, visits.station))
        longer = divide(mean, take(flows.stations.mean, visits.station), 1.0) - 1
        jobs = VisitMix(share, longer, mean * flows.total_rate, scv)
        steps = _steps(flows, jobs) if visits.routed.any() else None
        tables = None if visits.routed.all() else _tables(flows, jobs)
        routing = flows.structure.links.dense(flows.link_probability)
        return cls(steps, tables, len(np.unique(flows.structure.reworks[1])), routing)

    def feed(self, sent: jax.Array) -> jax.Array:
        return product(self.routing**2, sent)

    def propagate(self, nodes: Nodes, filters: Filters, spectrum: jax.Array) -> Spectra:
        steps, tables, reworks, _ = self
        size, streams, labels = len(nodes.flow), spectrum.shape[1], filters.labels
        noise, covariance = noises(filters)
        fed = filters.passed - labels, -times(filters.replaced, labels)
        ears = chains.Ears(*fed, noise, spectrum, covariance)
        if steps is not None and tables is None:
            return spectra_of(nodes, filters, chains.along_chain(*_chain(steps, filters), reworks, ears))
        if steps is not None:
            opened, returned = chains.walk(*_chain(steps, filters), size, reworks, streams)
        else:
            shape = (2 * size + streams, *labels.shape[1:])
            opened, returned = jnp.zeros((size, 2, *shape), labels.dtype), jnp.zeros((0, *shape), labels.dtype)
        if tables is not None:
            opened = _by_tables(tables, filters, opened, reworks)
        return spectra_of(nodes, filters, chains.hear_closed(opened, returned, ears))


def _steps(flows: Flows, jobs: VisitMix) -> Steps:
    structure, p = flows.structure, flows.parameters
    visits, (source, target) = structure.visits, structure.reworks
    rows, count = np.flatnonzero(visits.routed), len(visits.routed)
    first = np.diff(visits.owner, prepend=-1) > 0
    stream = np.where(first, np.searchsorted(structure.stream_owner, visits.owner), -1)
    targets, port = np.unique(target, return_inverse=True)
    rework = positions(source, count)[rows]
    return Steps(
        VisitMix._make(take(x, rows) for x in jobs),
        take(p.step_probability, visits.sampled[rows], 1.0),
        take(p.rework, rework),
        visits.station[rows],
        stream[rows],
        positions(targets, count)[rows],
        np.append(port, -1)[rework],
    )


def _tables(flows: Flows, jobs: VisitMix) -> Tables:
    structure, size = flows.structure, flows.size
    visits, moves, entries = structure.visits, structure.moves, structure.entries
    owners = np.unique(visits.owner[~visits.routed])
    cell = np.searchsorted(owners, visits.owner) * size + visits.station
    visit, stream = np.full((2, len(owners) * size), -1)
    visit[cell[~visits.routed]] = np.flatnonzero(~visits.routed)
    chosen = ~visits.routed[entries.target]
    stream[cell[entries.target[chosen]]] = entries.source[chosen]
    rows = np.flatnonzero(~visits.routed[moves.source])
    place = cell[moves.target[rows]] * size + visits.station[moves.source[rows]]
    routing = add_by(take(flows.move_probability, rows), place, len(visit) * size)
    return Tables(
        VisitMix._make(take(x, visit.reshape(-1, size)) for x in jobs),
        routing.reshape(len(owners), size, size, -1),
        stream.reshape(-1, size),
    )


def _chain(steps: Steps, filters: Filters) -> tuple[chains.Places, chains.Gains]:
    """The routes as a chain of linear steps, whose signal is the fluctuation of the jobs between two of them."""
    jobs = steps.jobs
    by_station = materialize((filters.delayed, filters.labels.real, filters.labels.imag))
    delayed, *planes = (x.at[steps.station].get(mode="promise_in_bounds") for x in by_station)
    labels = lax.complex(*planes)
    delay = stored_planes(service_delay(filters.omega, materialize(jobs.mean * delayed), jobs.scv))
    onward, push = scaled(steps.taken[:, None], times(delay, labels)), scaled(jobs.share[:, None], delay)
    places = chains.Places(steps.station, steps.stream, steps.rejoin, steps.leave)
    return places, chains.Gains(steps.taken, jobs.longer, steps.reworked, onward, push)


def _by_tables(tables: Tables, filters: Filters, opened: jax.Array, reworks: int) -> jax.Array:
    """Add the classes under random routing, one at a time."""
    size = len(opened)
    streams = jnp.arange(opened.shape[2] - 2 * size - reworks)

    def add(opened: jax.Array, table: Tables) -> tuple[jax.Array, None]:
        jobs = table.jobs
        delay = service_delay(filters.omega, jobs.mean * filters.delayed, jobs.scv)
        entry = (table.stream[:, None] == streams).astype(opened.dtype)[:, :, None, None]
        response = close(side_by_side(table.routing[:, :, None] * delay, entry), filters.labels)
        pushed, longer = response[:, :size] * jobs.share[:, None], jobs.longer[:, None]
        idle = jnp.zeros((size, reworks, 1, 1), opened.dtype)
        arriving = side_by_side(pushed, idle, pushed * longer, response[:, size:])
        return opened + jnp.stack([arriving, longer[:, None] * arriving], axis=1), None

    return lax.scan(add, opened, tables)[0]
