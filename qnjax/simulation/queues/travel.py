"""A job's way through the network, and what is observed of it: entering, arriving, being lost or blocked, leaving."""

from qnjax.simulation.queues.calendar import schedule, touch
from qnjax.simulation.queues.chance import DELAY, PATIENCE, choose, draw, mix
from qnjax.simulation.queues.lines import insert
from qnjax.simulation.queues.native import (
    Row,
    called,
    compiled,
    family,
    job,
    line,
    node,
    prefetch,
    server,
    time_row,
    visit,
)
from qnjax.simulation.queues.observing import observe_arrival, observe_departure, observe_end
from qnjax.simulation.queues.records import BLOCKED, CYCLE, GIVE_UP, MOVED
from qnjax.simulation.queues.servers import offer
from qnjax.simulation.queues.service import dispatch, start
from qnjax.simulation.sampling import GOLDEN


@compiled
def _retire(w: Row, slot: int) -> None:
    """A job is gone. That of a closed class begins again."""
    it = job(w, slot)
    it.kind = CYCLE
    if node(w, it.stream).closed:
        schedule(w, slot, w.now)
    else:
        it.next, w.spare = w.spare, slot
        w.spares += 1


@compiled
def lose(w: Row, at: Row, slot: int) -> None:
    """A job finds a station full, or runs out of patience there."""
    at.lost += 1
    node(w, job(w, slot).stream).lost += 1
    _retire(w, slot)


@compiled
def _block(w: Row, to: Row, slot: int) -> None:
    job(w, slot).kind, job(w, slot).next = BLOCKED, -1
    if to.blocked_head < 0:
        to.blocked_head = slot
    else:
        job(w, to.blocked_tail).next = slot
    to.blocked_tail = slot


@called
def arrive(w: Row, slot: int) -> None:
    """A job comes to the end of its route, or to its target, or in a closed class to both."""
    it = job(w, slot)
    if it.ends:
        observe_end(w, it.stream, w.now - it.born, it.waited)
        it.born, it.waited = w.now, 0.0
        if it.target < 0:
            _retire(w, slot)
            return
    at, step = node(w, it.target_node), visit(w, it.target)
    observe_arrival(w, at)
    if not it.claimed:
        if at.present >= at.capacity:
            lose(w, at, slot)
            return
        at.present += 1
    it.visit, it.node, it.arrived, it.service, it.mate = it.target, it.target_node, w.now, -1.0, -1
    if at.free and not (at.waiting | at.batching):
        start(w, at, slot, it.visit)
        return
    queue = line(w, step.line)
    insert(w, at, queue, slot, queue.tail, -1)
    it.kind = GIVE_UP
    if at.patience >= 0:
        schedule(w, slot, w.now + draw(w, at.patience, mix(it.key + step.salt + PATIENCE)))
    if (at.free | at.preemptive) and family(w, queue.family).waiting >= family(w, queue.family).least:
        dispatch(w, at)


@compiled
def enter(w: Row, slot: int) -> None:
    """A job begins its route. That of a closed class waits outside while its first station is full."""
    it = job(w, slot)
    stream = node(w, it.stream)
    way = choose(w, visit(w, stream.visit), it.key)
    it.target, it.target_node = way.target, way.node
    it.born, it.waited, it.visit, it.claimed, it.ends = w.now, 0.0, -1, 0, it.target < 0
    if stream.closed and it.target >= 0:
        to = node(w, it.target_node)
        if to.present >= to.capacity:
            _block(w, to, slot)
            return
    arrive(w, slot)


@compiled
def depart(w: Row, slot: int) -> None:
    """A job that has been served leaves its station."""
    it = job(w, slot)
    at = node(w, it.node)
    observe_departure(w, it)
    at.present -= 1
    if at.blocked_head >= 0:
        touch(w, it.node)
    if it.server >= 0:
        tool = server(w, it.server)
        tool.held -= 1
        tool.done += 1
        if not tool.held:
            at.blocked += w.now - it.left
            offer(w, it.server)
    elif at.sharing:  # the servers take turns to count a job as theirs
        at.blocked += w.now - it.left
        at.stalled -= 1
        at.turn = at.turn + 1 if at.turn + 1 < at.servers else 0
        server(w, at.first_server + at.turn).done += 1
        offer(w, at.first_server + at.turn)
        touch(w, it.node)
    it.kind = MOVED


@compiled
def go_on(w: Row, slot: int) -> None:
    """Send a job to its target. If that is full, the jobs that leave it at this very moment go first."""
    it = job(w, slot)
    if it.delay > 0:
        schedule(w, slot, w.now + it.delay)
        return
    if it.target >= 0 and not it.claimed:
        to = node(w, it.target_node)
        if to.present >= to.capacity:
            schedule(w, slot, w.now)
            return
    arrive(w, slot)


@compiled
def _finds_room(w: Row, slot: int) -> bool:
    """Choose where a served job goes. If that station blocks, keep a place there or else be blocked."""
    it = job(w, slot)
    step = visit(w, it.visit)
    way = choose(w, step, it.key)
    it.delay = draw(w, step.delay, mix(it.key + step.salt + DELAY)) if step.delay >= 0 else 0.0
    it.target, it.target_node, it.ends, it.claimed = way.target, way.node, way.target < 0, 0
    if way.loops:
        it.key = mix(it.key + GOLDEN)
    if it.ends:
        if not node(w, it.stream).closed:
            return True
        it.key = mix(it.key + GOLDEN)
        way = choose(w, visit(w, node(w, it.stream).visit), it.key)
        it.target, it.target_node = way.target, way.node
        if it.target < 0:  # it skips every step: a cycle of no length
            observe_end(w, it.stream, 0.0, 0.0)
            return True
    prefetch(visit(w, it.target))
    prefetch(time_row(w, it.target))
    to = node(w, it.target_node)
    if to.blocks:
        if it.target_node != it.node and (to.present >= to.capacity or to.blocked_head >= 0):
            _block(w, to, slot)
            return False
        to.present += 1
        it.claimed = 1
    return True


@compiled
def finish(w: Row, slot: int) -> None:
    """The service of a job and its mates ends. The server takes its next job first, and then they go on one by one."""
    leader = job(w, slot)
    at, number, service = node(w, leader.node), leader.server, leader.service
    at.working -= 1
    at.batches += 1
    if number >= 0:
        server(w, number).job = -1
    elif at.sharing:
        touch(w, leader.node)
    first = slot
    while slot >= 0:
        it = job(w, slot)
        it.server, it.service, it.left = number, service, w.now
        at.stalled += at.sharing
        if _finds_room(w, slot):
            depart(w, slot)
        slot = it.mate
    if at.waiting and at.free:
        dispatch(w, at)
    while first >= 0:
        slot, first = first, job(w, first).mate
        if job(w, slot).kind != BLOCKED:
            go_on(w, slot)


@compiled
def admit(w: Row, to: Row) -> None:
    """Let blocked jobs into a station while it has room, in the order in which they were blocked."""
    while to.blocked_head >= 0 and to.present < to.capacity:
        slot = to.blocked_head
        it = job(w, slot)
        to.blocked_head, it.claimed = it.next, 1
        to.present += 1
        if it.visit >= 0:
            depart(w, slot)
            touch(w, it.node)
        else:
            it.waited, it.delay = w.now - it.born, 0.0
        go_on(w, slot)
