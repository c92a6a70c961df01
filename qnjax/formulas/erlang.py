"""The M/M/m queue, for any real number of servers."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from qnjax.formulas.safe import Real, is_one

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_DECAY = 30.0  # the quadrature ends where its integrand has fallen below exp(-_DECAY)


def _log_stirling(m: jax.Array) -> jax.Array:
    """log(m! e^m / m^m), by Stirling's series where the direct form would cancel."""
    small, large = jnp.where(m < 15, m, 15.0), jnp.where(m < 15, 15.0, m)
    z = large**-2
    series = jnp.log(2 * np.pi * large) / 2 + (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z / 1680))) / large
    return jnp.where(m < 15, gammaln(small + 1) - small * jnp.log(small) + small, series)


def erlang_b(rho: Real, servers: Real) -> jax.Array:
    """Erlang's loss probability at offered load a = m rho, for 0 < rho <= 1 and real m > 0.

    B = p / (1 - a p I), with p = a^m e^-a / m! and I = int_0^inf exp(-(m+1) s + a (1 - e^-s)) ds, so that
    a p I is the regularised incomplete gamma function P(m+1, a). A fixed Gauss rule gives I: the cost does not
    depend on m, and derivatives of every order exist, in m too.
    """
    rho, m = jnp.asarray(rho, jnp.result_type(rho, servers, 1.0)), jnp.asarray(servers) * 1.0
    rho, m = (jnp.expand_dims(x, range(max(rho.ndim, m.ndim) - x.ndim)) for x in (rho, m))
    load = m * rho
    poisson = jnp.exp(m * (jnp.log(rho) + (1 - rho)) - _log_stirling(m))
    gap = m * (1 - rho) + 1
    # The exponent is at least gap s + load s^2/(2 + s); `end` is where that bound reaches _DECAY.
    b = 2 * gap - _DECAY
    end = jax.lax.stop_gradient(4 * _DECAY / (b + jnp.sqrt(b**2 + 8 * (m + 1) * _DECAY)))
    shape = (-1,) + (1,) * end.ndim
    s = end[None] * ((_NODES + 1) / 2).astype(end.dtype).reshape(shape)
    height = jnp.exp(-gap[None] * s - load[None] * (jnp.exp(-s) - 1 + s))
    integral = end * jnp.sum((_WEIGHTS / 2).astype(end.dtype).reshape(shape) * height, axis=0)
    return poisson / (1 - load * poisson * integral)


def erlang_c(rho: Real, servers: Real = 1) -> jax.Array:
    """The probability of waiting in M/M/m at utilisation 0 <= rho <= 1: C = B / (1 - rho (1 - B)).

    Exact for whole m, and the analytic continuation of the formula between them.
    """
    if is_one(servers):
        return jnp.asarray(rho)
    busy = jnp.greater(rho, 0)
    inside = jnp.where(busy, rho, 0.5)
    loss = erlang_b(inside, servers)
    return jnp.where(busy, loss / (1 - inside + inside * loss), jnp.where(jnp.equal(servers, 1), rho, 0.0))


def mmm_wait(rho: Real, mean: Real, servers: Real = 1) -> jax.Array:
    """The mean wait in M/M/m with mean service time tau: C tau / (m (1 - rho)), for rho < 1."""
    return erlang_c(rho, servers) * mean / (servers * (1 - rho))
