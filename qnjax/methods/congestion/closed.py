"""Closed classes, alone or beside open ones: Linearizer, with a factor on the service in hand for variability."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qnjax.formulas import streams
from qnjax.formulas.safe import at_least, divide, is_one
from qnjax.formulas.spectra import contrast
from qnjax.linalg.rows import add_by, materialize, positions, take
from qnjax.methods.base import Solution
from qnjax.methods.congestion import learned, linearizer
from qnjax.methods.congestion.flows import visit_shares
from qnjax.methods.congestion.linearizer import Demands
from qnjax.methods.congestion.variability import arrivals, returning
from qnjax.model.flows import Flows
from qnjax.model.structure import Structure

CAUSES, OUTPUTS = 17, 1

_MOST_OPEN = 1 - 1e-4  # open classes that overload a station are slowed to this load, so that the rest has a solution


class Grid(NamedTuple):
    """Where each class and station stands in arrays [classes, stations, designs].

    The fit of the constants lays out separate networks of one structure as if they were designs.
    """

    structure: Structure
    row: np.ndarray
    """By class: its row, times the number of networks, plus its network."""
    column: np.ndarray
    shape: tuple[int, int, int]
    """Rows, columns and networks."""

    @classmethod
    def of(cls, structure: Structure) -> "Grid":
        classes, stations = len(structure.classes), len(structure.stations)
        return cls(structure, np.arange(classes), np.arange(stations), (classes, stations, 1))

    @property
    def cell(self) -> np.ndarray:
        visits, (_, columns, networks) = self.structure.visits, self.shape
        return self.row[visits.owner] // networks * columns * networks + self.column[visits.station]

    def of_visits(self, by_visit: jax.Array) -> jax.Array:
        return add_by(by_visit, self.cell, int(np.prod(self.shape))).reshape(*self.shape[:2], -1)

    def of_classes(self, by_class: jax.Array) -> jax.Array:
        return take(by_class, positions(self.row, self.shape[0] * self.shape[2])).reshape(self.shape[0], 1, -1)

    def of_stations(self, by_station: jax.Array, fill: float = 0.0) -> jax.Array:
        cells = take(by_station, positions(self.column, self.shape[1] * self.shape[2]), fill)
        return cells.reshape(1, self.shape[1], -1)

    def by_visit(self, cells: jax.Array) -> jax.Array:
        return take(cells.reshape(int(np.prod(self.shape)), -1), self.cell)

    def by_class(self, rows: jax.Array) -> jax.Array:
        return take(rows.reshape(self.shape[0] * self.shape[2], -1), self.row)

    def by_station(self, columns: jax.Array) -> jax.Array:
        return take(columns.reshape(self.shape[1] * self.shape[2], -1), self.column)


def _shared(flows: Flows) -> np.ndarray:
    return (flows.structure.floor.discipline == "sharing")[:, None]


def wait_unit(flows: Flows) -> jax.Array:
    """By visit: its wait over y."""
    station, mean = flows.structure.visits.station, flows.visit_service[0]
    count = flows.visit_count + 1e-12
    pooled = add_by(count * mean, station, flows.size) / add_by(count + 1e-12, station, flows.size)
    return jnp.where(_shared(flows)[station], mean, take(pooled, station))


def demands_of(flows: Flows, grid: Grid) -> Demands:
    structure, count, mean, unit = flows.structure, flows.visit_count, flows.visit_service[0], wait_unit(flows)
    closed, servers = structure.limits.closed, flows.stations.servers
    demand, per_server = grid.of_visits(count * mean), grid.of_stations(1 / flows.servers)
    rate = grid.of_classes(flows.class_rate)
    worst = jnp.where(demand > 0, (rate * demand * per_server).sum(0), 0).max(1, keepdims=True)
    return Demands(
        demand,
        grid.of_visits(count * unit),
        divide(grid.of_visits(count * mean * divide(mean, unit)), demand, 1.0),
        grid.of_classes(flows.per_job(flows.visit_delay[0])),
        grid.of_classes(take(flows.parameters.population, positions(closed, len(structure.classes)))),
        rate / at_least(worst / _MOST_OPEN, 1.0),
        per_server,
        1 if is_one(servers) else grid.of_stations(jnp.asarray(servers), 1.0),
        np.unique(grid.row[closed] // grid.shape[2]),
    )


def running(flows: Flows, throughput: jax.Array) -> Flows:
    """The flows when the closed classes have these throughputs."""
    owner = flows.structure.stream_owner
    closed = np.isin(owner, flows.structure.limits.closed)[:, None]
    return flows.with_rates(jnp.where(closed, take(throughput, owner), flows.parameters.arrival_rate))


def inputs_of(flows: Flows, grid: Grid, d: Demands, y: jax.Array, busy: jax.Array) -> tuple[jax.Array, jax.Array]:
    """What the correction looks at, from the solution with g = 1; and the SCV of the arrivals at each station.

    The first `CAUSES` inputs are 0 in product-form networks.
    """
    rate, closed, shared = d.throughput(y), d.population > 0, grid.of_stations(_shared(flows) * jnp.ones(1, y.dtype))
    moving, station = running(flows, grid.by_class(rate)), flows.structure.visits.station
    load, queue = rate * d.demand * d.per_server, rate * d.weight * y
    rho, part = jnp.minimum(load.sum(0, keepdims=True), 1), divide(load, load.sum(0))
    held = divide(queue, d.population)  # the share of a closed class that waits here
    crowd = (part * held).sum(0, keepdims=True)
    # A station that shares its servers, or a pure delay, passes on no variability of its own.
    ones = jnp.ones_like(grid.by_station(rho))
    coming = arrivals(
        moving, grid.by_station(rho * (1 - shared)), 1 - grid.by_station(crowd * (1 - shared)), ones, 0 * ones
    )

    mean, own_scv = flows.visit_service
    count, share = flows.visit_count, visit_shares(moving)
    length = divide(mean, take(moving.stations.mean, station), 1.0)

    def per_pair(by_visit: jax.Array) -> jax.Array:
        return divide(grid.of_visits(count * by_visit), grid.of_visits(count))

    def pooled(by_visit: jax.Array) -> jax.Array:
        return grid.of_stations(add_by(share * by_visit, station, flows.size))

    scv, mixed = grid.of_stations(moving.stations.scv, 1.0), pooled((length - 1) ** 2)
    service = jnp.log((0.1 + 1 + scv) / (0.1 + 2 + 2 * mixed)) * (1 - shared)
    own_service = per_pair(contrast(own_scv)) * (1 - shared)
    excess = coming.bursty + coming.regular
    felt = [jnp.log(at_least(1.1 + scv + pooled(e), 0.1) / (1.1 + scv)) for e in excess]
    spent, waited = divide(d.demand + d.weight * y, d.cycle(y)), divide(d.weight * y, d.cycle(y))
    elsewhere = (waited * service).sum(1, keepdims=True) - waited * service
    causes = (
        *(service, own_service, mixed / (1 + mixed) * (1 - shared), per_pair(contrast(length)) * (1 - shared)),
        *felt,
        *(jnp.arcsinh(per_pair(e)) for e in excess),
        *(pooled(coming.regular[1]), jnp.arcsinh(pooled(excess[1] * length**2) / (1 + scv))),
        *(elsewhere, (part * elsewhere).sum(0, keepdims=True), (spent * own_service).sum(1, keepdims=True)),
        (part * ~closed * jnp.arcsinh(per_pair(excess[2]))).sum(0, keepdims=True),
        (part * closed * own_service).sum(0, keepdims=True),
    )
    jobs = (d.population * (d.demand > 0)).sum(0, keepdims=True)
    few, open_part = divide(1.0, at_least(d.population, 1.0)) * closed, (part * ~closed).sum(0, keepdims=True)
    direct, roundabout = returning(moving)
    traits = (
        *(rho, rho**4, rho**16, busy, jnp.sqrt(d.per_server + 1e-9), shared, closed * 1.0, few, jnp.sqrt(few + 1e-9)),
        *(1 / (1 + y), 5 / (5 + y), held, crowd, part, open_part, rho * open_part, 3 / (3 + jobs), spent),
        *(waited.sum(1, keepdims=True), waited.max(1, keepdims=True), (waited**2).sum(1, keepdims=True)),
        *((part * few).sum(0, keepdims=True), (part**2).sum(0, keepdims=True), contrast(scv, 0.15)),
        *(per_pair(x) for x in (direct, roundabout, coming.paced, share)),
    )
    return materialize(learned.stacked(*causes, *traits)), grid.by_station(at_least(1 + pooled(excess[1]), 0.0))


def within_capacity(d: Demands, y: jax.Array) -> jax.Array:
    """y, longer where the closed classes would use more than is left of a station."""
    closed, cycle = d.population > 0, d.cycle(y)
    load = d.throughput(y) * d.demand * d.per_server
    excess = (load * closed).sum(0) / at_least(1 - (load * ~closed).sum(0), 1e-9) - 1
    excess = jnp.where(closed & (load > 0), at_least(excess, 0.0), 0)
    share = divide(excess, excess.sum(1, keepdims=True))
    return y + divide(cycle * excess.max(1, keepdims=True) * share, d.weight)


def solve(flows: Flows, unlimited: Callable[[Flows], Solution], layers: learned.Layers | None) -> Solution:
    """`unlimited` is the method for open networks. Without `layers`, g = 1, as if every service were exponential."""
    return solve_on(Grid.of(flows.structure), flows, unlimited, layers)


def solve_on(
    grid: Grid, flows: Flows, unlimited: Callable[[Flows], Solution], layers: learned.Layers | None
) -> Solution:
    d, unit, station = demands_of(flows, grid), wait_unit(flows), flows.structure.visits.station
    Carry = tuple[jax.Array, jax.Array]

    def one_pass(last: Carry, _: None) -> tuple[Carry, tuple[jax.Array, ...]]:
        x, busy, converged = linearizer.settle(d, last[1], last[0])
        y, factor, ca2 = at_least(jnp.expm1(x[0]), 0.0), last[1], jnp.ones_like(flows.servers)
        if layers is not None:
            inputs, ca2 = inputs_of(flows, grid, d, y, busy)
            factor = jnp.exp(learned.correction(layers, inputs, CAUSES)[0])
        return (x, factor), (y, busy, ca2, converged)

    start = linearizer.start_of(d, grid.shape[2] * max(x.shape[1] for x in flows.parameters))
    y, busy, ca2, converged = lax.scan(one_pass, (start, jnp.ones_like(start[0])), length=1 if layers is None else 2)[1]
    y = within_capacity(d, y[-1])
    moving = running(flows, grid.by_class(d.throughput(y)))
    at, share, visit_wait = moving.stations, visit_shares(moving), grid.by_visit(y) * unit
    circled = np.isin(flows.structure.visits.owner, flows.structure.limits.closed)
    if (open_only := ~np.isin(station, station[circled])[:, None] & ~_shared(flows)[station]).any():
        visit_wait = jnp.where(open_only, take(unlimited(moving).wait, station), visit_wait)
    wait, delayed = (add_by(share * x, station, flows.size) for x in (visit_wait, grid.by_visit(busy[-1])))
    utilization = jnp.where(flows.overloaded, flows.utilization, jnp.minimum(moving.utilization, 1))
    return Solution(
        ca2[0],
        jnp.asarray(streams.departure_scv(at.rho**2, ca2[0], at.scv, at.servers)),
        wait,
        converged.all(0),
        delay_probability=jnp.where(jnp.isinf(flows.servers), 0, delayed),
        visit_wait=visit_wait,
        flows=moving,
        overloaded=flows.overloaded,
        overrides={"stations": {"utilization": utilization}},
    )
