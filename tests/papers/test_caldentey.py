"""Caldentey 2001: check values, and independent routes to the same expectation."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from qnjax.formulas import interference, laws, renewal
from qnjax.formulas.multiclass import two_class_interference

cn2 = jax.jit(interference.interference_scv, static_argnames="case")
TIMES = np.array([0.0, 0.01, 0.4, 1.0, 3.0, 50.0])
PAIRS = np.array([[1, 4], [1, 0.5], [1, 0], [1 / 3, 1 / 3]])
EXACT = [5 / 7, 0.4, 0.290988, 0.202624]


def erlang(rate, n):
    return np.eye(n)[0], n * rate * (np.eye(n, k=1) - np.eye(n))


def mixture(rate, scv):
    shares = (1 + np.array([1, -1]) * np.sqrt((scv - 1) / (scv + 1))) / 2
    return shares, np.diag(-2 * rate * shares)


def test_check_values():
    assert_allclose(cn2(1.0, PAIRS, case="inversion")[:, 0], EXACT, atol=1e-6)
    closed = cn2(1.0, PAIRS)[:, 0]
    assert_allclose(closed[:2], EXACT[:2])
    assert_allclose(closed[2:], EXACT[2:], rtol=0.02)


def test_case_3_is_only_an_extrapolation_below_one_half():
    tagged = partial(laws.gamma_transform, mean=1.0, scv=1 / 3)
    for modes, expected in [
        (renewal.hypoexponential_modes(1.0, 1 / 3), 0.2153),
        (renewal.erlang_modes(1.0, 3), 0.2026),
    ]:
        variance = interference.window_variance_modes(1.0, tagged, 1.0, 1 / 3, modes)
        assert interference.interference_from_variance(0.5, 1 / 3, variance) == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(("scv", "expected"), [(4.0, 1.527400), (0.6, 0.679461), (1.0, 1.0)])
def test_factorial_moment(scv, expected):
    @jax.jit
    def f(t):
        return renewal.factorial_moment(t, 1, renewal.mode_count_variance(t, 1, scv, renewal.matched_modes(1.0, scv)))

    assert_allclose([f(1.0), f(0.0), jax.grad(f)(0.0)], [expected, 0, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("law", "scv", "modes"),
    [
        (erlang(2.0, 3), 1 / 3, lambda: renewal.erlang_modes(2.0, 3)),
        (mixture(2.0, 4.0), 4.0, lambda: renewal.hyperexponential_modes(2.0, 4.0)),
    ],
)
def test_count_variance_five_ways(law, scv, modes):
    @jax.jit
    def ways():
        return [
            renewal.mode_count_variance(TIMES, 2.0, scv, modes()),
            renewal.phase_type_count_variance(TIMES, *law),
            renewal.standard_count_variance(TIMES, 2.0, scv),
            renewal.count_variance(TIMES, 2.0, lambda s: laws.phase_type_transform(s, *law)),
            renewal.count_variance(TIMES, 2.0, lambda s: laws.standard_transform(s, 0.5, scv)),
        ]

    exact, *others = ways()
    assert_allclose(others, [exact] * 4, rtol=1e-6, atol=1e-12)
    assert np.all(exact >= renewal.jensen_count_variance(TIMES, 2.0))


def test_window_variance_four_ways():
    other = mixture(2.0, 4.0)

    @jax.jit
    def ways():
        transform = partial(laws.hyperexponential_transform, mean=0.5, scv=4.0)
        variance = partial(renewal.count_variance, rate=2.0, transform=transform)
        tagged = partial(laws.hypoexponential_transform, mean=2.0, scv=1.0)
        return [
            interference.window_variance_poisson(0.5, 2.0, transform),
            interference.window_variance_phase_type(*erlang(0.5, 1), *other),
            interference.window_variance_modes(2.0, tagged, 2.0, 4.0, renewal.matched_modes(2.0, 4.0)),
            interference.window_variance_sampled(*laws.standard_quadrature(2.0, 1.0), variance),
        ]

    exact, *others = ways()
    assert_allclose(others, exact, rtol=1e-5)


def test_proposition_1_against_simulated_streams():
    rng, (shares, generator) = np.random.default_rng(1), mixture(1.0, 3.0)
    tagged = np.cumsum(rng.exponential(size=400_000) / -rng.choice(np.diag(generator), 400_000, p=shares))
    counts = 1 + np.diff(np.searchsorted(np.cumsum(rng.gamma(4, 1 / 6, 700_000)), tagged))
    variance = jax.jit(interference.window_variance_phase_type)(shares, generator, *erlang(1.5, 4))
    exact = interference.interference_from_variance(0.4, 3.0, variance)
    assert exact == pytest.approx(counts.var() / counts.mean() ** 2, rel=0.015)
    assert cn2(np.array([1, 1.5]), np.array([3, 0.25]), case="inversion")[0] == pytest.approx(float(exact), rel=1e-5)


def test_cases_1_and_2_are_whitts_and_jensen_is_below():
    rates, ca2 = np.array([1.0, 3.0]), np.array([0.5, 2.0])
    assert cn2(rates, ca2, case="poisson")[0] == pytest.approx(two_class_interference(0.25, 0.5))
    assert cn2(rates, ca2, case="long-window")[0] == pytest.approx(two_class_interference(0.25, 0.5, 2.0))
    assert np.all(cn2(1.0, PAIRS, case="jensen") <= np.array(cn2(1.0, PAIRS, case="inversion")) + 1e-12)


def test_jensen_bound_for_rare_and_frequent_classes():
    """For an exponential window of mean x, E u (1 - u) = x coth(1/(2x)) - 2 x^2."""
    x = np.array([1e-3, 0.03, 1.0, 30.0])
    assert_allclose(jax.jit(interference.CASES["jensen"])(x, 1.0, 0.0), x / np.tanh(0.5 / x) - 2 * x**2, rtol=2e-4)


def test_many_small_streams_act_as_poisson_and_one_class_has_no_interference():
    crowd = interference.interference_from_variance(
        0.5, 1, 1000 * interference.pair_interference(0.5, 1, 0.0005, 4) * 4
    )
    assert crowd == pytest.approx(0.5003, abs=5e-5)
    assert cn2(np.array([1.0, 0.0]), np.array([3.0, 2.0]))[0] == 0
