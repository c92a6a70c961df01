"""How many arrivals of a renewal stream fall in a window placed at random: Caldentey 2001.

N(t) counts them in a window of length t. The stream has rate L, SCV C and interarrival transform Phi. The paper works
with f(t) = E[N (N - 1)]; these functions give v(t) = Var N = f(t) + L t - (L t)^2, which does not cancel at large t.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import expm

from qnjax.formulas.laplace import Transform, invert_laplace
from qnjax.formulas.laws import phase_type_moments, standard_complement
from qnjax.formulas.safe import Real

Modes = tuple[jax.Array, jax.Array]
"""Amplitudes K and decay rates r, along the last axis, such that v(t) = L C t + Re sum K (1 - exp(-r t))."""


def factorial_moment(t: Real, rate: Real, variance: Real) -> Real:
    """The paper's f(t) = E[N (N - 1)], from v(t) and E N = L t: Caldentey 2001 (9)."""
    return variance + rate * t * (rate * t - 1)


def _inverted_variance(t: Real, rate: Real, complement: Transform, terms: int) -> jax.Array:
    def transform(s: jax.Array) -> jax.Array:
        return jnp.asarray(rate / s**2 * (2 / complement(s) - 1 - 2 * rate / s))

    open_window = jnp.greater(t, 0)
    return jnp.where(open_window, invert_laplace(transform, jnp.where(open_window, t, 1.0), terms=terms), 0.0)


def count_variance(t: Real, rate: Real, transform: Transform, *, terms: int = 24) -> jax.Array:
    """v(t) for any law, by inverting the transform 2 L Phi/(s^2 (1 - Phi)) of f: Caldentey 2001 (10) and (12).

    Nearly constant gaps make v oscillate, and need `terms` of at least 2 L t.
    """
    return _inverted_variance(t, rate, lambda s: 1 - transform(s), terms)


def standard_count_variance(t: Real, rate: Real, scv: Real, *, terms: int = 24) -> jax.Array:
    """`count_variance` for the standard law of this SCV."""
    # In units of the mean gap, so that no power of s leaves the range of float32.
    inverted = _inverted_variance(rate * t, 1.0, lambda s: standard_complement(s, 1.0, scv), terms)
    return jnp.where(jnp.greater(scv, 0), inverted, jensen_count_variance(t, rate))


def jensen_count_variance(t: Real, rate: Real) -> jax.Array:
    """The lower bound v(t) >= u (1 - u), where u is the fractional part of L t: Caldentey 2001, after (12).

    Constant gaps attain it.
    """
    part = rate * t - jnp.floor(rate * t)
    return jnp.asarray(part * (1 - part))


def mode_count_variance(t: Real, rate: Real, scv: Real, modes: Modes) -> jax.Array:
    """v(t) = L C t + Re sum K (1 - exp(-r t)): Caldentey 2001 (13), (15), (17) and (19)."""
    amplitude, decay = modes
    return jnp.asarray(
        rate * scv * t - jnp.sum(jnp.real(amplitude * jnp.expm1(-decay * jnp.asarray(t)[..., None])), axis=-1)
    )


def _one_mode(amplitude: Real, decay: Real) -> Modes:
    amplitude, decay = jnp.broadcast_arrays(amplitude, decay)
    return amplitude[..., None], decay[..., None]


def hypoexponential_modes(rate: Real, scv: Real) -> Modes:
    """K = (1 - C)^2/2 and r = 2 L/(1 - C) for a sum of two exponentials, 1/2 <= C <= 1: Caldentey 2001 (17)."""
    return _one_mode((1 - scv) ** 2 / 2, 2 * rate / jnp.maximum(1 - scv, 1e-6))


def hyperexponential_modes(rate: Real, scv: Real) -> Modes:
    """K = -(C^2 - 1)/2 and r = 2 L/(1 + C) for the balanced mixture, C >= 1: Caldentey 2001 (19).

    The paper prints 2 (C^2 - 1) for K.
    """
    return _one_mode((1 - scv**2) / 2, 2 * rate / (1 + scv))


def matched_modes(rate: Real, scv: Real) -> Modes:
    """One mode for any SCV: the paper's case 4 above 1, case 1 at 1, and case 3 down to 1/2.

    No sum of two exponentials has C < 1/2. There we take K = (1 - C^2)/6 and r = 6 L/(1 + C), which give v the
    slope at 0 and the asymptote of the gamma law, and meet case 3 at 1/2.
    """
    smooth = _one_mode((1 - scv**2) / 6, 6 * rate / (1 + scv))
    cases = zip(smooth, hypoexponential_modes(rate, scv), hyperexponential_modes(rate, scv), strict=True)
    c = jnp.asarray(scv)[..., None]
    amplitude, decay = (jnp.where(c < 0.5, low, jnp.where(c < 1, middle, high)) for low, middle, high in cases)
    return amplitude, decay


def erlang_modes(rate: Real, phases: int) -> Modes:
    """K = -2 z/(n (1 - z))^2 and r = n L (1 - z) over the n-th roots of unity z other than 1. Exact for Erlang-n."""
    z = np.exp(2j * np.pi * np.arange(1, phases) / phases)
    kind = jnp.result_type(rate, 1j)
    amplitude, decay = jnp.asarray(-2 * z / (phases * (1 - z)) ** 2, kind), jnp.asarray(phases * (1 - z), kind)
    return amplitude, jnp.asarray(rate)[..., None] * decay


def phase_type_count_terms(initial: jax.Array, generator: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """(L C, Q, b) such that v(t) = L C t + e0 (expm(Q t) - I) b, for one phase-type law (e0, T).

    With exit rates t0 = -T 1: Q = T + t0 e0, pi = L e0 (-T)^-1, and b = 2 L (1 pi - Q)^-2 t0.
    """
    initial, generator = jnp.asarray(initial), jnp.asarray(generator)
    mean, scv = phase_type_moments(initial, generator)
    exits = -generator.sum(-1)
    cycle = generator + jnp.outer(exits, initial)
    fundamental = jnp.linalg.solve(-generator.T, initial)[None, :] / mean - cycle
    return scv / mean, cycle, 2 / mean * jnp.linalg.solve(fundamental, jnp.linalg.solve(fundamental, exits))


def phase_type_count_variance(t: Real, initial: jax.Array, generator: jax.Array) -> jax.Array:
    """v(t), exactly, for phase-type laws with row vector e0 [..., n] and generator T [..., n, n]."""

    def one(t: jax.Array, initial: jax.Array, generator: jax.Array) -> jax.Array:
        slope, cycle, column = phase_type_count_terms(initial, generator)
        return slope * t + initial @ (expm(cycle * t, max_squarings=32) @ column - column)

    return jnp.vectorize(one, signature="(),(n),(n,n)->()")(t, initial, generator)
