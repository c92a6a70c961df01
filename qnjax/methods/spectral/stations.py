"""A station as a filter: a queue that passes slow fluctuations and adds its own, followed by a delay."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.formulas import spectra
from qnjax.formulas.erlang import erlang_c
from qnjax.formulas.safe import Real, at_least, sqrt
from qnjax.linalg.rows import product
from qnjax.model.flows import Flows

_LEAST_SLACK = 1e-5  # time scales stop growing this close to saturation, which keeps them within float32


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

    @property
    def pool(self) -> jax.Array:
        """(m - 1)/(m + 1): 0 for one server, and 1 for a pure delay."""
        return (1 - self.per_server) / (1 + self.per_server)

    @property
    def slack(self) -> jax.Array:
        return at_least(1 - self.rho, _LEAST_SLACK)

    @property
    def fade(self) -> jax.Array:
        """Near 1, except that it vanishes in heavy traffic. Fitted terms that would spoil that limit carry it."""
        return (1 - self.queueing) / (1.1 - self.queueing)

    def relaxation(self, cz2: Real) -> jax.Array:
        """T = (tau/m) cz2/(2 (1 - rho)^2), the mean time to empty: Fendick and Whitt 1989 (125)-(127)."""
        return self.mean * self.per_server * cz2 / (2 * self.slack**2)


def nodes_of(flows: Flows) -> Nodes:
    at = flows.stations
    mean, queueing = at.mean * flows.total_rate, erlang_c(at.rho, at.servers)
    return Nodes(flows.station_flow, mean, at.scv, at.rho, at.servers, 1 / flows.servers, queueing, ~flows.overloaded)


class Filters(NamedTuple):
    """The stations at each frequency."""

    omega: jax.Array
    """[frequencies, designs]."""
    angle: jax.Array
    """omega times the time constant of the queue, whose response is H = 1/(1 + i angle)."""
    labels: jax.Array
    """F, the response to fluctuations in which visits the arrivals belong to."""
    noise: jax.Array
    """The excess spectrum of the services, times the flow, as other stations see it."""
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
        return 1j * self.angle * self.passed


def spread(scv: Real) -> Real:
    """The share of a service time that `spectra.delay` takes as exponential. About the CV, up to 1."""
    return scv / (scv + 0.15)


def service_delay(omega: jax.Array, time: jax.Array, scv: jax.Array) -> jax.Array:
    """D, the response of the delays with these means and SCVs, given as [rows, designs]."""
    return spectra.delay(omega * time[:, None], spread(scv)[:, None])


def adjustments(nodes: Nodes, cz2: jax.Array, weights: Real) -> jax.Array:
    """Logarithms of fitted factors on the filters, as [adjustments, stations, designs]: linear in bounded traits."""
    service, idle = spectra.contrast(nodes.scv), 1 - nodes.queueing
    felt = spectra.contrast(cz2, 1 + nodes.scv)
    traits = jnp.broadcast_arrays(
        jnp.ones_like(idle), idle, idle**2, nodes.pool, service, service**2, felt, nodes.pool * service, idle * service
    )
    return product(jnp.asarray(weights, cz2.dtype)[:, :, None, None], jnp.stack(traits))


def filters_of(nodes: Nodes, cz2: jax.Array, omega: jax.Array, weights: Real) -> Filters:
    """The filters of stations whose normalised workloads are `cz2`."""
    queue, gain, coupling, held, labels, blur, memory = adjustments(nodes, cz2, weights)
    time = nodes.relaxation(cz2) * sqrt(nodes.queueing) * jnp.exp(nodes.fade * queue)
    delayed = 1 / (1 + 2 * nodes.rho * nodes.per_server * jnp.exp(held))
    wait = nodes.queueing * nodes.per_server * cz2 / (2 * nodes.slack)
    sojourn = nodes.mean * (wait + 1 - delayed) * jnp.exp(labels)
    memory = nodes.mean * spectra.renewal_memory(nodes.scv) * jnp.exp(memory)
    noise = nodes.flow * (nodes.scv - 1) * jnp.exp(nodes.fade * gain)
    return Filters(
        omega,
        omega * time[:, None],
        spectra.delay(omega * sojourn[:, None], jax.nn.sigmoid(1 + blur)[:, None]),
        noise[:, None] / (1 + (omega * memory[:, None]) ** 2),
        (nodes.flow * jnp.exp(nodes.fade * coupling))[:, None],
        delayed,
    )
