"""A sparse matrix as a directed graph: static edges, and one traced weight for each."""

import functools
import operator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from qnjax.linalg.rows import UNROLL, add_by, layers, materialize, product, take

_DENSE = 2048  # the most nodes for which a matrix that all designs share is stored whole


@dataclass(frozen=True, eq=False)
class Band:
    """An order of the nodes in which each depends on at most `before` earlier and `after` later neighbours."""

    order: np.ndarray
    before: int
    after: int

    @property
    def work(self) -> int:
        """Multiplications per node in an elimination."""
        return (self.before + 1) * (self.after + 1)


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges source[e] -> target[e] among `size` nodes. Parallel edges and self-loops are allowed."""

    size: int
    source: np.ndarray
    target: np.ndarray

    @cached_property
    def reversed(self) -> "Graph":
        return Graph(self.size, self.target, self.source)

    @cached_property
    def band(self) -> Band:
        """The narrowest of three orders: as given, along the edges, and reverse Cuthill-McKee."""
        roots = np.setdiff1d(np.arange(self.size), self.target)
        walk = _sparse().csgraph.depth_first_order(self._rooted(roots), self.size, return_predecessors=False)[1:]
        narrow = _sparse().csgraph.reverse_cuthill_mckee(self._rooted(roots)[:-1, :-1].tocsr(), symmetric_mode=False)
        bands = []
        for order in (np.arange(self.size), walk, narrow, narrow[::-1]):
            if len(order) == self.size:
                rank = np.argsort(order)
                reach = rank[self.target] - rank[self.source]
                bands.append(Band(order, int(reach.max(initial=0)), int(-reach.min(initial=0))))
        return min(bands, key=lambda band: (band.work, band.after))

    @cached_property
    def pieces(self) -> int:
        """The number of connected parts, whichever way the edges point."""
        return int(_sparse().csgraph.connected_components(self._rooted(self.source[:0]), directed=False)[0]) - 1

    def reachable(self, start: np.ndarray) -> np.ndarray:
        """Which nodes can be reached from those listed in `start`, as a mask."""
        found = _sparse().csgraph.breadth_first_order(self._rooted(start), self.size, return_predecessors=False)
        return np.isin(np.arange(self.size), found)

    def _rooted(self, roots: np.ndarray) -> Any:
        """The adjacency matrix, with one more node that leads to `roots`."""
        source, target = np.append(self.source, np.full(len(roots), self.size)), np.append(self.target, roots)
        return _sparse().csr_matrix((np.ones(len(source)), (source, target)), shape=(self.size + 1, self.size + 1))

    def dense(self, weights: jax.Array) -> jax.Array:
        """The matrix as [target, source, designs]."""
        cells = add_by(weights, self.target * self.size + self.source, self.size**2)
        return cells.reshape(self.size, self.size, -1)

    def push(self, weights: jax.Array, values: jax.Array) -> jax.Array:
        """For each node, the sum over its incoming edges of weight times the value at the edge's source."""
        return materialize(self.pusher(weights)(materialize(values)))

    def pusher(self, weights: jax.Array) -> "functools.partial[jax.Array]":
        """`push` with the weights laid out once, for use in a loop."""
        if self.size <= UNROLL and 2 * len(self.source) >= self.size**2:
            return functools.partial(product, self.dense(weights))
        if len(self.source) and (edges := layers(self.target, self.size)) is not None:
            # An empty place reads its own node with weight 0, so that no other node's NaN can come in.
            sources = np.where(edges < 0, np.arange(self.size), self.source[edges])
            return functools.partial(_push_layers, sources, [take(weights, layer) for layer in edges])
        if weights.shape[1] == 1 and self.size <= min(_DENSE, 64 * len(self.source) / self.size):
            return functools.partial(product, self.dense(weights))
        return functools.partial(self._push_edges, weights)

    def _push_edges(self, weights: jax.Array, values: jax.Array) -> jax.Array:
        return add_by(weights * take(values, self.source), self.target, self.size)


def _sparse() -> Any:
    """SciPy's sparse matrices, which take long to import, and which a program that is already compiled never needs."""
    import scipy.sparse.csgraph

    return scipy.sparse


def _push_layers(sources: np.ndarray, weights: list[jax.Array], values: jax.Array) -> jax.Array:
    terms = (weight * take(values, source) for weight, source in zip(weights, sources, strict=True))
    return functools.reduce(operator.add, terms)
