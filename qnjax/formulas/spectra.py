"""Spectra of streams, and the responses of delays.

A stream of rate L has the spectrum L (1 + x(omega)). Its *excess* x is 0 for a Poisson stream, and tends to the
asymptotic SCV less 1 at low frequencies. Here omega is in radians per mean gap of the stream.
"""

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.safe import Real


def contrast(x: Real, middle: Real = 1.0) -> jax.Array:
    """(x - middle)/(x + middle), which maps the positive numbers onto (-1, 1)."""
    return jnp.asarray((x - middle) / (x + middle))


def burstiness(scv: Real) -> jax.Array:
    """A smooth step from 0 below c2 = 1 to 1 above."""
    return 0.5 + 0.5 * jnp.tanh(8 * contrast(scv))


def renewal_memory(scv: Real) -> jax.Array:
    """The time 1/g, in mean gaps, over which a renewal stream forgets: (1 + c2)/6 below c2 = 1, (1 + c2)/2 above.

    These are exact for Erlang-2 and for the balanced hyperexponential law. They are joined smoothly, so that
    gradients exist at c2 = 1.
    """
    return (1 + scv) / (6 - 4 * burstiness(scv))


def renewal_excess(omega: Real, scv: Real) -> jax.Array:
    """x = (c2 - 1)/(1 + (omega/g)^2), with 1/g from `renewal_memory`."""
    return (scv - 1) / (1 + (omega * renewal_memory(scv)) ** 2)


def periodic_excess(omega: Real, spacing: Real, size: Real) -> jax.Array:
    """A smooth stand-in for the line spectrum of Whitt's D(a, k): a constant stream, plus a band for the bursts.

    The band runs from 6/k to 3/(k a). Its height gives the counts in long windows their true variance, which the
    sawtooth of amplitude (k - 1)(1 - a) raises by a sixth of its square.
    """
    slow, fast = (omega * size / 6) ** 2, (omega * size * spacing / 3) ** 2
    height = ((size - 1) * (1 - spacing)) ** 2 * (1 + 2 * spacing) / size
    return renewal_excess(omega, 0.0) + height * (1 - 1 / (1 + slow)) / (1 + fast)


def dispersion_modes(windows: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Amplitudes a and memories s such that x = sum a/(1 + (omega s)^2) has this index of dispersion for counts.

    Each mode adds a (1 - (1 - exp(-t/s)) s/t) to the index at window t. The fit is by relative least squares, with
    a penalty that keeps neighbouring modes from cancelling. Beyond the longest window the index stays level.
    """
    shortest, longest = windows.min() / 2, windows.max() / 4
    memories = np.geomspace(shortest, max(longest, shortest), 2 + int(abs(np.log(longest / shortest))))
    ratio, scale = windows[:, None] / memories, dispersion + 0.1
    size = np.interp(2 * memories, windows, scale)
    design = (1 + np.expm1(-ratio) / ratio) * size / scale[:, None]
    penalty = 1e-3 * len(windows) / len(memories) * np.eye(len(memories))
    return size * np.linalg.solve(design.T @ design + penalty, design.T @ ((dispersion - 1) / scale)), memories


def low_pass(angle: jax.Array) -> jax.Array:
    """1/(1 + i angle), the response of an exponential delay with mean t at angle = omega t."""
    real = 1 / (1 + angle**2)
    return jax.lax.complex(real, -angle * real)


def delay(angle: jax.Array, spread: Real) -> jax.Array:
    """The response of a delay with mean t, of which the share `spread` is exponential and the rest constant.

    The constant part is Pade's all-pass filter (1 - i y/2)/(1 + i y/2), whose phase does not wind up.
    """
    slow, half = angle * spread, angle * (1 - spread) / 2
    turned = 1 / (1 + half**2)
    return times(low_pass(slow), jax.lax.complex(2 * turned - 1, -2 * half * turned))


def times(a: jax.Array, b: jax.Array) -> jax.Array:
    """The product of two complex arrays, in real arithmetic, which XLA vectorises."""
    return jax.lax.complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def scaled(real: jax.Array, z: jax.Array) -> jax.Array:
    """`times` for a real factor."""
    return jax.lax.complex(real * z.real, real * z.imag)


def power(response: jax.Array) -> jax.Array:
    """The squared modulus, with a gradient at 0."""
    return response.real**2 + response.imag**2
