"""Settling the spectra of a plant, with the grid, filters and weights of the FIFO kernel. Its stations are the sets."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from qnjax.formulas import spectra
from qnjax.formulas.erlang import erlang_c
from qnjax.formulas.safe import divide
from qnjax.methods.spectral import constants as fifo
from qnjax.methods.spectral.floor import noise
from qnjax.methods.spectral.floor.constants import Constants
from qnjax.methods.spectral.floor.filling import Filling
from qnjax.methods.spectral.floor.levels import Levels, times
from qnjax.methods.spectral.floor.response import Gains
from qnjax.methods.spectral.single import Spectra
from qnjax.methods.spectral.sources import Sources
from qnjax.methods.spectral.stations import Nodes, filters_of, make_nodes, service_delay, visit_spreads
from qnjax.methods.spectral.workload import Felt, Weight, grid_of, newton, weigh
from qnjax.model.flows import Stations

_PASSES = 2
_FIFO_PART = ((1, 0, 0, 1, 0, 0, 0), (0, 1, 0, 0, 1, 0, 0), (0, 0, 1, 0, 0, 1, 1))
"""Which of `noise.PARTS` the FIFO closure takes as bursty, as regular and as mixing."""


class Queues(NamedTuple):
    """The sets as FIFO queues."""

    jobs: Nodes
    clumps: Nodes
    """The same, where jobs that arrive together count as one. It has 1 + (m - 1)/n servers for clumps of n."""
    clump: jax.Array


class Settled(NamedTuple):
    """By set, but for `seen`. Spectra are in the units of `Queues.clumps`."""

    felt: Felt
    cz2: jax.Array
    """The normalised workload, in jobs."""
    parts: jax.Array
    """[4, `noise.PARTS`, sets]: means, tilts, means over a longer time, and means over one service."""
    stop_echo: jax.Array
    seen: jax.Array
    """[2, visits]: how much more work a visit finds than there is on average, from spectra in and out of phase."""


def queues_of(levels: Levels, filling: Filling) -> Queues:
    """Under sharing the services count as exponential."""
    plant, visits = levels.plant, levels.plant.visits
    unit = levels.mean[levels.last]
    length, scale = divide(levels.held, unit[visits.level], 1.0), divide(unit, levels.mean, 1.0)
    square, third = (
        divide(levels.in_set(levels.batches * x), levels.rate, otherwise)
        for x, otherwise in ((length**2, 1.0), (visit_spreads(length, visits.scv)[1], 6.0))
    )
    scv = jnp.where(levels.sharing, 1.0, levels.scv)
    spreads = jnp.where(levels.sharing, 0.0, square * scale**2 - 1), jnp.where(levels.sharing, 6.0, third * scale**3)
    at = Stations._make(x[:, None] for x in (levels.rate * plant.rate, levels.mean, scv, levels.sigma, levels.servers))
    stable, per_server = plant.tools.stable[plant.station, None], levels.per_server[:, None]
    jobs = make_nodes(
        levels.rate[:, None], plant.rate, at, per_server, stable, (spreads[0][:, None], spreads[1][:, None])
    )

    weight = levels.batches * length**2
    n = 1 + divide(levels.in_set(weight * filling.mates), levels.in_set(weight))[:, None]
    lanes = 1 + (at.servers - 1) / n
    clumps = jobs._replace(
        flow=jobs.flow / n,
        mean=jobs.mean * n * lanes / at.servers,
        scv=(jobs.scv + (n - 1) * spreads[0][:, None]) / n,
        servers=lanes,
        per_server=(per_server > 0) / lanes,
        queueing=erlang_c(at.rho, lanes),
        mixed=jobs.mixed / n,
        skew=jobs.skew / n,
    )
    return Queues(jobs, clumps, n[:, 0])


def drain_time(levels: Levels, nodes: Nodes, cz2: jax.Array, stop_waits: jax.Array) -> jax.Array:
    """[kinds, levels]: for how long the backlog of a stop drains, in mean gaps between arrivals to the network.

    It is theta rho/(1 - rho) for one server, and theta sqrt(v)/z in a pool, plus the time that the queue remembers.
    """
    plant, tools = levels.plant, levels.plant.tools
    swing = jnp.sqrt(1 + (levels.servers - 1) * tools.lost.sum(0)[plant.station] * (levels.servers > 1))
    own = tools.memory[:, plant.station] * levels.sigma * swing / levels.spare
    remembered = (nodes.relaxation(cz2[:, None]) * nodes.queueing)[:, 0]
    return (remembered + plant.rate * (own + stop_waits.sum(0) / nodes.slack[:, 0]))[:, levels.last]


def settle(
    levels: Levels, filling: Filling, queues: Queues, sources: Sources, constants: Constants, frequencies: int
) -> Settled:
    """Solve the plant a fixed number of times, each with the relaxation times that the last one suggests."""
    plant, visits, (nodes, clumps, clump) = levels.plant, levels.plant.visits, queues
    rate, level, slack = plant.rate, visits.level, nodes.slack[:, 0]
    sources = sources._replace(flow=sources.flow / plant.group[:, None])
    own_noise = nodes._replace(
        flow=noise.clumped_flow(levels, filling)[:, None], scv=jnp.where(levels.sharing, 1.0, levels.own_scv)[:, None]
    )
    memory = plant.tools.memory[:, plant.station] * rate
    # Work is counted in the time of a clump; under sharing, only the share of its variance that arrivals bring.
    unit = divide(jnp.where(levels.sharing, 2 / (1 + levels.scv), 1.0), (clump * levels.mean) ** 2)[:, None, None]

    def one_pass(state: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], Settled]:
        cz2, own = state
        time, stop_waits = nodes.relaxation(cz2), levels.stop_waits(cz2[:, 0], constants)
        stalled, drain = stop_waits.sum(0) * rate, drain_time(levels, nodes, cz2[:, 0], stop_waits)
        lasting = divide((stop_waits * (drain + memory)).sum(0), stop_waits.sum(0))[:, None]
        grid = grid_of(nodes, sources, time + lasting / (1 + nodes.flow), frequencies)
        omega = grid.omega[:, 0]
        filters = filters_of(own_noise, cz2, own, grid.omega, fifo.fitted().filters)

        queued = (nodes.mean * nodes.queueing * nodes.per_server * cz2)[:, 0] / (2 * slack)
        longer = (queued * levels.above + stalled) / (1 - levels.above)
        served = levels.held * filters.delayed[level, 0]
        stay = served + visits.delay + filling.gathering + filling.extra
        variance = served**2 * visits.scv + visits.delay**2 * visits.delay_scv
        gains = Gains(
            spectra.low_pass(filters.angle[..., 0].T + omega[:, None] * stalled / slack),
            filters.labels[..., 0].T * spectra.delay(omega[:, None] * longer, 0.3),
            service_delay(grid.omega, (stay * rate)[:, None], divide(variance, stay**2)[:, None])[..., 0].T,
        )
        # A stop takes 2 m z W of variance from the capacity in a unit of time, which a draining queue passes on.
        lost = (2 * levels.spare * stop_waits / levels.up**2 * levels.servers)[:, levels.last]
        passing = 1 - spectra.low_pass(omega[:, None, None] * drain)
        heard_stops = lost / (1 + (omega[:, None, None] * memory) ** 2)
        tones = noise.Tone(
            omega,
            gains,
            jnp.moveaxis(sources.spectrum(grid.omega)[..., 0], -1, 0) * plant.group**2,
            jnp.moveaxis(filters.noise[..., 0], -1, 0),
            filters.coupling[..., 0].T,
            divide((heard_stops * spectra.power(passing)).sum(1), rate),
            (passing * divide(lost, lost.sum(0))).sum(1),
        )
        held_back = levels.jobs * stop_waits.sum(0) / (1 - levels.above)
        backlog = divide(held_back, times(levels.members, held_back * divide(levels.load, levels.jobs))[levels.last])
        heard = lax.map(jax.checkpoint(lambda tone: noise.hear(levels, filling, backlog, tone)), tones)

        parts, echoes, stop_echo, cross = (jnp.moveaxis(x, 0, -1)[..., None] for x in heard)
        parts, fifo_part = parts * unit, jnp.asarray(_FIFO_PART, omega.dtype)
        felt = weigh(
            clumps, Spectra(jnp.tensordot(fifo_part, parts, 1, precision="highest"), echoes * unit), grid, time
        )
        weight, long, brief = (Weight(grid, x) for x in (time, 8 * time + nodes.mean, nodes.mean))
        means = jnp.stack([*weight.means(parts, 2), long.mean(parts), brief.mean(parts)])
        span = (time + (stalled / slack)[:, None])[level]
        phases = jnp.stack([cross.real, -grid.omega * span[:, None] * cross.imag])
        found = clump[:, None] * (1 + clumps.scv + felt.own + felt.foreign)
        cz2 = newton(cz2, found, clump[:, None] * felt.tilt)
        return (cz2, felt.own), Settled(
            felt,
            cz2[:, 0],
            divide(means, clumps.flow)[..., 0],
            Weight(grid, lasting).mean(stop_echo, level=True)[:, 0],
            divide(Weight(grid, span).mean(phases)[..., 0], 2 * visits.flow),
        )

    start = clump[:, None] * (1 + clumps.scv), jnp.zeros_like(clumps.scv)
    return jax.tree.map(lambda x: x[-1], lax.scan(one_pass, start, length=_PASSES)[1])
