"""A station as a filter: a queue that passes slow fluctuations and adds its own, followed by a delay."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.formulas import spectra
from qnjax.formulas.erlang import erlang_c
from qnjax.formulas.safe import Real, at_least, divide, sqrt
from qnjax.linalg.layers import affine
from qnjax.linalg.rows import materialize, take
from qnjax.methods.spectral.shapes import Shapes, shaped_excess, shapes_of
from qnjax.model.flows import Flows, Stations

_LEAST_SLACK = 1e-5  # time scales stop growing this close to saturation, which keeps them within float32

FITTED_SLACK = 0.04
"""Closer to saturation than this, a station is outside the fitted range, and stretches the grid of frequencies."""


class Nodes(NamedTuple):
    """The stations, as [stations, designs or 1]."""

    flow: jax.Array
    mean: jax.Array
    scv: jax.Array
    rho: jax.Array
    servers: Real
    """As in `Stations`: 1 at a pure delay, and the plain number 1 if all stations are known to have one."""
    per_server: jax.Array
    """1/servers, which is 0 at a pure delay."""
    queueing: jax.Array
    """Erlang's probability of waiting."""
    stable: jax.Array
    mixed: jax.Array
    """The share of the second moment of service that comes from the differences between visits."""
    skew: jax.Array
    """The third moment of service, in contrast to that of the standard law with the same SCV."""
    spare: jax.Array | None = None
    """1 - rho, where `rho` has been rounded too coarsely to give it."""
    shapes: Shapes | None = None
    """None unless the model names a law that is not the standard one."""

    @property
    def pool(self) -> jax.Array:
        """(m - 1)/(m + 1): 0 for one server, and 1 for a pure delay."""
        return (1 - self.per_server) / (1 + self.per_server)

    @property
    def idle(self) -> jax.Array:
        return 1 - self.rho if self.spare is None else self.spare

    @property
    def slack(self) -> jax.Array:
        return at_least(self.idle, _LEAST_SLACK)

    @property
    def fade(self) -> jax.Array:
        """Near 1, except that it vanishes in heavy traffic. Fitted terms that would spoil that limit carry it."""
        return (1 - self.queueing) / (1.04 - self.queueing)

    def relaxation(self, cz2: Real) -> jax.Array:
        """T = (tau/m) cz2/(2 (1 - rho)^2), the mean time to empty: Fendick and Whitt 1989 (125)-(127)."""
        return self.mean * self.per_server * cz2 / (2 * self.slack**2)


def squash(x: jax.Array) -> jax.Array:
    """x/sqrt(1 + x^2): x near 0, and within (-1, 1)."""
    return x * jax.lax.rsqrt(1 + x**2)


def third_moment(scv: jax.Array) -> jax.Array:
    """`laws.standard_third_moment`, with its corner at an SCV of 1 rounded off."""
    return (1 + scv) * (1 + 2 * scv + spectra.burstiness(scv) * (scv - 1))


def nodes_of(flows: Flows) -> Nodes:
    at, station, spreads = flows.stations, flows.structure.visits.station, None
    if not flows.structure.single_visits:
        mean, scv = flows.visit_service
        length = divide(mean, take(at.mean, station), 1.0)
        variance, third = (divide(flows.pool(x), flows.station_flow) for x in visit_spreads(length, scv))
        spreads = variance, third
    nodes = make_nodes(flows.station_flow, flows.total_rate, at, 1 / flows.servers, ~flows.overloaded, spreads)
    return nodes._replace(shapes=shapes_of(flows))


def visit_spreads(length: jax.Array, scv: jax.Array) -> tuple[jax.Array, jax.Array]:
    """What a visit, `length` times as long as its station's mean, adds to the variance and to the third moment."""
    return (length - 1) ** 2, length**3 * third_moment(scv)


def make_nodes(
    flow: jax.Array,
    total_rate: Real,
    at: Stations,
    per_server: jax.Array,
    stable: jax.Array,
    spreads: tuple[jax.Array, jax.Array] | None,
) -> Nodes:
    """`spreads` are the means of `visit_spreads` over each station's visits; None if no station has two."""
    mixed = skew = jnp.zeros_like(at.scv[:, :1])
    if spreads is not None:
        mixed, skew = spreads[0] / (1 + at.scv), spectra.contrast(spreads[1], third_moment(at.scv))
    queueing = erlang_c(at.rho, at.servers)
    return Nodes(flow, at.mean * total_rate, at.scv, at.rho, at.servers, per_server, queueing, stable, mixed, skew)


class Filters(NamedTuple):
    """The stations at each frequency."""

    omega: jax.Array
    """[frequencies, designs]."""
    angle: jax.Array
    """omega times the time constant of the queue, whose response is H = 1/(1 + i angle)."""
    labels: jax.Array
    """F, the response to fluctuations in which visits the arrivals belong to."""
    noise: jax.Array
    """The excess spectrum of the services, times the flow, as other stations see it. Split `by_burstiness`."""
    coupling: jax.Array
    """The flow, as the weight of the covariance between the kinds of jobs and the work they bring."""
    delayed: jax.Array
    """[stations, designs]: the share of a service time that acts as a plain delay."""

    @property
    def passed(self) -> jax.Array:
        """H."""
        return spectra.low_pass(self.angle)

    @property
    def replaced(self) -> jax.Array:
        """G = 1 - H, without the cancellation."""
        passed = self.passed
        return jax.lax.complex(-self.angle * passed.imag, -passed.imag)


def by_burstiness(noise: jax.Array, scv: jax.Array) -> jax.Array:
    """`noise` as two parts, along a new first axis: from sources with an SCV above 1, and from those below."""
    bursty = spectra.burstiness(scv)
    return noise * materialize(jnp.stack([bursty, 1 - bursty]))[:, :, None]


def spread(scv: jax.Array) -> jax.Array:
    """The share of a service time that `spectra.delay` takes as exponential. About the CV, up to 1."""
    return scv / (scv + 0.15)


def service_delay(omega: jax.Array, time: jax.Array, scv: jax.Array) -> jax.Array:
    """D, the response of the delays with these means and SCVs, given as [rows, designs]."""
    return spectra.delay(omega * time[:, None], spread(scv)[:, None])


def adjustments(nodes: Nodes, cz2: jax.Array, own: jax.Array, weights: Real) -> jax.Array:
    """Logarithms of fitted factors on the filters, as [adjustments, stations, designs]: linear in bounded traits."""
    service, idle, felt = spectra.contrast(nodes.scv), 1 - nodes.queueing, spectra.contrast(cz2, 1 + nodes.scv)
    plain = (idle, nodes.pool, service, felt, squash(2 * own / (1 + nodes.scv)), 3 * nodes.mixed, 2 * nodes.skew)
    traits = jnp.broadcast_arrays(
        jnp.ones_like(idle), *plain, idle**2, service**2, nodes.pool * service, idle * service
    )
    weights = jnp.asarray(weights, cz2.dtype)
    return materialize(affine(weights, jnp.zeros_like(weights[:, 0]), jnp.stack(traits)))


def filters_of(nodes: Nodes, cz2: jax.Array, own: jax.Array, omega: jax.Array, weights: Real) -> Filters:
    """The filters of stations whose normalised workloads are `cz2`, of which `own` is the echo of their own noise."""
    queue, gain, memory, held, labels, blur, mixing, span = adjustments(nodes, cz2, own, weights)
    time = nodes.relaxation(cz2) * sqrt(nodes.queueing) * jnp.exp(nodes.fade * queue)
    delayed = 1 / (1 + 2 * nodes.rho * nodes.per_server * jnp.exp(held))
    wait = nodes.queueing * nodes.per_server * cz2 / (2 * nodes.slack)
    sojourn = nodes.mean * (wait + 1 - delayed) * jnp.exp(labels)
    memory = nodes.mean * spectra.renewal_memory(nodes.scv) * jnp.exp(memory)
    noise = nodes.flow * (nodes.scv - 1) * jnp.exp(nodes.fade * gain)
    time, delayed, memory, noise = materialize((time, delayed, memory, noise))
    coupling = nodes.flow * jnp.exp(nodes.fade * mixing)
    noises = by_burstiness(noise[:, None], nodes.scv) / (1 + (omega * memory[:, None]) ** 2)
    if nodes.shapes is not None:
        shaped = shaped_excess(omega * nodes.mean[:, None], nodes.shapes.service, nodes.scv)
        noises += by_burstiness(nodes.flow[:, None] * shaped, nodes.scv)
    return Filters(
        omega,
        omega * time[:, None],
        spectra.delay(omega * sojourn[:, None], jax.nn.sigmoid(blur - 1)[:, None]),
        noises,
        coupling[:, None] / (1 + (omega * (nodes.mean * jnp.exp(span) / 6)[:, None]) ** 2),
        delayed,
    )
