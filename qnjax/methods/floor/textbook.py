"""QNA with the textbook formulas for the keys of the factory floor (Cobham; Hopp and Spearman).

Visits are pooled into levels at once, so that a design costs little more than its stations do.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas import disciplines
from qnjax.formulas.batches import fill_wait, mates_wait, taken_size
from qnjax.formulas.erlang import erlang_c
from qnjax.formulas.safe import Real, at_least, divide, is_one
from qnjax.linalg.graph import Graph
from qnjax.linalg.rows import add_by, materialize, positions, put, take
from qnjax.methods.base import Solution
from qnjax.methods.decomposition import VariabilityEquations
from qnjax.methods.external import entry_stations
from qnjax.methods.floor import keys
from qnjax.methods.rules import Departure, Merge, Split, Wait
from qnjax.model import floor
from qnjax.model.flows import Flows, Stations


class _Levels:
    """The levels of all stations, and the sums over those of a station that come first."""

    def __init__(self, flows: Flows) -> None:
        self.of = flows.priority_levels
        first = np.unique(self.of, return_index=True)[1]
        self.size, self.station = len(first), flows.structure.visits.station[first]
        start, count = np.searchsorted(self.station, self.station), np.bincount(self.station)[self.station]
        target = np.repeat(np.arange(self.size), count)
        source = start[target] + np.arange(len(target)) - np.searchsorted(target, target)
        self.pairs, priority = Graph(self.size, source, target), flows.visit_priority[first]
        self.lead = take(priority, source) - take(priority, target)

    def in_set(self, values: jax.Array) -> jax.Array:
        return self.pairs.push((self.lead >= 0).astype(values.dtype), values)

    def above(self, values: jax.Array) -> jax.Array:
        return self.pairs.push((self.lead > 0).astype(values.dtype), values)


class _Work(NamedTuple):
    """Sums over full batches, for each job that enters the network: of 1, of the held time, and of its square."""

    flow: jax.Array
    first: jax.Array
    second: jax.Array

    def queue(self, total_rate: jax.Array, stops: jax.Array, rho: jax.Array, servers: Real) -> Stations:
        """These services as one queue. `stops` is the second moment that stops add in each unit of time."""
        mean = divide(self.first, self.flow)
        scv = at_least(divide(self.second + divide(stops, total_rate), self.first * mean, 2.0) - 1, 0.0)
        return Stations(self.flow * total_rate, mean, scv, rho, servers)


def _rows(values: Real, rows: np.ndarray) -> Real:
    return values if is_one(values) else take(jnp.asarray(values), rows)


def _work(flows: Flows, levels: _Levels) -> tuple[_Work, jax.Array, jax.Array]:
    """The work of each level; and by station, the stretch of a held time and the second moment of the stops.

    Stops count as jobs of the highest priority, so a kind that takes the share u in stops of mean D and SCV c adds
    m u D (1 + c). That stands in place of the repairs within services, which `Flows` has folded in.
    """
    structure = flows.structure
    per_batch = 1 / floor.batch_sizes(structure, flows.parameters)[1] if len(flows.parameters.batch_max) else 1.0
    flow, first, second = flows.service_sums(per_batch, levels.of, levels.station)
    stops, one = keys.stops_of(flows), jnp.ones((flows.size, 1), flow.dtype)
    if not len(stops.station):
        return _Work(flow, first, second), one, 0 * one
    planned, spread = stops.planned[:, None], stops.lost * stops.length * (1 + stops.scv)
    lost, in_plans, in_repairs = (
        add_by(x, stops.station, flows.size) for x in (stops.lost * planned, spread * planned, spread * ~planned)
    )
    stretch = 1 / at_least(1 - lost, 1e-6)
    held, second = take(stretch, levels.station), second - first * take(in_repairs, levels.station)
    return (
        _Work(flow, first * held, second * held**2),
        stretch,
        (in_plans * stretch + in_repairs) * flows.stations.servers,
    )


def _arrivals(flows: Flows, merge: Merge, split: Split, rho: jax.Array) -> VariabilityEquations:
    """In the long run groups of g multiply an SCV by g, and a share q that is taken in turn has q c2, no more."""
    structure, equations = flows.structure, VariabilityEquations(flows, merge, split, rho)
    if len(structure.floor.grouped):
        more = (floor.group_sizes(structure, flows.parameters) - 1) * flows.parameters.arrival_scv
        entering = flows.entry_flow * flows.entry_probability * take(more, structure.entries.source)
        equations.constant += equations.gain * add_by(entering, entry_stations(flows), flows.size)
    if len(move := np.flatnonzero(structure.floor.in_turn[structure.moves.source])):
        source, target = structure.moves.source[move], structure.visits.station[structure.moves.target[move]]
        share = take(flows.move_probability, move)
        equations.constant -= equations.gain * add_by(
            keys.flows_of(flows, source) * share * (1 - share), target, flows.size
        )
    return equations


def solve(flows: Flows, merge: Merge, split: Split, departure: Departure, wait: Wait, least_scv: float) -> Solution:
    """The method qna with these rules. The departure rule sees a service SCV of at least `least_scv`."""
    structure, size, rate, levels = flows.structure, flows.size, flows.total_rate, _Levels(flows)
    station, sharing = levels.station, structure.floor.discipline == "sharing"
    work, stretch, stops = materialize(_work(flows, levels))
    whole = _Work._make(add_by(x, station, size) for x in work)
    rho = flows.stations.rho
    if flows.idle_load is not None or structure.floor.stop_by_jobs.any():
        rho = jnp.minimum(whole.first * rate / flows.servers, flows.most_utilization)
    at = whole.queue(rate, stops, rho, flows.stations.servers)
    batch = divide(flows.station_flow, whole.flow, 1.0) if len(flows.parameters.batch_max) else 1.0

    def leaving(at: Stations, ca2: Real) -> Real:
        return batch * departure(at, ca2 / batch)

    leaving.affine = getattr(departure, "affine", False)  # type: ignore[attr-defined]
    seen = at._replace(scv=jnp.where(sharing[:, None], 1.0, at_least(at.scv, least_scv)))
    ca2, converged = _arrivals(flows, merge, split, rho).settle(leaving, seen)

    # A visit of a level waits `base`, and `slow` for each unit of its own service.
    per_load = take(divide(rho, whole.first), station)
    sigma, above = (jnp.minimum(x(work.first) * per_load, take(rho, station)) for x in (levels.in_set, levels.above))
    fifo, of_stops = jnp.asarray(wait(at, ca2 / batch)), divide(stops, at.rate * at.mean**2 * (ca2 / batch + at.scv))
    base = take(fifo, station) * disciplines.cobham_factor(take(rho, station), sigma, above)
    slow, stopped = jnp.zeros_like(base[:, :1]), take(jnp.minimum(of_stops, 1.0), station)
    if len(rows := np.flatnonzero(structure.floor.discipline[station] == "preemptive")):
        j, (own, higher) = station[rows], (take(x, rows) for x in (sigma, above))
        alone = _Work._make(take(levels.in_set(x), rows) for x in work).queue(
            rate, take(stops, j), own, _rows(at.servers, j)
        )
        base = put(base, rows, jnp.asarray(wait(alone, take(ca2 / batch, j))) / (1 - higher))
        slow = put(slow, rows, disciplines.preemption_slowdown(own, higher, alone.servers) * take(stretch, j))
    stopped *= base
    if len(rows := np.flatnonzero(sharing[station])):
        j = station[rows]
        base = put(base, rows, take(stopped, rows))
        slow = put(slow, rows, disciplines.sharing_slowdown(take(rho, j), _rows(at.servers, j)) * take(stretch, j))

    jobs, service, _ = flows.service_sums(1.0, levels.of, station)
    waited, visit_wait = jobs * base, take(base, levels.of)
    if np.isin(structure.floor.discipline, ("preemptive", "sharing")).any():
        waited, visit_wait = waited + service * slow, visit_wait + take(slow, levels.of) * flows.visit_service[0]
    waited, causes, extras = add_by(waited, station, size), {"stops": take(stopped, levels.of)}, {}

    batches, count = keys.batches_of(flows), len(levels.of)
    if len(visit := batches.visit):
        j, family_rate = structure.visits.station[visit], batches.family_flow * rate
        fill = fill_wait(batches.least, family_rate, keys.fill_steps(flows, batches))
        causes["batching"] = take(fill, positions(visit, count))
        waited, visit_wait = waited + add_by(batches.flow * fill, j, size), visit_wait + causes["batching"]
        taken = taken_size(batches.least, batches.most, family_rate * take(fifo, j))
        started = flows.station_flow - add_by(batches.flow * (1 - 1 / taken), j, size)
        extras["batch_size"] = divide(flows.station_flow, started, 1.0)
    mates = keys.mates_of(flows, batches)
    if len(visit := mates.visit):
        j = structure.visits.station[visit]
        busy, queued = take(erlang_c(rho, at.servers), j), ~sharing[j, None] & jnp.isfinite(take(flows.servers, j))
        inside = mates_wait(mates.others, flows.service_of(visit)[0] * take(stretch, j), _rows(at.servers, j), busy)
        inside *= queued * mates.flow / (1 - take(above, levels.of[visit]))
        waited += add_by(inside, j, size)
        visit_wait += divide(add_by(inside, visit, count), flows.visit_flow)
    mean_wait, cd2 = divide(waited, flows.station_flow), jnp.asarray(leaving(seen, ca2))
    return Solution(ca2, cd2, mean_wait, converged, extras=extras, visit_wait=visit_wait, causes=causes)
