"""The power that independent sources of noise bring to each node of a linear network.

Arrays are [rows, frequencies, designs]. Powers have one more axis in front, for the parts that are kept apart.
"""

import graphlib
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.linalg.graph import Graph
from qnjax.linalg.loops import close, side_by_side
from qnjax.linalg.native import calls, elimination, products
from qnjax.linalg.rows import add_by, materialize, take
from qnjax.linalg.solvers import solve
from qnjax.linalg.sums import total


class Heard(NamedTuple):
    """Sums over the responses at node j: U to the input of node i, V to its second input, and X to outside source s."""

    power: jax.Array
    """The sum over i != j of noise |U|^2, and over s of outside |X|^2."""
    own: jax.Array
    """U for i = j."""
    cross: jax.Array | None = None
    """The sum over i != j of Re(covariance V conj(U))."""
    own_second: jax.Array | None = None
    """V for i = j."""


def hear(
    noise: jax.Array,
    outside: jax.Array,
    u: jax.Array,
    x: jax.Array,
    v: jax.Array | None = None,
    covariance: jax.Array | None = None,
) -> Heard:
    """The sums, from responses [nodes, inputs, frequencies, designs]."""
    size = len(u)
    others = ~np.eye(size, dtype=bool)[:, :, None, None]
    near, far = materialize((jnp.where(others, u.real**2 + u.imag**2, 0), x.real**2 + x.imag**2))
    power = total(far[None] * outside[:, None], 2) + total(near[None] * noise[:, None], 2)

    def diagonal(matrix: jax.Array) -> jax.Array:
        return matrix.reshape(size * size, *matrix.shape[2:])[:: size + 1]

    if v is None or covariance is None:
        return Heard(power, diagonal(u))
    return Heard(power, diagonal(u), jnp.where(others, (v * u.conj() * covariance[None]).real, 0).sum(1), diagonal(v))


def down_forest(links: Graph, kept: jax.Array, entries: Graph, entered: jax.Array, *spectra: jax.Array) -> jax.Array:
    """The power that arrives at each node, where `links` has no cycle and no two paths interfere.

    `spectra` are (outside, passed, noise). A node sends on passed * arriving + noise, of which a link takes the share
    `kept`. An entry takes the share `entered` of `outside` at its source.
    """

    def plain(
        kept: jax.Array, entered: jax.Array, outside: jax.Array, passed: jax.Array, noise: jax.Array
    ) -> jax.Array:
        noise, passed = jnp.moveaxis(noise, 0, 1), passed[:, None]
        entering = take(jnp.moveaxis(outside, 0, 1), entries.source) * entered[:, None, None]
        arriving = jnp.broadcast_to(add_by(materialize(entering), entries.target, links.size), noise.shape)

        def flat(x: jax.Array) -> jax.Array:
            return materialize(jnp.broadcast_to(x, (len(x), *noise.shape[1:]))).reshape(len(x), -1)

        if len(kept):
            weights = kept if kept.shape[1] == 1 else flat(kept[:, None, None])
            sent = solve(links, weights, flat(passed * arriving + noise), flat(passed))
            arriving += materialize(links.push(weights, sent)).reshape(noise.shape)
        return jnp.moveaxis(arriving, 1, 0)

    def native(kept: jax.Array, entered: jax.Array, *spectra: jax.Array) -> jax.Array:
        nodes = graphlib.TopologicalSorter[int](dict.fromkeys(range(links.size), ()))
        for source, target in zip(links.source.tolist(), links.target.tolist(), strict=True):
            nodes.add(target, source)
        tables = [np.array(list(nodes.static_order())), _by_target(links), _by_target(entries)]
        return calls.call(products.down_forest, [*tables, kept, entered, *spectra], spectra[-1:])[0]

    if len(kept) and calls.suits(spectra[-1]):
        return calls.either(native, plain, kept, entered, *spectra)
    return plain(kept, entered, *spectra)


def _by_target(graph: Graph) -> np.ndarray:
    """The table of edges that `products.down_forest` reads."""
    edges = np.argsort(graph.target, kind="stable")
    rows = np.searchsorted(graph.target[edges], np.arange(graph.size + 1)), edges, graph.source[edges]
    return np.stack([np.resize(row, max(map(len, rows))) for row in rows])


def through_loops(
    matrix: jax.Array, gain: jax.Array, noise: jax.Array, outside: jax.Array, pattern: Graph | None = None
) -> Heard:
    """The sums where node i puts out gain[i] times what arrives, plus its input.

    `matrix` is real, [nodes, nodes and then outside sources, designs]: the share of each output that arrives at each
    node. With R its square part, [U, X] = (I - R diag(gain))^-1 matrix. `pattern` has an edge from each column to
    each row where it may not be 0; by default that is everywhere.
    """
    size = len(matrix)

    def plain(matrix: jax.Array, gain: jax.Array, noise: jax.Array, outside: jax.Array) -> Heard:
        response = close(matrix[:, :, None].astype(gain.dtype), gain)
        return hear(noise, outside, response[:, :size], response[:, size:])

    def native(matrix: jax.Array, gain: jax.Array, noise: jax.Array, outside: jax.Array) -> Heard:
        weights = side_by_side(noise, outside)
        arguments = [*_plan(pattern, *matrix.shape[:2]), matrix, gain, weights]
        return Heard(*calls.call(elimination.through_loops, arguments, [noise, gain]))

    arrays = matrix, gain, noise, outside
    return calls.either(native, plain, *arrays) if calls.suits(gain) else plain(*arrays)


def _plan(pattern: Graph | None, size: int, columns: int) -> tuple[np.ndarray, ...]:
    """The tables of `elimination.through_loops`, for the order of the nodes that has the narrowest band."""
    nonzero, node = np.full((size, columns), pattern is None), np.arange(size)
    if pattern is not None:
        inner = pattern.source < size
        nonzero[pattern.target, pattern.source] = True
        node = Graph(size, pattern.source[inner], pattern.target[inner]).band.order
    first = np.where(nonzero.any(0), nonzero[node].argmax(0), size)
    row = np.append(np.argsort(node), np.full(columns - size, -1))
    inputs = np.stack([np.arange(columns), row, first], axis=1)[np.argsort(first, kind="stable")]
    return *elimination.fill(nonzero[node][:, node]), node, inputs
