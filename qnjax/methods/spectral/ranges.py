"""The range in which a simulation's mean wait or sojourn should fall 9 times in 10.

A *spread* is the typical size of the error in the logarithm of a wait. A small network has learnt it from the errors
on the training networks, and the factors that turn it into a range come from networks that no fit has seen.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.safe import Real, at_least, divide, sqrt
from qnjax.linalg.rows import add_by, take
from qnjax.methods.base import Solution
from qnjax.methods.spectral.closure import CAUSES, SHAPE_CAUSES, Estimate, network
from qnjax.methods.spectral.constants import Layers
from qnjax.methods.spectral.stations import FITTED_SLACK, Nodes, squash
from qnjax.methods.spectral.waiting import log_ratio
from qnjax.model.flows import Flows

SHORT = 0.002
"""Errors are those of the wait plus this share of a service time, so that a wait of 0 has one."""

NOISE = 0.01
"""The standard error of a simulated wait at the simulator's default precision."""

_HEAVIEST = -0.32  # the least shape in the training, as `Estimate.shapes` has it: the lognormal law's at an SCV of 1


def spread(found: Estimate, wait: jax.Array, layers: Layers) -> jax.Array:
    """It vanishes with the causes, as the error does."""
    causes = found.traits[:CAUSES]
    sizes = [sqrt((x**2).sum(0)) for x in (causes, causes[:3], causes[3:9], causes[12:14])]
    sizes.append(0 * sizes[0] if found.shapes is None else sqrt((found.shapes[:SHAPE_CAUSES] ** 2).sum(0)))
    changes = log_ratio(found, wait), jnp.log((wait + SHORT) / (found.wait + SHORT)), jnp.log(wait + SHORT) / 2
    more = (*map(squash, sizes), *(squash(x / 2) for x in changes), squash(3 * abs(changes[1])))
    fitted = network(layers, found.inputs(*more))[0]
    return 0.05 * squash(5 * (sizes[0] + sizes[-1])) * jnp.exp(4 * squash(fitted / 4))


def beyond_training(scv: jax.Array, arrival_scv: jax.Array) -> jax.Array:
    """A spread that sets in at SCVs above those of the training networks. It is a precaution, and not calibrated."""
    return 0.2 * jnp.log1p((jnp.maximum(scv, arrival_scv) / 80) ** 4) / 4


def unseen_laws(found: Estimate) -> jax.Array:
    """A like precaution for laws whose variance lies further out in the tail than that of any in the training.

    Those are Pareto's from an SCV of about 0.4 on. A station's own service counts only where it is not M/G/1.
    """
    if found.shapes is None:
        return jnp.zeros_like(found.wait)
    entering, sent, _, *disturbed, own = found.shapes[1::3]  # each at the middle one of its three points
    entering, sent, own = (at_least(_HEAVIEST - x, 0.0) for x in (entering, sent, own))
    return 0.6 * (entering + sent / 2 + own * squash(5 * sum(map(jnp.abs, disturbed), 0 * own)))


def stretched(nodes: Nodes, frequencies: int) -> jax.Array:
    """A factor on the spread where other stations are nearly saturated, so that few frequencies are left for this one.

    It follows the gap to the waits at 80 frequencies, and is 1 within the fitted range.
    """
    near = jnp.where(nodes.stable, at_least(jnp.log(FITTED_SLACK / nodes.slack), 0.0), 0.0) ** 4
    return jnp.sqrt(1 + (8 / frequencies) ** 2 * sqrt(at_least(near.sum(0) - near, 0.0)))


def wait_range(wait: Real, mean: Real, spread: Real, factor: Real) -> tuple[jax.Array, jax.Array]:
    width, short = factor * jnp.sqrt(spread**2 + NOISE**2), SHORT * mean
    return jnp.maximum((wait + short) * jnp.exp(-width) - short, 0.0), jnp.exp(width) * (wait + short) - short


def sojourn_variance(total: Real, squares: Real) -> Real:
    """A squared half-width, from the sums of those of a job's waits and of their squares. Errors partly cancel."""
    return (3 * squares + total**2) / 4


def with_ranges(flows: Flows, solution: Solution, factors: np.ndarray) -> Solution:
    """`solution`, whose extra `_wait_spread` becomes ranges. `factors` are those for a wait and for a sojourn."""
    structure, at, extras = flows.structure, flows.stations, dict(solution.extras)
    of_wait, of_sojourn = map(float, factors)
    queues = jnp.where(jnp.isinf(flows.servers), 0.0, at.mean)
    low, high = wait_range(solution.wait, queues, extras.pop("_wait_spread"), of_wait)
    half, (owner, station) = (high - low) / 2, structure.pairs
    wait = take(solution.wait, structure.visits.station) if solution.visit_wait is None else solution.visit_wait
    busy = flows.visit_service[0] + flows.visit_delay[0]

    def around(mean: jax.Array, total: jax.Array, squares: jax.Array) -> dict[str, jax.Array]:
        width = jnp.sqrt(of_sojourn**2 * divide(sojourn_variance(total, squares), mean**2) + (NOISE / 5) ** 2)
        return {"sojourn_low": mean * jnp.exp(-width), "sojourn_high": mean * jnp.exp(width)}

    by_pair = add_by(flows.visit_count, structure.visit_pair, len(owner)) * take(half, station)
    by_class = (add_by(x, owner, len(structure.classes)) for x in (by_pair, by_pair**2))
    whole = (flows.station_flow * solution.wait + flows.pool(busy), flows.station_flow * half)
    overrides = {
        "stations": {"wait_low": low, "wait_high": high},
        "classes": around(flows.per_job(wait + busy), *by_class),
        "network": around(*(x.sum(0, keepdims=True) for x in (*whole, whole[1] ** 2))),
    }
    return replace(solution, extras=extras, overrides=overrides)
