"""What a pattern of arrivals adds to the steady waits of any method.

The mean number x of jobs at a station follows the pointwise stationary fluid flow approximation, dx/dt = inflow -
m rho/tau, where rho is the utilisation at which a steady queue would hold x jobs. With Sakasegawa's queue length,
x = m rho + v rho^k/(1 - rho), k = sqrt(2 (m + 1)), v = (ca2 + cs2)/2. Jobs count by their work, and a station's visits
leave in proportion to their jobs there. What leaves passes through its delay, taken as exponential, and on to the next
visits. Steps are implicit, so they may be far longer than a service.
The queue, averaged over the last of a few periods, less its steady value, is what the pattern adds.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.safe import divide
from qnjax.formulas.waits import delay_probability
from qnjax.linalg.rows import add_by, take
from qnjax.methods.base import Solution
from qnjax.model.calendars.keys import Cycle
from qnjax.model.features import BASIC, refuse
from qnjax.model.flows import Flows

_ALONGSIDE = BASIC | {"delay", "maintenance", "breakdowns.by", "dispatch", "arrival.batch"}
_PERIODS, _STEPS_PER_SPELL, _FEWEST_STEPS, _NEWTON = 3, 6, 96, 3
_TINY = 1e-6


class _State(NamedTuple):
    """The first three are by visit, in its mean arrivals of one step. The others are by station."""

    jobs: jax.Array
    delayed: jax.Array
    leaving: jax.Array
    rho: jax.Array
    queue_sum: jax.Array
    waiting_sum: jax.Array


def with_pattern(flows: Flows, solution: Solution) -> Solution:
    """`solution`, with the waits that the model's `arrival_pattern` adds, if it has one."""
    structure = flows.structure
    if (cycle := Cycle.of(structure.template)) is None:
        return solution
    refuse(structure.features, _ALONGSIDE, "a method with an arrival_pattern", lambda _: "simulate, or remove either")
    more_wait, more_delayed = _excess(flows, solution.arrival_scv, cycle)
    at, delayed, by_visit = flows.stations, solution.delay_probability, solution.visit_wait
    if delayed is None:
        delayed = delay_probability(at.rho, solution.arrival_scv, at.scv, at.servers)
    return replace(
        solution,
        wait=solution.wait + more_wait,
        visit_wait=None if by_visit is None else by_visit + take(more_wait, structure.visits.station),
        delay_probability=delayed + (1 - delayed) * more_delayed,
    )


def _excess(flows: Flows, arrival_scv: jax.Array, cycle: Cycle) -> tuple[jax.Array, jax.Array]:
    """The wait that the pattern adds, and the share of the jobs that wait only because of it."""
    at, structure, station = flows.stations, flows.structure, flows.structure.visits.station
    steps = max(_STEPS_PER_SPELL * (len(cycle.actual) - 1), _FEWEST_STEPS)
    step = cycle.period / steps
    edges = np.append(0.0, np.interp(step * (np.arange(1, steps) - _TINY), cycle.actual, cycle.steady))
    demand = np.diff(edges, append=cycle.period) / step

    queues = at.rho > _TINY
    load = jnp.clip(jnp.where(queues, flows.utilization, 0.5), _TINY, 1 - _TINY)
    per_step = jnp.where(queues, at.rate, 1.0) * step
    power = jnp.sqrt(2 * (jnp.asarray(at.servers, load.dtype) + 1))
    spread = jnp.maximum((arrival_scv + at.scv) / 2, 0.01) / per_step
    served = jnp.where(queues, at.servers / per_step, 0.0)
    steady_queue, steady_waiting = spread * load**power / (1 - load), load ** (power - 1)

    flow, service, in_queue = flows.visit_flow, flows.visit_service[0], take(queues, station)
    by_jobs, by_work = (divide(x, take(add_by(x, station, flows.size), station)) for x in (flow, flow * service))
    lag = jnp.maximum((flows.visit_delay[0] + ~in_queue * service) / step - 1, 0.0)  # a move itself takes one step
    outside = divide(add_by(flows.entry_flow, structure.entries.target, len(station)), flow, 1.0)
    moves, onward = structure.moves, None
    if len(moves.source):
        moving = divide(flows.move_probability * take(flow, moves.source), take(flow, moves.target))
        onward = structure.graph.pusher(moving)

    def advance(state: _State, now: tuple[jax.Array, jax.Array]) -> tuple[_State, None]:
        external, weight = now
        inflow = outside * external + (onward(state.leaving) if onward else 0.0)
        held, rho = state.jobs + inflow, state.rho
        work = add_by(by_work * held, station, flows.size) + _TINY
        for _ in range(_NEWTON):
            rho = _utilization(work, served + 1 / load, spread, power, rho)
        done = jnp.where(in_queue, held * take(jnp.minimum(rho / (load * work), 1.0), station), inflow)
        leaving = (state.delayed + done) / (1 + lag)
        waits = 1 - served * rho / jnp.maximum(work - rho / load, served * rho + _TINY**2)
        queue_sum = state.queue_sum + weight * waits * add_by(by_jobs * (held - done), station, flows.size)
        waiting_sum = state.waiting_sum + weight * add_by(by_jobs * inflow, station, flows.size) * rho ** (power - 1)
        return _State(held - done, leaving * lag, leaving, rho, queue_sum, waiting_sum), None

    width = max(x.shape[1] for x in jax.tree.leaves((flows.parameters, load, spread, lag, flow)))
    visits, stations = (jnp.zeros((rows, width), load.dtype) for rows in (len(station), flows.size))
    jobs = take(served * load + steady_queue, station)
    steady = _State(visits + jobs, visits + lag, visits + 1, stations + load, stations, stations)
    weights = np.append(np.zeros((_PERIODS - 1) * steps), np.full(steps, 1 / steps))
    times = jnp.asarray(np.tile(demand, _PERIODS), load.dtype), jnp.asarray(weights, load.dtype)
    last = jax.lax.scan(advance, steady, times)[0]
    more = (last.queue_sum - steady_queue) * step, (last.waiting_sum - steady_waiting) / (1 - steady_waiting + _TINY)
    return jnp.where(queues, jnp.maximum(more[0], 0.0), 0.0), jnp.where(queues, jnp.clip(more[1], 0.0, 1.0), 0.0)


def _utilization(held: jax.Array, slope: jax.Array, spread: jax.Array, power: jax.Array, guess: jax.Array) -> jax.Array:
    """A step towards the root of slope rho + spread rho^power/(1 - rho) = held. It never leaves (0, 1).

    With rho^power replaced by its tangent at `guess`, the equation is a quadratic, of which this is the lesser root.
    """
    tangent = spread * guess ** (power - 1)
    linear, constant = slope + held + power * tangent, held + (power - 1) * tangent * guess
    root = 2 * constant / (linear + jnp.sqrt(jnp.maximum(linear**2 - 4 * slope * constant, _TINY**2)))
    return jnp.clip(root, _TINY, 1 - _TINY)
