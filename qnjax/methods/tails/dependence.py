"""How much more, or less, waits vary than those of a queue whose arrivals forget their past.

Two small networks, fitted by `python -m benchmarks.fit_tails`, each give a factor on a variance: that of a wait at a
station, and that of all the waits of one job. The logarithm of a factor is a weighted sum of *causes*, which are 0
in M/G/1, in M/M/m and in Jackson lines and trees. Those stay exact whatever the weights are.
"""

import functools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from qnjax.formulas.safe import Real, at_least, divide, sqrt
from qnjax.formulas.spectra import contrast
from qnjax.linalg.rows import add_by, take
from qnjax.methods.tails.paths import path_variance
from qnjax.methods.tails.waits import Wait
from qnjax.model.flows import Flows

FILE = Path(__file__).with_name("constants.json")

Layers = Sequence[tuple[Real, Real]]


class Evidence(NamedTuple):
    """What a factor depends on, as [causes or traits, rows, designs]."""

    causes: jax.Array
    traits: jax.Array


@functools.cache
def fitted() -> dict[str, Layers]:
    stored = json.loads(FILE.read_text(encoding="utf-8"))
    return {name: [(np.array(w), np.array(b)) for w, b in layers] for name, layers in stored.items()}


def log_factor(evidence: Evidence, layers: Layers) -> jax.Array:
    """The logarithm of the factor, which stays between 0.37 and 55."""
    x = jnp.concatenate(evidence)
    for k, layer in enumerate(layers):
        weights, bias = (jnp.asarray(part, x.dtype) for part in layer)
        x = jnp.tensordot(weights, jnp.tanh(x) if k else x, 1, precision="highest") + bias[:, None, None]
    total = (x * evidence.causes).sum(0)
    limit = jnp.where(total > 0, 4.0, 1.0)
    return limit * jnp.tanh(total / limit)


def _evidence(causes: Sequence[Real], traits: Sequence[Real]) -> Evidence:
    rows = jnp.stack(jnp.broadcast_arrays(*causes, *traits))
    return Evidence(rows[: len(causes)], rows[len(causes) :])


def at_stations(flows: Flows, wait: Wait, arrival_scv: jax.Array) -> Evidence:
    """Stations that only streams from outside feed are nearly GI/G/m queues, and the causes tell them apart."""
    at, links, scv = flows.stations, flows.structure.links, wait.service_scv
    passed_on = links.push(flows.link_probability, flows.station_flow) if len(links.source) else 0.0
    inner, bursty, service = divide(passed_on, flows.station_flow), contrast(at_least(arrival_scv, 0.0)), contrast(scv)
    pool = contrast(at.servers + 0 * scv)
    ratio = divide(2 * at.servers * wait.length * (1 - at.rho), at.mean * (1 + scv), 1.0)
    skew = contrast(wait.service_third, 1.5 * (1 + scv) ** 2)
    before: list[Real] = [0.0, 0.0]
    if len(links.source):
        sent = (links.push(flows.link_probability, flows.station_flow * x) for x in (service, skew))
        before = [divide(x, flows.station_flow) for x in sent]
    causes = (inner * bursty, inner * contrast(ratio), bursty * service, pool * service, pool * skew, *before)
    traits = (2 * at.rho - 1, 2 * wait.delayed - 1, 2 * wait.again - 1, pool, service, skew, inner, bursty)
    return _evidence(causes, (*traits, contrast(ratio)))


def along_routes(flows: Flows, wait: Wait, stations: Evidence, stay: jax.Array) -> Evidence:
    """Means over a class's visits, weighed by the variance of their waits. `stay` is each visit's mean time."""
    structure, at = flows.structure, flows.stations
    station, pair, links = structure.visits.station, structure.visit_pair, structure.links
    variance = take(wait.variance, station)
    alone, deviation = flows.per_job(variance), sqrt(variance)

    def mean(by_station: jax.Array) -> jax.Array:
        return divide(flows.per_job(variance * take(by_station, station)), alone)

    # How many times the variance would grow if all the waits of a job rose and fell together, or those at a station.
    together = jnp.log(divide(flows.per_job(deviation) ** 2 + path_variance(flows, deviation), alone, 1.0))
    returns = at_least(take(add_by(flows.visit_count, pair, len(structure.class_stations)), pair), 1.0)
    repeated = jnp.log(divide(flows.per_job(variance * returns), alone, 1.0))
    edges = coo_matrix((np.ones(len(links.source)), (links.source, links.target)), shape=(flows.size,) * 2)
    group = connected_components(edges, connection="strong")[1]
    looped = np.isin(group, group[links.source[group[links.source] == group[links.target]]])
    loops = mean(jnp.asarray(looped[:, None], alone.dtype))

    memory = at.mean * (1 + wait.service_scv) / at.servers / (1 - at.rho) ** 2 + wait.length / (1 - at.rho)
    cycle = take(flows.per_job(stay), structure.visits.owner) / returns
    lasting = divide(flows.per_job(variance * contrast(take(memory, station), cycle + 1e-30)), alone)
    causes, traits = (jax.vmap(mean)(x) for x in stations)
    service, skew, _, bursty = traits[4:8]
    share = divide(flows.per_job(take(wait.delayed * wait.length, station)), flows.per_job(stay))
    routed = jnp.asarray(structure.visits.routed[np.unique(structure.visits.owner, return_index=True)[1], None])
    return _evidence(
        (repeated, *(together * x for x in (loops, bursty, service, skew, causes[-2]))),
        (together / 2, loops, lasting, 2 * share - 1, routed.astype(alone.dtype), *causes, *traits),
    )
