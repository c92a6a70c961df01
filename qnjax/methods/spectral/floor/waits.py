"""The waits of a plant with their fitted correction. Rows of several plants may be joined, as the fit does."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.formulas.batches import taken_size
from qnjax.formulas.safe import divide
from qnjax.methods.spectral.floor.constants import Layers
from qnjax.methods.spectral.floor.evidence import CAUSES, Evidence
from qnjax.methods.spectral.floor.levels import times
from qnjax.methods.spectral.stations import squash

OUTPUTS = 2 * CAUSES + 6

_MOST = 2.0  # the correction changes a part of a wait by less than exp of this


class Waits(NamedTuple):
    """By visit."""

    queueing: jax.Array
    batching: jax.Array
    stops: jax.Array
    batch_size: jax.Array


def corrected(evidence: Evidence, layers: Layers) -> Waits:
    """A small network gives each level bounded factors on the parts of its wait, and shares it out among its visits.

    Whatever its weights, the factors on queueing and stops are 1 where the causes vanish, and fade in heavy traffic.
    """
    levels, visits = evidence
    x, level = levels.traits, visits.level
    for k, (weights, bias) in enumerate(layers):
        x = times(squash(x) if k else x, jnp.asarray(weights, x.dtype)) + jnp.asarray(bias, x.dtype)
    weighed = (x[:, : 2 * CAUSES].reshape(-1, 2, CAUSES) * levels.traits[:, None, :CAUSES]).sum(-1)
    logs = jnp.concatenate([weighed * levels.fade[:, None], x[:, -6:-3]], axis=1)
    queue, stops, bursts, extra, late = jnp.exp(_MOST * squash(logs / _MOST)).T

    share = jnp.exp(
        _MOST * squash((visits.seen * (x[:, -3:] + jnp.array([0.6, 0.6, 0], x.dtype))[level]).sum(1) / _MOST)
    )
    flow, weighted = (jax.ops.segment_sum(visits.flow * y, level, len(x)) for y in (1.0, share))
    share *= divide(flow, weighted, 1.0)[level]
    behind = (levels.queue[level] + levels.slowdown[level] * visits.mean) * share + visits.inside
    return Waits(
        queue[level] * behind + (0.3 * bursts * levels.bursts)[level] * share,
        visits.filling.gathering + extra[level] * visits.filling.extra,
        (stops * levels.stops)[level] * share,
        jnp.asarray(taken_size(visits.least, visits.most, late[level] * visits.filling.late)),
    )
