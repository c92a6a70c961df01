"""The probability of each move, and how often a job makes each visit."""

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.linalg.graph import Graph
from qnjax.linalg.rows import add_by, product, put, take
from qnjax.linalg.solvers import solve
from qnjax.model.parameters import Parameters
from qnjax.model.structure import Moves, Structure

_MOST_RESPONSES = 2**22  # the largest table of visits by stream that is worth solving for once


def _within_cycle(structure: Structure, parameters: Parameters) -> jax.Array:
    """The routing, without the moves that end the cycle of a closed class."""
    closing = structure.limits.closing
    return jnp.where(closing[:, None], 0.0, parameters.routing) if closing.any() else parameters.routing


def probabilities(structure: Structure, parameters: Parameters, moves: Moves) -> jax.Array:
    """The probability of each of `moves`, as `Moves` defines it."""
    leads, taken, sampled = _within_cycle(structure, parameters), parameters.step_probability, structure.visits.sampled
    if structure.reworks.size:
        parts = (leads, parameters.rework, 1 - parameters.rework)
        designs = max(part.shape[1] for part in parts)
        leads = jnp.concatenate([jnp.broadcast_to(part, (len(part), designs)) for part in parts])
    probability = take(leads, moves.lead, 1.0)
    if len(taken):
        probability *= take(taken, sampled[moves.target], 1.0)
    if longest := int(moves.skips.max(initial=0)):
        # skipped[r, n]: the chance of skipping sampled step r and the n before it.
        back = np.maximum(np.arange(len(taken))[:, None] - np.arange(longest), -1)
        skipped = jnp.cumprod(take(1 - taken, back, 1.0), axis=1).reshape(back.size, -1)
        cell = np.where(moves.skips > 0, sampled[moves.target - 1] * longest + moves.skips - 1, -1)
        probability *= take(skipped, cell, 1.0)
    return probability


def visit_counts(structure: Structure, parameters: Parameters, stream_share: jax.Array) -> jax.Array:
    """The traffic equations, Whitt 1995 (13), over visits and for one job of each class."""
    counts = take(parameters.step_probability, structure.visits.sampled, 1.0)
    if structure.reworks.size:
        counts *= _passes(structure, counts, parameters.rework)
    random = np.flatnonzero(~structure.visits.routed)
    if not len(random):
        return counts
    graph, entries, routing = structure.random_graph, structure.entries, _within_cycle(structure, parameters)
    chosen = ~structure.visits.routed[entries.target]
    shares, door = take(stream_share, entries.source[chosen]), np.searchsorted(random, entries.target[chosen])
    if routing.shape[1] == 1 < shares.shape[1] and graph.size * len(door) <= _MOST_RESPONSES:
        # The routing is the same in every design: solve once for each stream, and mix the answers.
        responses = solve(graph, routing, add_by(jnp.eye(len(door), dtype=shares.dtype), door, graph.size))
        return put(counts, random, product(responses[:, :, None], shares))
    return put(counts, random, solve(graph, routing, add_by(shares, door, graph.size)))


def _passes(structure: Structure, taken: jax.Array, rework: jax.Array) -> jax.Array:
    """How often a job comes to each step: once, and once more for each rework that jumps back over or to it."""
    source, target = structure.reworks
    covers = (target[:, None] <= source) & (source <= source[:, None])
    chance = rework * take(taken, source)
    loops = Graph(len(source), *np.nonzero(covers))
    returns = solve(loops, jnp.ones((len(loops.source), 1), chance.dtype), chance, chance)
    spans = [np.arange(first, last + 1) for first, last in zip(target, source, strict=True)]
    loop = np.repeat(np.arange(len(spans)), [len(span) for span in spans])
    return 1 + add_by(take(returns, loop), np.concatenate(spans), len(taken))
