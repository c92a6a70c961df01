"""Roots of elementwise functions."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from qnjax.formulas.safe import Real


def bisect(residual: Callable[[jax.Array], Real], low: Real, high: Real) -> jax.Array:
    """A root in (low, high] of an elementwise `residual` that is negative just above `low`, and not at `high`.

    `residual` may broadcast its argument, and is not called at `low`. The root is differentiable in its other inputs.
    """
    low, high, _ = jnp.broadcast_arrays(low * 1.0, high * 1.0, residual(jnp.asarray(high * 1.0)))
    low = jax.lax.stop_gradient(low)

    def solve(function: Callable[[jax.Array], Real], high: jax.Array) -> jax.Array:
        def halve(_: int, bracket: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            middle = (bracket[0] + bracket[1]) / 2
            below = function(middle) < 0
            return jnp.where(below, middle, bracket[0]), jnp.where(below, bracket[1], middle)

        return jax.lax.fori_loop(0, jnp.finfo(high.dtype).bits + 16, halve, (low, high))[1]

    def divide_by_slope(linear: Callable[[jax.Array], jax.Array], value: jax.Array) -> jax.Array:
        return value / linear(jnp.ones_like(value))

    return jax.lax.custom_root(residual, jax.lax.stop_gradient(high), solve, divide_by_slope)
