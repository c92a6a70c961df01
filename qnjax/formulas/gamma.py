"""The tail and the quantiles of the gamma law with mean 1.

`jax.scipy.special.gammainc` has no inverse, no second derivative in the shape, and a cost that grows with the shape.
A fixed Gauss rule has none of these limits.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from qnjax.formulas.erlang import _log_stirling
from qnjax.formulas.safe import Real

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_DECAY = 30.0  # the quadrature ends where its integrand has fallen below exp(-_DECAY)
_NEWTON_STEPS = 7
_SCV_RANGE = (1e-14, 1e6)


def exp_excess(y: jax.Array) -> jax.Array:
    """e^y - 1 - y, by its series where the difference would cancel."""
    series = y**2 / 2 * (1 + y / 3 * (1 + y / 4 * (1 + y / 5 * (1 + y / 6 * (1 + y / 7)))))
    return jnp.where(jnp.abs(y) < 0.03, series, jnp.expm1(y) - y)


def _log_tails(y: jax.Array, shape: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The logarithms of P(log X <= y), of P(log X > y), and of the density of log X at y.

    With a = shape, x = a e^y and p = x^a e^-x/a!, the upper tail is a p int_0^inf exp(a s - x (e^s - 1)) ds. It is
    used for x > a + 1/2; elsewhere the lower one, p (1 + x int_0^inf exp(-(a+1) s - x (e^-s - 1)) ds).
    """
    log_p = -shape * exp_excess(y) - _log_stirling(shape)
    x, beyond = shape * jnp.exp(y), shape * jnp.expm1(y)
    upper = beyond > 0.5
    slope = jnp.where(upper, beyond, 1 - beyond)
    # The exponent is at least slope s + x s^2/(2 + s), and on the upper side at least x (e^s - 1 - s).
    b = 2 * slope - _DECAY
    end = 4 * _DECAY / (b + jnp.sqrt(b**2 + 8 * (slope + x) * _DECAY))
    end = jnp.where(upper, jnp.minimum(end, jnp.log1p(_DECAY / x + jnp.sqrt(2 * _DECAY / x))), end)
    end = jax.lax.stop_gradient(end)
    column = (-1,) + (1,) * end.ndim
    s = end * ((_NODES + 1) / 2).astype(end.dtype).reshape(column)
    height = jnp.exp(-slope * s - x * exp_excess(jnp.where(upper, s, -s)))
    integral = end * jnp.sum((_WEIGHTS / 2).astype(end.dtype).reshape(column) * height, axis=0)
    near = log_p + jnp.log(jnp.where(upper, shape * integral, 1 + x * integral))
    far = jnp.log(-jnp.expm1(jnp.minimum(near, -1e-12)))
    return jnp.where(upper, far, near), jnp.where(upper, near, far), log_p + jnp.log(shape)


def _with_shape(value: Real, scv: Real) -> list[jax.Array]:
    kind = jnp.result_type(value, scv, 1.0)
    return jnp.broadcast_arrays(jnp.asarray(value, kind), 1 / jnp.clip(jnp.asarray(scv, kind), *_SCV_RANGE))


def gamma_tail(x: Real, scv: Real) -> jax.Array:
    """P(X > x) for a gamma variable of mean 1 and this SCV."""
    x, shape = _with_shape(x, scv)
    inside = (x > 0) & (x < 1e9)
    tail = jnp.exp(_log_tails(jnp.log(jnp.where(inside, x, 1.0)), shape)[1])
    return jnp.where(inside, tail, jnp.heaviside(-jax.lax.stop_gradient(x), 1.0))


def gamma_tail_inverse(tail: Real, scv: Real) -> jax.Array:
    """The x with `gamma_tail(x, scv)` = `tail`, for 0 < tail < 1.

    Newton's method on the logarithm of the smaller tail, which is concave in log x. Derivatives are implicit.
    """
    tail, shape = _with_shape(tail, scv)
    upper = tail < 0.5
    target = jnp.where(upper, jnp.log(tail), jnp.log1p(-tail))
    excess = -jnp.log(tail) / shape
    ceiling = jax.lax.stop_gradient(jnp.log1p(excess + jnp.sqrt(2 * excess)))  # from Chernoff's bound

    def residual_and_slope(y: jax.Array) -> tuple[jax.Array, jax.Array]:
        below, above, density = _log_tails(y, shape)
        value = jnp.where(upper, above, below)
        return value - target, jnp.where(upper, -1.0, 1.0) * jnp.exp(density - value)

    def newton(_: int, y: jax.Array) -> jax.Array:
        residual, slope = residual_and_slope(y)
        return jnp.minimum(y - residual / slope, ceiling)

    # Start from Wilson and Hilferty's cube, or where it is smaller from the bound P(X <= x) <= (a x)^a/a!.
    cube = 3 * jnp.log1p(jnp.maximum(-1 / (9 * shape) - ndtri(tail) / (3 * jnp.sqrt(shape)), -1.0))
    bound = (jnp.log1p(-tail) + _log_stirling(shape)) / shape - 1
    root = jax.lax.custom_root(
        lambda y: residual_and_slope(y)[0],
        jax.lax.stop_gradient(jnp.maximum(cube, bound)),
        lambda _, y: jax.lax.fori_loop(0, _NEWTON_STEPS, newton, y),
        lambda linear, value: value / linear(jnp.ones_like(value)),
    )
    return jnp.exp(root)
