"""Tails and quantiles of a time, from its Laplace transform. The time may have atoms."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import erfc

from qnjax.formulas.safe import divide

TERMS = 64

_K = np.arange(TERMS)[:, None]
_SIGNS = np.where(_K, (-1.0) ** _K, 0.5)
_SHARP, _COARSE = (erfc((_K - middle) / width) / 2 for middle, width in ((36, 5.2), (26, 4.4)))
_BLUR = 1 / (11 * np.pi)  # as a share of t: the standard deviation of the smoothing near an atom
_MOST_STEPS = 60

Tail = Callable[[jax.Array], tuple[jax.Array, jax.Array]]
"""From t to P(X > t) and the density there, all [rows, designs]."""


def invert_tail(complement: Callable[[jax.Array], jax.Array], t: jax.Array) -> tuple[jax.Array, jax.Array]:
    """P(X > t) and the density at t > 0, from 1 - E exp(-s X) at s [rows, TERMS, designs].

    This is the Fourier series of `laplace.invert_laplace`, with its terms faded out smoothly. That is right to about
    eight digits in float64 for a smooth law, but rings near an atom. Where two different fades disagree, the answer
    therefore moves to the tail of X plus a small normal error, which cannot ring.
    """
    damping = 10.0 if t.dtype == jnp.float64 else 4.5
    nodes = damping + 1j * np.pi * _K
    signs = _SIGNS * np.exp(damping)
    kind = jnp.result_type(t, 1j)
    values = complement(jnp.asarray(nodes, kind) / t[:, None])

    def total(weights: np.ndarray) -> jax.Array:
        return (jnp.asarray(signs * weights, kind) * values).sum(1)

    blurred = np.exp((_BLUR * nodes) ** 2 / 2)
    smooth, doubt = total(blurred / nodes).real, total((_SHARP - _COARSE) / nodes)
    tolerance = 0.02 * smooth * (1 - smooth)
    rough = (doubt.real**2 + doubt.imag**2) / (tolerance**2 + 1e-18)
    kept = 1 / (1 + jnp.minimum(rough, 1e6) ** 2)
    tail = smooth + kept * total((_SHARP - blurred) / nodes).real
    return jnp.clip(tail, 0.0, 1.0), -(total(blurred).real + kept * total(_SHARP - blurred).real) / t


def tail_root(tail: Tail, chance: float | jax.Array, scale: jax.Array) -> jax.Array:
    """The least t >= 0 with P(X > t) <= `chance`, for a time whose mean is about `scale`, which is above 0.

    Newton's method on the logarithm of the tail, within a bracket that is halved wherever a step would leave it.
    Derivatives are implicit.
    """
    close = 1e-7 if scale.dtype == jnp.float64 else 1e-3
    scale = jax.lax.stop_gradient(scale)
    tiny = scale * close * 1e-2
    State = tuple[jax.Array, jax.Array, jax.Array, jax.Array, jax.Array]

    def step(state: State) -> State:
        count, t, low, high, done = state
        above, density = tail(t)
        low, high = jnp.where(above > chance, t, low), jnp.where(above > chance, high, t)
        newton = t + jnp.log(above / chance) * above / density
        arrived = abs(newton - t) < close * t
        trusted = arrived | ((newton > low) & (newton < high) & ((count < 10) | (count % 2 == 0)))
        moved = jnp.where(trusted, newton, jnp.sqrt(jnp.maximum(low, 1e-2 * high)) * jnp.sqrt(high))
        moved = jnp.where(count == 0, jnp.where(above > chance, scale * (0.5 - jnp.log(chance) / 2), 0.0), moved)
        over = (arrived & (count > 0)) | (high - low < close * high) | ~(moved > 0)
        return count + 1, jnp.where(done, t, moved), low, high, done | over

    def search(_: object, start: jax.Array) -> jax.Array:
        state = jnp.zeros((), jnp.int32), start, start, 2 * scale / chance, jnp.zeros(start.shape, bool)  # Markov
        return jax.lax.while_loop(lambda s: (s[0] < _MOST_STEPS) & ~s[-1].all(), step, state)[1]

    def residual(t: jax.Array) -> jax.Array:
        return jnp.where(t > 0, chance - tail(jnp.where(t > 0, t, scale))[0], t)

    return jax.lax.custom_root(residual, tiny, search, lambda linear, y: y * divide(1.0, linear(jnp.ones_like(y))))
