"""The event loop of one replication."""

from typing import Any

import numpy as np

from qnjax.simulation.queues.calendar import fill, schedule, touch
from qnjax.simulation.queues.chance import Bits, draw, mix
from qnjax.simulation.queues.lines import remove
from qnjax.simulation.queues.native import (
    Row,
    compiled,
    entry,
    entry_point,
    job,
    knot,
    line,
    node,
    sample,
    source_digest,
    time_row,
    visit,
)
from qnjax.simulation.queues.observing import flush
from qnjax.simulation.queues.records import CYCLE, FAILURE, GIVE_UP, MENDED, MOVED, SHARED, SOURCE
from qnjax.simulation.queues.servers import call_stop, mend, offer, strike
from qnjax.simulation.queues.service import dispatch
from qnjax.simulation.queues.sharing import first_done, reshare
from qnjax.simulation.queues.travel import admit, arrive, enter, finish, lose
from qnjax.simulation.sampling import GOLDEN

DONE, CROWDED, PAUSED = 0, 1, 2
"""Why `run` returns: the time has come, more slots are needed, or the events allowed have been played."""


@compiled
def _patterned(w: Row, source: Row, gap: float) -> float:
    """The time of a source's next arrival under an arrival pattern, as `Cycle.arrive` gives it."""
    low, high = 0, w.knot_count - 1
    period, steady = knot(w, high).actual, source.left + gap
    cycles = np.floor(steady / period) * period
    source.born, source.left = source.born + cycles, steady - cycles
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if knot(w, middle).steady <= source.left else (low, middle)
    a, b = knot(w, low), knot(w, high)
    share = (source.left - a.steady) / (b.steady - a.steady) if b.steady > a.steady else 0.0
    return max(source.born + a.actual + share * (b.actual - a.actual), w.now)


@compiled
def _emit(w: Row, slot: int) -> None:
    """A source sends a job or a group. A job's random numbers follow from its stream and its turn there."""
    number = job(w, slot).visit
    stream = node(w, number)
    salt, gaps = visit(w, stream.visit).salt, time_row(w, stream.visit)
    key = mix(mix(w.seed + salt) + Bits(stream.turn) * GOLDEN)
    if gaps.cyclic:
        gap = gaps.scale * sample(w, gaps.start + stream.turn % gaps.listed).value
    else:
        gap = draw(w, stream.visit, key + salt)
    stream.turn += 1
    schedule(w, slot, _patterned(w, job(w, slot), gap) if w.knot_count else job(w, slot).due + gap)
    remaining = stream.group
    while remaining:
        new = w.spare
        it = job(w, new)
        w.spare, it.stream, it.key = it.next, number, key
        w.spares -= 1
        enter(w, new)
        key = mix(key ^ salt)
        remaining -= 1


@compiled
def _give_up(w: Row, slot: int) -> None:
    it = job(w, slot)
    step = visit(w, it.visit)
    at = node(w, step.node)
    remove(w, at, line(w, step.line), slot)
    at.present -= 1
    at.lost_time += w.now - it.arrived
    lose(w, at, slot)
    touch(w, step.node)


def _looping(digest: int) -> Any:
    def run(worlds: np.ndarray, until: float, events: int) -> int:
        w = worlds[0]
        w.current = digest  # as a variable of the closure, it is part of the key of Numba's cache
        fill(w)
        outcome = PAUSED
        while events:
            events -= 1
            slot = entry(w, 1).key & (w.leaves - 1)
            it = job(w, slot)
            if it.due >= until or w.spares < w.room:
                outcome = DONE if it.due >= until else CROWDED
                break
            w.now, w.current, kind = max(w.now, it.due), slot, it.kind
            if kind <= SHARED:
                finish(w, first_done(w, node(w, it.visit)) if kind == SHARED else slot)
            elif kind == MOVED:
                arrive(w, slot)
            elif kind == SOURCE:
                _emit(w, slot)
            elif kind == CYCLE:
                it.key = mix(it.key + GOLDEN)
                enter(w, slot)
            elif kind == GIVE_UP:
                _give_up(w, slot)
            elif kind == FAILURE:
                strike(w, slot)
            else:
                if kind == MENDED:
                    mend(w, it.visit)
                offer(w, it.visit if kind == MENDED else call_stop(w, slot))
            while w.touched >= 0:
                at = node(w, w.touched)
                w.touched, at.touched = at.next_touched, 0
                if at.blocked_head >= 0:
                    admit(w, at)
                if at.waiting and (at.free or at.preemptive):
                    dispatch(w, at)
                if at.sharing:
                    reshare(w, at)
            if w.current >= 0:
                schedule(w, slot, np.inf)
        flush(w)
        return outcome

    return entry_point(run)


run = _looping(source_digest())
"""`run(worlds, until, events)` plays the world `worlds[0]` up to a time, or for at most so many events."""
