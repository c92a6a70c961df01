"""Constrained minimisation in one compiled loop: the method of multipliers around optax's L-BFGS.

With goal terms f, limit terms g and a penalty r for each, every round minimises over the box

    max over y in the simplex of (y.f - |y - w|^2 / 2r)  +  sum (max(0, m + r g)^2 - m^2) / 2r

and then takes the maximising y and max(0, m + r g) as the next weights w and multipliers m (Bertsekas, Constrained
Optimization and Lagrange Multiplier Methods, 1982). With one goal term the first part is just f.

Rounds, steps and the line search share one `while_loop` with one evaluation in its body. So the model is compiled
once, and the lanes of a vmap do not wait for each other at each level. A trial point that is overloaded only makes
the step shorter.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from qnjax.optimization.terms import GOAL, LIMIT, Terms

MOST_EVALUATIONS = 4000
_LONGEST_STEP = 2.0
_FIRST_PENALTY, _LAST_PENALTY = 10.0, 1e11


class Tolerances(NamedTuple):
    limit: float
    """A binding term ends between -2 `limit` and 0."""
    gradient: float
    stalled_gradient: float
    """What is still called converged when rounding stops the line search."""
    noise: float


def tolerances(dtype: Any) -> Tolerances:
    return Tolerances(2e-5, 1e-5, 1e-2, 2e-6) if dtype == jnp.float32 else Tolerances(1e-9, 1e-8, 1e-5, 1e-13)


class Descent(NamedTuple):
    """Where a search ended."""

    z: Any
    values: Any
    slopes: Any
    """The weight of each value in the Lagrangian."""
    scale: Any
    converged: Any
    evaluations: Any


class _Point(NamedTuple):
    z: jax.Array
    merit: jax.Array
    gradient: jax.Array
    values: jax.Array
    slopes: jax.Array
    terms: jax.Array
    weights: jax.Array
    """The multipliers that this point suggests."""


class _Round(NamedTuple):
    weights: jax.Array
    penalty: jax.Array
    error: jax.Array
    """How far each term was from complementarity when the last round ended."""


class _State(NamedTuple):
    at: _Point
    round: _Round
    memory: Any
    direction: jax.Array
    step: jax.Array
    """0 when a round begins, and the point must be evaluated afresh."""
    scale: jax.Array
    evaluations: jax.Array
    converged: jax.Array
    done: jax.Array


def _choose(condition: jax.Array, yes: Any, no: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def _suggested(role: jax.Array, terms: jax.Array, round: _Round) -> jax.Array:
    """The multipliers that maximise the round's merit at these terms."""
    goal = role == GOAL
    lead = jnp.where(goal, terms, -jnp.inf).max()
    pushed = round.weights + round.penalty * (terms - jnp.where(goal, lead, 0.0))
    shares = optax.projections.projection_simplex(jnp.where(goal, jnp.maximum(pushed, -2.0), -2.0))
    return jnp.where(goal, shares, jnp.where(role == LIMIT, jnp.maximum(pushed, 0.0), 0.0))


def _direction(memory: Any, s: jax.Array, y: jax.Array, gradient: jax.Array) -> tuple[jax.Array, Any]:
    """The L-BFGS direction after a step `s` that changed the gradient by `y`.

    Stations differ in size by orders of magnitude and hardly interact, so the remembered steps first give a diagonal
    estimate of the curvature, and optax works in coordinates that are scaled by it.
    """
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
    direction, scaled = optax.scale_by_lbfgs(len(memory.weights_memory)).update(
        gradient * unit, scaled, jnp.zeros_like(s)
    )
    return -direction * unit, scaled._replace(
        diff_params_memory=scaled.diff_params_memory * unit, diff_updates_memory=scaled.diff_updates_memory / unit
    )


def descend(
    function: Callable[[jax.Array], jax.Array],
    start: jax.Array,
    low: jax.Array,
    high: jax.Array,
    terms: Terms,
    enough: Any,
    remembered: int,
) -> Descent:
    """Minimise the goal of `terms` on the values that `function` gives, from a `start` where they are finite.

    The search ends early at a point that keeps the limits and whose goal is at most `enough`. L-BFGS keeps the
    last `remembered` steps.
    """
    tolerance, goal, limit = tolerances(start.dtype), terms.role == GOAL, terms.role == LIMIT
    blank_memory = optax.scale_by_lbfgs(remembered).init(start)

    def look(z: jax.Array, state: _State) -> tuple[_Point, jax.Array]:
        values, pull = jax.vjp(function, z)
        size = jnp.where(goal, abs(values - terms.base), 0.0).max()
        scale = jnp.where(state.scale > 0, state.scale, jnp.where(size > 0, -state.scale * size, 1.0))
        found, slope = jax.jvp(lambda v: terms._replace(scale=scale).of(v, jnp), (values,), (jnp.ones_like(values),))
        found += tolerance.limit * limit
        weights = _suggested(terms.role, found, state.round)
        merit = (weights * found - (weights - state.round.weights) ** 2 / (2 * state.round.penalty)).sum()
        return _Point(z, merit, pull(weights * slope)[0], values, weights * slope, found, weights), scale

    def advance(state: _State) -> _State:
        old, fresh = state.at, state.step == 0
        new, scale = look(jnp.clip(old.z + state.step * state.direction, low, high), state)
        s, rise = new.z - old.z, new.merit - old.merit
        slope, sound = old.gradient @ s, jnp.isfinite(new.merit) & jnp.isfinite(new.gradient).all()
        # Near the end, merits differ by less than their rounding, and only slopes can judge a step (Hager and Zhang).
        level = (rise <= tolerance.noise * (1 + abs(old.merit))) & (new.gradient @ s <= -0.8 * slope)
        moved = ~fresh & sound & (slope < 0) & ((rise <= 1e-4 * slope) | level)
        at = _choose(fresh | moved, new, old)

        free = ~(((at.z <= low) & (at.gradient >= 0)) | ((at.z >= high) & (at.gradient <= 0)))
        gradient, y = free * at.gradient, (free | (s != 0)) * (new.gradient - old.gradient)
        # Powell's damping keeps the curvature positive. Where the merit is concave, steps then grow tenfold.
        expected = -state.step * old.gradient * (s != 0)
        bend, wanted = s @ y, s @ expected
        y += jnp.where(bend < 0.1 * wanted, (0.1 * wanted - bend) / (wanted - bend), 0.0) * (expected - y)
        # A round that begins repeats the last pair, in its own place, since optax takes one with each call.
        last = (state.memory.count - 2) % len(state.memory.weights_memory)
        again = (
            state.memory._replace(count=jnp.maximum(state.memory.count - 1, 0)),
            state.memory.diff_params_memory[last],
            state.memory.diff_updates_memory[last],
        )
        direction, memory = _direction(*_choose(moved, (state.memory, s, y), again), gradient)
        direction *= free & ~(((at.z <= low) & (direction < 0)) | ((at.z >= high) & (direction > 0)))
        shorter = jnp.clip(jnp.where(sound & (rise > slope), slope / (2 * (slope - rise)), 0.3), 0.1, 0.5)
        step = jnp.where(fresh | moved, jnp.minimum(1.0, _LONGEST_STEP / abs(direction).max()), state.step * shorter)
        memory, direction = _choose(fresh | moved, (memory, direction), (state.memory, state.direction))

        steepness, error = abs(gradient).max(), abs(at.weights - state.round.weights) / state.round.penalty
        stalled = ~(fresh | moved) & ~(abs(s).max() > tolerance.noise)
        flat, settled = steepness <= tolerance.gradient, error.max() <= 0.999 * tolerance.limit
        # A round ends once moving the multipliers would gain more than moving the point.
        outweighed = (
            moved & (-gradient @ direction <= 0.01 * state.round.penalty @ error**2) & (steepness <= error.max())
        )
        ended = flat | stalled | (outweighed & ~settled)
        slow = (error > 0.1 * state.round.error) & (error > 0.999 * tolerance.limit)
        slow = jnp.where(goal, (slow & goal).any(), slow)
        round = _Round(at.weights, state.round.penalty * jnp.where(slow, 10.0, 1.0), error)

        settled |= slow.any() & (error.max() <= 1.1 * tolerance.limit)  # on a limit, with no room to step inside it
        spent = state.evaluations + 1 >= MOST_EVALUATIONS
        met = (jnp.where(goal, at.terms - enough, at.terms - tolerance.limit * limit) <= 0).all()
        converged = met | (settled & (flat | ((stalled | spent) & (steepness <= tolerance.stalled_gradient))))
        hopeless = (fresh & ~sound) | (ended & (round.penalty.max() > _LAST_PENALTY))
        hopeless |= stalled & settled & (memory.count <= 1)
        return _State(
            at,
            _choose(ended, round, state.round),
            _choose(stalled, blank_memory, memory),
            direction,
            jnp.where(ended, 0.0, step),
            scale,
            state.evaluations + 1,
            converged,
            converged | hopeless | spent,
        )

    rows, zero, no = jnp.zeros_like(terms.limit), jnp.zeros((), start.dtype), jnp.array(False)
    first = _Round(rows + goal / goal.sum(), rows + _FIRST_PENALTY, rows + jnp.inf)
    blank = _Point(start, zero, jnp.zeros_like(start), rows, rows, rows, rows)
    state = _State(blank, first, blank_memory, blank.gradient, zero, terms.scale, jnp.int32(0), no, no)
    state = jax.lax.while_loop(lambda state: ~state.done, advance, state)
    return Descent(state.at.z, state.at.values, state.at.slopes, state.scale, state.converged, state.evaluations)
