"""A model laid out for the event loop, and what can be known of it beforehand. NumPy only, so nothing compiles.

Nodes are the stations and then the streams. Visits are the model's, and then one for each stream.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from qnjax.errors import InfeasibleError, NotApplicableError
from qnjax.formulas.outages import with_breakdowns, with_setups
from qnjax.model.network import Network
from qnjax.model.structure import Law, Moves
from qnjax.simulation.sampling import Time

MOST_JOBS = 2**20
"""The most slots of one replication. A station with more servers than that is a pure delay."""


class Routes(NamedTuple):
    """Every way from one visit to the next, sorted by source. Each source ends with its way out, target -1."""

    source: np.ndarray
    target: np.ndarray
    probability: np.ndarray


@dataclass(frozen=True)
class Layout:
    """The network must be concrete and `rebuilt`."""

    network: Network

    def __post_init__(self) -> None:
        structure = self.network.structure
        for name, servers in zip(structure.stations, self.numbers("servers"), strict=True):
            _require_whole(servers, "servers", f"stations.{name}.servers")
        for stream, sources, size in zip(
            structure.streams, self.numbers("arrival_sources"), self.numbers("arrival_size"), strict=True
        ):
            if stream.kind == "variability":
                cause = "a variability function defines no arrival process to simulate; give an scv, a law or a trace"
                raise NotApplicableError(cause, f"{stream.place}.variability")
            _require_whole(sources, "sources", f"{stream.place}.sources", MOST_JOBS)
            _require_whole(size, "arrivals in a burst", f"{stream.place}.periodic.size", MOST_JOBS)
        if len(over := np.flatnonzero(self.utilization > 1 - 1e-13)):
            named = ", ".join(f"{structure.stations[j]} (utilization {self.utilization[j]:.4g})" for j in over)
            raise InfeasibleError(f"unstable, so not simulated: more work arrives than can be served at {named}")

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
    def first_server(self) -> np.ndarray:
        """By node: where its servers start among all. A spare place follows them, and a pure delay has two."""
        return np.append(0, np.cumsum(np.maximum(self.servers, 1) + 1))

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
        fields = (self.numbers(f"arrival_{name}").tolist() for name in ("rate", "scv", "sources", "spacing", "size"))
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
        probability = np.append(self._probability(structure.moves), self._probability(structure.entries))
        rest = 1 - np.bincount(source, probability, count)
        source = np.append(source, np.arange(count))
        order = np.argsort(source, kind="stable")
        probability = np.append(probability, np.where(rest > 1e-12, rest, 0.0))
        return Routes(source[order], np.append(target, np.full(count, -1))[order], probability[order])

    def _probability(self, moves: Moves) -> np.ndarray:
        rework = self.numbers("rework")
        taken = np.append(self.numbers("step_probability"), 1.0)[self.network.structure.visits.sampled]
        chance = np.concatenate([self.numbers("routing"), rework, 1 - rework, [1.0]])[moves.lead] * taken[moves.target]
        skipping = np.arange(len(chance))
        for back in range(1, int(moves.skips.max(initial=0)) + 1):
            skipping = skipping[moves.skips[skipping] >= back]
            chance[skipping] *= 1 - taken[moves.target[skipping] - back]
        return chance

    @cached_property
    def _matrix(self) -> sparse.csc_array:
        inside = self.routes.target >= 0
        source, target, probability = (column[inside] for column in self.routes)
        return sparse.csc_array((probability, (target, source)), shape=(len(self.node),) * 2)

    @cached_property
    def loops(self) -> np.ndarray:
        """By route: whether it steps back along a cycle. Every cycle has such a step."""
        source, target, _ = self.routes
        _, part = connected_components(self._matrix, connection="strong")
        return (target >= 0) & (target <= source) & (part[target] == part[source])

    @cached_property
    def visit_rate(self) -> np.ndarray:
        """By visit: the solution of the traffic equations."""
        outside = np.append(np.zeros(len(self.services)), self.numbers("arrival_rate"))
        rate = spsolve(sparse.eye_array(len(outside), format="csc") - self._matrix, outside)
        return np.where(rate > 1e-15 * outside.sum(), rate, 0.0)

    @cached_property
    def rate(self) -> np.ndarray:
        """By node."""
        return np.bincount(self.node, self.visit_rate, len(self.servers))

    @cached_property
    def holding(self) -> tuple[np.ndarray, np.ndarray]:
        """By visit to a station: the mean and SCV of the time for which it holds a server."""
        structure = self.network.structure
        mean, scv = np.array([service[:2] for service in self.services]).T
        for fold, stations, fields in (
            (with_breakdowns, structure.breaking, ("mtbf", "mttr", "repair_scv")),
            (with_setups, structure.set_up, ("setup_mean", "setup_scv", "setup_every")),
        ):
            if (hit := np.isin(structure.visits.station, stations)).any():
                row = np.searchsorted(stations, structure.visits.station[hit])
                mean[hit], scv[hit] = fold(mean[hit], scv[hit], *(self.numbers(field)[row] for field in fields))
        return mean, scv

    def pooled(self, by_visit: np.ndarray) -> np.ndarray:
        """By station: the sum over its visits of their rates times `by_visit`."""
        count = len(by_visit)
        return np.bincount(self.node[:count], self.visit_rate[:count] * by_visit, self.stations)

    @cached_property
    def utilization(self) -> np.ndarray:
        return self.pooled(self.holding[0]) / self.numbers("servers")


def _require_whole(count: float, what: str, place: str, most: float = np.inf) -> None:
    if count != np.floor(count):
        raise NotApplicableError(f"a simulation needs a whole number of {what}, not {count:.10g}", place)
    if count > most:
        raise NotApplicableError(f"a simulation takes at most {most:,} {what}, not {count:,.0f}", place)
