"""From a batch of designs and a method to every metric and the status. `evaluate` and sweeps both run this."""

import jax
import jax.numpy as jnp

from qnjax.formulas.safe import divide
from qnjax.formulas.waits import delay_probability
from qnjax.linalg.rows import add_by, materialize, take
from qnjax.methods import inputs
from qnjax.methods.base import Method, Solution
from qnjax.methods.metrics import stored_name
from qnjax.methods.registry import require_handled
from qnjax.methods.rush_hours import with_pattern
from qnjax.methods.status import Status, Tables
from qnjax.model.design import Designs
from qnjax.model.features import CONGESTION
from qnjax.model.flows import Flows
from qnjax.model.validity import is_valid

_OF_FLOWS = ("arrival_rate", "utilization", "throughput", "max_utilization", "cost")
_UNBOUNDED = ("wait", "queue_length", "in_system", "sojourn")


def measure(designs: Designs, method: Method) -> tuple[Tables, jax.Array]:
    """The metrics as [stations or classes or 1, designs or 1], and the status as [1, designs or 1].

    Under jit, whatever the caller does not use is never computed.
    """
    structure, given = designs.structure, Flows(designs)
    require_handled(structure, method)
    solution = with_pattern(given, method.solve(given))
    flows, station = solution.flows or given, structure.visits.station
    overloaded = flows.overloaded if solution.overloaded is None else solution.overloaded
    stations = _stations(flows, solution, overloaded) | solution.overrides.get("stations", {})
    visit_wait = take(solution.wait, station) if solution.visit_wait is None else solution.visit_wait
    classes = _classes(flows, solution, visit_wait) | solution.overrides.get("classes", {})
    pairs = {"wait": _pair_wait(flows, solution)} | solution.overrides.get("class_stations", {})
    network = _network(flows, solution, stations, classes) | solution.overrides.get("network", {})

    valid = is_valid(given)
    solved = valid & solution.converged & jnp.isfinite(network["sojourn"])
    unstable = overloaded.any(0, keepdims=True)
    of_flows = ("cost",) if structure.feature_keys & CONGESTION else _OF_FLOWS

    def finish(scope: str, table: dict[str, jax.Array], touched: jax.Array) -> dict[str, jax.Array]:
        done = {}
        for name, values in table.items():
            values = jnp.where(valid if name in of_flows else solved, values, jnp.nan)
            values = jnp.where(touched & valid, jnp.inf, values) if name.startswith(_UNBOUNDED) else values
            done[stored_name(structure, scope, name)] = values
        return done

    by_station = finish("stations", stations, overloaded)
    visited = flows.per_job(take(overloaded.astype(visit_wait.dtype), station)) > 0
    tables = {
        "stations": {name: flows.restore(values) for name, values in by_station.items()},
        "classes": finish("classes", classes, visited),
        "class_stations": finish("class_stations", pairs, take(flows.restore(overloaded), structure.pairs[1])),
        "network": finish("network", network, unstable),
        inputs.MODEL: inputs.kept(flows.designs),
    }
    status = jnp.where(unstable, int(Status.UNSTABLE), jnp.where(solved, int(Status.OK), int(Status.NOT_CONVERGED)))
    return tables, jnp.where(valid, status, int(Status.INVALID)).astype(jnp.int8)


def _stations(flows: Flows, solution: Solution, overloaded: jax.Array) -> dict[str, jax.Array]:
    at, wait, delayed = flows.stations, solution.wait, solution.delay_probability
    if delayed is None:
        delayed = delay_probability(at.rho, solution.arrival_scv, at.scv, at.servers)
    none = jnp.zeros_like(wait[:, :1])
    return {
        "arrival_rate": at.rate,
        "utilization": flows.utilization,
        "arrival_scv": solution.arrival_scv,
        "departure_scv": solution.departure_scv,
        "wait": wait,
        "queue_length": at.rate * wait,
        "in_system": at.rate * (wait + at.mean),
        "delay_probability": jnp.where(overloaded, 1.0, delayed),
        "loss_probability": none,
        "blocked": none,
        "batch_size": none + 1,
        **solution.extras,
    }


def _classes(flows: Flows, solution: Solution, visit_wait: jax.Array) -> dict[str, jax.Array]:
    wait, busy = flows.per_job(visit_wait), flows.visit_service[0]
    if len(flows.parameters.delay_mean):
        busy += flows.visit_delay[0]
    return {
        "throughput": flows.class_rate if solution.throughput is None else solution.throughput,
        "wait": wait,
        "sojourn": wait + flows.per_job(busy),
        "loss_probability": jnp.zeros_like(wait[:, :1]),
    }


def _pair_wait(flows: Flows, solution: Solution) -> jax.Array:
    """The mean wait of a class's visits to a station. Visits that no job makes count next to nothing."""
    structure = flows.structure
    if solution.visit_wait is None:
        return take(flows.restore(solution.wait), structure.pairs[1])
    weight, pair, size = flows.visit_count + 1e-12, structure.visit_pair, len(structure.class_stations)
    return add_by(weight * flows.restore_visits(solution.visit_wait), pair, size) / add_by(weight, pair, size)


def _network(
    flows: Flows, solution: Solution, stations: dict[str, jax.Array], classes: dict[str, jax.Array]
) -> dict[str, jax.Array]:
    parameters, throughput = flows.parameters, classes["throughput"].sum(0, keepdims=True)
    delayed = flows.pool(flows.visit_delay[0]) if len(parameters.delay_mean) else None
    if flows.structure.feature_keys & CONGESTION:  # the mean is over the jobs that finish
        sojourn = (divide(classes["throughput"], throughput, flows.class_share) * classes["sojourn"]).sum(
            0, keepdims=True
        )
        in_system = stations["in_system"].sum(0, keepdims=True)
        if delayed is not None:
            served = stations["arrival_rate"] * (1 - stations["loss_probability"])
            in_system += (served * divide(delayed, flows.station_flow)).sum(0, keepdims=True)
    else:
        stay = flows.station_flow * (solution.wait + flows.stations.mean)
        sojourn = materialize(stay if delayed is None else stay + delayed).sum(0, keepdims=True)
        in_system = sojourn * flows.total_rate
    paid = jnp.where(jnp.isinf(parameters.servers), 0.0, parameters.servers)
    return {
        "sojourn": sojourn,
        "in_system": in_system,
        "max_utilization": stations["utilization"].max(0, keepdims=True),
        "cost": (parameters.cost * paid * parameters.speed).sum(0, keepdims=True),
        "throughput": throughput,
    }
