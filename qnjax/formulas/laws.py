"""Transforms and moments of the laws that stand for a mean and an SCV.

The *standard* law of an SCV c2 is constant at 0, gamma between 0 and 1, exponential at 1, and above 1 a mixture of
two exponentials with balanced means. A transform is Phi(s) = E exp(-s X), for real or complex s with Re s >= 0.
Below, z = s E X.
"""

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.gamma import exp_excess
from qnjax.formulas.safe import Real, at_least, sqrt


def _gamma_exponent(z: Real, scv: Real) -> jax.Array:
    """log(1 + c2 z)/c2, by its series where c2 z is small, so that c2 = 0 has a value and a slope."""
    x = jnp.asarray(scv * z)
    small = jnp.abs(x) < 1e-3
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = 1 - near * (1 / 2 - near * (1 / 3 - near * (1 / 4 - near / 5)))
    return jnp.asarray(z * jnp.where(small, series, jnp.log1p(far) / far))


def _hyperexponential_complement(z: Real, scv: Real) -> Real:
    return z * (2 + z * (scv + 1)) / (2 + z * (2 + z) * (scv + 1))


def gamma_transform(s: Real, mean: Real, scv: Real) -> jax.Array:
    """Phi = (1 + c2 z)^(-1/c2) for the gamma law: Erlang-n at c2 = 1/n, and the constant exp(-z) at c2 = 0."""
    return jnp.exp(-_gamma_exponent(s * mean, scv))


def gamma_complement(s: Real, mean: Real, scv: Real) -> jax.Array:
    """1 - `gamma_transform`, without the cancellation of that difference at small s."""
    return -jnp.expm1(-_gamma_exponent(s * mean, scv))


def hypoexponential_transform(s: Real, mean: Real, scv: Real) -> Real:
    """Phi = 1/(1 + z + (1 - c2) z^2/2) for a sum of two exponentials, 1/2 <= c2 <= 1: Caldentey 2001, case 3."""
    z = s * mean
    return 1 / (1 + z + (1 - scv) * z**2 / 2)


def hyperexponential_transform(s: Real, mean: Real, scv: Real) -> Real:
    """Phi = 2 (1 + c2 z)/(2 + z (2 + z)(c2 + 1)) for the balanced mixture, c2 >= 1: Caldentey 2001, case 4.

    This is sum_n th_n mu_n/(mu_n + s) over one denominator. The paper prints th_2 mu_1 for th_2 mu_2.
    """
    return 1 - _hyperexponential_complement(s * mean, scv)


def hyperexponential_phases(mean: Real, scv: Real) -> tuple[jax.Array, jax.Array, jax.Array]:
    """(th_1, mu_1, mu_2) of the balanced mixture: th_1,2 = (1 +- sqrt((c2-1)/(c2+1)))/2 and mu_n = 2 th_n/E X."""
    share = (1 + sqrt((scv - 1) / (scv + 1))) / 2
    return share, 2 * share / mean, 1 / ((scv + 1) * share * mean)


def standard_complement(s: Real, mean: Real, scv: Real) -> jax.Array:
    """1 - Phi(s) for the standard law, without the cancellation of that difference at small s."""
    z, bursty = s * mean, jnp.greater(scv, 1)
    return jnp.where(bursty, _hyperexponential_complement(z, scv), gamma_complement(s, mean, scv))


def standard_transform(s: Real, mean: Real, scv: Real) -> jax.Array:
    """Phi(s) for the standard law of this mean and SCV."""
    return jnp.where(jnp.greater(scv, 1), hyperexponential_transform(s, mean, scv), gamma_transform(s, mean, scv))


def standard_third_moment(scv: Real) -> jax.Array:
    """E X^3/(E X)^3 for the standard law: (1 + c2)(1 + 2 c2) up to c2 = 1, and 3 c2 (1 + c2) above."""
    return (1 + scv) * jnp.where(jnp.greater(scv, 1), 3 * scv, 1 + 2 * scv)


def standard_quadrature(mean: Real, scv: Real) -> tuple[jax.Array, jax.Array]:
    """Points x and weights w, along a new first axis, with sum w g(x) ~ E g(X) for the standard law and smooth g.

    The law is a mixture of two gamma laws, and each gets the trapezoid rule in log x.
    """
    mean, scv = jnp.broadcast_arrays(mean * 1.0, scv * 1.0)
    scores = jnp.asarray(np.linspace(-15, 6, 43), scv.dtype).reshape((-1,) + (1,) * scv.ndim)
    spread = jnp.clip(scv, 1e-12, 1.0)
    logs = scores * jnp.sqrt(spread)
    weights = jax.nn.softmax(-exp_excess(logs) / spread, axis=0)
    share, *rates = hyperexponential_phases(mean, at_least(scv, 1.0))
    points = jnp.concatenate([jnp.exp(logs) / rate for rate in rates])
    return points, jnp.concatenate([share * weights, (1 - share) * weights])


def phase_type_transform(s: Real, initial: jax.Array, generator: jax.Array) -> jax.Array:
    """Phi = e0 (s I - T)^-1 (-T 1) for the phase-type law with row vector e0 [..., n] and generator T [..., n, n]."""
    generator = jnp.asarray(generator)
    shifted = jnp.asarray(s)[..., None, None] * jnp.eye(generator.shape[-1], dtype=generator.dtype) - generator
    exits = jnp.broadcast_to(-generator.sum(-1, keepdims=True), (*shifted.shape[:-1], 1))
    return jnp.sum(initial * jnp.linalg.solve(shifted, exits)[..., 0], axis=-1)


def phase_type_moments(initial: jax.Array, generator: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The mean and SCV of a phase-type law, from E X^k = k! e0 (-T)^-k 1."""
    times = jnp.linalg.inv(-jnp.asarray(generator))
    remaining = times.sum(-1)
    mean = jnp.sum(initial * remaining, axis=-1)
    second = 2 * jnp.sum(initial * jnp.sum(times * remaining[..., None, :], axis=-1), axis=-1)
    return mean, second / mean**2 - 1
