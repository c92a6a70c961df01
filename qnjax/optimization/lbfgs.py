"""Directions from optax's L-BFGS, for a search that takes its own steps."""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import optax

Memory: TypeAlias = optax.ScaleByLBFGSState
Pair = tuple[jax.Array, jax.Array]
"""A step, and the change in the gradient over it."""


def blank(point: jax.Array, remembered: int) -> Memory:
    return optax.scale_by_lbfgs(remembered).init(point)


def damped(step: jax.Array, change: jax.Array, expected: jax.Array) -> jax.Array:
    """Powell's damping: `change`, moved towards `expected` until it shows at least a tenth of that curvature.

    So the memory stays positive definite, and where the function is concave, steps grow tenfold.
    """
    bend, wanted = step @ change, step @ expected
    return change + jnp.where(bend < 0.1 * wanted, (0.1 * wanted - bend) / (wanted - bend), 0.0) * (expected - change)


def rewound(memory: Memory) -> tuple[Memory, Pair]:
    """The memory before its last pair, and that pair. From them, `direction` learns nothing new."""
    last = (memory.count - 2) % len(memory.weights_memory)
    pair = memory.diff_params_memory[last], memory.diff_updates_memory[last]
    return memory._replace(count=jnp.maximum(memory.count - 1, 0)), pair


def direction(memory: Memory, pair: Pair, gradient: jax.Array) -> tuple[jax.Array, Memory]:
    """The direction of descent, and the memory with `pair` in it.

    Stations differ in size by orders of magnitude and hardly interact, so the remembered steps first give a diagonal
    estimate of the curvature, and optax works in coordinates that are scaled by it.
    """
    s, y = pair
    steps, changes = jnp.vstack([memory.diff_params_memory, s]), jnp.vstack([memory.diff_updates_memory, y])
    work = (steps * changes).sum(1)
    weight = jnp.where(work > 0, 1 / jnp.where(work > 0, work, 1.0), 0.0)
    moved, felt = weight @ steps**2, weight @ changes**2
    squared = (felt + 1e-12 * felt.mean()) / (moved + 0.1 * moved.mean())
    unit = jnp.where(squared > 0, squared**-0.25, 1.0)
    scaled = memory._replace(
        params=-s / unit,
        updates=(gradient - y) * unit,
        diff_params_memory=memory.diff_params_memory / unit,
        diff_updates_memory=memory.diff_updates_memory * unit,
    )
    ascent, scaled = optax.scale_by_lbfgs(len(memory.weights_memory)).update(gradient * unit, scaled, jnp.zeros_like(s))
    return -ascent * unit, scaled._replace(
        diff_params_memory=scaled.diff_params_memory * unit, diff_updates_memory=scaled.diff_updates_memory / unit
    )
