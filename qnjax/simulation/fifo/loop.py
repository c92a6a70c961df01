"""The event loop of one replication.

At a FIFO station a job's departure is known when it arrives, so a visit is one event. Stations and external streams
are both *nodes*. A stream's servers are its sources, which are never idle, and their service times are its gaps. A
job that leaves the network visits its stream, where its slot becomes the stream's next arrival not yet scheduled. So
each slot always holds one pending event, every event takes the same steps, and the calendar is a tournament tree of
fixed depth. A stream is *late* when it has too few slots to schedule an arrival in time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qnjax.simulation import histograms
from qnjax.simulation.arrays import add, at, put
from qnjax.simulation.engine import SUMS, VISIT_SUMS
from qnjax.simulation.sampling import GOLDEN, Times, bits_for, draw, mix, uniform

_COLUMNS = len(SUMS) + 1  # the last counts how often a stream was late

_Three = tuple[jax.Array, jax.Array, jax.Array]

_ROUNDING = 1e-13  # of the clock: a shorter wait is none


class ModelTables(NamedTuple):
    """A model as padded arrays. The first rows of `times` belong to the visits."""

    times: Times
    node: jax.Array  # by visit
    salt: jax.Array
    tally: jax.Array  # its row of `Totals.by_visit`
    first_move: jax.Array
    last_move: jax.Array
    threshold: jax.Array  # by move: the chance of this move or an earlier one of its visit
    target: jax.Array  # a visit, or -1 for the way out
    loops: jax.Array  # whether the job may have been at the target before, and so needs new random numbers
    first_server: jax.Array  # by node
    servers: jax.Array  # 0 at a pure delay
    unit: jax.Array  # a typical time
    stations: jax.Array  # their number: the nodes from here on are streams
    search: jax.Array  # the first stride of a binary search through any visit's moves
    outages: "Outages | None"


class Outages(NamedTuple):
    """Breakdowns and setups, by node."""

    first_time: jax.Array
    """The rows of `ModelTables.times` from here on are the time to failure, the repair and the setup."""
    breaks: jax.Array
    setup_chance: jax.Array


class JobSlots(NamedTuple):
    """The job that each slot holds, and its next visit."""

    time: jax.Array  # of the next visit; infinite in an unused slot
    visit: jax.Array
    origin: jax.Array  # the node that it comes from
    home: jax.Array  # the visit to its stream
    key: jax.Array
    born: jax.Array  # nan in a new slot
    waited: jax.Array


class State(NamedTuple):
    """One replication between runs. The present moment is time 0."""

    seed: jax.Array
    slots: jax.Array  # a power of two: the leaves of the calendar
    jobs: JobSlots
    free: jax.Array  # by server: when it is next free; each node's servers form a heap
    turn: jax.Array  # by node: the visits so far
    last_in: jax.Array
    last_out: jax.Array


class Totals(NamedTuple):
    """What one run observed: a `Tally` with its padding, and one more column."""

    sums: jax.Array  # [nodes, SUMS and then the times that it was late]
    histogram: jax.Array  # [2 x nodes, bins, moments]: of a station's waits or a stream's sojourns, then of sojourns
    by_visit: jax.Array


class _Event(NamedTuple):
    """All that an event reads of the state. Reading it before any write lets XLA update the arrays in place."""

    slot: jax.Array
    job: JobSlots
    node: jax.Array
    turn: jax.Array
    free: jax.Array
    gap_in: jax.Array
    gap_out: jax.Array


def run(tables: ModelTables, state: State, duration: jax.Array) -> tuple[State, Totals]:
    """Play all the events of the next `duration`. The answer holds only if no stream was late."""
    nodes = len(tables.servers)
    bins = histograms.bins_for(nodes)

    def step(carry: tuple[State, jax.Array, Totals, _Event]) -> tuple[State, jax.Array, Totals, _Event]:
        state, tree, totals, event = carry
        job, node = event.job, event.node
        start, end, moved = _serve(tables, state.seed, event)
        tree, winner = _reschedule(tree, state.slots, event.slot, moved.time)
        state = state._replace(
            jobs=JobSlots._make(
                put(column, event.slot, value) for column, value in zip(state.jobs, moved, strict=True)
            ),
            free=_replace_first(state.free, at(tables.first_server, node), at(tables.servers, node), end),
            turn=put(state.turn, node, event.turn + 1),
            last_in=put(state.last_in, node, job.time),
            last_out=put(state.last_out, job.origin, job.time),
        )
        return state, tree, _observe(tables, totals, event, start, end, duration), _next(tables, state, winner)

    tree = _calendar(state.jobs.time, state.slots)
    event = _next(tables, state, at(tree, 1).astype(jnp.uint64) & (state.slots - 1))
    shapes = nodes * _COLUMNS, (2 * nodes * bins, histograms.MOMENTS), (len(tables.tally), len(VISIT_SUMS))
    totals = Totals._make(map(jnp.zeros, shapes))
    state, _, totals, _ = lax.while_loop(lambda carry: carry[3].job.time < duration, step, (state, tree, totals, event))
    state = state._replace(
        jobs=state.jobs._replace(time=state.jobs.time - duration, born=state.jobs.born - duration),
        free=state.free - duration,
        last_in=state.last_in - duration,
        last_out=state.last_out - duration,
    )
    return state, Totals(totals.sums.reshape(nodes, -1), totals.histogram.reshape(2 * nodes, bins, -1), totals.by_visit)


def _next(tables: ModelTables, state: State, slot: jax.Array) -> _Event:
    job = JobSlots._make(at(column, slot) for column in state.jobs)
    node = at(tables.node, job.visit)
    gaps = job.time - at(state.last_in, node), job.time - at(state.last_out, job.origin)
    return _Event(slot, job, node, at(state.turn, node), at(state.free, at(tables.first_server, node)), *gaps)


def _serve(tables: ModelTables, seed: jax.Array, event: _Event) -> tuple[jax.Array, jax.Array, JobSlots]:
    """When the service starts and ends, and what the slot holds next.

    A job's random numbers follow from its stream, its turn in that stream and the visit, and not from what other
    jobs do. So all designs share them.
    """
    job, node, salt = event.job, event.node, at(tables.salt, event.job.visit)
    stream = node >= tables.stations
    key = jnp.where(stream, mix(mix(seed + salt) + event.turn * GOLDEN), job.key)
    service = draw(tables.times, job.visit, key + salt, event.turn)
    if tables.outages is not None:
        service = _interrupted(tables.times, tables.outages, node, key + salt, service)
    start = jnp.where(stream | ((event.free > job.time) & (at(tables.servers, node) > 0)), event.free, job.time)
    move = _choose(tables, job.visit, uniform(bits_for(key + salt, 3)))
    target = at(tables.target, move)
    moved = JobSlots(
        time=jnp.where(stream, start, start + service),
        visit=jnp.where(target < 0, job.home, target.astype(job.home.dtype)),
        origin=node,
        home=job.home,
        key=jnp.where(at(tables.loops, move), mix(key + GOLDEN), key),
        born=jnp.where(stream, start, job.born),
        waited=jnp.where(stream, 0.0, job.waited + (start - job.time)),
    )
    return start, start + service, moved


def _observe(
    tables: ModelTables, totals: Totals, event: _Event, start: jax.Array, end: jax.Array, duration: jax.Array
) -> Totals:
    job, node, sums = event.job, event.node, totals.sums
    stream, real = node >= tables.stations, job.born == job.born
    wait = jnp.where(stream, job.waited, start - job.time)
    delayed = wait > _ROUNDING * duration
    wait = jnp.where(delayed, wait, 0.0)
    sojourn = jnp.where(stream, jnp.where(real, job.time - job.born, 0.0), end - job.time)
    here = [(node, value) for value in (real, wait, sojourn, delayed, event.gap_in, event.gap_in**2)]
    before = [(job.origin, value) for value in (jnp.ones(()), event.gap_out, event.gap_out**2)]
    for k, (row, value) in enumerate([*here, *before, (node, start < job.time)]):
        sums = add(sums, row * _COLUMNS + k, value.astype(float))
    nodes, histogram = len(tables.servers), totals.histogram
    for row, value in ((node, jnp.where(stream, sojourn, wait)), (node + nodes, sojourn)):
        histogram = histograms.record(histogram, row, histograms.bins_for(nodes), value, at(tables.unit, node), real)
    seen = jnp.stack([jnp.ones(()), wait, delayed.astype(float)])
    return Totals(sums, histogram, add(totals.by_visit, at(tables.tally, job.visit), seen))


def _entry(time: jax.Array, slot: jax.Array, slots: jax.Array) -> jax.Array:
    """An integer that sorts as the time does, with the slot in its last bits."""
    return (lax.bitcast_convert_type(time, jnp.int64) & -slots.astype(jnp.int64)) | slot.astype(jnp.int64)


def _calendar(times: jax.Array, slots: jax.Array) -> jax.Array:
    """A tree with its root at 1 and its leaves from `slots` on, in which each entry is the least of its children."""
    leaves = _entry(times, jnp.arange(len(times)), slots)
    tree = lax.dynamic_update_slice(jnp.zeros(2 * len(times), jnp.int64), leaves, (slots,))

    def fill(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        tree, k = carry
        return put(tree, k, jnp.minimum(at(tree, 2 * k), at(tree, 2 * k + 1))), k - 1

    return lax.while_loop(lambda carry: carry[1] > 0, fill, (tree, slots - 1))[0]


def _reschedule(tree: jax.Array, slots: jax.Array, slot: jax.Array, time: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The calendar with a new time for one slot, and the slot whose event is now the first."""

    def climb(carry: _Three) -> _Three:
        tree, k, least = carry
        tree = put(tree, k, least)
        return tree, k >> 1, jnp.minimum(least, at(tree, k ^ 1))

    tree, _, least = lax.while_loop(lambda carry: carry[1] > 1, climb, (tree, slots + slot, _entry(time, slot, slots)))
    return tree, least.astype(jnp.uint64) & (slots - 1)


def _replace_first(heaps: jax.Array, first: jax.Array, size: jax.Array, value: jax.Array) -> jax.Array:
    """Replace the least element of the heap at `first`. An infinite element follows each heap."""

    def look(heaps: jax.Array, k: jax.Array) -> tuple[jax.Array, ...]:
        left = 2 * k + 1
        a, b = at(heaps, first + left), at(heaps, first + left + 1)
        return heaps, k, left + (b < a), jnp.where(left < size, jnp.where(b < a, b, a), jnp.inf)

    def sink(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        heaps, k, child, least = carry
        return look(put(heaps, first + k, least), child)

    heaps, k, _, _ = lax.while_loop(lambda carry: carry[3] < value, sink, look(heaps, jnp.zeros_like(first)))
    return put(heaps, first + k, value)


def _choose(tables: ModelTables, visit: jax.Array, chance: jax.Array) -> jax.Array:
    """The first of a visit's moves whose threshold is above `chance`."""
    last = at(tables.last_move, visit)

    def halve(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        move, stride = carry
        beyond = at(tables.threshold, jnp.minimum(move + stride - 1, last)) <= chance
        return move + stride * beyond, stride >> 1

    return lax.while_loop(lambda carry: carry[1] > 0, halve, (at(tables.first_move, visit), tables.search))[0]


def _interrupted(times: Times, outages: Outages, node: jax.Array, key: jax.Array, work: jax.Array) -> jax.Array:
    """How long a job holds its server: its setup if it gets one, its work, and a repair for each failure in it."""
    row = at(outages.first_time, node)

    def fail(carry: _Three) -> _Three:
        key, worked, held = carry
        return (
            bits_for(key, 3),
            worked + draw(times, row, bits_for(key, 4)),
            held + draw(times, row + np.uint64(1), key),
        )

    first_failure = jnp.where(at(outages.breaks, node), draw(times, row, bits_for(key, 4)), jnp.inf)
    set_up = uniform(bits_for(key, 5)) < at(outages.setup_chance, node)
    setup = jnp.where(set_up, draw(times, row + np.uint64(2), bits_for(key, 6)), 0.0)
    return lax.while_loop(lambda carry: carry[1] < work, fail, (bits_for(key, 7), first_failure, work + setup))[2]
