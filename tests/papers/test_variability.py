"""Whitt 1995: the operations on variability functions, and fitting one."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from qnjax.formulas import variability as v
from qnjax.formulas.streams import departure_scv, periodic_variability
from qnjax.formulas.waits import klb_factor, smooth_arrival_factor, two_moment_wait

R = np.linspace(0, 1, 21)


def test_merge():
    merge = jax.jit(v.merged_variability)
    assert_allclose(merge(R, np.array([2.0, 0.0]), np.array([5.0, 9.0])), 5)
    assert_allclose(merge(R, np.array([2.0, 1.0]), np.ones(2)), 1)
    assert merge(R, np.array([3.0, 1.0]), np.array([5.0, 9.0]))[-1] == pytest.approx(6)
    assert_allclose(v.superposition_variability(np.array([0.6, 0.9]), 20, 20), [2.4438, 11.7955], atol=5e-5)
    assert v.superposition_variability(0.9, 1e12, 20) == pytest.approx(1)


def test_alpha_rules():
    rules = (v.alpha_qna, v.alpha_two_queue, v.alpha_bottleneck, v.alpha_network)
    rho = np.array([0, 0.3, 0.6, 1 - 1e-9])[:, None]
    alpha = np.array(jax.jit(lambda: [rule(rho, R) for rule in rules])())
    assert np.all((alpha >= 0) & (alpha <= 1))
    assert_allclose(alpha[:, 0], 0)
    assert_allclose(alpha[1:, :, -1], 0)
    assert_allclose(alpha[2:, -1, :-1], 1)
    assert_allclose(alpha[3][rho >= R], alpha[0][rho >= R])
    assert_allclose(departure_scv(alpha, 1.0, 1.0, 3.0), 1)
    assert departure_scv(v.alpha_network(0.6, 0.9), 13.3, 1.0) == pytest.approx(13.02, abs=0.005)


@pytest.mark.parametrize("factor", [None, smooth_arrival_factor, klb_factor])
def test_fit_undoes_the_wait_formula(factor):
    """The first point is one where the paper's repeated substitution cycles."""
    r, ca2, cs2 = np.array([[0.5, 0.2, 1], [0.05, 0.3, 0], [0.9, 1, 0.5], [0.3, 40, 0], [0.99, 3, 2]]).T

    def round_trip(ca2):
        wait = two_moment_wait(r, r / 7, ca2, cs2) * (factor(r, ca2, cs2) if factor else 1)
        return v.variability_from_wait(r, wait, cs2, 7.0, factor=factor)

    assert_allclose(jax.jit(lambda x: jax.jvp(round_trip, (x,), (np.ones(5),)))(ca2), [ca2, np.ones(5)], rtol=1e-9)
    too_short = jax.jit(jax.value_and_grad(lambda wait: v.variability_from_wait(0.8, wait, 1.0, factor=factor)))
    assert too_short(0.01) == too_short(0.0) == (0, 0)


def test_workload_chain():
    r, cs2, rate = R[1:-1], 0.5, 3.0
    poisson, bursty = (np.asarray(two_moment_wait(r, r / rate, ca2, cs2)) for ca2 in (1.0, 4.0))
    assert_allclose(v.workload_from_wait(r, poisson, cs2, rate), poisson)
    assert_allclose(v.normalised_workload(r, poisson, rate), v.work_dispersion(1, cs2))
    cz2 = v.normalised_workload(r, v.workload_from_wait(r, bursty, cs2, rate), rate)
    assert_allclose(v.variability_from_workload(r, cz2, cs2), 4)


def test_interval_index():
    assert_allclose(v.variability_from_intervals(R[:-1], lambda n: v.interval_dispersion(n, 2 * n, 12 * n), 3.0), 3)
    assert_allclose(v.variability_from_intervals(np.array([0.0, 0.5, 0.75]), lambda n: n, 2.5), [1, 3, 15])


def test_periodic_stream():
    spacing, size, r = 0.25, 21, R[1:-1]
    wait, total = np.zeros_like(r), 0
    for _ in range(size):
        total, wait = total + wait, np.maximum(wait + r - spacing, 0)
    assert_allclose(v.periodic_wait(r, spacing, size), total / size)
    assert_allclose(v.variability_from_wait(r, total / size, 0.0), periodic_variability(r, spacing, size))
    peak, slope = jax.jit(jax.value_and_grad(periodic_variability))(2 * spacing / (1 + spacing), spacing, size)
    assert_allclose([peak, slope], [(size - 1) * (1 - spacing) ** 2 / (4 * spacing), 0], atol=1e-12)
