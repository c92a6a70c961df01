"""A station with limited room, and two pools that share a buffer.

Time is in mean services, rho is the offered load on each server, and `places` are those in the queue. Each formula
is that of the Markov chain, with two numbers that stand for all else. The *peakedness* z divides the servers and the
load (Hayward's approximation), and the *scale* v divides the queue (as in its diffusion limit). Both are 1 for
exponential times. Whatever they are, no more is served than the servers can do.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.formulas.gamma import _log_tails
from qnjax.formulas.safe import Real, at_least, divide


class Outcome(NamedTuple):
    """What becomes of the jobs that are offered to a station."""

    loss: jax.Array
    kept: jax.Array
    """1 - loss, without the cancellation."""
    wait: jax.Array
    """The mean over the jobs that are served."""
    queued: jax.Array
    """The mean time in the queue over all that are offered."""
    delayed: jax.Array
    """The share of the served that wait."""
    delay_scv: jax.Array
    """The SCV of a positive wait."""


def log_idle_mass(rho: Real, servers: Real) -> jax.Array:
    """log(1/B - 1), with B Erlang's loss probability at the load m rho, for any real m > 0 and rho > 0.

    It is the mass of the states with an idle server, where that with all just busy has mass 1. With Q the upper
    incomplete gamma function and a = m rho, it equals Q(m, a) m! e^a/a^m.
    """
    y, m = jnp.broadcast_arrays(jnp.log(rho), jnp.asarray(servers) * 1.0)
    _, upper, density = _log_tails(y, m)
    return upper - density + jnp.log(m)


def _log_mean_exp(y: jax.Array) -> tuple[jax.Array, jax.Array]:
    """log((e^y - 1)/y) and its derivative, by their series near 0."""
    small = jnp.abs(y) < 0.3
    near, far = jnp.where(small, y, 0.0), jnp.where(small, 1.0, jnp.abs(y))
    s, rest = near**2, -jnp.expm1(-far)
    value = near / 2 + s * (1 / 24 - s * (1 / 2880 - s * (1 / 181440 - s / 9676800)))
    slope = 0.5 + near * (1 / 12 - s * (1 / 720 - s * (1 / 30240 - s / 1209600)))
    falling = 1 / far - jnp.exp(-far) / rest
    return (
        jnp.where(small, value, jnp.maximum(y, 0) + jnp.log(rest / far)),
        jnp.where(small, slope, jnp.where(y > 0, 1 - falling, falling)),
    )


def geometric(log_ratio: jax.Array, last: Real) -> tuple[jax.Array, jax.Array]:
    """For the weights ratio^k on k = 0, ..., last, with `last` any real: the log of their sum, and the mean of k."""
    whole, one = _log_mean_exp((last + 1) * log_ratio), _log_mean_exp(log_ratio)
    return jnp.log1p(last) + whole[0] - one[0], at_least((last + 1) * whole[1] - one[1], 0.0)


def finite_room(rho: Real, servers: Real, places: Real, peakedness: Real = 1.0, scale: Real = 1.0) -> Outcome:
    """M/M/m/K with K = m + r, for any real m > 0, r >= 0 and rho > 0. The cost depends on none of them.

    With L from `log_idle_mass` at m/z servers, and G and G1 the sums of rho^k and k rho^k over k = 0, ..., r/v:
    loss = rho^(r/v)/(L + G), and the queue holds v G1/(L + G) jobs.

    >>> round(float(finite_room(1.0, 1, 3).loss), 3)  # M/M/1/4 at a load of 1
    0.2
    """
    x, steps = jnp.log(rho), jnp.asarray(places / scale)
    (log_sum, queue), log_full = geometric(x, steps), -geometric(-x, steps)[0]
    odds = log_idle_mass(rho, servers / peakedness) - log_sum
    busy = jax.nn.sigmoid(-odds)
    admitted = -busy * jnp.expm1(log_full)
    kept, queued = jax.nn.sigmoid(odds) + admitted, scale * busy * queue / (servers * rho)
    # A job that finds k waiting has k + 1 services to wait for. The variance of k is the slope of its mean.
    ahead, variance = jax.jvp(lambda x: geometric(x, at_least(steps - 1, 0.0))[1], (x,), (jnp.ones_like(x),))
    spread = (1 + ahead + variance) / (1 + ahead) ** 2
    return Outcome(busy * jnp.exp(log_full), kept, queued / kept, queued, admitted / kept, spread)


class Buffer(NamedTuple):
    """A buffer between a pool that is never starved and one that is never blocked."""

    starved: jax.Array
    """The time for which a server downstream has no job, over that for which it has one."""
    refused: jax.Array
    """The share of what is offered that is held back or lost."""
    passed: jax.Array
    """1 - refused, without the cancellation."""
    queue: jax.Array
    """The mean number of jobs in it."""
    delayed: jax.Array
    """The share of the jobs passed that find no server free."""


def shared_buffer(
    rho: Real, servers: tuple[Real, Real], places: Real, peakedness: tuple[Real, Real], scale: Real, blocks: Real
) -> Buffer:
    """The birth-and-death chain of two pools (upstream, downstream), where rho is the ratio of their full rates.

    To the states of `finite_room` it adds, where `blocks`, those with servers blocked upstream. They mirror the idle
    states downstream, and have the mass U = rho^(r/v) L(1/rho, m/z). It is exact for exponential times.
    """
    x, steps = jnp.log(rho), jnp.asarray(places / scale)
    (log_sum, queue), log_full = geometric(x, steps), -geometric(-x, steps)[0]
    log_idle = log_idle_mass(rho, servers[1] / peakedness[1]) - log_sum
    log_held = jnp.where(blocks, log_idle_mass(1 / rho, servers[0] / peakedness[0]) + log_full, -1e4)
    top = jax.lax.stop_gradient(jnp.maximum(jnp.maximum(log_idle, log_held), 0))
    masses = jnp.exp(log_idle - top), jnp.exp(-top), jnp.exp(log_held - top)
    idle, middle, held = (mass / sum(masses) for mass in masses)
    late = held / rho - middle * jnp.expm1(log_full)
    passed = idle + late
    unused = at_least(middle * jnp.exp(-log_sum) + idle * (1 - rho), 0.0)
    refused = at_least(middle * jnp.exp(log_full) + held * (1 - 1 / rho), 0.0)
    waiting = scale * middle * queue + places * held
    return Buffer(unused / (rho * passed), refused, passed, waiting, divide(late, passed))
