"""Constrained minimisation in one compiled loop: the method of multipliers around optax's L-BFGS.

With goal terms f, limit terms g and a penalty r for each, every round minimises over the box

    max over y in the simplex of (y.f - |y - w|^2 / 2r)  +  sum (max(0, m + r g)^2 - m^2) / 2r

and then takes the maximising y and max(0, m + r g) as the next weights w and multipliers m. With one goal term, the
first part is just f.

Rounds, steps and the line search share one `while_loop` with one evaluation in its body. So the model is compiled
once, and the lanes of a vmap do not wait for each other at each level. A trial point that is overloaded only makes
the step shorter.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from qnjax.optimization import lbfgs
from qnjax.optimization.terms import GOAL, LIMIT, Terms

_MOST_EVALUATIONS = 4000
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
    memory: lbfgs.Memory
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


def _judge_step(old: _Point, new: _Point, sound: jax.Array, noise: float) -> tuple[jax.Array, jax.Array]:
    """Whether a step lowers the merit enough, and if not, by what factor to shorten it."""
    s, rise = new.z - old.z, new.merit - old.merit
    slope = old.gradient @ s
    # Near the end, merits differ by less than their rounding, and only slopes can judge a step.
    level = (rise <= noise * (1 + abs(old.merit))) & (new.gradient @ s <= -0.8 * slope)
    shorter = jnp.where(sound & (rise > slope), slope / (2 * (slope - rise)), 0.3)
    return sound & (slope < 0) & ((rise <= 1e-4 * slope) | level), jnp.clip(shorter, 0.1, 0.5)


def _next_round(round: _Round, weights: jax.Array, goal: jax.Array, tolerance: float) -> tuple[_Round, jax.Array]:
    """The round that would follow, with stiffer penalties where errors fall slowly, and whether none is needed."""
    error = abs(weights - round.weights) / round.penalty
    slow = (error > 0.1 * round.error) & (error > 0.999 * tolerance)
    slow = jnp.where(goal, (slow & goal).any(), slow)
    # An error that will not fall below the tolerance is that of a point on a limit, with no room to step inside it.
    settled = error.max() <= tolerance * jnp.where(slow.any(), 1.1, 0.999)
    return _Round(weights, round.penalty * jnp.where(slow, 10.0, 1.0), error), settled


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
    blank_memory = lbfgs.blank(start, remembered)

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
        old, fresh, spent = state.at, state.step == 0, state.evaluations + 1 >= _MOST_EVALUATIONS
        new, scale = look(jnp.clip(old.z + state.step * state.direction, low, high), state)
        sound = jnp.isfinite(new.merit) & jnp.isfinite(new.gradient).all()
        good, shorter = _judge_step(old, new, sound, tolerance.noise)
        moved, s = ~fresh & good, new.z - old.z
        at = _choose(fresh | moved, new, old)

        def inward(way: jax.Array) -> jax.Array:
            return ~(((at.z <= low) & (way <= 0)) | ((at.z >= high) & (way >= 0)))

        free = inward(-at.gradient)
        gradient, change = free * at.gradient, (free | (s != 0)) * (new.gradient - old.gradient)
        pair = s, lbfgs.damped(s, change, -state.step * old.gradient * (s != 0))
        memory, pair = _choose(moved, (state.memory, pair), lbfgs.rewound(state.memory))
        direction, memory = lbfgs.direction(memory, pair, gradient)
        direction *= free & inward(direction)
        onward = memory, direction, jnp.minimum(1.0, _LONGEST_STEP / abs(direction).max())
        memory, direction, step = _choose(fresh | moved, onward, (state.memory, state.direction, state.step * shorter))

        round, settled = _next_round(state.round, at.weights, goal, tolerance.limit)
        steepness, stalled = abs(gradient).max(), ~(fresh | moved) & ~(abs(s).max() > tolerance.noise)
        flat = steepness <= tolerance.gradient
        # A round also ends once moving the multipliers would gain far more than moving the point.
        outweighed = -gradient @ direction <= 0.01 * state.round.penalty @ round.error**2
        ended = flat | stalled | (moved & outweighed & (steepness <= round.error.max()) & ~settled)

        met = (jnp.where(goal, at.terms - enough, at.terms - tolerance.limit * limit) <= 0).all()
        converged = met | (settled & (flat | ((stalled | spent) & (steepness <= tolerance.stalled_gradient))))
        hopeless = (fresh & ~sound) | (ended & (round.penalty.max() > _LAST_PENALTY))
        hopeless |= stalled & settled & (memory.count <= 1)
        return _State(
            at=at,
            round=_choose(ended, round, state.round),
            memory=_choose(stalled, blank_memory, memory),
            direction=direction,
            step=jnp.where(ended, 0.0, step),
            scale=scale,
            evaluations=state.evaluations + 1,
            converged=converged,
            done=converged | hopeless | spent,
        )

    rows, zero, no = jnp.zeros_like(terms.limit), jnp.zeros((), start.dtype), jnp.array(False)
    first = _Round(rows + goal / goal.sum(), rows + _FIRST_PENALTY, rows + jnp.inf)
    blank = _Point(start, zero, jnp.zeros_like(start), rows, rows, rows, rows)
    state = _State(blank, first, blank_memory, blank.gradient, zero, terms.scale, jnp.int32(0), no, no)
    state = jax.lax.while_loop(lambda state: ~state.done, advance, state)
    return Descent(state.at.z, state.at.values, state.at.slopes, state.scale, state.converged, state.evaluations)
