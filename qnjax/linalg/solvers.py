"""Solvers for x = b + gain * push(weights, x), and the choice among them.

In queueing networks the matrix is an M-matrix, so elimination needs no pivoting. No solver unrolls over the
nodes, so compile time does not grow with the network.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qnjax.linalg.graph import Graph
from qnjax.linalg.lapack import solve_matrices
from qnjax.linalg.rows import UNROLL, add_by, materialize, take

Solver = Callable[[Graph, jax.Array, jax.Array, jax.Array], jax.Array]

_QUICK_LU = 400  # up to so many nodes, a single matrix is simply factorised
_STEPS = 8  # steps of the iteration between two looks at its residual
_PROGRESS = 0.05  # the iteration gives way to elimination when so many steps leave more of the residual than this


def solve(graph: Graph, weights: jax.Array, b: jax.Array, gain: jax.Array | None = None) -> jax.Array:
    """The x with x[j] = b[j] + gain[j] * (sum over the edges i -> j of weight * x[i]), for every design.

    Factors that vary by design belong in `gain` where they can: weights that all designs share are laid out once.
    """
    gain = jnp.ones((graph.size, 1), b.dtype) if gain is None else gain
    designs = max(weights.shape[1], b.shape[1], gain.shape[1])
    b = jnp.broadcast_to(b, (graph.size, designs))
    if not len(graph.source):
        return b
    return choose(graph, max(weights.shape[1], gain.shape[1]))(graph, weights, b, gain)


def choose(graph: Graph, matrices: int) -> Solver:
    """The solver that suits this pattern, given how many different matrices there are to solve."""
    band = graph.band
    if (band.before, band.after) == (1, 0) and (graph.source != graph.target).all():
        return solve_chain
    if matrices == 1 and graph.size <= _QUICK_LU:
        return solve_dense
    return solve_banded if band.work * graph.size <= 4 * len(graph.source) and graph.size > UNROLL else solve_iterative


def solve_chain(graph: Graph, weights: jax.Array, b: jax.Array, gain: jax.Array) -> jax.Array:
    """One pass along a line, where each node depends only on the one before it."""
    order = graph.band.order
    factor = gain * add_by(weights, graph.target, graph.size)

    def step(previous: jax.Array, row: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        x = row[0] + row[1] * previous
        return x, x

    return take(lax.scan(step, jnp.zeros_like(b[0]), (take(b, order), take(factor, order)))[1], np.argsort(order))


def solve_banded(graph: Graph, weights: jax.Array, b: jax.Array, gain: jax.Array) -> jax.Array:
    """Gaussian elimination within the band, a row at a time, and back substitution."""
    order, before, after = graph.band.order, graph.band.before, max(graph.band.after, 1)
    rank, width = np.argsort(order), before + after + 1
    cell = rank[graph.target] * width + rank[graph.source] - rank[graph.target] + before
    rows = add_by(weights, cell, graph.size * width).reshape(graph.size, width, -1)

    # Each finished row reads x[k] = done[0] + sum_d done[d] x[k + d]. The last `before` of them are carried along.
    def eliminate(recent: jax.Array, row: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        def substitute(state: tuple[jax.Array, jax.Array], done: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
            constant, factors = state
            shifted = jnp.pad(factors[1:], ((0, 1), (0, 0))) + factors[0] * jnp.pad(done[1:], ((0, before + 1), (0, 0)))
            return (constant + factors[0] * done[0], shifted), None

        start = (row[0], jnp.broadcast_to(row[1] * row[2], (width, b.shape[1])))
        (constant, factors), _ = lax.scan(substitute, start, recent, unroll=before <= UNROLL)
        done = jnp.concatenate([constant[None], factors[1 : after + 1]]) * (1 / (1 - factors[0]))
        return jnp.concatenate([recent, done[None]])[1:], done

    def back(later: jax.Array, done: jax.Array) -> tuple[jax.Array, jax.Array]:
        x = done[0] + (done[1:] * later).sum(0)
        return jnp.concatenate([x[None], later[:-1]]), x

    empty = jnp.zeros((before, after + 1, b.shape[1]), b.dtype)
    finished = lax.scan(eliminate, empty, (take(b, order), take(gain, order), rows))[1]
    return take(lax.scan(back, jnp.zeros((after, b.shape[1]), b.dtype), finished, reverse=True)[1], rank)


def solve_dense(graph: Graph, weights: jax.Array, b: jax.Array, gain: jax.Array) -> jax.Array:
    """Elimination on the whole matrix: across designs when it is small, and by LU one design at a time when not."""
    eye = jnp.eye(graph.size, dtype=b.dtype)[:, :, None]

    def matrix(weights: jax.Array, gain: jax.Array) -> jax.Array:
        return eye - gain[:, None] * graph.dense(weights)

    def column(values: jax.Array, k: jax.Array) -> jax.Array:
        return values if values.shape[1] == 1 else lax.dynamic_slice_in_dim(values, k, 1, axis=1)

    def one(k: jax.Array) -> jax.Array:
        return solve_matrices(matrix(column(weights, k), column(gain, k))[:, :, 0], b[:, k, None])[:, 0]

    def pivot(k: jax.Array, system: jax.Array) -> jax.Array:
        return system - (system[:, k] - eye[k])[:, None] * (system[k] / system[k, k])

    if graph.size <= UNROLL:
        system = jnp.broadcast_to(matrix(weights, gain), (graph.size, *b.shape))
        return lax.fori_loop(0, graph.size, pivot, jnp.concatenate([system, b[:, None]], axis=1))[:, -1]
    if weights.shape[1] == gain.shape[1] == 1:
        if b.shape[1] > 1 and graph.size <= _QUICK_LU:  # LAPACK would leave its threads spinning through the sweep
            system = jnp.concatenate([matrix(weights, gain), b[:, :, None]], axis=1)
            return lax.fori_loop(0, graph.size, pivot, system)[:, graph.size :, 0]
        return solve_matrices(matrix(weights, gain)[:, :, 0], b)
    return lax.map(one, jnp.arange(b.shape[1])).T


def solve_iterative(graph: Graph, weights: jax.Array, b: jax.Array, gain: jax.Array) -> jax.Array:
    """Repeated substitution to rounding error. Where that is slow, as under heavy feedback, a direct solve."""
    forward, backward = graph.pusher(weights), graph.reversed.pusher(weights)

    def solve_forward(_: object, b: jax.Array) -> jax.Array:
        return _iterate(lambda x: gain * forward(x), b, lambda: _direct(graph)(graph, weights, b, gain))

    def solve_backward(_: object, b: jax.Array) -> jax.Array:
        def direct() -> jax.Array:
            scaled = weights * take(gain, graph.target)
            return _direct(graph)(graph.reversed, scaled, b, jnp.ones_like(gain[:, :1]))

        return _iterate(lambda x: backward(gain * x), b, direct)

    return lax.custom_linear_solve(lambda x: x - gain * forward(x), b, solve_forward, solve_backward)


def _direct(graph: Graph) -> Solver:
    return solve_banded if graph.size > UNROLL and 30 * graph.band.work < graph.size**2 else solve_dense


def _iterate(apply: Callable[[jax.Array], jax.Array], b: jax.Array, direct: Callable[[], jax.Array]) -> jax.Array:
    tolerance = 8 * jnp.finfo(b.dtype).eps if b.dtype == jnp.float32 else 1e-12
    State = tuple[jax.Array, jax.Array, jax.Array]

    def step(x: jax.Array) -> jax.Array:
        return materialize(b + apply(x))

    def advance(state: State) -> State:
        x = step(lax.fori_loop(0, _STEPS // 2 - 1, lambda _, x: step(step(x)), state[0]))  # in pairs: no copies
        new = step(x)
        change = jnp.abs(new - x) / (jnp.abs(new) + jnp.abs(b))
        # A design that is already not a number must neither end the iteration for the others nor prolong it.
        return new, materialize(jnp.where(change >= 0, change, 0.0).max(0)).max(), state[1]

    def promising(state: State) -> jax.Array:
        return (state[1] > tolerance) & (state[1] < _PROGRESS * state[2])

    x, change, _ = lax.while_loop(promising, advance, (b, jnp.asarray(1e6, b.dtype), jnp.asarray(jnp.inf, b.dtype)))
    return lax.cond(change <= tolerance, lambda: x, direct)
