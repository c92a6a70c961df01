"""Beginning and interrupting services."""

import numpy as np

from qnjax.simulation.queues.calendar import schedule, touch
from qnjax.simulation.queues.chance import FAILING, REPAIRS, ROUTE, SETTING_UP, SETUP, Bits, draw, mix, uniform
from qnjax.simulation.queues.lines import deciding_visit, first_line, gather, insert, ready_family, remove
from qnjax.simulation.queues.native import Row, called, compiled, family, job, line, server, visit
from qnjax.simulation.queues.records import SERVED
from qnjax.simulation.queues.servers import make_idle, take_idle
from qnjax.simulation.queues.sharing import share


@compiled
def _with_outages(w: Row, at: Row, work: float, key: Bits) -> float:
    """The work, a setup if the job gets one, and the repairs where they are drawn with the service."""
    setup = 0.0
    if at.setup_chance > 0 and uniform(key + SETTING_UP) < at.setup_chance:
        setup = draw(w, at.outages + 2, mix(key + SETUP))
    held = work + setup
    if at.folds_failures:
        exposed, worked = held if at.by_clock else work, draw(w, at.outages, mix(key + FAILING))
        key = mix(key + REPAIRS)
        while worked < exposed:
            worked += draw(w, at.outages, mix(key + FAILING))
            held += draw(w, at.outages + 1, key)
            key = mix(key + ROUTE)
    return held


@compiled
def start(w: Row, at: Row, slot: int, deciding: int) -> None:
    """Begin or resume the service of a job and its mates, which is that of the `deciding` visit."""
    it, step = job(w, slot), visit(w, deciding)
    size, mate = 1, it.mate
    while mate >= 0:
        size, mate = size + 1, job(w, mate).mate
    if it.service < 0:
        key = it.key + step.salt
        it.work = held = draw(w, deciding, key)
        if at.outages >= 0:
            held = _with_outages(w, at, held, key)
        it.service = it.left = held
        at.busy += held * size * step.part
    at.working += 1
    it.kind, it.server = SERVED, -1
    if at.sharing:
        share(w, at, slot)
        touch(w, step.node)
        return
    if at.servers:
        it.server = number = take_idle(w, at)
        server(w, number).job, server(w, number).held = slot, size
    schedule(w, slot, w.now + it.left)


@compiled
def _interrupt(w: Row, at: Row, priority: int) -> bool:
    """Free a server of the latest arrival of the lowest priority below this one, unless it is under repair."""
    victim, latest, number = -1, np.inf, at.first_server
    while number < at.first_server + at.servers:
        tool = server(w, number)
        if tool.job >= 0 and not tool.down:
            it = job(w, tool.job)
            own = line(w, visit(w, it.visit).line).priority
            if own < priority or (own == priority and it.arrived > latest):
                victim, priority, latest = tool.job, own, it.arrived
        number += 1
    if victim < 0:
        return False
    it = job(w, victim)
    it.left = max(it.due - w.now, 0.0)
    schedule(w, victim, np.inf)
    queue = line(w, visit(w, it.visit).resume_line)
    before, after = -1, queue.head
    while after >= 0 and job(w, after).arrived < it.arrived:
        before, after = after, job(w, after).next
    insert(w, at, queue, victim, before, after)
    at.working -= 1
    server(w, it.server).job, server(w, it.server).held = -1, 0
    make_idle(w, at, it.server)
    return True


@called
def dispatch(w: Row, at: Row) -> None:
    """Start all that can start at a station."""
    while at.waiting and (at.free or at.preemptive):
        number = ready_family(w, at) if at.batching else at.first_family
        if number < 0:
            return
        kin = family(w, number)
        queue = first_line(w, kin.first_line)
        if not at.free and not _interrupt(w, at, queue.priority):
            return
        slot = queue.head
        new_batch = at.batching and job(w, slot).service < 0
        deciding = deciding_visit(w, kin) if new_batch else job(w, slot).visit
        remove(w, at, queue, slot)
        if new_batch:
            gather(w, at, kin, slot, visit(w, deciding).most)
        start(w, at, slot, deciding)
