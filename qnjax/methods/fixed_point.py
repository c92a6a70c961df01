"""Fixed points by repeated substitution, plain or accelerated, with implicit derivatives."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from qnjax.linalg.rows import materialize
from qnjax.linalg.sums import total

Step = Callable[[jax.Array], jax.Array]
Finder = Callable[[Step, jax.Array], tuple[jax.Array, jax.Array]]

_MOST_STEPS = 2000
_MEMORY = 6  # steps of Anderson's method between two restarts
_LAST_STEPS = 300  # without extrapolation, for the designs that it has not settled; half of them from the start again
_NEAR = 0.5  # a step longer than this share of the reach is too far from linear to extrapolate
_PATIENCE = 2 * _MEMORY  # steps without progress, after which it is tried more gently or rounding is blamed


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


class _Search(NamedTuple):
    """The state of Anderson's method, as [..., rows or 1, designs]."""

    x: jax.Array
    image: jax.Array
    """The last step(x)."""
    residual: jax.Array
    images: jax.Array
    """Differences of images, combined as those of the residuals are."""
    residuals: jax.Array
    """Differences of residuals, orthonormal."""
    best: jax.Array
    least: jax.Array
    """The size of the residual at `best`."""
    stalled: jax.Array
    steps: jax.Array


def _accepted(dtype: jnp.dtype) -> float:
    """The largest residual that counts as settled. Some steps lose half of the digits of a float32."""
    return 1e-3 if dtype == jnp.float32 else 1e-6


def _accelerate(step: Step, start: jax.Array, reach: float, most: int) -> tuple[jax.Array, jax.Array]:
    """Restarted Anderson mixing (Walker and Ni 2011), for each design apart: the best iterate, and its residual.

    No extrapolation goes further than `reach`. A design that stalls takes damped plain steps for a while, and so
    does one that is left after `most` steps: at a kink, extrapolation can go round in circles.
    """
    tolerance, accepted = (2e-6 if start.dtype == jnp.float32 else 1e-11), _accepted(start.dtype)

    def active(s: _Search) -> jax.Array:
        return (s.least > tolerance) & ((s.least > accepted) | (s.stalled < _MEMORY))

    def dot(a: jax.Array, b: jax.Array) -> jax.Array:
        return total(a * b, -2)[..., None, :]

    def advance(s: _Search) -> _Search:
        image = materialize(step(s.x))
        residual, slot = image - s.x, s.steps % _MEMORY
        size = jnp.abs(residual).max(0, keepdims=True)
        known = (jnp.arange(_MEMORY) < slot)[:, None, None]
        images, residuals = jnp.where(known, s.images, 0), jnp.where(known, s.residuals, 0)
        change = residual - s.residual
        overlap = dot(residuals, change)
        fresh, moved = change - total(overlap * residuals, 0), image - s.image - total(overlap * images, 0)
        length = dot(fresh, fresh)
        weight = jnp.where((length > 1e-7 * dot(change, change) + 1e-36) & (s.steps > 0), lax.rsqrt(length), 0)
        images, residuals = images.at[slot].set(weight * moved), residuals.at[slot].set(weight * fresh)
        leap = total(dot(residuals, residual) * images, 0)
        leap /= jnp.maximum(jnp.abs(leap).max(0, keepdims=True) / reach, 1)
        leap = jnp.where(size < _NEAR * reach, leap, 0)
        gentle = ((s.stalled // _PATIENCE) % 2 == 1) | (s.steps >= most)
        x = image - jnp.where(gentle, residual / 2, leap)
        x = materialize(jnp.where(s.steps == most + _LAST_STEPS // 2, start, x))
        # A design that has settled keeps its answer, which must not depend on its batch. One that is not a number ends.
        better, lost = active(s) & (size < s.least), active(s) & jnp.isnan(size)
        least = jnp.where(lost, jnp.nan, jnp.where(better, size, s.least))
        stalled = jnp.where(active(s) & (size < 0.9 * s.least), 0, s.stalled + 1)
        return _Search(
            x, image, residual, images, residuals, jnp.where(better, s.x, s.best), least, stalled, s.steps + 1
        )

    history, far = jnp.zeros((_MEMORY, *start.shape), start.dtype), jnp.full_like(start[:1], jnp.inf)
    first = _Search(
        start, start, 0 * start, history, history, start, far, jnp.zeros(far.shape, jnp.int32), jnp.int32(0)
    )
    found = lax.while_loop(lambda s: active(s).any() & (s.steps < most + _LAST_STEPS), advance, first)
    return found.best, found.least


def _implicit(step: Step, start: jax.Array, find: Finder, find_linear: Finder) -> tuple[jax.Array, jax.Array]:
    """The fixed point by `find`, with the derivatives that the implicit function theorem gives, and its residual."""
    start = jnp.broadcast_to(start, jax.eval_shape(step, start).shape)

    def iterate(apply: Step, b: jax.Array) -> jax.Array:
        size = jnp.abs(b).max(0, keepdims=True) + 1e-30
        return size * find_linear(lambda x: x + b / size - apply(x), b / size)[0]

    return lax.custom_root(
        lambda x: x - step(x),
        start,
        lambda residual, x: find(lambda x: x - residual(x), x),
        lambda linear, b: lax.custom_linear_solve(linear, b, iterate, iterate),
        has_aux=True,
    )


def fixed_point(step: Step, start: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The x = step(x), as [rows, designs], and by design whether it was found. `step` must contract."""
    root, change = _implicit(step, start, _substitute, _substitute)
    return root, change <= jnp.finfo(root.dtype).eps ** 0.6


def accelerated_fixed_point(step: Step, start: jax.Array, most: int = 400) -> tuple[jax.Array, jax.Array]:
    """`fixed_point` for a `step` that contracts slowly or overshoots, with at most so many accelerated steps.

    The rows should be logarithms, or otherwise of a size near 1.
    """
    finders = (partial(_accelerate, reach=reach, most=most) for reach in (1.0, 1e30))
    root, residual = _implicit(jax.jit(step), lax.stop_gradient(start), *finders)
    return root, residual <= _accepted(root.dtype)
