"""The compiled form of a sweep: tiles of designs in a loop, with all that they share computed beforehand."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.compiling import compiler_options
from qnjax.linalg.lapack import thread_safe
from qnjax.linalg.rows import materialize, take
from qnjax.methods.base import Method
from qnjax.methods.measure import measure
from qnjax.methods.metrics import Metric, column
from qnjax.model.assign import assign, plan
from qnjax.model.design import Designs
from qnjax.sweeps.compile.hoist import hoist
from qnjax.sweeps.spaces import counters
from qnjax.sweeps.spaces.counters import Counter
from qnjax.sweeps.spaces.decoders import Factor, Values


class Fixed(NamedTuple):
    """The arrays that are the same for every chunk."""

    designs: Designs
    factors: tuple[Factor, ...]
    """Bound. Empty when the host feeds the values."""


@dataclass(frozen=True)
class Recipe:
    """All that decides a compiled sweep, beside the shapes in `Fixed`. The number of designs is not part of it."""

    method: Method
    metrics: tuple[tuple[str, Metric], ...]
    paths: tuple[str, ...]
    """The numeric paths, in the order of the rows of the values."""
    counters: tuple[tuple[Counter, ...], ...] | None
    """For each factor; None when the host feeds the values."""
    feeds_order: int
    """The length of the line, if the host feeds orders."""
    tile: int
    tiles: int
    platform: str
    identity: str = ""

    def evaluate(self, designs: Designs, values: Values) -> tuple[jax.Array, jax.Array]:
        """One tile: the metrics as [metrics, tile], and the status as [tile]."""
        numbers = jnp.zeros((0, 1)) if values.numbers is None else values.numbers
        tables, status = measure(
            assign(designs, plan(designs.structure, self.paths), numbers, values.order), self.method
        )
        # Metrics of one name are taken together, so that compile time does not grow with their number.
        ranked = sorted(range(len(self.metrics)), key=lambda k: self.metrics[k][1][::2])
        blocks = []
        for (scope, name), group in itertools.groupby(ranked, key=lambda k: self.metrics[k][1][::2]):
            paths, metrics = zip(*(self.metrics[k] for k in group), strict=True)
            rows = take(
                column(designs.structure, tables, scope, name, paths[0]), np.array([metric.row for metric in metrics])
            )
            blocks.append(jnp.broadcast_to(rows, (len(rows), self.tile)).astype(designs.parameters.speed.dtype))
        return take(jnp.concatenate(blocks), np.argsort(ranked)), jnp.broadcast_to(status[0], (self.tile,))

    def decode(self, factors: tuple[Factor, ...], origin: jax.Array, tile: jax.Array) -> Values:
        """The values of one tile of the chunk that begins at `origin`."""
        assert self.counters is not None
        offsets = tile * self.tile + jnp.arange(self.tile, dtype=jnp.int32)
        digits = iter(counters.digits(sum(self.counters, ()), origin, offsets))
        parts = [f.decode([next(digits) for _ in own]) for f, own in zip(factors, self.counters, strict=True)]
        numbers = [part.numbers for part in parts if part.numbers is not None]
        order = next((part.order for part in parts if part.order is not None), None)
        return Values(jnp.concatenate(numbers) if numbers else None, order)

    def feed_shape(self, dtype: Any) -> Any:
        """What the host passes for each chunk: `counters.origin`, or the values as [tiles, rows, tile]."""
        if self.counters is not None:
            return jax.ShapeDtypeStruct((sum(map(len, self.counters)), 2), np.int32)
        return Values(
            jax.ShapeDtypeStruct((self.tiles, len(self.paths), self.tile), dtype) if self.paths else None,  # type: ignore[arg-type]
            jax.ShapeDtypeStruct((self.tiles, self.feeds_order, self.tile), np.int32) if self.feeds_order else None,  # type: ignore[arg-type]
        )


class SweepProgram:
    """`prepare(fixed)` runs once. `chunk(prepared, feed, tiles)` gives [metrics, designs] and the status [designs].

    Only the first `tiles` tiles of a chunk are computed. Both functions are plain JAX, with no call to the host.
    """

    def __init__(self, recipe: Recipe, fixed: Fixed) -> None:
        self.recipe, self.dtype = recipe, fixed.designs.parameters.speed.dtype

        def one_tile(fixed: Fixed, given: Any) -> tuple[jax.Array, jax.Array]:
            values = given if recipe.counters is None else materialize(recipe.decode(fixed.factors, *given))
            return recipe.evaluate(fixed.designs, values)

        given = jax.eval_shape(self._given, recipe.feed_shape(self.dtype), np.int32(0))
        prepare, self._finish = hoist(one_tile, fixed, given, recipe.tile)
        options = compiler_options(recipe.platform)
        self.prepare = jax.jit(prepare, compiler_options=options)
        self.chunk = thread_safe(jax.jit(self.run_tiles, compiler_options=options))

    def _given(self, feed: Any, tile: jax.Array) -> Any:
        if self.recipe.counters is not None:
            return feed, tile
        return jax.tree.map(lambda x: materialize(jax.lax.dynamic_index_in_dim(x, tile, keepdims=False)), feed)

    def run_tiles(self, prepared: list[jax.Array], feed: Any, tiles: jax.Array) -> tuple[jax.Array, jax.Array]:
        """`chunk`, not compiled."""
        recipe = self.recipe

        def step(tile: jax.Array, outputs: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            def store(whole: jax.Array, part: jax.Array) -> jax.Array:
                return jax.lax.dynamic_update_slice_in_dim(whole, part, tile * recipe.tile, axis=whole.ndim - 1)

            return jax.tree.map(store, outputs, self._finish(prepared, self._given(feed, tile)))

        size = recipe.tiles * recipe.tile
        empty = jnp.zeros((len(recipe.metrics), size), self.dtype), jnp.zeros(size, jnp.int8)
        return jax.lax.fori_loop(np.int32(0), tiles, step, empty)


def program_for(recipe: Recipe, fixed: Fixed) -> SweepProgram:
    """The program for this recipe and these shapes, traced only the first time."""
    leaves, tree = jax.tree.flatten(fixed)
    return _program(recipe, tree, tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves))


@functools.lru_cache(maxsize=32)
def _program(recipe: Recipe, tree: Any, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> SweepProgram:
    return SweepProgram(recipe, jax.tree.unflatten(tree, shapes))
