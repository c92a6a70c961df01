"""Tail metrics, such as `wait_p95`, from two-moment fits.

Each is named by its quantity (`wait` of a station, `sojourn` of a class) and a suffix: `_p95` or `_p99.9` for a
percentile, `_exceeds_2.5` for the probability of more than that time, and `_std` for the standard deviation.
"""

import re
from collections.abc import Callable, Mapping
from functools import partial

import jax
import jax.numpy as jnp

from qnjax.errors import InputError
from qnjax.formulas import tails
from qnjax.formulas.laws import standard_third_moment
from qnjax.formulas.safe import Real, at_least, divide, sqrt
from qnjax.linalg.rows import add_by, take
from qnjax.linalg.solvers import solve
from qnjax.model.flows import Flows

Table = Mapping[str, jax.Array]

_QUANTITY = {"stations": "wait", "classes": "sojourn"}
_NAME = re.compile(r"(wait|sojourn)_(?:std|(p|exceeds_)([0-9]+(?:\.[0-9]+)?))")


def moments(flows: Flows, stations: Table) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
    """What the tail metrics need, as more station metrics and more class metrics.

    `stations` holds the station metrics as the method gave them: finite, and not yet restored to file order. A method
    that disregards the model's service SCVs puts those that it assumes under `_service_scv`.
    """
    at, station = flows.stations, flows.structure.visits.station
    (mean, scv), pooled_scv = flows.visit_service, at.scv
    if "_service_scv" in stations:
        pooled_scv = stations["_service_scv"]
        scv, third = take(pooled_scv, station), standard_third_moment(pooled_scv)
    else:
        cubes = flows.pool(divide(mean, take(at.mean, station)) ** 3 * standard_third_moment(scv))
        third = at_least(divide(cubes, flows.station_flow), (1 + pooled_scv) ** 2)
    wait, delay_scv = stations["wait"], jnp.asarray(tails.delay_scv(at.rho, pooled_scv, third))
    wait_variance = _wait_variance(wait, stations["delay_probability"], delay_scv)
    stay = take(wait, station) + mean
    variance = flows.per_job(take(wait_variance, station) + mean**2 * scv) + _routing_variance(flows, stay)
    return {"_delay_scv": delay_scv}, {"_sojourn_scv": divide(variance, flows.per_job(stay) ** 2)}


def _wait_variance(wait: jax.Array, delayed: jax.Array, delay_scv: jax.Array) -> jax.Array:
    return wait * divide(wait, delayed) * (1 + delay_scv - delayed)


def _routing_variance(flows: Flows, stay: jax.Array) -> jax.Array:
    """For each class, the variance that its random path would give the sojourn if each visit took just `stay`."""
    structure, count = flows.structure, flows.visit_count
    if structure.visits.routed.all() and not structure.reworks.size:
        return flows.per_job((1 - count) * stay**2)  # steps are taken or skipped independently
    # elapsed[v]: the time from entry to the end of v, summed over one job's visits to v.
    elapsed = solve(structure.graph, flows.move_probability, count * stay)
    second = add_by(stay * (2 * elapsed - count * stay), structure.visits.owner, len(structure.classes))
    return at_least(second - flows.per_job(stay) ** 2, 0.0)


@partial(jax.jit, static_argnums=(0, 1))
def _statistic(quantity: str, kind: str | None, number: Real, mean: jax.Array, *shape: jax.Array) -> jax.Array:
    """A percentile, exceedance or standard deviation. An infinite or missing mean carries over to it."""
    known = jnp.isfinite(mean)
    numbers = [jnp.where(known, x, 1.0) for x in (mean, *shape)]
    if kind == "exceeds_":
        exceedance = tails.wait_exceedance if quantity == "wait" else tails.sojourn_exceedance
        return jnp.where(known, exceedance(number, *numbers), jnp.where(jnp.isnan(mean), jnp.nan, 1.0))
    if kind == "p":
        quantile = tails.wait_quantile if quantity == "wait" else tails.sojourn_quantile
        return jnp.where(known, quantile(number / 100, *numbers), mean)
    variance = _wait_variance(*numbers) if quantity == "wait" else numbers[0] ** 2 * numbers[1]
    return jnp.where(known, sqrt(variance), mean)


def from_table(quantity: str, kind: str | None, number: Real, table: Table) -> jax.Array:
    shape = ("delay_probability", "_delay_scv") if quantity == "wait" else ("_sojourn_scv",)
    if shape[-1] not in table:
        raise InputError(
            "tail metrics need the result of an analytic method, and a model whose keys allow them; use simulate"
        )
    return _statistic(quantity, kind, number, table[quantity], *(table[name] for name in shape))


def derived(scope: str, name: str) -> Callable[[Table], jax.Array] | None:
    """The elementwise function of a scope's finished metrics that gives the metric `name`, or None if there is none."""
    found = _NAME.fullmatch(name)
    if not found or found[1] != _QUANTITY.get(scope):
        return None
    quantity, kind, number = found[1], found[2], float(found[3] or 0)
    if kind == "p" and not 0 < number < 100:
        raise InputError(f"a percentile lies between 0 and 100, as in {quantity}_p95 or {quantity}_p99.9", name)
    return partial(from_table, quantity, kind, number)
