"""The jobs that wait at a station, and which of them go next."""

import numpy as np

from qnjax.simulation.queues.calendar import schedule
from qnjax.simulation.queues.native import Row, compiled, family, job, line, visit


@compiled
def insert(w: Row, at: Row, queue: Row, slot: int, before: int, after: int) -> None:
    """Put a job in a line, between two neighbours."""
    job(w, slot).previous, job(w, slot).next = before, after
    if before < 0:
        queue.head = slot
    else:
        job(w, before).next = slot
    if after < 0:
        queue.tail = slot
    else:
        job(w, after).previous = slot
    at.waiting += 1
    family(w, queue.family).waiting += 1


@compiled
def remove(w: Row, at: Row, queue: Row, slot: int) -> None:
    """Take a job out of its line."""
    before, after = job(w, slot).previous, job(w, slot).next
    if before < 0:
        queue.head = after
    else:
        job(w, before).next = after
    if after < 0:
        queue.tail = before
    else:
        job(w, after).previous = before
    at.waiting -= 1
    family(w, queue.family).waiting -= 1


@compiled
def first_line(w: Row, number: int) -> Row:
    """The first line from this one on that holds a job. There must be one."""
    while line(w, number).head < 0:
        number += 1
    return line(w, number)


@compiled
def deciding_visit(w: Row, kin: Row) -> int:
    """The visit of a family's oldest job, which sets the size and the service of its batch."""
    oldest, found, number = np.inf, -1, kin.first_line
    while number < kin.last_line:
        head = line(w, number).head
        if head >= 0 and job(w, head).arrived < oldest:
            oldest, found = job(w, head).arrived, job(w, head).visit
        number += 1
    return found


@compiled
def ready_family(w: Row, at: Row) -> int:
    """Of the families that can start a batch, that with the highest priority and then the oldest job; or -1."""
    best, priority, oldest, number = -1, 0, np.inf, at.first_family
    while number < at.last_family:
        kin = family(w, number)
        if kin.waiting >= kin.least:
            queue = first_line(w, kin.first_line)
            head = job(w, queue.head)
            ahead = best < 0 or queue.priority > priority or (queue.priority == priority and head.arrived < oldest)
            if ahead and (head.service >= 0 or kin.waiting >= visit(w, deciding_visit(w, kin)).least):
                best, priority, oldest = number, queue.priority, head.arrived
        number += 1
    return best


@compiled
def gather(w: Row, at: Row, kin: Row, leader: int, most: int) -> None:
    """Chain waiting jobs of a family to one that has left its line, for a batch of at most so many."""
    last = job(w, leader)
    while most > 1 and kin.waiting:
        queue = first_line(w, kin.first_line)
        slot = queue.head
        remove(w, at, queue, slot)
        if job(w, slot).due < np.inf:
            schedule(w, slot, np.inf)
        last.mate = slot
        last = job(w, slot)
        most -= 1
