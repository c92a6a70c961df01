"""Networks whose stations lose jobs: those that find no room, and those that run out of patience."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qnjax.formulas import streams, tails
from qnjax.formulas.erlang import mmm_wait
from qnjax.formulas.safe import at_least, divide
from qnjax.linalg.rows import materialize, take
from qnjax.methods.base import Solution
from qnjax.methods.congestion import learned
from qnjax.methods.congestion.flows import class_metrics, offered_count, prepare, with_counts, with_utilization
from qnjax.methods.congestion.lossy_stations import Shape, look, markov_shape, outcome, shares_kept, stations_of
from qnjax.methods.fixed_point import accelerated_fixed_point
from qnjax.model.flows import Flows

PASSES = 2
_SHAPED = 0.05  # where limits upstream shape so much of the arrivals, the method for open networks has half a say


class Settled(NamedTuple):
    """The solution of the traffic equations."""

    log_kept: jax.Array
    """By visit."""
    offered: jax.Array
    """How often one job of its class is offered to each visit."""
    shape: Shape
    converged: jax.Array


def settle(flows: Flows, layers: learned.Layers | None) -> Settled:
    """Find the share kept at each visit. With `layers`, each pass takes the variability from the flows of the last."""
    prepare(flows)

    def offered(log_kept: jax.Array) -> jax.Array:
        return materialize(offered_count(flows, jnp.exp(jnp.where(log_kept > 0, 0, log_kept))))

    def one_pass(last: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], Settled]:
        before = with_counts(flows, last[1])
        shape = materialize(markov_shape(before) if layers is None else look(before).corrected(layers))

        def step(log_kept: jax.Array) -> jax.Array:
            thinned = with_counts(flows, offered(log_kept))
            return jnp.log(shares_kept(thinned, outcome(stations_of(thinned), shape, only_limited=True), shape))

        log_kept, converged = accelerated_fixed_point(step, last[0])
        count = offered(log_kept)
        return (log_kept, count), Settled(log_kept, count, shape, converged)

    designs = max(x.shape[1] for x in flows.parameters)
    start = jnp.broadcast_to(flows.visit_count, (len(flows.visit_count), designs))
    passes = lax.scan(one_pass, (jnp.zeros_like(start), start), length=1 if layers is None else PASSES)[1]
    return jax.tree.map(lambda x: x[-1], passes)


def _fitting(queue: jax.Array, plain: jax.Array, places: jax.Array) -> jax.Array:
    """The factor that keeps a corrected queue within its places: what it adds to the `plain` one levels off."""
    added, free = at_least(queue - plain, 0.0), at_least(places - plain, 1e-9)
    return 1 - divide(added * (1 - lax.rsqrt(1 + jnp.minimum(added / free, 1e9) ** 2)), queue)


def solve(flows: Flows, unlimited: Callable[[Flows], Solution], layers: learned.Layers | None) -> Solution:
    """`unlimited` is the method for open networks. Without `layers`, a station with a limit is a Markov chain."""
    station = flows.structure.visits.station
    _, count, shape, converged = settle(flows, layers)
    thinned = with_counts(flows, count)
    at, offered = stations_of(thinned), thinned.stations
    found = materialize(outcome(at, shape))
    kept = shares_kept(thinned, found, shape)
    lost = jnp.where(kept < 0.999, 1 - kept, take(found.loss, station) * shape.loss_factor)
    limited = (at.has_capacity | at.has_patience)[:, None]
    carried = thinned.utilization * found.kept
    carried = jnp.where(limited, jnp.minimum(carried, 1), carried)

    # The method for open networks knows the long time scales. It has its say as far as no limit is felt.
    plain = with_utilization(flows, carried)
    reference = unlimited(plain)
    wait, known = found.wait * shape.wait, divide(reference.wait, plain.stations.mean)
    if layers is None:
        wait = jnp.where(limited, wait, known)
    else:
        z = shape.peakedness
        free = shape.wait * shape.scale * mmm_wait(plain.stations.rho, 1 / z, plain.stations.servers / z)
        unbound = jnp.where(limited, jnp.minimum(divide(wait + 1e-12, free + 1e-12), 1), 1)
        wait += unbound**2 / (1 + shape.limited / _SHAPED) * (unbound * known - wait)
    wait = jnp.where(at.pure_delay, 0, wait)
    queued = jnp.where(limited, found.queued * divide(wait, found.wait, 1.0), wait) * offered.mean
    wait *= offered.mean
    if layers is not None:
        fits = _fitting(offered.rate * queued, offered.rate * found.queued * offered.mean, at.places)
        queued, wait = (jnp.where(at.has_capacity[:, None], fits, 1) * x for x in (queued, wait))

    served = with_counts(flows, count * kept)
    visit_wait = take(wait * divide(served.station_flow, served.pool(shape.wait_factor), 1.0), station)
    visit_wait *= shape.wait_factor
    throughput, by_class = class_metrics(flows, count, kept, lost, visit_wait)
    service, delay = flows.visit_service[0], flows.visit_delay[0]
    in_system = offered.rate * queued + flows.total_rate * served.pool(service)
    ca2 = reference.arrival_scv if layers is None else shape.arrival_scv(reference.arrival_scv)
    spread = jnp.where(limited, found.delay_scv, tails.delay_scv(offered.rho, offered.scv))
    overrides = {
        "stations": {
            "arrival_rate": offered.rate,
            "utilization": carried,
            "queue_length": offered.rate * queued,
            "in_system": in_system,
            "loss_probability": divide(thinned.pool(lost), thinned.station_flow),
        },
        "classes": by_class,
        "network": {"in_system": (in_system + flows.total_rate * served.pool(delay)).sum(0, keepdims=True)},
    }
    return Solution(
        ca2,
        jnp.asarray(streams.departure_scv(plain.stations.rho**2, ca2, offered.scv, offered.servers)),
        wait,
        converged,
        delay_probability=jnp.where(at.pure_delay, 0, found.delayed),
        extras={"_delay_scv": spread},
        visit_wait=visit_wait,
        throughput=throughput,
        flows=served,
        overloaded=thinned.overloaded & np.logical_not(limited),
        overrides=overrides,
    )
