"""The linear response of a plant at one frequency.

With A_v the fluctuation of the arrivals at visit v, which has the share u_v of its level and brings 1 + x_v times the
level's mean work w, the departures are D_v (F A_v + u_v z), as in `spectral.classes`. But a level can leave only in
the gaps of those above, whose work S' arrives at the set with the filter H':

    z = (H - F) sum A_v - F G sum x_v A_v + (H - H') S'/w.

The inputs are z, the ports, the shifts u_v x_v, the families of batches, and the streams, in this order.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from qnjax.formulas.safe import divide
from qnjax.linalg.lapack import solve_matrices
from qnjax.methods.spectral.floor.levels import Levels, pick, times


class Gains(NamedTuple):
    """The filters at one frequency."""

    passed: jax.Array
    """H, by level."""
    labels: jax.Array
    """F, by level."""
    delay: jax.Array
    """D, by visit."""


class Response:
    """`work` is the response [sets, inputs] of the work that arrives at each set, with all the loops closed."""

    def __init__(self, levels: Levels, gains: Gains) -> None:
        plant, size = levels.plant, levels.size
        self.levels, self.gains, self.loops = levels, gains, size + len(plant.jumps)
        self.ends = size, self.loops, self.loops + size, self.loops + size + len(plant.family_flow)
        """Where each kind of input but the last ends."""
        self.job_work = divide(levels.load, levels.jobs)
        self.gives_way = (gains.passed - pick(gains.passed, levels.before)) * divide(1.0, self.job_work)

        (passed, labels), dtype = gains[:2], gains.passed.dtype
        opened, exits, _ = self._walk(jnp.eye(self.ends[-1] + len(plant.group), dtype=dtype))
        count, shift = opened[:, 0], opened[:, 1]
        work = times(levels.members, self.job_work[:, None] * (count + shift))
        z = (passed - labels)[:, None] * count - ((1 - passed) * labels)[:, None] * shift
        z += self.gives_way[:, None] * pick(work, levels.before)
        self._fed = jnp.concatenate([z, times(plant.jumps, exits)])
        eye = jnp.eye(self.loops, dtype=dtype)
        self._rounds = solve_matrices(eye - self._fed[:, : self.loops], eye)
        self.work = work + times(times(work[:, : self.loops], self._rounds), self._fed)

    def arrivals(self, inputs: jax.Array) -> jax.Array:
        """By visit: the response of its arrivals to its own level's column of `inputs`, which is [inputs, levels]."""
        return self._walk(inputs.at[: self.loops].add(times(self._rounds, times(self._fed, inputs))))[2]

    def _walk(self, inputs: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Go through the visits with no loop closed, carrying the response of the jobs between one and the next.

        Returns the responses of sum A_v and sum x_v A_v by level, of what leaves by each exit, and of each A_v.
        """
        levels, plant, visits = self.levels, self.levels.plant, self.levels.plant.visits
        ports, shifts, families, streams = self.ends
        rows = jnp.concatenate([inputs, jnp.zeros_like(inputs[:1])])
        share = divide(visits.flow, levels.jobs[visits.level])
        longer = divide(levels.work, self.job_work[visits.level], 1.0) - 1
        kin = divide(visits.flow, pick(plant.family_flow, visits.family))
        State = tuple[jax.Array, ...]

        def row(start: int, index: jax.Array) -> jax.Array:
            return rows[jnp.where(index < 0, len(inputs), start + index)]

        def advance(state: State, step: tuple) -> tuple[State, jax.Array]:
            (coming, opened, exits), (visit, share, longer, kin, labels, delay) = state, step
            coming += row(streams, visit.stream) + (row(ports, visit.port) if len(plant.jumps) else 0)
            arriving = visit.taken * coming
            leaving = labels * arriving + share * (rows[visit.level] + longer * rows[shifts + visit.level])
            leaving = delay * (leaving + kin * row(families, visit.family) if len(plant.family_flow) else leaving)
            opened = opened.at[visit.level].add(jnp.stack([arriving, longer * arriving]))
            exits = exits.at[visit.exit].set(leaving) if len(plant.jumps) else exits
            return (coming - arriving + visit.onward * leaving, opened, exits), arriving[visit.level]

        width = inputs.shape[1]
        shapes = (width,), (levels.size, 2, width), (len(plant.dealt) + 1, width)
        steps = (visits, share, longer, kin, self.gains.labels[visits.level], self.gains.delay)
        (_, opened, exits), own = lax.scan(advance, tuple(jnp.zeros(s, inputs.dtype) for s in shapes), steps)
        return opened, exits[:-1], own
