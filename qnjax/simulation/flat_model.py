"""A model as flat NumPy arrays for an engine, with what its `Flows` tell of it beforehand.

Nodes are the stations and then the streams. Visits are the model's, and then one for each stream.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qnjax.compiling import broadcasting
from qnjax.errors import InfeasibleError
from qnjax.model.calendars.keys import Cycle
from qnjax.model.features import CONGESTION
from qnjax.model.flows import Flows
from qnjax.model.network import Network
from qnjax.model.structure import Law
from qnjax.simulation.counts import MOST_JOBS, require_whole_counts
from qnjax.simulation.sampling import Time


class Routes(NamedTuple):
    """Every way from one visit to the next, sorted by source. Each source ends with its way out, target -1."""

    source: np.ndarray
    target: np.ndarray
    probability: np.ndarray


class FlowValues(NamedTuple):
    """The quantities of `Flows` by these names, for one design."""

    move_probability: np.ndarray
    entry_probability: np.ndarray
    visit_rate: np.ndarray
    visit_service: tuple[np.ndarray, np.ndarray]
    utilization: np.ndarray
    overloaded: np.ndarray


@jax.jit(compiler_options={"xla_backend_optimization_level": 0})  # it runs once, so compiling is all its cost
@broadcasting()
def _flow_values(network: Network) -> FlowValues:
    flows = Flows(network.designs())
    return jax.tree.map(lambda x: x[:, 0], FlowValues._make(getattr(flows, name) for name in FlowValues._fields))


@dataclass(frozen=True)
class FlatModel:
    """The nodes, visits and routes of a network, which must be concrete and `rebuilt`. Use it with x64 on."""

    network: Network

    def __post_init__(self) -> None:
        structure = self.network.structure
        require_whole_counts(self.network)
        if not self.congested and len(over := np.flatnonzero(self._flows.overloaded)):
            named = ", ".join(f"{structure.stations[j]} (utilization {self.utilization[j]:.4g})" for j in over)
            raise InfeasibleError(f"unstable, so not simulated: more work arrives than can be served at {named}")

    @cached_property
    def _flows(self) -> FlowValues:
        network = self.network
        parameters = network.parameters._replace(arrival_rate=self.offered)  # type: ignore[arg-type]
        return jax.device_get(_flow_values(Network(network.structure, parameters, network.order)))

    @property
    def congested(self) -> bool:
        """Whether congestion changes the flows. All rates here are then those that are `offered`."""
        return not self.network.structure.feature_keys.isdisjoint(CONGESTION)

    @property
    def losing(self) -> bool:
        """Whether jobs can be lost."""
        limits = self.network.structure.limits
        return bool(len(limits.limited) or len(limits.impatient))

    @cached_property
    def offered(self) -> np.ndarray:
        """By stream: its rate. For a closed class, roughly that at which one job would go round alone."""
        structure = self.network.structure
        cycle = np.bincount(structure.visits.owner, self.delays + [work.mean for work in self.services])
        return (
            self.numbers("arrival_rate")
            + (self.populations > 0) / np.where(cycle > 0, cycle, 1)[structure.stream_owner]
        )

    @cached_property
    def cycle(self) -> Cycle | None:
        """The pattern that the arrivals follow, if any."""
        return Cycle.of(self.network.structure.template)

    @cached_property
    def populations(self) -> np.ndarray:
        """By stream: the jobs of a closed class, or 0."""
        structure = self.network.structure
        by_class = np.bincount(structure.limits.closed, self.numbers("population"), len(structure.classes))
        return by_class[structure.stream_owner].astype(int)

    @cached_property
    def groups(self) -> np.ndarray:
        """By stream: the jobs that arrive together."""
        sizes = np.ones(len(self.populations), int)
        sizes[self.network.structure.floor.grouped] = self.numbers("arrival_batch")
        return sizes

    @cached_property
    def batches(self) -> tuple[np.ndarray, np.ndarray]:
        """By visit to a station: the least and the most jobs in a batch."""
        floor = self.network.structure.floor
        most = np.append(self.numbers("batch_max"), 1)[floor.batch]
        least = np.append(self.numbers("batch_min"), np.inf)[np.append(floor.batch_least, -1)[floor.batch]]
        return np.minimum(least, most).astype(int), most.astype(int)

    @cached_property
    def delays(self) -> np.ndarray:
        """By visit to a station: the mean delay after it."""
        return np.append(self.numbers("delay_mean"), 0)[self.network.structure.floor.delay]

    @cached_property
    def struck(self) -> np.ndarray:
        """By station: whether its failures are events, because they touch more than the job in service."""
        structure, floor = self.network.structure, self.network.structure.floor
        wider = floor.by_clock | np.isin(floor.discipline, ("preemptive", "sharing"))
        return wider & np.isin(np.arange(self.stations), structure.breaking) & (self.servers[: self.stations] > 0)

    def outage_rate(self, work: np.ndarray) -> float:
        """Failures and stops by the clock in unit time, if so many servers of each station are at work."""
        structure, floor = self.network.structure, self.network.structure.floor
        exposed = np.where(self.struck, self.servers[: self.stations], work)[structure.breaking]
        stops = self.servers[floor.stop_station] / self.numbers("stop_period")
        return float((exposed / self.numbers("mtbf")).sum() + stops[~floor.stop_by_jobs].sum())

    @property
    def visit_tally(self) -> np.ndarray:
        """By visit to a station: the row of `Tally.by_visit` that it counts in."""
        return self.network.structure.visit_pair

    @property
    def tallies(self) -> int:
        return int(self.visit_tally.max()) + 1

    def numbers(self, field: str) -> np.ndarray:
        """A field of the model's `Parameters`."""
        return np.asarray(getattr(self.network.parameters, field), float)

    @property
    def stations(self) -> int:
        return len(self.network.stations)

    @cached_property
    def node(self) -> np.ndarray:
        """The node of each visit."""
        structure = self.network.structure
        return np.append(structure.visits.station, self.stations + np.arange(len(structure.streams)))

    @cached_property
    def servers(self) -> np.ndarray:
        """By node: its servers or sources; 0 at a pure delay."""
        servers = self.numbers("servers")
        return np.append(np.where(servers > MOST_JOBS, 0, servers), self.numbers("arrival_sources")).astype(int)

    @cached_property
    def services(self) -> list[Time]:
        """By visit to a station: the work itself, at the station's speed."""
        structure = self.network.structure
        row, station = structure.visits.service, structure.visits.station
        mean, scv = self.numbers("service_mean")[row] / self.numbers("speed")[station], self.numbers("service_scv")[row]
        return list(map(Time, mean.tolist(), scv.tolist(), (structure.laws[k] for k in row)))

    @cached_property
    def gaps(self) -> list[Time]:
        """By stream: the time between the arrivals of one of its sources."""
        rates = (self.numbers("arrival_rate") / self.groups).tolist()
        fields = (rates, *(self.numbers(f"arrival_{name}").tolist() for name in ("scv", "sources", "spacing", "size")))
        gaps = []
        for stream, rate, scv, sources, spacing, size in zip(self.network.structure.streams, *fields, strict=True):
            law = stream.law
            if stream.trace:
                law = Law("empirical", stream.trace.gaps / stream.trace.gaps.mean())
            elif stream.kind == "periodic":
                cycle = np.append(np.full(int(size) - 1, spacing), size - (size - 1) * spacing)
                law, scv = Law("empirical", cycle), float(cycle.var())
            gaps.append(Time(sources / rate if rate else 0.0, scv, law, stream.kind in ("trace", "periodic")))
        return gaps

    @cached_property
    def routes(self) -> Routes:
        structure, count = self.network.structure, len(self.node)
        source = np.append(structure.moves.source, len(structure.visits.station) + structure.entries.source)
        target = np.append(structure.moves.target, structure.entries.target)
        probability = np.append(self._flows.move_probability, self._flows.entry_probability)
        rest = 1 - np.bincount(source, probability, count)
        source = np.append(source, np.arange(count))
        order = np.argsort(source, kind="stable")
        probability = np.append(probability, np.where(rest > 1e-12, rest, 0.0))
        return Routes(source[order], np.append(target, np.full(count, -1))[order], probability[order])

    @cached_property
    def loops(self) -> np.ndarray:
        """By route: whether it steps back along a cycle. Every cycle has such a step."""
        source, target, _ = self.routes
        inside = target >= 0
        graph = sparse.csc_array((np.ones(inside.sum()), (target[inside], source[inside])), shape=(len(self.node),) * 2)
        _, part = connected_components(graph, connection="strong")
        return inside & (target <= source) & (part[target] == part[source])

    @cached_property
    def visit_rate(self) -> np.ndarray:
        """By visit: the solution of the traffic equations."""
        outside = self.offered
        rate = np.append(self._flows.visit_rate, outside)
        return np.where(rate > 1e-15 * outside.sum(), rate, 0.0)

    @cached_property
    def rate(self) -> np.ndarray:
        """By node."""
        return np.bincount(self.node, self.visit_rate, len(self.servers))

    @property
    def holding(self) -> tuple[np.ndarray, np.ndarray]:
        """By visit to a station: the mean and SCV of the time for which it holds a server."""
        return self._flows.visit_service

    def pooled(self, by_visit: np.ndarray) -> np.ndarray:
        """By station: the sum over its visits of their rates times `by_visit`."""
        count = len(by_visit)
        return np.bincount(self.node[:count], self.visit_rate[:count] * by_visit, self.stations)

    @property
    def utilization(self) -> np.ndarray:
        """By station."""
        return self._flows.utilization
