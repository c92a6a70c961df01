"""Numerical inversion of Laplace transforms."""

from collections.abc import Callable
from math import comb

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.safe import Real

Transform = Callable[[jax.Array], jax.Array]
"""A Laplace transform, evaluated elementwise at complex s."""

_AVERAGED = 12  # Euler summation averages this many partial sums, with binomial weights


def _euler_weights(terms: int) -> np.ndarray:
    """The signed weight of each term of the alternating series."""
    binomial = np.array([comb(_AVERAGED - 1, k) for k in range(_AVERAGED)]) / 2 ** (_AVERAGED - 1)
    weights = np.concatenate([[0.5], np.ones(terms - 1), np.cumsum(binomial[::-1])[::-1]])
    return weights * (-1.0) ** np.arange(len(weights))


def invert_laplace(transform: Transform, t: Real, *, terms: int = 24) -> jax.Array:
    """f(t) for t > 0, from F(s) = int_0^inf exp(-s u) f(u) du, by the Euler method of Abate and Whitt.

        f(t) ~ exp(A/2)/t [ Re F(A/(2t))/2 + sum_{k>=1} (-1)^k Re F((A + 2 pi i k)/(2t)) ]

    The series is cut after `terms` terms and then Euler-summed. `transform` gets an s of the shape of `t`, and may
    broadcast it against arrays of its own; the result is differentiable in those and in `t`.

    For smooth f the error is about 1e-8 f(3t) in float64, and 1e-4 in float32. A kink or an oscillation of f before
    t needs more terms: take at least twice the number of periods in [0, t].

    >>> round(float(invert_laplace(lambda s: 1 / (1 + s), 1.0)), 3)  # exp(-1)
    0.368
    """
    t = jnp.asarray(t, jnp.result_type(t, 1.0))
    # Aliasing falls as exp(-A) and rounding grows as exp(A/2), so A follows the precision.
    shift = 20.0 if t.dtype == jnp.float64 else 10.0
    weights = _euler_weights(terms)
    nodes = jnp.asarray(shift / 2 + 1j * np.pi * np.arange(len(weights)), jnp.result_type(t, 1j))

    def term(node: jax.Array, weight: jax.Array) -> jax.Array:
        return weight * jnp.real(transform(node / t))

    return jnp.sum(jax.vmap(term)(nodes, jnp.asarray(weights, t.dtype)), axis=0) * float(np.exp(shift / 2)) / t
