"""A sparse matrix as a directed graph: static edges, and one traced weight for each."""

import functools
import operator
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, depth_first_order, reverse_cuthill_mckee

from qnjax.linalg.rows import UNROLL, add_by, product, stored, take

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
        walk = depth_first_order(self._rooted(roots), self.size, return_predecessors=False)[1:]
        narrow = reverse_cuthill_mckee(self._rooted(roots)[:-1, :-1].tocsr(), symmetric_mode=False)
        bands = []
        for order in (np.arange(self.size), walk, narrow, narrow[::-1]):
            if len(order) == self.size:
                rank = np.argsort(order)
                reach = rank[self.target] - rank[self.source]
                bands.append(Band(order, int(reach.max(initial=0)), int(-reach.min(initial=0))))
        return min(bands, key=lambda band: (band.work, band.after))

    def reachable(self, start: np.ndarray) -> np.ndarray:
        """Which nodes can be reached from those listed in `start`, as a mask."""
        found = breadth_first_order(self._rooted(start), self.size, return_predecessors=False)
        return np.isin(np.arange(self.size), found)

    def _rooted(self, roots: np.ndarray) -> csr_matrix:
        """The adjacency matrix, with one more node that leads to `roots`."""
        source, target = np.append(self.source, np.full(len(roots), self.size)), np.append(self.target, roots)
        return csr_matrix((np.ones(len(source)), (source, target)), shape=(self.size + 1, self.size + 1))

    def dense(self, weights: jax.Array) -> jax.Array:
        """The matrix as [target, source, designs]."""
        cells = add_by(weights, self.target * self.size + self.source, self.size**2)
        return cells.reshape(self.size, self.size, -1)

    def push(self, weights: jax.Array, values: jax.Array) -> jax.Array:
        """For each node, the sum over its incoming edges of weight times the value at the edge's source."""
        return stored(self.pusher(weights)(stored(values)))

    def pusher(self, weights: jax.Array) -> "functools.partial[jax.Array]":
        """`push` with the weights laid out once, for use in a loop."""
        offsets, diagonal = np.unique(self.source - self.target, return_inverse=True)
        if 0 < len(offsets) <= min(UNROLL, self.size / 2):
            cells = add_by(weights, diagonal * self.size + self.target, len(offsets) * self.size)
            return functools.partial(_push_diagonals, offsets, cells.reshape(len(offsets), self.size, -1))
        shared = weights.shape[1] == 1 and self.size <= min(_DENSE, 64 * len(self.source) / self.size)
        if shared or (self.size <= UNROLL and 3 * len(self.source) >= self.size**2):
            return functools.partial(product, self.dense(weights))
        return functools.partial(self._push_edges, weights)

    def _push_edges(self, weights: jax.Array, values: jax.Array) -> jax.Array:
        return add_by(weights * take(values, self.source), self.target, self.size)


def _push_diagonals(offsets: np.ndarray, diagonals: jax.Array, values: jax.Array) -> jax.Array:
    low, size = max(0, -int(offsets[0])), len(values)
    padded = jnp.pad(values, ((low, max(0, int(offsets[-1]))), (0, 0)))
    terms = (diagonals[k] * padded[low + offset : low + offset + size] for k, offset in enumerate(offsets))
    return functools.reduce(operator.add, terms)
