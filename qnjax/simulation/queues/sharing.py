"""Processor sharing, in virtual time.

A station's `virtual` clock runs at the `speed` of each of its jobs, so a job ends at a virtual time that is known
when it begins. The jobs form a skew heap by that time (Sleator and Tarjan 1986). Servers that are `down`, or `stalled`
by a blocked job, are not shared. A second clock, `occupied`, also counts the servers that are `mending` after a
failure at work, since such repairs are part of the jobs' own service.
"""

import numpy as np

from qnjax.simulation.queues.calendar import schedule
from qnjax.simulation.queues.native import Row, compiled, job


@compiled
def _advance(w: Row, at: Row) -> None:
    at.virtual += at.speed * (w.now - at.updated)
    at.occupied += at.occupancy * (w.now - at.updated)
    at.updated = w.now


@compiled
def _merged(w: Row, a: int, b: int) -> int:
    root, parent = -1, -1
    while a >= 0 or b >= 0:
        if a < 0 or (b >= 0 and job(w, b).left < job(w, a).left):
            a, b = b, a
        if parent < 0:
            root = a
        else:
            job(w, parent).previous = a
        if b < 0:
            break
        top = job(w, a)
        parent, a = a, top.next
        top.next = top.previous
    return root


@compiled
def share(w: Row, at: Row, slot: int) -> None:
    """Begin a job's service."""
    _advance(w, at)
    it = job(w, slot)
    it.left, it.service, it.previous, it.next = at.virtual + it.left, at.occupied, -1, -1
    at.heap = _merged(w, at.heap, slot)
    if it.due < np.inf:
        schedule(w, slot, np.inf)


@compiled
def first_done(w: Row, at: Row) -> int:
    """Take out the job whose service ends now."""
    _advance(w, at)
    slot = at.heap
    it = job(w, slot)
    it.service = at.occupied - it.service
    at.heap = _merged(w, it.previous, it.next)
    return slot


@compiled
def reshare(w: Row, at: Row) -> None:
    """After any change, set the speeds and the time of the next end."""
    _advance(w, at)
    up, end = max(at.servers - at.down - at.stalled, 0), np.inf
    if at.working:
        at.speed, at.occupancy = min(1.0, up / at.working), min(1.0, (up + at.mending) / at.working)
        if up:
            end = w.now + max(job(w, at.heap).left - at.virtual, 0.0) / at.speed
    else:
        at.virtual = at.occupied = at.speed = at.occupancy = 0.0
    schedule(w, at.share_timer, end)
