"""Stations that one nearly regular stream feeds. A spectrum says little about them.

Two things are followed along such a line. Its jobs keep a least distance, and a station whose services all fit into
that distance has no queue. And if they were released by the clock, they stay near their places in the timetable, so
that a constant station waits only for the latest of the recent ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.safe import Real, at_least, divide, is_one, sqrt
from qnjax.formulas.waits import smooth_arrival_factor
from qnjax.linalg.rows import positions, take
from qnjax.linalg.solvers import choose, solve_chain
from qnjax.methods.external import entry_stations
from qnjax.methods.spectral.stations import Nodes
from qnjax.model.flows import Flows

_REGULAR = 0.05  # from this SCV on, a stream or a service has nothing of the clock
_SPACED = 0.053  # and from this on it keeps no distance, as its `_swing` is above 1
_MOST_STATIONS = 8  # how far a stream is followed, unless the network is a line


class Pace(NamedTuple):
    """Of the jobs that arrive at each station, as [stations, designs]. All is 0 where streams merge."""

    gap: jax.Array
    """The least time between two of them."""
    clock: jax.Array
    """From 0 to 1: how nearly they keep to a timetable."""
    jitter: jax.Array
    """The variance of their lateness."""
    memory: jax.Array
    """The same, with each station's part divided by its idle time per job: lateness lasts where there is little."""


class Effect(NamedTuple):
    """A wait w becomes factor w + added, in units of the mean service time."""

    factor: jax.Array
    added: jax.Array


Follow = Callable[[Callable[..., Pace], Pace, tuple[jax.Array, ...]], Pace]
"""From the step `(arriving, *numbers) -> leaving`, what enters from outside, and the numbers, to what arrives."""


def _swing(scv: Real) -> jax.Array:
    """How far from its mean of 1 a time can be taken to stay."""
    return 3 * sqrt(scv) + 6 * scv


def regularity(scv: jax.Array) -> jax.Array:
    """1 for a constant time, falling to 0."""
    return at_least(1 - scv / _REGULAR, 0.0) ** 2


def released(flow: jax.Array, scv: jax.Array) -> Pace:
    """That of renewal streams."""
    return Pace(divide(at_least(1 - _swing(scv), 0.0), flow), regularity(scv), 0 * scv, 0 * scv)


def _own_wait(nodes: Nodes, scv: jax.Array) -> jax.Array:
    """Of D/G/m, by Kraemer and Langenbach-Belz's formula, in mean service times."""
    return nodes.queueing * nodes.per_server * scv * smooth_arrival_factor(nodes.rho, 0.0, scv) / (2 * nodes.idle)


def _behind_pools(nodes: Nodes, swing: jax.Array, source: np.ndarray) -> jax.Array:
    """What stands for `Pace.gap` behind a pool, whose m servers let no more than m jobs go within one service time.

    A station with k m servers or more has no queue if its own services fit into k of those times.
    """
    servers, above = 0 * nodes.mean + nodes.servers, source
    held, lost, span = nodes.mean * jnp.clip(servers - 1, 0.0, 1.0), 0 * swing, 0 * swing
    for _ in range(_MOST_STATIONS):
        if (above < 0).all():
            break
        theirs, lost = take(servers, above, 1.0), lost + take(swing, above)
        whole = jnp.floor(servers / theirs)
        times = whole + jnp.clip(servers + 1 - (whole + 1) * theirs, 0.0, 1.0)  # no jump between whole counts
        span, above = jnp.maximum(span, times * (take(held, above) - lost)), np.append(source, -1)[above]
    return span * nodes.per_server


def effect(
    nodes: Nodes,
    entering: Pace,
    follow: Follow,
    jitter: Real,
    delay: tuple[Real, Real] = (0.0, 0.0),
    source: np.ndarray | None = None,
) -> Effect:
    """`delay` is the mean and SCV of one after each station, and `jitter` the two fitted constants a and b.

    With `source`, as in `_follow`, pools shield the stations behind them too.

    With s^2 the variance of the lateness and d the station's idle time per job, the latest of the recent jobs makes a
    constant station wait for about a s log(1 + D/d). D is b s, or the idle time per job upstream where that is less.
    """
    mean, scv, gap = nodes.mean, nodes.scv, divide(1.0, nodes.flow, 1.0)
    slack, own = gap * nodes.idle, _own_wait(nodes, scv)
    spacing = mean * nodes.per_server * jnp.clip(2 - nodes.servers, 0.0, 1.0)
    swing = mean * _swing(scv) + delay[0] * _swing(delay[1] + 0 * scv)
    variance = mean**2 * (scv + own * (own + sqrt(scv))) + delay[0] ** 2 * delay[1]

    def step(pace: Pace, spacing: jax.Array, swing: jax.Array, variance: jax.Array, lasting: jax.Array) -> Pace:
        least = at_least(jnp.maximum(pace.gap, spacing) - swing, 0.0)
        return Pace(least, pace.clock, pace.jitter + variance, pace.memory + lasting)

    pace = follow(step, entering, (spacing, swing, variance, variance / slack))
    room = pace.gap
    if source is not None and not is_one(nodes.servers):
        room = jnp.maximum(room, _behind_pools(nodes, swing, source))
    excess = at_least(mean * nodes.per_server * (1 + _swing(scv)) - room, 0.0)
    factor = -jnp.expm1(-jnp.minimum(divide(excess, 0.2 * nodes.idle * room, 50.0), 50.0))

    size, (a, b) = sqrt(pace.jitter), jnp.asarray(jitter, mean.dtype)
    reach = divide(b * pace.jitter, size + b * pace.memory)
    late = a * size * at_least(jnp.log1p(reach / slack) - jnp.log1p(reach / at_least(gap - pace.gap, slack)), 0.0)
    weight = pace.clock * regularity(scv) * jnp.clip(2 - nodes.servers, 0.0, 1.0) * (nodes.per_server > 0)
    return Effect(factor * (1 - weight), weight * (divide(late, mean) + factor * own))


def paced(flows: Flows, nodes: Nodes, wait: jax.Array, jitter: np.ndarray) -> jax.Array:
    """`wait`, in mean service times, after the `effect`. A batch in which no time is nearly constant skips the work."""
    structure, p, links, door = flows.structure, flows.parameters, flows.structure.links, entry_stations(flows)
    alone = np.bincount(np.append(links.target, door), minlength=flows.size) == 1
    if not alone.any():
        return wait
    renewal = np.array([stream.kind == "renewal" for stream in structure.streams])[structure.entries.source]
    entry = np.where(alone, positions(door, flows.size), -1)
    entry = np.where(np.append(renewal, False)[entry], entry, -1)
    stream_flow = take(flows.stream_share * take(flows.class_share, structure.stream_owner), structure.entries.source)
    outside = released(stream_flow, take(p.arrival_scv, structure.entries.source) + 0 * stream_flow)
    outside = outside._replace(clock=outside.clock * regularity(1 - flows.entry_probability))
    link = np.where(alone, positions(links.target, flows.size), -1)
    source, chance = np.append(links.source, -1)[link], take(flows.link_probability, link)

    def follow(step: Callable[..., Pace], entering: Pace, numbers: tuple[jax.Array, ...]) -> Pace:
        rows = jnp.broadcast_arrays(*entering, chance, regularity(1 - chance), *numbers)
        return _follow(step, rows, source, links.band.order if choose(links, 2) is solve_chain else None)

    delay: tuple[Real, Real] = (0.0, 0.0)
    if len(p.delay_mean):
        mean, scv = flows.visit_delay
        first, second = (divide(flows.pool(x), flows.station_flow) for x in (mean, mean**2 * (1 + scv)))
        delay = first * flows.total_rate, at_least(divide(second, first**2, 1.0) - 1, 0.0)
    entering = Pace._make(take(x, entry) for x in outside)

    def changed() -> jax.Array:
        factor, added = effect(nodes, entering, follow, jitter, delay, source)
        return factor * wait + added

    # Not the least SCV: one design that is not a number would hide all the others.
    return jax.lax.cond((nodes.scv < _SPACED).any() | (p.arrival_scv < _SPACED).any(), changed, lambda: wait)


def _follow(step: Callable[..., Pace], rows: list[jax.Array], source: np.ndarray, line: np.ndarray | None) -> Pace:
    """`source` is the one station that feeds each, or -1. `line` is their order, if they stand in lines."""

    def arriving(sent: Pace, row: list[jax.Array], fed: jax.Array | np.ndarray) -> Pace:
        sent = sent._replace(clock=sent.clock * row[5])
        return Pace._make(jnp.where(fed, x, outside) for x, outside in zip(sent, row[:4], strict=True))

    def along(sent: Pace, station: tuple[list[jax.Array], jax.Array]) -> tuple[Pace, Pace]:
        pace = arriving(sent, *station)
        return step(pace, *station[0][6:]), pace

    def everywhere(pace: Pace, _: None) -> tuple[Pace, None]:
        sent = Pace._make(take(x, source) for x in step(pace, *rows[6:]))
        return arriving(sent, rows, source[:, None] >= 0), None

    start = Pace._make(rows[:4])
    if (source < 0).all():
        return start
    if line is None:
        return jax.lax.scan(everywhere, start, length=min(int((source >= 0).sum()), _MOST_STATIONS))[0]
    found = jax.lax.scan(along, Pace._make(x[0] for x in start), ([take(x, line) for x in rows], source[line] >= 0))[1]
    return Pace._make(take(x, np.argsort(line)) for x in found)
