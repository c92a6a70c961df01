"""How large batches turn out, how long they take to fill, and where their jobs then arrive together."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.formulas.batches import fill_wait, taken_share, taken_size
from qnjax.formulas.disciplines import cobham_factor
from qnjax.formulas.erlang import erlang_c
from qnjax.formulas.roots import bisect
from qnjax.formulas.safe import divide
from qnjax.formulas.waits import smooth_arrival_factor, two_moment_wait
from qnjax.methods.spectral.floor.constants import FillShape
from qnjax.methods.spectral.floor.levels import Levels, pick, times

_FULLEST, _SHORTEST = 1 - 1e-5, 1e-5  # of a utilisation, and of a wait in services: they keep the root in its bracket
_RANKED = 0.98  # of the load of partial batches, which is near 1 whenever they regulate themselves


class Filling(NamedTuple):
    """By visit."""

    late: jax.Array
    """How many jobs of its family arrive while a ready batch waits."""
    gathering: jax.Array
    """The wait for the least number of jobs."""
    extra: jax.Array
    """What batches that need not be full wait beyond that, and beyond the queue of full batches."""
    clump: jax.Array
    """The mean size of the batch in which a job leaves."""
    mates: jax.Array
    """How many more jobs arrive with each at a server that takes them one by one."""
    crowded: jax.Array
    """The utilisation that the levels above it take beyond that of their full batches."""


def fill(levels: Levels, shape: FillShape) -> Filling:
    """Batches regulate themselves: the longer a ready one waits, the larger it grows, and the lower the load.

    So each station has one equation, in the wait w of a ready batch: w = (least/most)^p times the GI/G/m wait of
    batches of the `taken_size` that w gives. Priorities share w out by Cobham's factor, at the loads of those sizes.
    """
    plant, visits = levels.plant, levels.plant.visits
    least, most, zero = visits.least, visits.most, jnp.zeros_like(visits.flow)
    single = (visits.family < 0) & ~levels.sharing[visits.level]
    if not len(plant.family_flow):
        return Filling(zero, zero, zero, zero + 1, visits.group_mates * single, zero)
    family_flow, last = pick(plant.family_flow, visits.family), plant.tools.last
    rate, at = family_flow * plant.rate, plant.station[visits.level]
    servers, mean, scv = levels.servers[last], levels.mean[last], levels.scv[last]

    def by_station(by_visit: jax.Array) -> jax.Array:
        return jax.ops.segment_sum(visits.flow * by_visit, at, len(last))

    def state(log_wait: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        late = rate * (mean * jnp.exp(log_wait))[at]
        size = jnp.asarray(taken_size(least, most, late))
        rho = by_station(levels.held / size) * plant.rate * levels.per_server[last]
        return late, size, jnp.minimum(rho, _FULLEST)

    jobs = by_station(zero + 1)
    damping = divide(by_station(least / most), jobs, 1.0) ** shape.damping

    def residual(log_wait: jax.Array) -> jax.Array:
        _, size, rho = state(log_wait)
        ca2 = divide(by_station(1 / size), jobs, 1.0)
        wait = two_moment_wait(rho, 1.0, ca2, scv, servers) * smooth_arrival_factor(rho, ca2, scv)
        return log_wait - jnp.log(damping * wait + _SHORTEST)

    late, size, rho = state(bisect(residual, jnp.full_like(mean, -12.0), jnp.full_like(mean, 20.0)))
    behind = (erlang_c(rho, servers) * mean / (2 * servers))[at] * (scv[at] + shape.residual * (1 + scv[at]) / size)
    extra = divide((size - least) * (1 + shape.uneven / size), 2 * rate) + behind * (1 - least / most)
    asked = times(levels.members, levels.total(visits.flow * levels.held / size))
    sigma = _RANKED * asked * divide(rho[plant.station], asked[levels.last])
    above = pick(sigma, levels.before)
    rank = jnp.asarray(cobham_factor(sigma[levels.last], sigma, above))[visits.level]
    late, extra = late * rank, extra * rank
    size = jnp.asarray(taken_size(least, most, late))
    spread = (size - least) * (1 - taken_share(most - least, late))
    clump = size + spread * (1 + scv[at] * (size - least) / most) / size

    moves = plant.moves
    kin = visits.flow * divide(visits.flow, family_flow) * (clump - 1)
    mates = jax.ops.segment_sum(kin[moves.source] * moves.probability**2, moves.target, len(zero))
    mates = (divide(mates, visits.flow) + visits.group_mates) * single
    return Filling(
        late,
        fill_wait(least, rate, visits.fill_step),
        extra,
        clump,
        mates,
        (above - _RANKED * levels.above)[visits.level],
    )
