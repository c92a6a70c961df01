"""From the variability that a station feels to its wait."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from qnjax.formulas.erlang import erlang_c
from qnjax.formulas.safe import Real, at_least, divide, is_one
from qnjax.formulas.spectra import contrast
from qnjax.formulas.waits import smooth_arrival_factor
from qnjax.methods.spectral.stations import Nodes
from qnjax.methods.spectral.workload import Felt

_MOST = 2.5  # the correction changes a wait by less than exp of this


class Estimate(NamedTuple):
    """A wait from formulas alone, and what its correction looks at."""

    wait: jax.Array
    """In units of the mean service time."""
    causes: jax.Array
    """[causes, stations, designs]: the ways in which the station differs from M/G/1 and M/M/m, which have none."""
    traits: jax.Array
    fade: jax.Array


def squash(x: jax.Array) -> jax.Array:
    """x/sqrt(1 + x^2): x near 0, and within (-1, 1)."""
    return x * lax.rsqrt(1 + x**2)


def equivalent_scv(excess: jax.Array, jobs: jax.Array, pole: Real) -> jax.Array:
    """The SCV of the renewal stream, with g = pole rate/(1 + c2), that a queue feels as `excess`.

    `jobs` is the rate times the relaxation time. This solves excess = (c2 - 1) g T/(1 + g T) for c2.
    """
    return 1 + divide(excess * (pole * jobs + 2), pole * jobs - excess)


def estimate(nodes: Nodes, felt: Felt) -> Estimate:
    """W = C(rho, m/z) (ca2 + cs2 + own) g/(2 m (1 - rho)): see docs/spectral.md."""
    rho, scv, pool = nodes.rho, nodes.scv, nodes.pool
    per_rho = 1 / (rho + 1e-4 * (1 - rho))
    bursty = felt.foreign * per_rho
    blend = 0.5 + 0.5 * jnp.tanh(4 * bursty)
    smooth = equivalent_scv(felt.foreign * (1 - blend), nodes.flow * felt.time + 1e-4, 6.0)
    ca2 = smooth + blend * bursty
    cs2 = scv + felt.own
    total = at_least(ca2 + cs2, 0.0)

    peakedness = 1 + felt.crowding * (0.375 + 0.625 / (1 + 4 * scv))
    crowded = pool * jnp.log((at_least(peakedness, 0.0) + 0.1) / 1.1)
    queueing = nodes.queueing if is_one(nodes.servers) else erlang_c(rho, nodes.servers * jnp.exp(-crowded))
    factor = smooth_arrival_factor(rho + 1e-4 * (1 - rho), ca2, total - ca2)
    wait = queueing * nodes.per_server * total * factor / (2 * (1 - rho))

    per_cz2 = per_rho / (1 + scv + 0.5 * blend * bursty)
    parts = (felt.streams, felt.servers, felt.streams_tilt, felt.servers_tilt, felt.bend)
    causes = (
        *(squash(part * per_cz2) for part in parts),
        *(squash(2 * part / (1 + scv)) for part in (felt.own, felt.own_tilt)),
        squash(crowded),
        pool * contrast(scv),
    )
    traits = (
        2 * rho - 1,
        2 * nodes.queueing - 1,
        pool,
        pool**8,
        *(contrast(scv, middle) for middle in (0.15, 1.0, 8.0)),
        contrast(total, 0.4),
        contrast(total, 1 + scv),
        squash(bursty / 10),
        factor,
    )
    stacked = jnp.stack(jnp.broadcast_arrays(*causes, *traits))
    return Estimate(wait, stacked[: len(causes)], stacked[len(causes) :], nodes.fade)


def correction(found: Estimate, layers: Sequence[tuple[Real, Real]]) -> jax.Array:
    """The logarithm of the fitted factor on the wait: the sum of the causes, weighed by a small network.

    It is bounded, vanishes with the causes, and fades in heavy traffic, whatever the weights are.
    """
    x = jnp.concatenate([found.causes, found.traits])
    x = x.reshape(len(x), -1)
    for k, layer in enumerate(layers):
        weights, bias = (jnp.asarray(part, x.dtype) for part in layer)
        x = jnp.matmul(weights, squash(x) if k else x, precision="highest") + bias[:, None]
    return _MOST * squash(found.fade * (x.reshape(found.causes.shape) * found.causes).sum(0) / _MOST)
