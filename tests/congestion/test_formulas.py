"""The formulas for one station and for one buffer against their chains, and the accelerated fixed point."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from benchmarks.congestion.exact import birth_and_death
from qnjax.formulas.losses.patience import impatient, patience_law
from qnjax.formulas.losses.room import finite_room, shared_buffer
from qnjax.methods.fixed_point import accelerated_fixed_point

LOADS, SERVERS = (0.05, 0.8, 1.0, 1.02, 3.0), (1, 3, 200)


def agree(found, rho, m, exact, tolerance):
    loss, wait, queue = np.transpose(exact)
    np.testing.assert_allclose(found.loss, loss, rtol=tolerance, atol=1e-10)
    np.testing.assert_allclose(found.wait, wait, rtol=tolerance, atol=1e-8)
    np.testing.assert_allclose(found.queued * rho * m, queue, rtol=tolerance, atol=1e-7)


def test_finite_room_is_the_chain():
    cases = list(itertools.product(LOADS, SERVERS, (0, 1, 7, 400)))
    rho, m, places = np.array(cases, float).T
    agree(jax.jit(finite_room)(rho, m, places), rho, m, [birth_and_death(a * n, n, n + r) for a, n, r in cases], 1e-8)


def test_patience_with_any_room_is_the_chain():
    cases = list(itertools.product(LOADS, SERVERS, (0.02, 1.0, 30.0), (0, 1, 7, 30000)))
    rho, m, patience, places = np.array(cases, float).T
    exact = [birth_and_death(a * n, n, n + r, mean) for a, n, mean, r in cases]
    agree(jax.jit(impatient)(rho, m, patience, 1.0, places), rho, m, exact, 1e-4)


def test_a_patience_that_never_runs_out_changes_nothing():
    cases = list(itertools.product((0.5, 0.9, 0.99), (1, 100), (0.0, 1.0, 3.0), (30, 1e9)))
    rho, m, scv, places = np.array(cases).T
    exact = [birth_and_death(a * n, int(n), int(n + min(r, 5000))) for a, n, _, r in cases]
    found = jax.jit(impatient)(rho, m, 1e9, scv, places)
    np.testing.assert_allclose(found.wait, np.transpose(exact)[1], rtol=1e-3)


@pytest.mark.parametrize("scv", [0.02, 0.2, 0.5, 0.99])
def test_the_patience_law_is_gamma(scv):
    law, x = stats.gamma(1 / scv, scale=2 * scv), np.array([1e-3, 0.5, 1.9, 2.5, 9.0, 100.0])
    stays, spent = jax.jit(patience_law)(x, 2.0, scv)
    np.testing.assert_allclose(stays, law.sf(x), atol=1e-3)
    np.testing.assert_allclose(spent, [quad(law.sf, 0, end, points=[min(end, 2)])[0] for end in x], rtol=2e-3)


def test_a_shared_buffer_is_the_chain():
    up, down, places, rho = 3, 2, 4, 1.3
    n = np.arange(down + places + up + 1)
    working = np.minimum(up, n[-1] - n)
    chance = np.cumprod(np.append(1, rho * working[:-1] / up / (np.minimum(n[1:], down) / down)))
    chance /= chance.sum()
    found = jax.jit(shared_buffer)(rho, (up, down), places, (1.0, 1.0), 1.0, True)
    busy = chance @ np.minimum(n, down) / down
    expected = 1 / busy - 1, 1 - chance @ working / up, busy / rho, chance @ np.clip(n - down, 0, places)
    np.testing.assert_allclose(found[:4], expected, rtol=1e-8)


def test_acceleration_settles_each_design_alone_and_differentiates():
    @jax.jit
    def root(rate):
        # The first row creeps, and the second overshoots more than it corrects.
        def step(x):
            return jnp.stack(jnp.broadcast_arrays(x[0] + 1e-3 * (rate - jnp.exp(x[0])), x[1] - 3 * (x[1] - x[0])))

        return accelerated_fixed_point(step, jnp.zeros((2, 1)))

    x, converged = root(jnp.array([2.0, 0.5, -1.0, jnp.nan]))
    assert converged[0].tolist() == [True, True, False, False]
    np.testing.assert_allclose(x[:, :2], np.log([[2, 0.5]] * 2), rtol=1e-6)
    np.testing.assert_array_equal(root(jnp.array([2.0, 2.0, 3.0, 9.0]))[0][:, 0], x[:, 0])
    np.testing.assert_allclose(jax.grad(lambda r: root(r)[0][1].sum())(jnp.array([2.0, 0.5])), [0.5, 2], rtol=1e-6)
