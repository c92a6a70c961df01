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
from qnjax.linalg.rows import add_by, positions, product, take
from qnjax.methods.spectral.loops import close
from qnjax.methods.spectral.single import Spectra, gather, side_by_side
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
        size, passed = len(nodes.flow), filters.passed
        ports = size + reworks
        shape = (ports + size + spectrum.shape[1], *passed.shape[1:])
        opened, returned = jnp.zeros((size, 2, *shape), passed.dtype), jnp.zeros((reworks, *shape), passed.dtype)
        if steps is not None:
            opened, returned = _along_routes(steps, filters, opened, returned)
        if tables is not None:
            opened = _by_tables(tables, filters, opened, reworks)
        count, shift = opened[:, 0], opened[:, 1]
        z = (passed - filters.labels)[:, None] * count - (filters.replaced * filters.labels)[:, None] * shift
        work = close(jnp.concatenate([z, returned, count + shift]), jnp.ones((ports, 1, 1), passed.dtype))[ports:]
        return gather(nodes, filters, spectrum, work[:, :size], work[:, ports + size :], work[:, ports : ports + size])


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


def _along_routes(
    steps: Steps, filters: Filters, opened: jax.Array, returned: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Walk the routes, carrying the response of the jobs that are between two steps."""
    size, ports = len(opened), len(opened) + len(returned)
    inputs = jnp.arange(opened.shape[2])[:, None, None]
    jobs = steps.jobs
    delay = service_delay(filters.omega, jobs.mean * filters.delayed[steps.station], jobs.scv)
    State = tuple[jax.Array, jax.Array, jax.Array]

    def advance(state: State, row: tuple[Steps, jax.Array, jax.Array]) -> tuple[State, None]:
        (coming, opened, returned), (step, delay, labels) = state, row
        coming = jnp.where(step.stream >= 0, inputs == ports + size + step.stream, coming)
        if len(returned):
            coming += (step.rejoin >= 0) & (inputs == size + step.rejoin)
        arriving = step.taken * coming
        opened = _add_row(opened, step.station, jnp.stack([arriving, step.jobs.longer * arriving]))
        pushed = step.jobs.share * ((inputs == step.station) + step.jobs.longer * (inputs == ports + step.station))
        leaving = delay * (labels * arriving + pushed)
        if len(returned):
            returned = _add_row(returned, jnp.maximum(step.leave, 0), step.reworked * leaving)
            leaving *= 1 - step.reworked
        return (coming - arriving + leaving, opened, returned), None

    rows = (steps, delay, filters.labels[steps.station])
    return lax.scan(advance, (jnp.zeros_like(opened[0, 0]), opened, returned), rows)[0][1:]


def _add_row(array: jax.Array, index: jax.Array | np.ndarray, row: jax.Array) -> jax.Array:
    return array.at[index].add(row, mode="promise_in_bounds", wrap_negative_indices=False)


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
