"""Laplace inversion, the standard laws and the two-moment tails, against SciPy and exact queues."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from qnjax.formulas import laws, tails
from qnjax.formulas.gamma import gamma_tail, gamma_tail_inverse
from qnjax.formulas.laplace import invert_laplace

SCVS = np.array([0.0, 0.3, 1.0, 4.0])


@pytest.mark.parametrize(("kind", "tolerance"), [(np.float64, 1e-8), (np.float32, 2e-4)])
def test_inversion(kind, tolerance):
    t, rates = np.array([0.01, 1, 5], kind), np.array([[0.5], [2]], kind)
    values = jax.jit(lambda t: invert_laplace(lambda s: 1 / (s + rates), t))(t)
    assert values.dtype == kind
    assert_allclose(values, np.exp(-rates * t), atol=tolerance)


def test_transforms_quadrature_and_moments_agree():
    @jax.jit
    def moments():
        def derivative(f):
            return lambda s: jax.jvp(f, (s,), (-1.0,))[1]

        first = derivative(lambda s: laws.standard_transform(s, 2.0, SCVS))
        points, weights = laws.standard_quadrature(2.0, SCVS)
        by_quadrature = [jnp.sum(weights * points**k, axis=0) for k in (1, 2, 3)]
        return [first(0.0), derivative(first)(0.0), derivative(derivative(first))(0.0)], by_quadrature

    expected = [np.full(4, 2), 4 * (1 + SCVS), 8 * laws.standard_third_moment(SCVS)]
    assert_allclose(moments(), [expected] * 2, rtol=1e-4)


@pytest.mark.parametrize(("kind", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-3)])
def test_gamma_law(kind, tolerance):
    scv = np.array([1e-6, 1e-3, 0.1, 0.5, 1, 3, 10], kind)[:, None]
    tail = np.array([1e-8, 1e-3, 0.05, 0.49, 0.5, 0.9], kind)
    x = stats.gamma.isf(tail.astype(float), 1 / scv.astype(float), scale=scv)
    found = jax.jit(gamma_tail_inverse)(tail, scv)
    assert found.dtype == kind
    assert_allclose(found, x, rtol=tolerance)
    assert_allclose(jax.jit(gamma_tail)(x.astype(kind), scv), np.broadcast_to(tail, x.shape), rtol=tolerance)


def test_quantile_has_first_and_second_derivatives():
    slope = jax.grad(lambda scv: gamma_tail_inverse(0.05, scv))
    low, middle, high = (stats.gamma.isf(0.05, 1 / scv, scale=scv) for scv in (0.699, 0.7, 0.701))
    expected = [(high - low) / 2e-3, (high - 2 * middle + low) / 1e-6]
    assert_allclose(jax.jit(lambda scv: jax.jvp(slope, (scv,), (1.0,)))(0.7), expected, rtol=1e-5)


def test_mm1_is_exact():
    t, level, scv = np.array([0.0, 1.0, 20.0, np.inf]), np.array([0.1, 0.2, 0.5, 0.99]), tails.delay_scv(0.8, 1.0)
    assert_allclose(jax.jit(tails.wait_exceedance)(t, 4.0, 0.8, scv), 0.8 * np.exp(-t / 5))
    quantiles = jax.jit(tails.wait_quantile)(level, 4.0, 0.8, scv)
    assert_allclose(quantiles, np.maximum(5 * np.log(0.8 / (1 - level)), 0), atol=1e-12)
    assert_allclose(jax.jit(tails.sojourn_quantile)(level, 5.0, 1.0), -5 * np.log(1 - level))


def test_mg1_quantiles_against_the_pollaczek_khinchine_transform():
    rho, level = np.array([0.5, 0.7, 0.9])[:, None], np.array([0.95, 0.99])[:, None, None]

    @jax.jit
    def true_tail(scale):
        t = scale * tails.wait_quantile(level, rho * (1 + SCVS) / (2 * (1 - rho)), rho, tails.delay_scv(rho, SCVS))
        return invert_laplace(lambda s: 1 / s - (1 - rho) / (s - rho * laws.standard_complement(s, 1.0, SCVS)), t)

    assert np.all((true_tail(1.03) < 1 - level) & (1 - level < true_tail(0.97)))


def test_gradients_are_finite_where_nobody_waits():
    def total(x):
        return tails.wait_quantile(0.95, *x) + tails.wait_exceedance(1.0, *x) + tails.sojourn_quantile(0.9, x[0], x[2])

    value, slopes = jax.jit(jax.value_and_grad(total))(np.zeros(3))
    assert value == 0
    assert np.isfinite(slopes).all()
