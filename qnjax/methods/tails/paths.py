"""Sums over the visits that a job happens to make: their variance, their least value and their transform."""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.safe import at_least
from qnjax.linalg.rows import add_by, take
from qnjax.linalg.solvers import choose, solve, solve_banded, solve_chain, solve_dense
from qnjax.model.flows import Flows


def path_variance(flows: Flows, stay: jax.Array) -> jax.Array:
    """For each class, the variance that its random path would give the sojourn if each visit took just `stay`."""
    structure, count = flows.structure, flows.visit_count
    if structure.visits.routed.all() and not structure.reworks.size:
        return flows.per_job((1 - count) * stay**2)  # steps are taken or skipped independently
    # elapsed[v]: the time from entry to the end of v, summed over one job's visits to v.
    elapsed = solve(structure.graph, flows.move_probability, count * stay)
    second = add_by(stay * (2 * elapsed - count * stay), structure.visits.owner, len(structure.classes))
    return at_least(second - flows.per_job(stay) ** 2, 0.0)


class Paths:
    """The paths of all classes, where each visit takes at least the time `least`.

    The least time of a class's quickest path is kept out of its transform. So no sojourn can come out shorter, and the
    atom of the jobs that never wait lies at 0, where it does the inversion no harm.
    """

    def __init__(self, flows: Flows, least: jax.Array) -> None:
        structure = flows.structure
        self.flows, self.visit_least, self.moves, self.entries = flows, least, structure.moves, structure.entries
        self.owner, self.classes = structure.visits.owner, len(structure.classes)
        self.entering = flows.entry_probability * take(flows.stream_share, self.entries.source)
        self.leaving = _rest(add_by(flows.move_probability, self.moves.source, len(least)))
        self.skipping = _rest(add_by(self.entering, self.owner[self.entries.target], self.classes))

    def _quickest(self, ahead: jax.Array, chance: jax.Array, group: np.ndarray, ends: jax.Array) -> jax.Array:
        """For each group, the least of its rows of `ahead` that can happen; 0 where the path can end instead."""
        never = self.visit_least.sum(0)
        quickest = jax.ops.segment_min(jnp.where(chance > 0, ahead, never), group, len(ends))
        return jnp.where(ends > 0, 0.0, jnp.where(quickest < never, quickest, never))

    @cached_property
    def remaining(self) -> jax.Array:
        """By visit, the least time from its start to the end of the path: Bellman and Ford's recursion."""
        chance, least = self.flows.move_probability, self.visit_least

        def relax(remaining: jax.Array, _: None) -> tuple[jax.Array, None]:
            ahead = take(remaining, self.moves.target)
            return least + self._quickest(ahead, chance, self.moves.source, self.leaving), None

        if not len(chance):
            return least
        start = least.sum(0) + 0 * self.leaving
        return jax.lax.scan(relax, start, length=int(np.bincount(self.owner).max()))[0]

    @cached_property
    def least(self) -> jax.Array:
        """By class."""
        target = self.entries.target
        return self._quickest(take(self.remaining, target), self.entering, self.owner[target], self.skipping)

    def transform(self, s: jax.Array, visits: jax.Array) -> jax.Array:
        """By class, that of the sojourn less `least`, from those of the visits' times less their own least."""
        (source, target, *_), door, size = self.moves, self.entries.target, len(visits)
        at, after = take(s, self.owner), self.visit_least - self.remaining

        def step(chance: jax.Array, s: jax.Array, detour: jax.Array) -> jax.Array:
            return chance[:, None] * jnp.exp(-s * at_least(detour, 0.0)[:, None])

        detour = take(self.remaining, door) - take(self.least, self.owner[door])
        reached = add_by(step(self.entering, take(at, door), detour), door, size)
        if len(source):
            detour = take(after, source) + take(self.remaining, target)
            weights = step(self.flows.move_probability, take(at, source), detour) * take(visits, source)
            shape = (size, *jnp.broadcast_shapes(weights.shape[1:], reached.shape[1:]))
            flat = (jnp.broadcast_to(x, (len(x), *shape[1:])).reshape(len(x), -1) for x in (weights, reached))
            reached = self._solve(*flat).reshape(shape)
        return self.skipping[:, None] + add_by(reached * visits * self.leaving[:, None], self.owner, self.classes)

    def _solve(self, weights: jax.Array, entered: jax.Array) -> jax.Array:
        """By elimination, as the iterative solver takes no complex numbers."""
        graph = self.flows.structure.graph
        solver = solve_banded if 4 * graph.band.work < graph.size**2 else solve_dense
        solver = solve_chain if choose(graph, 2) is solve_chain else solver
        return solver(graph, weights, entered, jnp.ones((graph.size, 1), entered.dtype))


def _rest(total: jax.Array) -> jax.Array:
    """1 - total, where that is more than rounding."""
    return jnp.where(1 - total > 16 * jnp.finfo(total.dtype).eps, 1 - total, 0.0)
