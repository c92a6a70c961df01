"""Lines whose full stations block those before them, as a chain of two-pool systems, one for each buffer.

A buffer sees the pool upstream with the time tu = service + starved time, and that downstream with td = service +
blocked time. Each system gives the starved and blocked times that its neighbours need.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qnjax.formulas.losses.room import Buffer, shared_buffer
from qnjax.formulas.safe import at_least, divide
from qnjax.formulas.spectra import contrast
from qnjax.linalg.rows import add_by, materialize, positions, take
from qnjax.methods.base import Solution
from qnjax.methods.congestion import learned
from qnjax.methods.congestion.flows import class_metrics, offered_count
from qnjax.methods.congestion.lossy_stations import ENDLESS, room_of
from qnjax.methods.external import entry_stations
from qnjax.methods.fixed_point import accelerated_fixed_point
from qnjax.model.flows import Flows

OUTPUTS = 4

_PINCH = 0.002  # where a line holds back fewer jobs than this, the method for open networks takes over
_TINY = 1e-7  # the least load, and the shortest service over the longest


class Line(NamedTuple):
    """The stations, as [stations, designs or 1]."""

    mean: jax.Array
    scv: jax.Array
    servers: jax.Array
    places: jax.Array
    rate: jax.Array
    """Of arrivals from outside."""
    arrival_scv: jax.Array
    passing: jax.Array
    """The share of the jobs from the station before that come here; 1 if there is none."""
    transit: jax.Array
    """The delay on the way here, for which a job already holds its place."""
    blocks: jax.Array
    """Whether it blocks a station before it."""
    before: np.ndarray
    after: np.ndarray
    line: np.ndarray
    """The number of its line."""

    @classmethod
    def of(cls, flows: Flows) -> "Line":
        links, size, (mean, scv) = flows.structure.links, flows.size, flows.station_service
        link = positions(links.target, size)
        before, after = np.append(links.source, -1)[link], np.append(links.target, -1)[positions(links.source, size)]
        servers, places = room_of(flows)
        servers = jnp.where(jnp.isinf(servers), 50 + 4 * flows.stations.rate * mean, servers)
        door, stream = positions(entry_stations(flows), size), flows.structure.entries.source
        given = 1 + flows.entry_probability * (take(flows.parameters.arrival_scv, stream) - 1)
        from scipy.sparse import coo_matrix, csgraph  # slow to import

        edges = coo_matrix((np.ones(len(links.source)), (links.source, links.target)), shape=(size, size))
        blocks = flows.structure.limits.blocks & (before >= 0)
        delay = add_by(flows.visit_delay[0], flows.structure.visits.station, size)
        return cls(
            at_least(mean, _TINY * mean.max(0, keepdims=True) + 1e-20),
            *(scv, servers, places, take(flows.entry_flow, door) * flows.total_rate, take(given, door, 1.0)),
            at_least(take(flows.link_probability, link, 1.0), _TINY),
            *(take(delay, np.where(blocks, before, -1)), jnp.asarray(blocks[:, None])),
            *(before, after, csgraph.connected_components(edges)[1]),
        )

    def total(self, values: jax.Array) -> jax.Array:
        """For each station, the sum over its line."""
        return take(add_by(values, self.line, int(self.line.max()) + 1), self.line)


class State(NamedTuple):
    """The line at one iterate."""

    up: jax.Array
    down: jax.Array
    """tu and td."""
    servers: jax.Array
    places: jax.Array
    """Those that the jobs on their way here leave."""
    rho: jax.Array
    coming_scv: jax.Array
    down_scv: jax.Array
    buffer: Buffer
    following: jax.Array
    """The next iterate."""

    @property
    def throughput(self) -> jax.Array:
        return self.servers / self.down * self.rho * self.buffer.passed


def state_at(line: Line, x: jax.Array, factors: jax.Array) -> State:
    """`x` holds log(tu/mean), log(td/mean), and log(1 + SCV) of each. `factors` are on v and on both z."""
    log_up, log_down, *spreads = at_least(x, 0.0).reshape(4, -1, x.shape[1])
    up, down, (up_scv, down_scv) = line.mean * jnp.exp(log_up), line.mean * jnp.exp(log_down), map(jnp.expm1, spreads)
    blocks, first = line.blocks, (line.before < 0)[:, None]
    cycle = up + down - line.mean
    pace = jnp.minimum(line.servers / cycle, (line.servers + line.places) / (cycle + line.transit))
    m, places = materialize((pace * cycle, at_least(line.places - pace * line.transit, 0.0)))
    # The station before one that never blocks is never blocked, so that its time tu is all of its cycle.
    sent = line.passing * take(m / up, line.before)
    rho = jnp.clip(jnp.where(first, line.rate, sent) * down / m, _TINY, 1 / _TINY)
    coming = jnp.where(first, line.arrival_scv, 1 + line.passing * (take(up_scv, line.before) - 1))
    scale = (0.02 + coming + down_scv) / 2.02
    z = jnp.where(blocks, 2 * scale / (1 + scale), (1 + coming) / 2)
    rho, scale, upper, lower = materialize((rho, scale * factors[0], z * factors[1], z * factors[2]))
    buffer = materialize(shared_buffer(rho, (take(m, line.before, 1.0), m), places, (upper, lower), scale, blocks))
    starved, blocked = (
        down * buffer.starved,
        up * take(jnp.where(blocks, buffer.refused / buffer.passed, 0), line.after),
    )

    def blend(extra: jax.Array, neighbour: jax.Array) -> jax.Array:
        """A pool that is held up takes on the variability of what holds it up."""
        own = (line.mean / (line.mean + extra)) ** (2 - 1 / line.servers)
        return jnp.log1p(own * line.scv + (1 - own) * neighbour)

    times = (jnp.log1p(extra / line.mean) for extra in (starved, blocked))
    following = learned.stacked(*times, blend(starved, coming), blend(blocked, take(down_scv, line.after)))
    return State(up, down, m, places, rho, coming, down_scv, buffer, following.reshape(-1, following.shape[-1]))


def settle(line: Line, shifts: jax.Array, start: jax.Array) -> tuple[jax.Array, State, jax.Array]:
    """The fixed point, the state there, and whether it was found. `shifts` are the logs of its factors."""
    factors = jnp.exp(shifts)
    most = 400 + 20 * int(np.bincount(line.line).max())
    x, converged = accelerated_fixed_point(lambda x: state_at(line, x, factors).following, start, most)
    return x, state_at(line, x, factors), converged


def start_of(line: Line, designs: int) -> jax.Array:
    spread = jnp.broadcast_to(jnp.log1p(line.scv), (len(line.scv), designs))
    return jnp.concatenate([0 * spread, 0 * spread, spread, spread])


def inputs_of(line: Line, state: State) -> jax.Array:
    """What the correction looks at: each buffer, its neighbours, and the line's arrivals and end."""
    buffer, slack = state.buffer, contrast(state.rho)
    own = learned.stacked(
        *(contrast(line.scv), line.servers**-0.5, 1 / (1 + state.places), 6 / (6 + state.places), jnp.tanh(2 * slack)),
        *(line.mean / state.up, line.mean / state.down, buffer.queue / (1 + state.places), line.blocks * 1.0),
        *(contrast(state.coming_scv), contrast(state.down_scv), line.passing),
        state.throughput * line.transit / (line.servers + line.places),
    )
    rows = jnp.moveaxis(own, 1, 0)
    earlier = np.append(line.before, -1)[line.before]
    near = [take(rows, line.before), take(rows[:, :11], line.after), take(rows[:, :4], earlier)]
    more = learned.stacked(
        *(contrast(line.scv, 0.15), take(contrast(line.scv, 0.15), line.before), jnp.tanh(8 * slack)),
        *(buffer.refused, 1 / (1 + buffer.starved), (line.places >= ENDLESS) * 1.0),
        line.total(contrast(line.arrival_scv)),
    )
    return jnp.concatenate([own, *(jnp.moveaxis(x, 1, 0) for x in near), more])


def shifted_queue(queue: jax.Array, places: jax.Array, shift: jax.Array) -> jax.Array:
    """The queue when the log odds that a place is taken move by `shift`, so that it cannot outgrow its buffer."""
    full = queue / (places + 1e-9)
    return queue / (full + (1 - full) * jnp.exp(-shift))


def solve(flows: Flows, unlimited: Callable[[Flows], Solution], layers: learned.Layers | None) -> Solution:
    """`unlimited` is the method for open networks. Without `layers`, every time is taken as exponential."""
    structure, line, at = flows.structure, Line.of(flows), flows.stations
    if layers is None:
        line = line._replace(scv=jnp.ones_like(line.scv), arrival_scv=jnp.ones_like(line.arrival_scv))
    Carry = tuple[jax.Array, jax.Array]

    def one_pass(last: Carry, _: None) -> tuple[Carry, tuple[State, jax.Array, jax.Array]]:
        x, state, converged = settle(line, last[1], last[0])
        shifts = last[1] if layers is None else learned.correction(layers, inputs_of(line, state))
        return (x, shifts), (state, last[1], converged)

    start = start_of(line, max(x.shape[1] for x in flows.parameters))
    none = jnp.zeros((OUTPUTS, flows.size, start.shape[1]), start.dtype)
    passes = lax.scan(one_pass, (start, none), length=1 if layers is None else 2)[1]
    (state, shifts, _), converged = jax.tree.map(lambda x: x[-1], passes), passes[2].all(0)

    buffer, endless, idle = state.buffer, line.places >= ENDLESS, at.rate <= 0
    blocked, wait = state.down - line.mean, shifted_queue(buffer.queue, state.places, shifts[3]) / state.throughput
    ca2 = state.coming_scv
    if layers is not None:
        reference, say = unlimited(flows), jnp.exp(-line.total(buffer.refused + flows.overloaded) / _PINCH)
        wait, ca2 = wait + say * (reference.wait - wait), ca2 + say * (reference.arrival_scv - ca2)

    served = jnp.where(idle, 0, state.throughput)
    drops = ~line.blocks & ~endless
    loss, kept = jnp.where(drops, buffer.refused, 0), jnp.where(drops, buffer.passed, 1)
    overloaded = endless & (state.rho >= 1)
    station = structure.visits.station
    count = offered_count(flows, take(kept, station))
    throughput, by_class = class_metrics(flows, count, *(take(x, station) for x in (kept, loss, wait + blocked)))
    per_server = 1 / flows.servers
    in_system = served * (wait + blocked + at.mean)
    delayed = served * add_by(flows.visit_delay[0], station, flows.size)
    stations = {
        "arrival_rate": served / jnp.where(overloaded, buffer.passed, kept),
        "utilization": jnp.where(
            overloaded, state.rho, jnp.minimum(served * at.mean * per_server, 1 - _TINY * endless)
        ),
        "queue_length": served * (wait + blocked),
        "in_system": in_system,
        "loss_probability": loss,
        "blocked": served * blocked * per_server,
    }
    return Solution(
        ca2,
        jnp.expm1(state.following.reshape(4, flows.size, -1)[2]),
        wait + blocked,
        converged,
        delay_probability=1 - (1 - buffer.delayed) * divide(at.mean, at.mean + blocked, 1.0),
        throughput=throughput,
        overloaded=overloaded,
        overrides={
            "stations": stations,
            "classes": by_class,
            "network": {"in_system": (in_system + delayed).sum(0, keepdims=True)},
        },
    )
