"""From a plant to its waits by formulas alone, and all that their correction looks at."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.formulas.batches import mates_wait
from qnjax.formulas.disciplines import cobham_factor, preemption_slowdown
from qnjax.formulas.safe import at_least, divide
from qnjax.formulas.spectra import contrast
from qnjax.methods.spectral import closure, kernel
from qnjax.methods.spectral import constants as fifo
from qnjax.methods.spectral.floor import bursts, passes
from qnjax.methods.spectral.floor.constants import Constants
from qnjax.methods.spectral.floor.filling import Filling, fill
from qnjax.methods.spectral.floor.levels import Levels, pick, times
from qnjax.methods.spectral.floor.plant import Plant
from qnjax.methods.spectral.sources import Sources
from qnjax.methods.spectral.stations import squash

CAUSES = 35


class ByLevel(NamedTuple):
    queue: jax.Array
    """The wait of each of its visits behind other jobs."""
    slowdown: jax.Array
    """And for each unit of the visit's own service."""
    stops: jax.Array
    bursts: jax.Array
    fade: jax.Array
    arrival_scv: jax.Array
    traits: jax.Array
    """[levels, traits], all bounded. The first `CAUSES` are 0 in the cases that are known exactly."""


class ByVisit(NamedTuple):
    level: jax.Array
    flow: jax.Array
    mean: jax.Array
    least: jax.Array
    most: jax.Array
    filling: Filling
    inside: jax.Array
    """The wait for the jobs that it arrived with."""
    seen: jax.Array
    """[visits, 3], bounded: why it may wait longer than the rest of its level."""


class Evidence(NamedTuple):
    levels: ByLevel
    visits: ByVisit


def _fifo_waits(levels: Levels, queues: passes.Queues, settled: passes.Settled, routing: jax.Array) -> jax.Array:
    """[2, sets]: the wait of each set if it were alone, at its servers and at one server as fast as they all."""
    plant, nodes, last = levels.plant, queues.clumps, levels.plant.tools.last
    one, jobs = jnp.ones_like(nodes.rho), times(levels.members, levels.jobs)[last]
    fast = nodes._replace(mean=nodes.mean / nodes.servers, servers=one, per_server=one, queueing=nodes.rho)

    def upstream(x: jax.Array) -> jax.Array:
        return jnp.tile(divide(times(routing**2, jobs * x[last, 0]), jobs)[plant.station], 2)[:, None]

    both, felt = jax.tree.map(lambda *x: jnp.concatenate(x, -2), (nodes, settled.felt), (fast, settled.felt))
    waits = kernel.corrected(closure.estimate(both, felt, upstream), fifo.fitted()).reshape(2, -1)
    return waits * levels.mean * queues.clump * levels.per_server * jnp.stack([nodes.servers, one])[..., 0]


def evidence_of(plant: Plant, sources: Sources, constants: Constants, frequencies: int) -> Evidence:
    """A set that is never interrupted waits as at one fast server (Cobham), times what pooling leaves of that."""
    levels, visits, tools = Levels(plant), plant.visits, plant.tools
    filling, routing = fill(levels, constants.fill), bursts.station_routing(levels)
    queues = passes.queues_of(levels, filling)
    settled = passes.settle(levels, filling, queues, sources, constants, frequencies)
    last, level, sigma, above, nodes = levels.last, visits.level, levels.sigma, levels.above, queues.jobs
    busy, finite = nodes.queueing[:, 0], levels.per_server > 0

    alone, single = _fifo_waits(levels, queues, settled, routing)
    residual = times(levels.higher.T, levels.second) * plant.rate * levels.per_server**2 / (2 * (1 - sigma))
    floor = 1e-9 * levels.mean
    pooled = divide(alone + floor * divide(busy, sigma), single + floor)[last]
    queue = jnp.where(levels.preemptive, alone, (single + residual) * pooled) / (1 - above) * ~levels.sharing
    interrupted = levels.preemptive * finite * preemption_slowdown(sigma, above, levels.servers)
    slowdown = jnp.where(levels.sharing, divide(alone, levels.mean), interrupted) / levels.open
    inside = (
        mates_wait(filling.mates, levels.held, levels.servers[level], busy[last][level]) * (finite / (1 - above))[level]
    )

    by_kind = levels.stop_waits(settled.cz2, constants)
    stops, burst = by_kind.sum(0) * at_least(1 + settled.stop_echo, 0.0), jnp.zeros_like(queue)
    kind = divide(by_kind, by_kind.sum(0))
    if len(by_kind):
        drain = divide((kind * passes.drain_time(levels, nodes, settled.cz2, by_kind)).sum(0), plant.rate)
        burst = bursts.burst_wait(levels, routing, stops[tools.last], drain[tools.last])[plant.station]
    stops, burst = stops / (1 - above), burst * divide(busy, busy[last]) * cobham_factor(levels.rho, sigma, above)

    plain = queue + slowdown * levels.mean + levels.average(inside)
    workload = levels.mean * (0.02 + sigma * settled.cz2 / (2 * (1 - sigma))) + levels.servers * (
        residual * ~levels.preemptive + stops
    )
    seen = squash(divide(settled.seen, workload[level]))
    with_mates = squash(filling.mates) * nodes.pool[level, 0]
    traits = _traits(levels, filling, queues, settled, kind, (plain, stops, burst, residual, single), seen)
    arrival_scv = closure.arrival_scv(queues.clumps, settled.felt)[:, 0] * queues.clump
    arrival_scv *= divide(times(levels.members, levels.jobs), levels.rate, 1.0)
    return Evidence(
        ByLevel(queue, slowdown, stops, burst, nodes.fade[:, 0], arrival_scv, traits),
        ByVisit(
            level, visits.flow, visits.mean, visits.least, visits.most, filling, inside, jnp.c_[seen.T, with_mates]
        ),
    )


def _traits(
    levels: Levels,
    filling: Filling,
    queues: passes.Queues,
    settled: passes.Settled,
    kind: jax.Array,
    waits: tuple[jax.Array, ...],
    seen: jax.Array,
) -> jax.Array:
    """`kind` is each kind's share of the wait for stops. What the FIFO correction has seen counts only beside a key."""
    plant, visits, tools, last = levels.plant, levels.plant.visits, levels.plant.tools, levels.last
    (plain, stops, burst, residual, single), nodes = waits, queues.jobs
    pool, busy, scv, mixed = (x[:, 0] for x in (nodes.pool, nodes.queueing, nodes.scv, nodes.mixed))
    scale = 1 / ((levels.sigma + 0.02) * (1 + scv + 0.25 * jnp.hypot(settled.parts[0].sum(0), 0.1)))
    mean, tilt, long, brief = settled.parts * scale
    own, total = squash(2 * settled.felt.own[:, 0] / (1 + scv)), squash(mean.sum(0))

    whole = plain + stops + burst + 1e-4 * levels.mean * levels.per_server
    stopped, bursting, batched = divide(stops, whole), divide(burst, whole), levels.average(1 - 1 / visits.most)
    ranked = 1 - divide(levels.load, times(levels.members, levels.load)[last], 1.0)
    lost, memory = tools.lost[:, plant.station], (kind * tools.memory[:, plant.station]).sum(0)
    planned, clumped = tools.planned[:, plant.station], 1 - 1 / queues.clump
    keyed = 1 - (1 - ranked) * (1 - stopped) * (1 - batched) * (1 - clumped) * ~levels.sharing

    def versus(x: jax.Array, y: jax.Array) -> jax.Array:
        return divide(x - y, x + y)

    of_fifo = (
        *squash(mean[:3]),
        squash(tilt[:3].sum(0)),
        squash(brief[:3].sum(0)),
        own,
        pool * contrast(scv),
        3 * pool * mixed,
    )
    of_levels = (
        *(levels.average(x) for x in seen),
        *(pick(total, levels.before), total[last], own[last], (pool * contrast(scv))[last], (3 * pool * mixed)[last]),
    )
    causes = (
        *squash(jnp.stack([*mean[3:], tilt[3], tilt[5], tilt[6], long[3], brief[3], brief[5]])),
        *(
            squash(8 * (lost * planned).sum(0)),
            stopped * (kind * planned).sum(0),
            pool * stopped,
            pool * squash(8 * lost.sum(0)),
        ),
        *(
            bursting,
            squash(2 * settled.stop_echo) * stopped,
            batched,
            levels.average(1 - visits.least / visits.most),
            pool * clumped,
        ),
        2 * levels.average(filling.crowded),
        *(keyed * x for x in of_fifo),
        *(ranked * x for x in of_levels),
    )
    alone = levels.average(divide(pick(plant.family_flow, visits.family), levels.jobs[visits.level]))
    others = (
        *(2 * levels.sigma - 1, 2 * levels.above, 2 * levels.rho - 1, 2 * busy - 1, 2 * busy[last] - 1, pool, pool**8),
        *(
            contrast(levels.scv, 0.15),
            contrast(levels.scv, 2.0),
            contrast(settled.cz2, 1 + scv),
            contrast(settled.cz2, 0.5),
        ),
        *(
            ranked * levels.preemptive,
            levels.sharing,
            ranked,
            divide(residual, residual + single),
            clumped,
            squash(alone),
        ),
        *(versus(divide(levels.load, levels.total(levels.batches)), levels.mean[last]), stopped, stopped[last]),
        *(stopped * versus(memory, 8 * levels.mean), stopped * (kind * tools.by_jobs[:, plant.station]).sum(0)),
        *(stopped * contrast((kind * tools.stop_scv[:, plant.station]).sum(0), 0.5), squash(8 * lost.sum(0))),
        contrast(levels.average(divide(filling.late, visits.most - visits.least + 1)), 0.5) * batched,
    )
    return jnp.stack([*causes, *others], axis=1)
