"""Several classes at a server that never idles, and the bursty streams that feed it: Whitt 1994, sections 2 and 3.

Symbols are those of `qnjax.formulas.multiclass`. For streams that are not renewal, use asymptotic SCVs.
"""

import jax
import jax.numpy as jnp

from qnjax.formulas.multiclass import class_departure_scv, over_classes
from qnjax.formulas.safe import Real


def saturated_covariance(rates: Real, ca2: Real, means: Real, cs2: Real) -> jax.Array:
    """The limit S_ij of Cov(D_i(t), D_j(t))/t for the departure counts when rho > 1: Whitt 1994 (16)-(17).

        S_ij = [i=j] a_i/rho - (lam_j tau_i a_i + lam_i tau_j a_j)/rho^2 + lam_i lam_j V/rho^3
        a_i = lam_i ca2_i,   V = sum_l lam_l tau_l^2 (ca2_l + cs2_l)

    Classes run along the last axis, and along the last two of the result. The printed (17) leaves the classes other
    than i and j out of V.
    """
    rates, ca2, means, cs2 = jnp.broadcast_arrays(rates, ca2, means, cs2)
    rho = over_classes(rates * means)
    output, noise = rates / rho, rates * ca2 / rho
    work = over_classes(output * means**2 * (ca2 + cs2))
    half = (work * output / 2 - means * noise)[..., :, None] * output[..., None, :]
    return noise[..., None] * jnp.eye(rates.shape[-1], dtype=noise.dtype) + half + jnp.swapaxes(half, -1, -2)


def saturated_departure_scv(rates: Real, ca2: Real, means: Real, cs2: Real) -> jax.Array:
    """The asymptotic departure SCV of each class (last axis), for any number of busy servers: Whitt 1994 (18)-(19).

        cD2_i = (1 - q_i)^2 ca2_i + q_i^2 cs2_i + sum_{j!=i} q_j^2 (p_i/p_j) (ca2_j + cs2_j)

    This is (13) with the service times scaled to rho = 1.
    """
    rates, means, _, _ = jnp.broadcast_arrays(rates, means, ca2, cs2)
    return class_departure_scv(rates, ca2, means / over_classes(rates * means), cs2)


def bursty_source(
    size: Real, size_scv: Real, gap: Real, gap_scv: Real, idle: Real, idle_scv: Real
) -> tuple[Real, Real]:
    """The rate and asymptotic SCV of an on-off source: Whitt 1994 (20), without its stray factor a.

    Bursts hold `size` = m arrivals on average. A `gap` follows each arrival, and an `idle` time each burst.

        lam = m/(m gap + idle),   on = lam gap,   ca2 = m (1 - on)^2 (size_scv + idle_scv) + on^2 gap_scv
    """
    rate = size / (size * gap + idle)
    on = rate * gap
    return rate, size * (1 - on) ** 2 * (size_scv + idle_scv) + on**2 * gap_scv


def geometric_batch_scv(size: Real) -> Real:
    """The SCV (m - 1)/m of a geometric batch size with mean m: Whitt 1994 (21)."""
    return (size - 1) / size


def batch_stream_scv(size: Real, spacing_scv: Real) -> Real:
    """m (ch2 + 1) - 1: the SCV of the gaps between jobs that come in batches of mean m, spaced with SCV ch2."""
    return size * (spacing_scv + 1) - 1


def fit_batches(rate: Real, ca2: Real, spacing_scv: Real | None = None) -> tuple[Real, Real, Real]:
    """The mean size m, rate and spacing SCV of geometric batches that match a stream's rate and SCV.

    Evenly spaced batches (`spacing_scv` 0) have m = ca2 + 1, Whitt 1994 (22). Poisson batches (1) need ca2 >= 1 and
    have m = (ca2 + 1)/2, Whitt 1994 (23). By default the first serves below ca2 = 1 and the second from there up.
    """
    spacing_scv = jnp.where(jnp.less(ca2, 1), 0.0, 1.0) if spacing_scv is None else spacing_scv
    size = (ca2 + 1) / (spacing_scv + 1)
    return size, rate / size, spacing_scv


def batch_dispersion(size: Real, size_scv: Real, spacing_scv: Real) -> Real:
    """G = m (cb2 + ch2), the asymptotic SCV of a batch stream: Whitt 1994 (26) at ch2 = 1, and (33) at ch2 = 0."""
    return size * (size_scv + spacing_scv)


def saturated_interval_scv(p: Real, q: Real, ca2: Real, cs2: Real, other_dispersion: Real, other_cs2: Real) -> Real:
    """The SCV of one interdeparture time of the first of two classes: Whitt 1994 (26)-(29) and (33).

        cd2_1 = q^2 cs2_1 + (1 - q)^2 (p/(1 - p)) (cs2_2 + G) + (1 - q)^2 ca2_1

    p and q are its shares of arrivals and of work. Take ca2_1 from `batch_stream_scv` and G from `batch_dispersion`.
    Exact when class 2 comes in Poisson batches; too low when they are evenly spaced. The mean interval is rho/lam_1,
    (24) and (32). `two_class_interference(q, ca2_1, G)` is the matching cn2_1, (30).
    """
    return q**2 * cs2 + (1 - q) ** 2 * (p / (1 - p) * (other_cs2 + other_dispersion) + ca2)
