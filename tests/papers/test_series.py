"""Whitt 1984: exact limits, and the identities against a simulated queue."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from qnjax.formulas import departures as d
from qnjax.formulas.laws import standard_third_moment
from qnjax.formulas.series import Stream, lag1_wait, pass_queue, queues_in_series

line = jax.jit(queues_in_series, static_argnames="form")
queue = jax.jit(pass_queue, static_argnames="form")
POISSON = Stream(1.0, 6.0, 0.0)
RHO = np.array([0.6, 0.7, 0.9])


@pytest.mark.parametrize("form", ["none", "stated", "tabulated"])
def test_mm1_line(form):
    result = line(1.0, POISSON, RHO, np.ones(3), form=form)
    assert_allclose(result.departures, np.transpose([POISSON] * 3), atol=1e-12)
    assert_allclose(result.delay_probability, RHO)
    assert_allclose(result.wait, RHO**2 / (1 - RHO))
    assert result.wait_second_moment[0] == pytest.approx(2.7)


@pytest.mark.parametrize(("cs2", "d3"), [(0.0, 4.488), (0.5, 5.136)])
def test_mg1(cs2, d3):
    rho, s3 = 0.6, float(standard_third_moment(cs2))
    result = queue(POISSON, 1.0, rho, cs2, s3)
    wait = rho**2 * (1 + cs2) / (2 * (1 - rho))
    scvs = [d.busy_idle_scv(rho, 1, cs2), d.marshall_scv(rho, 1, cs2, wait), result.departures.scv]
    assert_allclose(scvs, 1 - rho**2 + rho**2 * cs2)
    assert_allclose([result.wait, result.wait_second_moment], [wait, 2 * wait**2 + s3 * rho**3 / (3 * (1 - rho))])
    assert_allclose([result.departures.third_moment, d.busy_idle_moment(rho, [1 + cs2, s3], [2, 6])], d3)


def test_md1_correlation_is_exact():
    assert queue(POISSON, 1.0, 0.7, 0.0, 1.0).departures.correlation == pytest.approx((np.exp(-0.7) - 0.3) / 1.7)


def test_correlation_from_another_estimate_of_cd2():
    given = d.departure_correlation(0.7, 3.0, 0.5, 0.1, 0.8, cd2=d.stationary_interval_scv(0.7, 3.0, 0.5))
    assert given == pytest.approx(d.departure_correlation(0.7, 3.0, 0.5, 0.1, 0.8))


@pytest.mark.parametrize("rule", [d.busy_idle_scv, d.stationary_interval_scv])
def test_light_and_heavy_traffic(rule):
    assert_allclose([rule(0.0, 3.0, 0.4), rule(1.0, 3.0, 0.4)], [3.0, 0.4])


def test_hybrid_runs_from_stationary_interval_to_asymptotic():
    assert_allclose(d.hybrid_departure_scv(0.5, 3.0, 1.0, np.array([0, 0.5, 1])), [2.5, 2.75, 3.0])


def test_order_does_not_matter_with_equal_service_scvs():
    for rho in (RHO, RHO[::-1]):
        last = line(1.0, Stream(4.0, 60.0, 0.0), rho, np.full(3, 0.5), form="none").departures.scv[-1]
        assert last == pytest.approx(0.5 + 3.5 * np.prod(1 - RHO**2))


def test_dd1():
    result = queue(Stream(0.0, 1.0, 0.0), 1.0, 0.6, 0.0, 1.0)
    assert_allclose([*result[:3], *result.departures], [0, 0, 0, 0, 1, 0])
    assert_allclose([d.busy_idle_scv(0.6, 0, 0), d.stationary_interval_scv(0.6, 0, 0, floor=0.2)], [0.24, 0.072])
    slopes = jax.jit(jax.grad(lambda x: sum(jax.tree.leaves(pass_queue(Stream(*x[:3]), *x[3:], form="stated")))))
    assert np.isfinite(slopes(np.array([0, 1, 0, 1, 0.6, 0, 1]))).all()


@pytest.mark.parametrize("form", ["stated", "tabulated"])
def test_time_unit_scales_only_the_wait(form):
    cs2 = np.array([0.1, 2.0, 0.5])
    minutes, seconds = (line(1 / k, Stream(4.0, 60.0, 0.0), k * RHO, cs2, form=form) for k in (1.0, 60.0))
    assert_allclose(seconds.wait, 60 * minutes.wait)
    assert_allclose(seconds.departures, minutes.departures)


def test_lag1_forms_meet_at_half_load_and_never_go_negative():
    stated, tabulated = (lag1_wait(1.0, 1.0, 0.5, 2.0, 0.1, 0.6, form=form) for form in ("stated", "tabulated"))
    assert stated == tabulated == pytest.approx(1.24)
    assert (
        line(1.0, Stream(0.0, 1.0, 0.0), np.array([0.5, 0.3, 0.1]), np.array([10.0, 0, 0]), form="stated").wait[1] == 0
    )


def test_exact_identities_hold_in_a_simulated_queue():
    """H2/E2/1 with ca2 = 4 and rho = 0.6, by Lindley's recursion."""
    rng, n, rho = np.random.default_rng(0), 2_000_000, 0.6
    share = (1 + np.sqrt(3 / 5)) / 2
    gaps = rng.exponential(size=n) / (2 * np.where(rng.random(n) < share, share, 1 - share))
    gaps, service = gaps / gaps.mean(), rng.gamma(2, rho / 2, n)
    walk = np.concatenate([[0], np.cumsum(service[:-1] - gaps[1:])])
    wait = walk - np.minimum.accumulate(walk)
    out = np.diff(np.cumsum(gaps) + wait + service)
    idle = (out - service[1:])[wait[1:] == 0]

    def moments(x):
        return [np.mean(x**k) / x.mean() ** k for k in (2, 3)]

    (a2, a3), (d2, d3) = moments(gaps), moments(out)
    assert d.busy_idle_moment(rho, [1.5], moments(idle)[:1], idle.mean()) == pytest.approx(d2, rel=0.005)
    assert d.busy_idle_moment(rho, [1.5, 3], moments(idle), idle.mean()) == pytest.approx(d3, rel=0.005)
    assert d.marshall_scv(rho, a2 - 1, 0.5, wait.mean()) == pytest.approx(d2 - 1, rel=0.01)
    third = d.departure_third_moment(rho, a2 - 1, 0.5, a3, wait.mean() / rho, np.mean(wait**2) / rho**2)
    assert third == pytest.approx(d3, rel=0.01)
