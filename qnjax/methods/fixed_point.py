"""Fixed points by repeated substitution, with implicit derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

Step = Callable[[jax.Array], jax.Array]

_MOST_STEPS = 2000


def _substitute(step: Step, start: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The last iterate, and for each design the last change relative to its largest entry."""
    tolerance = max(1e-13, 4 * float(jnp.finfo(start.dtype).eps))
    State = tuple[jax.Array, jax.Array, jax.Array]

    def advance(state: State) -> State:
        x, change, count = state
        new = step(x)
        moved = jnp.abs(new - x).max(0, keepdims=True) / (jnp.abs(new).max(0, keepdims=True) + 1e-30)
        # A design that has settled, or is not a number, stays as it is: its answer must not depend on its batch.
        return jnp.where(change > tolerance, new, x), jnp.where(change > tolerance, moved, change), count + 1

    def unsettled(state: State) -> jax.Array:
        return (state[1] > tolerance).any() & (state[2] < _MOST_STEPS)

    return lax.while_loop(unsettled, advance, (start, jnp.ones_like(start[:1]), jnp.int32(0)))[:2]


def fixed_point(step: Step, start: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The x = step(x), as [rows, designs], and by design whether it was found. `step` must contract."""
    start = jnp.broadcast_to(start, jax.eval_shape(step, start).shape)

    def iterate(apply: Step, b: jax.Array) -> jax.Array:
        return _substitute(lambda x: x + b - apply(x), b)[0]

    root, change = lax.custom_root(
        lambda x: x - step(x),
        start,
        lambda residual, x: _substitute(lambda x: x - residual(x), x),
        lambda linear, b: lax.custom_linear_solve(linear, b, iterate, iterate),
        has_aux=True,
    )
    return root, change <= jnp.finfo(root.dtype).eps ** 0.6
