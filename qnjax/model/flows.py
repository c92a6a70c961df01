"""The traffic equations, and each station's pooled service: all that methods share before variability enters."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.outages import with_breakdowns, with_setups
from qnjax.formulas.safe import Real, at_least, divide
from qnjax.linalg.rows import add_by, positions, product, put, take
from qnjax.model import floor, line, priorities, routing
from qnjax.model.design import Designs


class Stations(NamedTuple):
    """What a rule knows of the stations. Each is safe to put into a formula, whatever the design."""

    rate: jax.Array
    mean: jax.Array
    """Of the pooled, effective service time."""
    scv: jax.Array
    rho: jax.Array
    """The utilisation, held just below 1 under overload; 0 at a pure delay."""
    servers: Real
    """1 at a pure delay. The plain number 1 if every station is known to have one server."""


class Flows:
    """The flows of a batch of designs. Each quantity is [rows, designs or 1], and is traced on first use.

    A `*_flow` is a rate per job that enters the network. So it stays defined when all arrival rates are 0, and
    is computed only once when a sweep merely scales them.

    When a line is reordered, its graph stays and the stations' numbers move: rows are then in `arrange`d order.

    Args:
        designs: The batch. A method's `solve` is handed its `Flows` ready made.

    Examples:
        >>> flows = qnjax.Flows(qnjax.line([0.6, 0.8]).designs())
        >>> print(flows.stations.rho[:, 0])
        [0.6 0.8]
    """

    def __init__(self, designs: Designs) -> None:
        self.designs, self.structure, self.parameters = designs, designs.structure, designs.parameters
        self.size = len(self.structure.stations)

    def with_rates(self, rates: jax.Array) -> "Flows":
        """The flows of the same designs if the streams had these rates."""
        return Flows(replace(self.designs, parameters=self.parameters._replace(arrival_rate=rates)))

    def arrange(self, by_station: jax.Array) -> jax.Array:
        """Rows by station in file order, moved to where each station stands in this design."""
        if self.designs.order is None:
            return by_station
        return line.arrange(by_station, line.line_stations(self.structure)[None], self.designs.order)

    def arrange_visits(self, by_visit: jax.Array) -> jax.Array:
        """`arrange` for rows by visit."""
        if self.designs.order is None:
            return by_visit
        return line.arrange(by_visit, line.line_visits(self.structure), self.designs.order)

    def restore(self, by_station: jax.Array) -> jax.Array:
        """The inverse of `arrange`."""
        if self.designs.order is None:
            return by_station
        return line.arrange(by_station, line.line_stations(self.structure)[None], line.invert(self.designs.order))

    def restore_visits(self, by_visit: jax.Array) -> jax.Array:
        """The inverse of `arrange_visits`."""
        if self.designs.order is None:
            return by_visit
        return line.arrange(by_visit, line.line_visits(self.structure), line.invert(self.designs.order))

    # Arrivals

    @cached_property
    def total_rate(self) -> jax.Array:
        """[1, designs]: the rate at which jobs enter the network."""
        return self.parameters.arrival_rate.sum(0, keepdims=True)

    @cached_property
    def class_rate(self) -> jax.Array:
        return add_by(self.parameters.arrival_rate, self.structure.stream_owner, len(self.structure.classes))

    @cached_property
    def class_share(self) -> jax.Array:
        """Each class's share of the arrivals; equal shares if there are none."""
        if len(self.structure.classes) == 1:
            return jnp.ones((1, 1), self.total_rate.dtype)
        return divide(self.class_rate, self.total_rate, 1 / len(self.structure.classes))

    @cached_property
    def stream_share(self) -> jax.Array:
        """Each stream's share of its own class; equal shares if the class has no arrivals."""
        owner, dtype = self.structure.stream_owner, self.total_rate.dtype
        equal = jnp.asarray(1 / np.bincount(owner)[owner, None], dtype)
        if len(owner) == len(self.structure.classes):
            return equal
        return divide(self.parameters.arrival_rate, take(self.class_rate, owner), equal)

    @cached_property
    def entry_probability(self) -> jax.Array:
        """For each of `Structure.entries`, the share of its stream that takes it."""
        return routing.probabilities(self.structure, self.parameters, self.structure.entries)

    @cached_property
    def entry_flow(self) -> jax.Array:
        stream_flow = self.stream_share * take(self.class_share, self.structure.stream_owner)
        return take(stream_flow, self.structure.entries.source) * self.entry_probability

    # Visits

    @cached_property
    def move_probability(self) -> jax.Array:
        """For each of `Structure.moves`, the share of the jobs leaving its source that take it."""
        return routing.probabilities(self.structure, self.parameters, self.structure.moves)

    @cached_property
    def visit_count(self) -> jax.Array:
        """How often one job of its class makes each visit."""
        return routing.visit_counts(self.structure, self.parameters, self.stream_share)

    @cached_property
    def visit_flow(self) -> jax.Array:
        return self.visit_count * take(self.class_share, self.structure.visits.owner)

    @cached_property
    def visit_rate(self) -> jax.Array:
        return self.visit_flow * self.total_rate

    @cached_property
    def visit_service(self) -> tuple[jax.Array, jax.Array]:
        """The mean and SCV of each visit's effective service time."""
        mean, scv = self._effective(self.structure.visits.service, self.structure.visits.station)
        return self.arrange_visits(mean), self.arrange_visits(scv)

    @cached_property
    def visit_delay(self) -> tuple[jax.Array, jax.Array]:
        """The mean and SCV of the time after each visit that holds no server."""
        mean, scv = floor.visit_delay(self.structure, self.parameters)
        return self.arrange_visits(mean), self.arrange_visits(scv)

    @cached_property
    def visit_priority(self) -> jax.Array:
        """The priority of each visit; 0 where the station's discipline ignores it."""
        return priorities.visit_priority(self.designs)

    @cached_property
    def priority_levels(self) -> np.ndarray:
        """By visit, and static: see `priorities.priority_groups`."""
        return priorities.priority_groups(self.designs)

    def _effective(self, service: np.ndarray, station: np.ndarray) -> tuple[jax.Array, jax.Array]:
        p = self.parameters
        return self._at_work(take(p.service_mean, service), take(p.service_scv, service, 1.0), station)

    def _at_work(self, mean: jax.Array, scv: jax.Array, station: np.ndarray) -> tuple[jax.Array, jax.Array]:
        """Services as they take place at their stations: at its speed, with its breakdowns and setups."""
        p = self.parameters
        mean *= take(1 / p.speed, station)
        failing, by_clock = positions(self.structure.breaking, self.size), self.structure.floor.by_clock
        for fold, rows, numbers in (
            (with_breakdowns, np.where(by_clock, -1, failing), (p.mtbf, p.mttr, p.repair_scv)),
            (with_setups, positions(self.structure.set_up, self.size), (p.setup_mean, p.setup_scv, p.setup_every)),
            (with_breakdowns, np.where(by_clock, failing, -1), (p.mtbf, p.mttr, p.repair_scv)),  # in setups too
        ):
            row = rows[station]
            if len(hit := np.flatnonzero(row >= 0)):
                longer, wider = fold(take(mean, hit), take(scv, hit), *(take(x, row[hit]) for x in numbers))
                mean, scv = put(mean, hit, jnp.asarray(longer)), put(scv, hit, jnp.asarray(wider))
        return mean, scv

    def service_of(self, visit: np.ndarray) -> tuple[jax.Array, jax.Array]:
        """`visit_service` of these visits only, in a model that is not reordered."""
        return self._effective(self.structure.visits.service[visit], self.structure.visits.station[visit])

    def service_sums(self, weight: Real, group: np.ndarray, station: np.ndarray) -> tuple[jax.Array, ...]:
        """By group of visits, the sums of `visit_flow` times `weight` times 1, the service time, and its square.

        `station` is that of each group, in a model that is not reordered. Speeds, setups and repairs are linear in
        these sums, so they are folded in afterwards, and a sweep of them costs nothing for each visit.
        """
        p, visits, count = self.parameters, self.structure.visits, self.visit_count * weight
        mean, scv = take(p.service_mean, visits.service), take(p.service_scv, visits.service, 1.0)
        flow, first, second = (
            self._total(count * x, visits.owner, group, len(station)) for x in (1.0, mean, mean**2 * (1 + scv))
        )
        mean = divide(first, flow)
        mean, scv = self._at_work(mean, divide(second, first * mean, 2.0) - 1, station)
        return flow, flow * mean, flow * mean**2 * (1 + scv)

    def _total(self, per_job: jax.Array, owner: np.ndarray, group: np.ndarray, size: int) -> jax.Array:
        """Sum, by group, amounts per job of a class, each weighted by its class's share."""
        classes = len(self.structure.classes)
        if per_job.shape[1] == 1 < self.class_share.shape[1] and size * classes <= 16 * len(group):
            by_class = add_by(per_job, group * classes + owner, size * classes)  # the same in every design
            return product(by_class.reshape(size, classes, 1), self.class_share)
        return add_by(per_job * take(self.class_share, owner), group, size)

    def pool(self, by_visit: Real) -> jax.Array:
        """For each station, the sum over its visits of `visit_flow` times `by_visit`."""
        visits = self.structure.visits
        return self._total(self.visit_count * by_visit, visits.owner, visits.station, self.size)

    def per_job(self, by_visit: Real) -> jax.Array:
        """For each class, the sum over its visits of `visit_count` times `by_visit`."""
        return add_by(self.visit_count * by_visit, self.structure.visits.owner, len(self.structure.classes))

    # Stations

    @cached_property
    def station_flow(self) -> jax.Array:
        return self.pool(1.0)

    @cached_property
    def link_probability(self) -> jax.Array:
        """For each edge of `Structure.links`, the share of its source's departures that take it."""
        structure, links = self.structure, self.structure.links
        if structure.single_visits:
            return add_by(self.move_probability, structure.move_link, len(links.source))
        source = structure.moves.source
        moving = take(self.visit_count, source) * self.move_probability
        flow = self._total(moving, structure.visits.owner[source], structure.move_link, len(links.source))
        return flow * take(divide(1.0, self.station_flow), links.source)

    @cached_property
    def station_service(self) -> tuple[jax.Array, jax.Array]:
        """The mean and SCV of a station's services, pooled over its visits (Whitt 1994, section 2).

        tau = sum u_v tau_v and cs2 = sum u_v tau_v^2 (cs2_v + 1) / tau^2 - 1, where u_v is the visit's share.
        """
        visits, service = self.structure.visits, self.structure.station_service.copy()
        service[visits.station] = visits.service
        if (service[visits.station] == visits.service).all():
            mean, scv = self._effective(service, np.arange(self.size))
            return self.arrange(mean), self.arrange(scv)
        if self.designs.order is None:
            _, first, second = self.service_sums(1.0, visits.station, np.arange(self.size))
        else:
            mean, scv = self.visit_service
            first, second = self.pool(mean), self.pool(mean**2 * (1 + scv))
        pooled, second = divide(first, self.station_flow), divide(second, self.station_flow)
        return pooled, at_least(divide(second, pooled**2, 2.0) - 1, 0.0)

    @cached_property
    def servers(self) -> jax.Array:
        """The number of servers, which may be infinite."""
        if self.designs.single_server:
            return jnp.ones((self.size, 1), self.parameters.servers.dtype)
        return self.arrange(self.parameters.servers)

    @cached_property
    def utilization(self) -> jax.Array:
        """The share of capacity that is asked for, which may exceed 1; 0 at a pure delay.

        It is the work at full batches, plus stops and repairs, if no job is lost.
        """
        return self.job_load if self.idle_load is None else self.job_load + self.idle_load

    @cached_property
    def job_load(self) -> jax.Array:
        """The part of `utilization` that is in proportion to the arrivals."""
        structure, p = self.structure, self.parameters
        if len(p.batch_max):
            per_batch = 1 / floor.batch_sizes(structure, p)[1]
            load = self.service_sums(per_batch, structure.visits.station, np.arange(self.size))[1] * self.total_rate
        else:
            load = self.station_flow * self.total_rate * self.station_service[0]
        if structure.floor.stop_by_jobs.any():
            load += self.station_flow * self.total_rate * floor.planned_stops(structure, p)[1]
        if structure.floor.by_clock.any():
            load *= floor.availability(structure, p)
        return load if self.designs.single_server else load * (1 / self.servers)

    @cached_property
    def idle_load(self) -> jax.Array | None:
        """The rest of it: maintenance and failures by the clock. None if the model has neither."""
        structure, p = self.structure, self.parameters
        if structure.floor.stop_by_jobs.all() and not structure.floor.by_clock.any():
            return None
        return 1 - floor.availability(structure, p) * (1 - floor.planned_stops(structure, p)[0])

    @cached_property
    def overloaded(self) -> jax.Array:
        """Where the utilisation is 1 or more, to within rounding."""
        return self.utilization > self.most_utilization

    @property
    def most_utilization(self) -> float:
        """The highest utilisation that is put into a formula."""
        return 1 - (4e-7 if self.utilization.dtype == jnp.float32 else 1e-13)

    @cached_property
    def stations(self) -> Stations:
        servers = 1 if self.designs.single_server else jnp.where(jnp.isinf(self.servers), 1.0, self.servers)
        rho = jnp.where(self.overloaded, self.most_utilization, self.utilization)
        return Stations(self.station_flow * self.total_rate, *self.station_service, rho, servers)
