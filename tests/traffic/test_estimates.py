"""Estimates from simulated traces, against closed forms and a replay written out job by job."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from qnjax.formulas.equivalents import two_phase_workload
from qnjax.traffic.indices import interval_dispersion, window_dispersion
from qnjax.traffic.measurements import replay_error
from qnjax.traffic.replay import replay
from qnjax.traffic.running import run

N = 400_000
WINDOWS, SIZES = np.array([0.1, 1, 10, 100]), np.array([1, 2, 10, 100])
RHO, LEVELS = np.array([0.3, 0.5, 0.8]), np.array([0.0, 1, 5])


def draw(random, scv, size=N):
    if scv <= 1:
        return random.gamma(1 / scv, scv, size) if scv else np.ones(size)
    p = (1 + np.sqrt((scv - 1) / (scv + 1))) / 2
    return random.exponential(np.where(random.random(size) < p, 0.5 / p, 0.5 / (1 - p)))


def windows(gaps, services):
    return run(window_dispersion, gaps, services, WINDOWS, starts=2**18)


@pytest.mark.parametrize(("ca2", "decay", "cs2"), [(1, 1, 1), (1, 1, 0), (2, 2 / 3, 1), (0.5, 4, 0.5), (5, 1 / 3, 3)])
def test_renewal_streams(ca2, decay, cs2):
    random = np.random.default_rng(1)
    gaps, services = draw(random, ca2), draw(random, cs2)
    counts, work = windows(gaps, services)
    exact = ca2 + (ca2 - 1) * np.expm1(-decay * WINDOWS) / (decay * WINDOWS)
    assert_allclose([counts, work], [exact, exact + cs2], rtol=0.05)
    if cs2 == 0:
        assert_allclose(work, counts)
    indices = run(interval_dispersion, gaps, services, SIZES)
    assert_allclose(indices, np.outer([ca2, cs2, 0], np.ones(4)), rtol=0.05, atol=0.03 * (ca2 + cs2))
    cz2 = run(two_phase_workload, RHO, *map(float, (ca2, decay, cs2)))
    assert_allclose(run(replay, gaps, services, RHO, LEVELS).normalised_workload, cz2, rtol=0.05)


def test_m_m_1_waits_and_tails():
    found = run(replay, *np.random.default_rng(2).exponential(size=(2, N)), RHO, LEVELS)
    assert_allclose([found.wait, found.delay_probability], [RHO / (1 - RHO), RHO], rtol=0.03)
    assert_allclose(found.tail, RHO[:, None] * np.exp(-np.outer(1 - RHO, LEVELS)), rtol=0.05)


def test_d_d_1():
    ones = np.ones(N)
    found = run(replay, ones, ones, RHO, LEVELS)
    assert_allclose([found.normalised_workload, found.wait, found.delay_probability], [1 - RHO, 0 * RHO, 0 * RHO])
    assert_allclose(windows(ones, ones)[0], [0.9, 0, 0, 0], atol=1e-3)


def test_two_classes():
    random = np.random.default_rng(3)
    times = np.concatenate([np.cumsum(draw(random, 5, N // 3)) / 0.5, np.cumsum(draw(random, 0.5, N)) / 1.5])
    services = np.concatenate([np.full(N // 3, 3.0), 0.5 * draw(random, 1)])
    order = np.argsort(times)[: N + 1]
    gaps, services = np.diff(times[order]), services[order[:-1]]
    assert_allclose(windows(gaps, services)[1][1:], [2.311697, 4.288818, 8.258230], rtol=0.04)
    assert_allclose(run(interval_dispersion, gaps, services, 10 * SIZES).work[-1], 9.11, rtol=0.12)


def test_batch_poisson_input_gives_one_constant():
    random = np.random.default_rng(4)
    gaps, services = draw(random, 1) * (np.arange(N) % 4 == 3), draw(random, 1)
    assert_allclose(windows(gaps, services), [[4] * 4, [5] * 4], rtol=0.05)
    assert_allclose(run(replay, gaps, services, RHO, LEVELS).normalised_workload, 5, rtol=0.05)


def test_units_do_not_matter():
    gaps, services = np.random.default_rng(5).exponential(size=(2, N))
    for measure in (windows, lambda *trace: run(replay, *trace, RHO, LEVELS).normalised_workload):
        assert_allclose(measure(1e6 * gaps, 1e-3 * services), measure(gaps, services), rtol=1e-6)


@pytest.mark.parametrize("cyclic", [False, True])
def test_the_replay_is_lindleys_recursion(cyclic):
    gaps, services = np.random.default_rng(6).exponential(size=(2, 700))
    gaps[-20:] = 0
    found = run(replay, gaps, services, 0.8, LEVELS, cyclic=cyclic)
    wait = 0.0
    for _ in range(1 + cyclic):
        waits, area, above = [], 0.0, 0.0
        for gap, service in zip(gaps / gaps.mean() / 0.8, services / services.mean(), strict=True):
            waits.append(wait)
            peak, wait = wait + service, max(wait + service - gap, 0)
            area += (peak**2 - wait**2) / 2
            above += np.maximum(peak - LEVELS, 0) - np.maximum(wait - LEVELS, 0)
    assert_allclose(found[:3], [np.mean(waits), np.mean(np.array(waits) > 0), 2 * 0.2 * area / 700])
    assert_allclose(found.tail, above * 0.8 / 700)


def test_batches_of_traces_and_the_stated_error():
    gaps, services = np.random.default_rng(7).exponential(size=(2, 100, 4000))
    waits = jax.vmap(replay, (0, 0, None))(gaps, services, RHO).wait
    ratio = waits.std(axis=0) / waits.mean(axis=0) / replay_error(RHO, np.array(2.0), 4000)
    assert ((ratio > 0.4) & (ratio < 1.2)).all()
    # Windows a quarter as long as the trace would be 25% short without the correction.
    counts = jax.vmap(lambda gaps: window_dispersion(gaps, None, np.array([1000, 4000]), starts=256)[0])(gaps)
    assert_allclose(counts.mean(axis=0), [1, np.nan], rtol=0.15)


def test_the_replay_has_a_slope_in_the_load():
    gaps, services = np.random.default_rng(8).exponential(size=(2, 700))
    both = jax.jit(jax.value_and_grad(lambda rho: replay(gaps, services, rho).wait))
    assert_allclose(both(0.7)[1], (both(0.7 + 1e-7)[0] - both(0.7 - 1e-7)[0]) / 2e-7, rtol=1e-4)
