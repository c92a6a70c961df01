"""From the variability that a station feels to its wait."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.formulas.erlang import erlang_c
from qnjax.formulas.safe import Real, at_least, divide, is_one, sqrt
from qnjax.formulas.spectra import contrast
from qnjax.formulas.waits import smooth_arrival_factor
from qnjax.linalg.layers import affine
from qnjax.linalg.rows import materialize
from qnjax.methods.spectral.constants import Layers
from qnjax.methods.spectral.stations import Nodes, spread, squash
from qnjax.methods.spectral.workload import Felt

CAUSES, TRAITS = 17, 39
SHAPE_CAUSES, SHAPE_TRAITS = 18, 21

_LEAST_LOAD = 1e-4  # keeps ratios to the utilisation finite at idle stations
_MOST = 2.5  # the correction changes a wait by less than exp of this


class Estimate(NamedTuple):
    """A wait from formulas alone, and what its correction looks at."""

    wait: jax.Array
    """In units of the mean service time."""
    traits: jax.Array
    """[traits, stations, designs], all bounded. The first `CAUSES` are 0 in Jackson networks and in M/G/1."""
    fade: jax.Array
    queueing: jax.Array
    """Erlang's probability of waiting, with the servers that Hayward's rule leaves."""
    plain: jax.Array
    """The wait that this probability alone would give: that of Poisson arrivals, but for Hayward's rule."""
    shapes: jax.Array | None
    """More traits, where laws are named. The first `SHAPE_CAUSES` are 0 for the standard laws, and in M/G/1."""

    def inputs(self, *more: jax.Array) -> jax.Array:
        """The traits, these further ones, and last the shapes, if there are any."""
        rows = [jnp.broadcast_to(x, self.traits.shape[1:]).astype(self.traits.dtype)[None] for x in more]
        return jnp.concatenate([self.traits, *rows, *([] if self.shapes is None else [self.shapes])])


def equivalent_scv(excess: jax.Array, jobs: jax.Array, pole: Real) -> jax.Array:
    """The SCV of the renewal stream, with g = pole rate/(1 + c2), that a queue feels as `excess`.

    `jobs` is the rate times the relaxation time. This solves excess = (c2 - 1) g T/(1 + g T) for c2.
    """
    return 1 + divide(excess * (pole * jobs + 2), pole * jobs - excess)


def estimate(
    nodes: Nodes, felt: Felt, upstream: Callable[[jax.Array], jax.Array], exact: Nodes | None = None
) -> Estimate:
    """W = C(rho, m/z) (ca2 + cs2 + own) g/(2 m (1 - rho)): see docs/background/spectral.md.

    `upstream` averages a number over the stations that feed each one, each with the squared routing probability.
    `exact` are the nodes before they were rounded, if they were. The wait has their precision.
    """
    scv, pool, idle, exact = nodes.scv, nodes.pool, nodes.idle, exact or nodes
    rho = nodes.rho + _LEAST_LOAD * idle
    foreign = materialize(felt.foreign)
    bursty = foreign / rho
    blend = materialize(0.5 + 0.5 * jnp.tanh(4 * bursty))
    smooth = equivalent_scv(foreign * (1 - blend), nodes.flow * felt.time + _LEAST_LOAD, 6.0)
    ca2 = materialize(smooth + blend * bursty * (1 + rho) / 2)
    total = at_least(ca2 + scv + felt.own, 0.0)

    peakedness = 1 + felt.crowding * (0.375 + 0.625 / (1 + 4 * scv))
    crowded = materialize(pool * jnp.log(1 + (at_least(peakedness, 0.0) - 1) / 1.1))
    queueing = exact.queueing if is_one(exact.servers) else erlang_c(exact.rho, exact.servers * jnp.exp(-crowded))
    factor, pooled = materialize(smooth_arrival_factor(rho, ca2, total - ca2)), pool * contrast(scv)
    change, factors = materialize((ca2 - 1 + felt.own, factor * (1 - 0.3 * (1 - nodes.queueing) * pooled)))
    unit = queueing * exact.per_server / (2 * exact.idle)
    wait = unit * at_least(1 + exact.scv + change, 0.0) * factors

    parts = squash(materialize(jnp.concatenate(felt.parts)) * materialize(1 / (rho * (1 + scv + 0.5 * blend * bursty))))
    own = (squash(2 * part / (1 + scv)) for part in (felt.own, felt.own_tilt))
    causes = (*own, squash(crowded), pooled, 2 * pool * nodes.skew)
    busy, pace = nodes.queueing, nodes.mean * nodes.per_server
    inner = materialize(upstream(jnp.ones_like(busy)))
    traits = (
        *(2 * rho - 1, 2 * busy - 1, pool, pool**8, 3 * nodes.mixed, 2 * nodes.skew),
        *(contrast(scv, middle) for middle in (0.15, 1.0, 8.0)),
        *(contrast(total, 0.4), contrast(total, 1 + scv), squash(bursty / 10), factor),
        *(2 * inner, contrast(nodes.flow * felt.time, 10.0)),
        *(2 * upstream(x) for x in (inner, parts[0], busy, busy * contrast(scv), busy * (1 - spread(scv)))),
        *(sqrt(inner) * contrast(upstream(x), inner * x + 1e-9) for x in (felt.time, pace)),
    )
    rows = jnp.stack([jnp.broadcast_to(x, foreign.shape) for x in (*causes, *traits)])
    every = jnp.concatenate([parts, rows])
    shapes = None
    if nodes.shapes is not None:
        service, entering = (list(squash(3 * jnp.moveaxis(x, 1, 0))) for x in nodes.shapes)
        sent = [upstream(weight * x) for weight in (1.0, busy) for x in service]
        disturbed = [weight * x for weight in (pool, 2 * parts[:3].sum(0), 2 * rows[0]) for x in service]
        shapes = jnp.stack([jnp.broadcast_to(x, foreign.shape) for x in (*entering, *sent, *disturbed, *service)])
    return Estimate(wait, materialize(every), nodes.fade, queueing, unit * (1 + exact.scv), shapes)


def network(layers: Layers, x: jax.Array) -> jax.Array:
    """A small neural network, along the first axis. Inputs that are missing at the end count as 0."""
    for k, (weights, bias) in enumerate(layers):
        weights, bias = jnp.asarray(weights, x.dtype)[:, : len(x)], jnp.asarray(bias, x.dtype)
        x = affine(weights, bias, materialize(squash(x)) if k else x)
    return x


def correction(found: Estimate, layers: Layers, shape_layers: Layers = ()) -> jax.Array:
    """The logarithm of the fitted factor on the wait: the sum of the causes, weighed by small networks.

    It is bounded, vanishes with the causes, and fades in heavy traffic, whatever the weights are.
    """
    total = (network(layers, found.traits) * found.traits[:CAUSES]).sum(0)
    if found.shapes is not None and shape_layers:
        total += (network(shape_layers, found.inputs()) * found.shapes[:SHAPE_CAUSES]).sum(0)
    return _MOST * squash(found.fade * materialize(total) / _MOST)


def arrival_scv(nodes: Nodes, felt: Felt) -> jax.Array:
    """The SCV of the one renewal stream that would bring the same workload. It is reported, and not used."""
    jobs = nodes.flow * felt.time + _LEAST_LOAD
    # At a light load no renewal stream is as bursty as a network can be. The equivalent then grows with the excess.
    jobs = at_least(jobs, felt.foreign)
    return at_least(equivalent_scv(felt.foreign, jobs, jnp.where(felt.foreign > 0, 2.0, 6.0)) + felt.own, 0.0)
