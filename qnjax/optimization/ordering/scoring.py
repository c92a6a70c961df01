"""The objective of many orders under any method: of those that the host lists, or of all, unranked on the device."""

import math
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.linalg.rows import take
from qnjax.methods.base import Method
from qnjax.methods.measure import measure
from qnjax.model.design import Designs
from qnjax.model.line import invert
from qnjax.optimization.batches import compiled, in_tiles, tile_size
from qnjax.optimization.ordering.precedence import Precedence, in_sequence
from qnjax.optimization.quantities import Quantity
from qnjax.sweeps import tuning
from qnjax.sweeps.job import precision
from qnjax.sweeps.spaces import counters
from qnjax.sweeps.spaces.counters import Counter
from qnjax.sweeps.spaces.decoders import unrank
from qnjax.threads import map_in_threads

_TILES = 128  # in one call of the enumeration


@dataclass(frozen=True)
class Scorer:
    """An objective under a method. Values are not numbers where the method finds no solution."""

    quantity: Quantity
    method: Method

    def trace(self, designs: Designs, orders: jax.Array) -> jax.Array:
        """The objective of each of [positions, orders]."""
        measured = measure(replace(designs, order=orders), self.method)
        return jnp.broadcast_to(self.quantity.read(designs.structure, self.method.name, *measured)[0], orders.shape[1:])

    def values(self, designs: Designs, orders: np.ndarray) -> np.ndarray:
        """The objective of each of [orders, positions]."""
        tile = tile_size(designs.structure, self.method)
        return in_tiles(lambda part: _listed(self, designs, part), orders.T.astype(np.int32), tile)

    def every(self, designs: Designs, rules: Precedence) -> np.ndarray:
        """The objective of each order that keeps the fixed positions, by `rank`; inf where it breaks a precedence."""
        total, tile = math.factorial(len(rules.open)), tile_size(designs.structure, self.method)
        dtype, pinned = designs.parameters.speed.dtype, tuple(rules.pinned.tolist())

        def chunk(start: int) -> np.ndarray:
            origin, tiles = counters.origin(_counters(len(rules.open)), start), min(-((start - total) // tile), _TILES)
            with precision(dtype):
                return np.asarray(_chunk(self, pinned, tile, designs, rules.pairs, origin, np.int32(tiles))).ravel()

        parts = [chunk(0)]  # compiles in the caller's thread
        starts = range(tile * _TILES, total, tile * _TILES)
        parts += map_in_threads(chunk, starts, tuning.threads(jax.default_backend()))
        return np.concatenate(parts)[:total]


def _counters(size: int) -> list[Counter]:
    return [Counter(math.factorial(left - 1), left) for left in range(size, 0, -1)]


def order_of_rank(rules: Precedence, rank: int) -> np.ndarray:
    """The order at an index of `Scorer.every`."""
    order, left = rules.pinned.copy(), np.setdiff1d(np.arange(rules.size), rules.pinned).tolist()
    order[rules.open] = [left.pop(rank // stride % radix) for stride, radix in _counters(len(left))]
    return order


_listed = compiled(Scorer.trace, static=1)


def _trace_chunk(
    scorer: Scorer,
    pinned: tuple[int, ...],
    tile: int,
    designs: Designs,
    pairs: jax.Array,
    origin: jax.Array,
    tiles: jax.Array,
) -> jax.Array:
    fixed = np.array(pinned, np.int32)
    loose = np.setdiff1d(np.arange(len(fixed)), fixed).astype(np.int32)

    def step(k: jax.Array, values: jax.Array) -> jax.Array:
        digits = counters.digits(_counters(len(loose)), origin, k * tile + jnp.arange(tile, dtype=jnp.int32))
        orders = unrank(jnp.stack(digits))
        if len(loose) < len(fixed):
            source = np.where(fixed < 0, np.cumsum(fixed < 0) - 1, 0)
            orders = jnp.where(fixed[:, None] < 0, take(jnp.asarray(loose)[orders], source), fixed[:, None])
        found = scorer.trace(designs, orders)
        return values.at[k].set(jnp.where(in_sequence(invert(orders), pairs), found, jnp.inf) if len(pairs) else found)

    return jax.lax.fori_loop(np.int32(0), tiles, step, jnp.zeros((_TILES, tile), designs.parameters.speed.dtype))


_chunk = compiled(_trace_chunk, static=3)
