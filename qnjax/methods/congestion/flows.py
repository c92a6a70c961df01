"""Flows in which some quantities are replaced by those that congestion brings about."""

import jax

from qnjax.formulas.safe import at_least, divide
from qnjax.linalg.rows import add_by, take
from qnjax.linalg.solvers import solve
from qnjax.model.flows import Flows

_UNTOUCHED = ("total_rate", "class_rate", "class_share", "stream_share", "servers", "visit_service")
_UNTOUCHED_MOVES = ("entry_probability", "move_probability")


def _copy(flows: Flows) -> Flows:
    """Fresh flows, which share what does not depend on the number of visits."""
    copy = Flows(flows.designs)
    vars(copy).update({name: getattr(flows, name) for name in _UNTOUCHED + _UNTOUCHED_MOVES})
    return copy


def prepare(flows: Flows) -> None:
    """Trace, ahead of a loop, what `with_counts` and `offered_count` will read inside it."""
    _copy(flows)


def with_counts(flows: Flows, visit_count: jax.Array) -> Flows:
    """The flows if one job of its class came to each visit so often."""
    thinned = _copy(flows)
    thinned.visit_count = visit_count
    return thinned


def with_utilization(flows: Flows, utilization: jax.Array) -> Flows:
    """The flows with no job lost, but with each station so fast that it has this utilisation."""
    factor, scaled = divide(utilization, flows.utilization, 1.0), _copy(flows)
    (mean, scv), (pooled, pooled_scv) = flows.visit_service, flows.station_service
    scaled.visit_count, scaled.station_service = flows.visit_count, (pooled * factor, pooled_scv)
    scaled.visit_service = mean * take(factor, flows.structure.visits.station), scv
    return scaled


def entry_count(flows: Flows) -> jax.Array:
    """By visit: the chance that a job of its class, or a cycle, begins there."""
    entries = flows.structure.entries
    taken = take(flows.stream_share, entries.source) * flows.entry_probability
    return add_by(taken, entries.target, flows.structure.graph.size)


def exit_probability(flows: Flows) -> jax.Array:
    """By visit: the chance that it is a job's last."""
    graph = flows.structure.graph
    return at_least(1 - add_by(flows.move_probability, graph.source, graph.size), 0.0)


def visit_shares(flows: Flows) -> jax.Array:
    """Each visit's share of the arrivals at its station; equal shares where there are none."""
    station, flow = flows.structure.visits.station, flows.visit_flow + 1e-15
    return flow / take(add_by(flow, station, flows.size), station)


def offered_count(flows: Flows, kept: jax.Array) -> jax.Array:
    """How often one job of its class comes to each visit, if each serves only the share `kept`."""
    graph = flows.structure.graph
    return solve(graph, flows.move_probability * take(kept, graph.source), entry_count(flows))


def class_metrics(
    flows: Flows, count: jax.Array, kept: jax.Array, lost: jax.Array, wait: jax.Array
) -> tuple[jax.Array, dict[str, jax.Array]]:
    """The throughput of each class and its other metrics, from those by visit. Times are of the jobs that finish."""
    structure, graph, leaves = flows.structure, flows.structure.graph, exit_probability(flows)
    finishes = solve(graph.reversed, flows.move_probability * take(kept, graph.target), leaves)

    def per_job(by_visit: jax.Array) -> jax.Array:
        return add_by(by_visit, structure.visits.owner, len(structure.classes))

    finished = per_job(count * kept * leaves) + at_least(1 - per_job(entry_count(flows)), 0.0)
    stay = wait + flows.visit_service[0] + flows.visit_delay[0]
    wait, stay = (divide(per_job(count * kept * finishes * time), finished) for time in (wait, stay))
    return flows.class_rate * finished, {"wait": wait, "sojourn": stay, "loss_probability": per_job(count * lost)}
