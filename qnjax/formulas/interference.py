"""The exact interference between renewal classes: Proposition 1 of Caldentey 2001.

cn2_i is the SCV of the number of arrivals of all classes per interarrival time X_i of the tagged class i. It needs
E v_j(X_i) for every other class j, where v_j is the count variance of `qnjax.formulas.renewal`. The functions named
`window_variance_*` give that expectation for one pair of classes, each for another kind of law.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.laplace import Transform
from qnjax.formulas.laws import standard_complement, standard_quadrature
from qnjax.formulas.multiclass import over_classes
from qnjax.formulas.renewal import (
    Modes,
    jensen_count_variance,
    matched_modes,
    phase_type_count_terms,
    standard_count_variance,
)
from qnjax.formulas.safe import Real, divide

_HARMONICS = 32
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def interference_from_variance(share: Real, ca2: Real, window_variance: Real) -> Real:
    """cn2_i = (1 - p_i)^2 ca2_i + p_i^2 sum_{j!=i} E v_j(X_i), given that sum: Caldentey 2001 (11), rearranged."""
    return (1 - share) ** 2 * ca2 + share**2 * window_variance


def window_variance_modes(mean: Real, transform: Transform, rate: Real, scv: Real, modes: Modes) -> jax.Array:
    """E v_j(X_i) = L C E X_i + Re sum K (1 - Phi_i(r)): Caldentey 2001 (18) and (20).

    The tagged class has any law, of this `mean` and `transform`. The other has this `rate`, `scv` and `modes`.
    """
    terms = jax.vmap(lambda amplitude, decay: jnp.real(amplitude * (1 - transform(decay))), in_axes=-1)(*modes)
    return jnp.asarray(rate * scv * mean + jnp.sum(terms, axis=0))


def window_variance_poisson(tagged_rate: Real, rate: Real, transform: Transform) -> jax.Array:
    """E v_j(X_i) for a Poisson tagged class, and another of any law: Caldentey 2001 (10) at s = lam_i."""
    ratio, phi = rate / tagged_rate, transform(jnp.asarray(tagged_rate))
    return jnp.asarray(ratio * ((1 + phi) / (1 - phi) - 2 * ratio))


def window_variance_phase_type(
    tagged_initial: jax.Array, tagged_generator: jax.Array, initial: jax.Array, generator: jax.Array
) -> jax.Array:
    """E v_j(X_i), exactly, when both laws are phase type: row vectors [..., n] and generators [..., n, n]."""

    def one(start: jax.Array, tagged: jax.Array, initial: jax.Array, generator: jax.Array) -> jax.Array:
        slope, cycle, column = phase_type_count_terms(initial, generator)
        mean = jnp.sum(jnp.linalg.solve(-tagged.T, start))
        # E expm(Q X_i) comes from the two phase processes run side by side until the tagged one ends.
        joint = jnp.kron(tagged, jnp.eye(len(cycle))) + jnp.kron(jnp.eye(len(tagged)), cycle)
        at_end = jnp.kron(start, initial) @ jnp.linalg.solve(joint, jnp.kron(tagged.sum(-1), column))
        return slope * mean + at_end - initial @ column

    return jnp.vectorize(one, signature="(m),(m,m),(n),(n,n)->()")(tagged_initial, tagged_generator, initial, generator)


def window_variance_sampled(gaps: Real, weights: Real, variance: Callable[[jax.Array], jax.Array]) -> jax.Array:
    """E v_j(X_i) for any two laws: X_i takes the values `gaps` with probabilities `weights`, along the first axis.

    They may be measured gaps or a quadrature rule. `variance` is v_j, from `count_variance` for example.
    """
    terms = jax.vmap(lambda gap, weight: weight * variance(gap))(jnp.asarray(gaps), jnp.asarray(weights))
    return jnp.sum(terms, axis=0)


def _poisson(ratio: Real, tagged_scv: Real, scv: Real) -> Real:
    """Case 1, (13)-(14): the other class is Poisson."""
    return ratio


def _long_window(ratio: Real, tagged_scv: Real, scv: Real) -> Real:
    """Case 2, (15)-(16): v_j(t) = L C t, which needs the other class to be much the more frequent."""
    return ratio * scv


def _closed(ratio: Real, tagged_scv: Real, scv: Real) -> Real:
    """Cases 1, 3 and 4, chosen by the SCV of the other class: `matched_modes`."""
    amplitude, decay = (x[..., 0] for x in matched_modes(ratio, scv))
    return ratio * scv + amplitude * standard_complement(decay, 1.0, tagged_scv)


def _inversion(ratio: Real, tagged_scv: Real, scv: Real) -> Real:
    """The standard law for both classes, by quadrature over X_i and Laplace inversion of v_j."""
    ratio, tagged_scv, scv = jnp.broadcast_arrays(ratio, tagged_scv, scv)
    rule = standard_quadrature(1.0, tagged_scv)
    inverted = window_variance_sampled(*rule, lambda t: standard_count_variance(t, ratio, scv))
    return jnp.where(scv > 0, inverted, _jensen(ratio, tagged_scv, scv))


def _jensen(ratio: Real, tagged_scv: Real, scv: Real) -> Real:
    """The lower bound, as if the other class had constant gaps.

    The Fourier series of the bound gives sum_k (1 - Re Phi_i(2 pi i k L))/(pi k)^2. Its far terms are summed as an
    integral over log k, which matters when the other class is rare.
    """
    ratio, tagged_scv = jnp.broadcast_arrays(ratio, tagged_scv)
    far = (_HARMONICS + 0.5) * np.exp(7 * (_NODES + 1))
    harmonics = np.concatenate([np.arange(1.0, _HARMONICS + 1), far])
    weights = np.concatenate([np.ones(_HARMONICS), 7 * _WEIGHTS * far]) / (np.pi * harmonics) ** 2
    series = window_variance_sampled(
        harmonics.astype(jnp.result_type(ratio, 1.0)),
        weights.astype(jnp.result_type(ratio, 1.0)),
        lambda k: jnp.real(standard_complement(2j * np.pi * k * ratio, 1.0, tagged_scv)),
    )
    return jnp.where(tagged_scv > 0, series, jensen_count_variance(1.0, ratio))


CASES: dict[str, Callable[[Real, Real, Real], Real]] = {
    "closed": _closed,
    "poisson": _poisson,
    "long-window": _long_window,
    "inversion": _inversion,
    "jensen": _jensen,
}
"""E v_j(X_i) from lam_j/lam_i, ca2_i and ca2_j alone. The tagged class has the standard law of its SCV."""


def pair_interference(share: Real, ca2: Real, other_share: Real, other_ca2: Real, *, case: str = "closed") -> Real:
    """p_i^2 E v_j(X_i), what class j adds to cn2_i, under one of `CASES`."""
    if case not in CASES:
        raise ValueError(f"case must be one of {', '.join(CASES)}, not {case!r}")
    return share**2 * CASES[case](divide(other_share, share), ca2, other_ca2)


def interference_scv(rates: Real, ca2: Real, *, case: str = "closed") -> jax.Array:
    """cn2_i for each class (last axis) from rates and SCVs: Caldentey 2001 (11), under one of `CASES`.

    >>> round(float(interference_scv(jnp.ones(2), jnp.array([1.0, 4.0]))[0]), 4)  # 5/7
    0.7143
    """
    rates, ca2 = jnp.broadcast_arrays(rates, ca2)
    share = divide(rates, over_classes(rates))
    pairs = pair_interference(share[..., None], ca2[..., None], share[..., None, :], ca2[..., None, :], case=case)
    others = jnp.sum(jnp.where(np.eye(rates.shape[-1], dtype=bool), 0.0, pairs), axis=-1)
    return jnp.asarray(interference_from_variance(share, ca2, 0.0) + others)
