"""The stations of a network that loses jobs: their formulas, and the variability that goes into them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.losses.patience import impatient
from qnjax.formulas.losses.room import Outcome, finite_room
from qnjax.formulas.safe import at_least, divide
from qnjax.formulas.spectra import contrast
from qnjax.linalg.rows import add_by, materialize, positions, put, take
from qnjax.methods.congestion import learned
from qnjax.methods.congestion.flows import visit_shares
from qnjax.methods.congestion.variability import arrivals, returning
from qnjax.model.flows import Flows

ENDLESS = 1e9
"""Places that stand for no limit."""
CAUSES, OUTPUTS = 17, 5

_LEAST_LOAD = 1e-9


class Limited(NamedTuple):
    """The stations, as [stations, designs or 1]. Times are in mean services."""

    rho: jax.Array
    """The offered load on each of `servers`; below 1 at a station with no limit."""
    servers: jax.Array
    """Those that the capacity lets work; 1 at a pure delay with no capacity."""
    places: jax.Array
    patience: jax.Array
    patience_scv: jax.Array
    pure_delay: jax.Array
    has_capacity: np.ndarray
    has_patience: np.ndarray


def room_of(flows: Flows) -> tuple[jax.Array, jax.Array]:
    """By station: the servers that its capacity lets work, which may be infinite, and the places in its queue."""
    row = positions(flows.structure.limits.limited, flows.size)
    capacity = take(flows.parameters.capacity, row, np.inf)
    servers = jnp.where(capacity < flows.servers, capacity, flows.servers)
    return servers, jnp.where(jnp.isinf(capacity), ENDLESS, jnp.minimum(capacity - servers, ENDLESS))


def stations_of(flows: Flows) -> Limited:
    limits, p, (mean, _) = flows.structure.limits, flows.parameters, flows.station_service
    row, has_capacity = positions(limits.impatient, flows.size), positions(limits.limited, flows.size) >= 0
    servers, places = room_of(flows)
    pure_delay = jnp.isinf(servers)
    servers = jnp.where(pure_delay, 1.0, servers)
    rho = jnp.where(pure_delay, 0, flows.station_flow * flows.total_rate * mean / servers)
    rho = jnp.where((has_capacity | (row >= 0))[:, None], rho, flows.stations.rho)
    patience = jnp.minimum(divide(take(p.patience_mean, row, ENDLESS), mean, ENDLESS), ENDLESS)
    spread = take(p.patience_scv, row, 1.0)
    return Limited(at_least(rho, _LEAST_LOAD), servers, places, patience, spread, pure_delay, has_capacity, row >= 0)


class Shape(NamedTuple):
    """What variability does at each station."""

    peakedness: jax.Array
    scale: jax.Array
    wait: jax.Array
    """A factor on the wait."""
    loss_factor: jax.Array
    """By visit: its share lost over the station's, where both are small."""
    wait_factor: jax.Array
    """By visit."""
    excess: jax.Array
    """The SCV of the arrivals, less 1."""
    limited: jax.Array
    """How much of the arrivals is shaped by limits upstream."""

    def arrival_scv(self, unlimited: jax.Array) -> jax.Array:
        """The SCV to report, given that of the network with no limits."""
        return unlimited + jnp.minimum(10 * self.limited, 1) * (at_least(1 + self.excess, 0.0) - unlimited)


def markov_shape(flows: Flows) -> Shape:
    """As if all services and arrivals were exponential."""
    ones, each = jnp.ones_like(flows.station_flow), jnp.ones_like(flows.visit_count)
    return Shape(ones, ones, ones, each, each, 0 * ones, 0 * ones)


def outcome(at: Limited, shape: Shape, *, only_limited: bool = False) -> Outcome:
    """Each station by the formula for its limits. With `only_limited`, the others lose nothing and all else is 0."""
    zero = jnp.zeros_like(at.rho[:, :1])
    found = Outcome(zero, zero + 1, zero, zero, zero, zero)
    for chosen, with_places, with_patience in (
        (~at.has_patience & (at.has_capacity | (not only_limited)), True, False),
        (at.has_patience & ~at.has_capacity, False, True),
        (at.has_patience & at.has_capacity, True, True),
    ):
        if len(rows := np.flatnonzero(chosen)):
            rho, m, places, mean, scv, z, v = (take(x, rows) for x in (*at[:5], shape.peakedness, shape.scale))
            if with_patience:
                part = impatient(rho, m, mean, scv, places if with_places else None, z, v)
            else:
                part = finite_room(rho, m, places, z, v)
            found = Outcome._make(put(old, rows, new) for old, new in zip(found, part, strict=True))
    free = ~(at.has_capacity | at.has_patience)[:, None] | at.pure_delay
    return found._replace(loss=jnp.where(free, 0, found.loss), kept=jnp.where(free, 1, found.kept))


def shares_kept(flows: Flows, found: Outcome, shape: Shape) -> jax.Array:
    """By visit: kept^factor, scaled so that the work that is served is that of the station's formula."""
    station = flows.structure.visits.station
    kept = take(found.kept, station)
    if flows.structure.single_visits:
        return kept
    own, work = kept**shape.loss_factor + 1e-30, visit_shares(flows) * flows.visit_service[0] + 1e-15
    scale = add_by(work, station, flows.size) / add_by(work * own, station, flows.size)
    return jnp.minimum(own * kept * take(scale, station), 1)


class View(NamedTuple):
    """All that the correction needs."""

    inputs: jax.Array
    """[inputs, visits, designs]. The first `CAUSES` are 0 at a station that the Markov formulas solve exactly."""
    share: jax.Array
    work: jax.Array
    """Each visit's share of its station's work."""
    station: np.ndarray
    base: Shape

    def corrected(self, layers: learned.Layers) -> Shape:
        base, size = self.base, len(self.base.scale)
        z, v, wait, loss_factor, wait_factor = learned.correction(layers, self.inputs, CAUSES)
        z, v, wait = (jnp.exp(add_by(self.share * x, self.station, size)) for x in (z, v, wait))
        loss_factor, wait_factor = (
            jnp.exp(x) / take(add_by(weight * jnp.exp(x), self.station, size), self.station)
            for x, weight in ((loss_factor, self.work), (wait_factor, self.share))
        )
        return Shape(base.peakedness * z, base.scale * v, wait, loss_factor, wait_factor, base.excess, base.limited)


def look(flows: Flows) -> View:
    """The variability at each station, when these flows are offered."""
    at, station, scv = stations_of(flows), flows.structure.visits.station, flows.stations.scv
    # For this purpose a patience is as good as the room that the queue then takes up.
    patience = at.servers * at.patience
    room = 1 / (1 / (at.places + 1e-6) + jnp.sqrt(1 + patience) / (2 * patience + 1e-6) * at.has_patience[:, None])
    kept, slope = jax.jvp(lambda rho: finite_room(rho, at.servers, room, 1.0, (1 + scv) / 2).kept, (at.rho,), (at.rho,))
    limited = (at.has_capacity | at.has_patience)[:, None]
    kept, gain = materialize((jnp.where(limited, kept, 1), jnp.where(limited, jnp.clip(1 + slope / kept, 0, 1), 1)))
    busy, tight = jnp.minimum(at.rho * kept, 1), 1 / (1 + room)
    # A full station smooths its output: to an SCV of 1/2 in M/M/1/1 at a load of 1, and of 2/3 with much room.
    coming = arrivals(flows, busy, gain, kept, (4 + 2 * tight) / 3 * gain * (1 - gain))

    share, (mean, own_scv) = visit_shares(flows), flows.visit_service
    length = divide(mean, take(flows.stations.mean, station), 1.0) + 1e-9

    def pooled(by_visit: jax.Array) -> jax.Array:
        return add_by(share * by_visit, station, flows.size)

    def each(*by_station: jax.Array) -> list[jax.Array]:
        return [take(x, station) for x in by_station]

    own = coming.bursty + coming.regular
    excess, shaped = [at_least(pooled(e), -1.0) for e in own], pooled(coming.limited)
    felt = [jnp.log((1.1 + scv + e) / (1.1 + scv)) for e in excess]
    work = at_least(pooled(own[1] * length**2), -1 - scv)
    direct, roundabout = returning(flows)
    queueing, slack = 1 - 1 / (1 + 2 * room), (1 - at.rho) / (1 + at.rho)
    causes = (
        *each(*felt, *(pooled(e) for e in coming.regular), jnp.log((1.1 + scv + work) / (1.1 + scv)) - felt[1]),
        *(jnp.arcsinh(e - take(total, station)) for e, total in zip(own, excess, strict=True)),
        *each(queueing * contrast(scv), pooled(direct), pooled(roundabout)),
        direct,
        roundabout,
        take(queueing, station) * contrast(length),
        take(queueing, station) * (contrast(own_scv) - take(contrast(scv), station)),
    )
    traits = each(
        *(jnp.tanh(x) for x in (2 * slack, 8 * slack, slack * jnp.sqrt(at.servers))),
        *(at.servers**-0.5, tight, 4 / (4 + room), 20 / (20 + room), gain, kept, busy**4),
        *(1 / (1 + at.places / 4), 1 / (1 + patience / 4), 1 / (1 + at.patience), contrast(at.patience_scv)),
        *(contrast(scv), contrast(scv, 0.15), pooled(share), pooled(coming.paced), shaped),
        pooled((length - 1) ** 2) / (1 + scv),
    )
    inputs = materialize(learned.stacked(*causes, *traits, share, coming.paced))
    ones = jnp.ones_like(scv)
    base = Shape(1 + excess[0] / 2, (1.02 + excess[1] + scv) / 2.02, ones, share, share, excess[1], shaped)
    return View(inputs, share, share * length / take(pooled(length), station), station, base)
