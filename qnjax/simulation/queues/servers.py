"""When a server is there to work: the idle ones, failures and maintenance."""

import numpy as np

from qnjax.simulation.queues.calendar import schedule, touch
from qnjax.simulation.queues.chance import FAILING, REPAIRS, ROUTE, SETUP, draw, mix, uniform
from qnjax.simulation.queues.native import Row, called, compiled, duty, job, node, plan, server
from qnjax.simulation.sampling import GOLDEN


@compiled
def make_idle(w: Row, at: Row, number: int) -> None:
    """Put a server last among the idle ones."""
    tool = server(w, number)
    tool.idle = 1
    at.free += 1
    if not tool.listed:
        tool.listed, tool.next = 1, -1
        if at.idle_head < 0:
            at.idle_head = number
        else:
            server(w, at.idle_tail).next = number
        at.idle_tail = number


@compiled
def take_idle(w: Row, at: Row) -> int:
    """The server that has been without a job for longest. There must be an idle one."""
    while True:
        number = at.idle_head
        tool = server(w, number)
        at.idle_head, tool.listed = tool.next, 0
        if tool.idle:
            tool.idle = 0
            at.free -= 1
            return number


@compiled
def _withdraw(w: Row, at: Row, tool: Row, duration: float) -> None:
    at.free -= tool.idle
    at.down += 1
    at.busy += duration
    tool.idle, tool.down = 0, 1
    schedule(w, tool.timer, w.now + duration)
    touch(w, tool.node)


@called
def _begin_stop(w: Row, at: Row, number: int) -> None:
    """Begin the first stop that is due, or else note when the next will be."""
    tool, soonest, k = server(w, number), np.inf, at.first_plan
    while k < at.last_plan:
        stops = plan(w, k)
        own = duty(w, stops.first_duty + number - at.first_server)
        if own.owed or tool.done >= own.next:
            if stops.by_jobs:
                own.next += stops.period
            else:
                own.owed -= 1
            own.key = mix(own.key + GOLDEN)
            _withdraw(w, at, tool, draw(w, stops.time, own.key))
            return
        soonest = min(soonest, own.next)
        k += 1
    tool.next_stop = soonest


@compiled
def offer(w: Row, number: int) -> None:
    """If a server has nothing to do, begin a stop that is due or make it idle. The caller finds it a job."""
    tool = server(w, number)
    at = node(w, tool.node)
    if tool.down or tool.held:
        return
    if tool.done >= tool.next_stop:
        _begin_stop(w, at, number)
    if not (tool.down or tool.idle or at.sharing):
        make_idle(w, at, number)


@compiled
def call_stop(w: Row, slot: int) -> int:
    """A plan by the clock comes to its next server, whose number is returned."""
    timer = job(w, slot)
    stops = plan(w, timer.visit)
    at, turn = node(w, stops.node), stops.turn
    duty(w, stops.first_duty + turn).owed += 1
    server(w, at.first_server + turn).next_stop = -np.inf
    stops.turn = turn + 1 if turn + 1 < at.servers else 0
    schedule(w, slot, timer.due + stops.period / at.servers)
    return at.first_server + turn


@compiled
def mend(w: Row, number: int) -> None:
    """A repair or a stop ends."""
    tool = server(w, number)
    at = node(w, tool.node)
    at.down -= 1
    at.mending -= tool.mending
    tool.down = tool.mending = 0
    touch(w, tool.node)


@compiled
def strike(w: Row, slot: int) -> None:
    """Faults strike each server as a Poisson stream. One is a failure if the server can fail at that moment."""
    timer = job(w, slot)
    at, key = node(w, timer.visit), mix(timer.key + GOLDEN)
    timer.key = key
    schedule(w, slot, w.now + draw(w, at.outages, mix(key + FAILING)) / at.servers)
    tool = server(w, at.first_server + int(uniform(key + ROUTE) * at.servers))
    if at.sharing:
        up = at.servers - at.down
        at_work = uniform(key + SETUP) * up < min(at.working, up - at.stalled)
    else:  # a setup comes before the work
        at_work = tool.job >= 0 and job(w, tool.job).due - w.now <= job(w, tool.job).work
    if tool.down or not (at_work or at.by_clock):
        return
    repair = draw(w, at.outages + 1, mix(key + REPAIRS))
    if tool.job >= 0:
        job(w, tool.job).service += repair
        schedule(w, tool.job, job(w, tool.job).due + repair)
    tool.mending = 1 if at_work else 0
    at.mending += tool.mending
    _withdraw(w, at, tool, repair)
