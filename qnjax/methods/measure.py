"""From a batch of designs and a method to every metric and the status. `evaluate` and sweeps both run this."""

import jax
import jax.numpy as jnp

from qnjax.formulas.waits import delay_probability
from qnjax.linalg.rows import materialize, take
from qnjax.methods import tails
from qnjax.methods.base import Method
from qnjax.methods.registry import require_handled
from qnjax.methods.status import Status, Tables
from qnjax.model.design import Designs
from qnjax.model.flows import Flows
from qnjax.model.validity import is_valid

_OF_FLOWS = ("arrival_rate", "utilization", "throughput", "max_utilization", "cost")
_UNBOUNDED = ("wait", "queue_length", "in_system", "sojourn")


def measure(designs: Designs, method: Method) -> tuple[Tables, jax.Array]:
    """The metrics as [stations or classes or 1, designs or 1], and the status as [1, designs or 1].

    Under jit, whatever the caller does not use is never computed.
    """
    require_handled(designs.structure, method)
    flows = Flows(designs)
    solution, at, parameters = method.solve(flows), flows.stations, designs.parameters
    wait, delayed, station = solution.wait, solution.delay_probability, designs.structure.visits.station
    if delayed is None:
        delayed = delay_probability(at.rho, solution.arrival_scv, at.scv, at.servers)
    stations = {
        "arrival_rate": at.rate,
        "utilization": flows.utilization,
        "arrival_scv": solution.arrival_scv,
        "departure_scv": solution.departure_scv,
        "wait": wait,
        "queue_length": at.rate * wait,
        "in_system": at.rate * (wait + at.mean),
        "delay_probability": jnp.where(flows.overloaded, 1.0, delayed),
        **solution.extras,
    }
    station_moments, class_moments = tails.moments(flows, stations)
    class_wait = flows.per_job(take(wait, station) if solution.visit_wait is None else solution.visit_wait)
    classes = {
        "throughput": flows.class_rate if solution.throughput is None else solution.throughput,
        "wait": class_wait,
        "sojourn": class_wait + flows.per_job(flows.visit_service[0]),
        **class_moments,
    }
    sojourn = materialize(flows.station_flow * (wait + at.mean)).sum(0, keepdims=True)
    paid = jnp.where(jnp.isinf(parameters.servers), 0.0, parameters.servers)
    network = {
        "sojourn": sojourn,
        "in_system": sojourn * flows.total_rate,
        "max_utilization": flows.utilization.max(0, keepdims=True),
        "cost": (parameters.cost * paid * parameters.speed).sum(0, keepdims=True),
    }

    valid = is_valid(flows)
    solved = valid & solution.converged & jnp.isfinite(sojourn)
    unstable = flows.overloaded.any(0, keepdims=True)

    def finish(table: dict[str, jax.Array], touched: jax.Array) -> dict[str, jax.Array]:
        done = {}
        for name, values in table.items():
            values = jnp.where(valid if name in _OF_FLOWS else solved, values, jnp.nan)
            done[name] = jnp.where(touched & valid, jnp.inf, values) if name.startswith(_UNBOUNDED) else values
        return done

    by_station = finish(stations | station_moments, flows.overloaded)
    tables = {
        "stations": {name: flows.restore(values) for name, values in by_station.items()},
        "classes": finish(classes, flows.per_job(take(flows.overloaded.astype(wait.dtype), station)) > 0),
        "network": finish(network, unstable),
    }
    status = jnp.where(unstable, int(Status.UNSTABLE), jnp.where(solved, int(Status.OK), int(Status.NOT_CONVERGED)))
    return tables, jnp.where(valid, status, int(Status.INVALID)).astype(jnp.int8)
