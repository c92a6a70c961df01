"""The formulas of Fendick and Whitt 1989, against closed forms, their own limits and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from qnjax.formulas import dispersion as d
from qnjax.formulas import equivalents as e
from qnjax.formulas import workload as w
from qnjax.formulas.laws import hyperexponential_phases, standard_third_moment, standard_transform

T = np.geomspace(0.01, 1000, 11)
H2 = d.renewal_ends(2.0, 1.0, 4 / 3, 18.0)
E2 = d.renewal_ends(0.5, 1.0, 0.0, 3.0)


def jitted(function, *arguments):
    return jax.tree.map(np.asarray, jax.jit(function)(*arguments))


def standard(ca2):
    return lambda s: standard_transform(s, 1.0, ca2)


def mixture(p, first, second):
    return lambda s: p * first / (first + s) + (1 - p) * second / (second + s)


@jax.jit
def four_methods(rho, ca2, decay, cs2):
    def curve(t):
        return cs2 + d.two_phase_dispersion(t, ca2, decay)

    ends = d.CurveEnds(1 + cs2, (ca2 - 1) * decay / 2, ca2 + cs2, (ca2 - 1) / decay)
    return jnp.stack(
        [
            w.time_transformation_workload(rho, curve, ends.limit),
            w.fixed_point_workload(rho, curve, ends.limit).workload,
            w.interpolated_workload(rho, w.workload_ends(ends)),
            e.model_fit_workload(rho, ends),
        ]
    )


def test_inversion_matches_the_two_phase_closed_forms():
    def both(ca2):
        decay, f = d.two_phase_decay(ca2, standard_third_moment(ca2)), standard(ca2)
        inverted = d.renewal_dispersion(T, f), d.standard_dispersion(T, ca2), d.renewal_function(T, f)
        closed = d.two_phase_dispersion(T, ca2, decay)
        density = (ca2 - 1) * decay / 2 * jnp.exp(-decay * T)
        return (
            decay,
            [*inverted, d.covariance_density(T, f)],
            [closed, closed, d.two_phase_renewal_function(T, ca2, decay), density],
        )

    decay, inverted, closed = jitted(both, np.array([[0.5], [1.0], [2.0], [9.0]]))
    assert_allclose(decay.ravel(), [4, 1, 2 / 3, 0.2])
    assert_allclose(inverted, closed, rtol=1e-6, atol=1e-6)


def test_constant_gaps_and_empty_windows():
    assert_allclose(jitted(d.standard_dispersion, np.array([0, 0.5, 1, 2.25]), 0.0), [1, 0.5, 0, 0.1875 / 2.25])


def test_a_mixture_is_recovered_from_its_moments():
    p, first, second = 0.3, 5.0, 0.7 / 0.94  # of mean 1
    ca2, m3 = 2 * (p / first**2 + (1 - p) / second**2) - 1, 6 * (p / first**3 + (1 - p) / second**3)
    assert_allclose(jitted(e.hyperexponential_from_moments, ca2, m3), (p, first, second))
    assert_allclose(d.hyperexponential_shape(p, 7 * first, 7 * second), (ca2, (ca2 - 1) / d.tail_constant(ca2, m3)))
    assert np.isnan(jitted(e.hyperexponential_from_moments, np.array([0.5, 2.0]), np.array([3.0, 10.0]))).all()


def test_poisson_arrivals_give_one_constant_by_every_method():
    for cs2 in (0.0, 0.5, 4.0):
        assert_allclose(four_methods(np.linspace(0, 1, 7), 1.0, 1.0, cs2), 1 + cs2, rtol=1e-9)
    assert w.two_moment_workload(0.7, 1.0, 4.0) == 5
    rates, means, cs2 = np.array([1.0, 3.0]), np.array([2.0, 0.5]), np.array([0.0, 2.0])
    second_moment = np.average(means**2 * (1 + cs2), weights=rates) / np.average(means, weights=rates) ** 2
    assert_allclose(jitted(lambda t: d.merged_dispersion(t, lambda t: 1 + cs2 + 0 * t, rates, means), T), second_moment)


def test_every_method_runs_from_one_end_to_the_other():
    rho = np.array([-0.1, 0, 1e-6, 1 - 1e-6, 1, 1.1, np.nan])
    for ca2, decay, cs2 in ((2.0, 2 / 3, 1.0), (0.5, 4.0, 0.0), (9.0, 0.05, 3.0)):
        expected = [np.nan, 1 + cs2, 1 + cs2, ca2 + cs2, ca2 + cs2, np.nan, np.nan]
        assert_allclose(four_methods(rho, ca2, decay, cs2), [expected] * 4, rtol=1e-3)


def test_exact_ends_and_middles_of_h2_and_e2():
    assert H2.tail == 1.5
    for ends, ca2, at_ends, middle in (
        (H2, 2.0, (2, 2 / 3, 3, 1), 6**0.5),
        (E2, 0.5, (2, -2, 1.5, -1 / 6), (1 + 5**0.5) / 2),
    ):
        assert_allclose(w.workload_ends(ends), at_ends)
        assert_allclose(d.heavy_traffic_slope(ca2, d.exponential_idle_excess(ca2, e.fit_renewal(ends).m3)), at_ends[3])
        rho = np.array([1e-4, 0.5, 1 - 1e-3])
        for solve in (
            lambda r, c=ca2: e.exponential_service_workload(r, standard(c)),
            lambda r, x=ends: e.model_fit_workload(r, x),
        ):
            value, slope = jitted(lambda r, solve=solve: jax.jvp(solve, (r,), (jnp.ones(3),)), rho)
            assert_allclose(value[1], middle)
            assert_allclose(slope[::2], at_ends[1::2], rtol=3e-3)


def test_two_classes():
    rates, means, ca2, cs2 = np.array([[0.5, 1.5], [3, 0.5], [5, 0.5], [0, 1]])

    def merged(t):
        m3 = standard_third_moment(ca2)
        decay = d.two_phase_decay(ca2, m3)
        classes = d.renewal_ends(ca2, cs2, d.two_phase_density(ca2, decay), m3)
        curve = d.merged_dispersion(t, lambda t: cs2 + d.two_phase_dispersion(t, ca2, decay), rates, means)
        return curve, d.merged_ends(classes, rates, means), d.light_traffic_slope(classes, rates, means)

    curve, ends, slope = jitted(merged, np.array([1, 10, 100, 1e-4, 1e4]))
    assert_allclose(ends, (2.074074, 0.185185, 9.111111, 85.30864), rtol=2e-6)
    assert_allclose([slope, ends.initial * ends.slope], [0.691358, 0.384088], rtol=2e-6)
    assert_allclose(curve[:3], [2.311697, 4.288818, 8.258230], rtol=1e-6)
    assert_allclose(curve[3:], [ends.near_zero(1e-4), ends.near_infinity(1e4)], rtol=1e-8)


def test_identical_h2_streams_have_an_h2_equivalent():
    fit = e.fit_renewal(H2.superposed(8))
    assert_allclose(fit, (2, 1, 1 + 1 / 24, 8 * 18 - 1.5 * 7 * 9))
    assert fit.feasible

    def compare(s):
        single = mixture(*e.hyperexponential_from_moments(fit.ca2, fit.m3))
        each = mixture(*hyperexponential_phases(1.0, 2.0))
        merged = d.merged_dispersion(T, lambda t: d.two_phase_dispersion(t, 2.0, 2 / 3), np.ones(8))
        return (merged, e.merged_ott_zucker_transform(s, each, np.ones(8))), (
            d.renewal_dispersion(T, single),
            single(s),
        )

    assert_allclose(*jitted(compare, T), rtol=1e-6)


def test_the_ott_zucker_equivalent_keeps_the_index_for_counts():
    rates, ca2 = np.array([1.0, 2.0, 5.0]), np.array([6.0, 0.5, 2.0])

    def compare(t):
        equivalent = d.renewal_dispersion(t, lambda s: e.merged_ott_zucker_transform(s, standard(ca2), rates))
        return equivalent, d.merged_dispersion(t, lambda t: d.standard_dispersion(t, ca2), rates)

    assert_allclose(*jitted(compare, T), rtol=1e-5)
    variance = 2 / T**2 - 1.5 * (1 / T - 1 / (T + 2 / 3))  # of 2 t - 1.5 (1 - exp(-2 t/3))
    assert_allclose(e.ott_zucker_transform(T, variance), jitted(standard(2.0), T))


def test_the_model_fit_agrees_with_the_closed_form_of_h2_m_1():
    rho, decay, total = np.linspace(0.05, 0.95, 7), 0.1, 1.3  # mu1 + mu2 = f0 + gam
    b = rho * total - 1
    assert_allclose(
        four_methods(rho, 5.0, decay, 1.0)[3], 4 * (1 - rho) / (np.sqrt(b**2 + 4 * rho * (1 - rho) * decay) - b)
    )


def test_an_impossible_fit_is_not_a_number():
    ends = d.CurveEnds(2.0, 0.0, np.array([3.0, 0.5, 1.1, 3.0]), np.array([-1.0, -1.0, -0.1, 1.5]))
    assert np.isnan(jitted(e.model_fit_workload, 0.5, ends)).tolist() == [True, True, True, False]
    assert e.fit_renewal(ends).feasible.tolist() == [True, False, True, True]


def test_the_fixed_point_takes_the_smallest_root_and_counts_them():
    def stairs(t):
        return jnp.interp(t, np.array([2.0, 3.0]), np.array([1.0, 10.0]))

    found = jitted(lambda rho: w.fixed_point_workload(rho, stairs, 10.0), np.array([0.1, 0.5, 0.9]))
    assert_allclose(found, [[1, 1, 10], [1, 3, 1]])
    assert np.isnan(jitted(lambda rho: w.fixed_point_workload(rho, stairs, 10.0, ceiling=5.0), 0.9).workload)


def test_the_heavy_traffic_fixed_point_approaches_the_full_one():
    rho = np.linspace(0.9, 0.99, 7)
    full = four_methods(rho, 2.0, 2 / 3, 1.0)[1]
    assert_allclose(jitted(w.heavy_fixed_point_workload, rho, 3.0, 1.5), full, rtol=1e-8)
    assert_allclose(jitted(lambda r: w.heavy_fixed_point_workload(r, 3.0, 1.5, series=True), rho), full, rtol=2e-5)
    assert np.isnan(jitted(w.heavy_fixed_point_workload, 0.1, 3.0, 1.5))


def test_interpolation_meets_its_ends_and_is_monotone_where_they_allow():
    c0, d0, c1, d1 = np.random.default_rng(0).normal(size=(4, 500)) * [[1], [3], [1], [3]]
    rho = np.linspace(0, 1, 41)[:, None]
    value, slope = jitted(
        lambda r: jax.jvp(lambda r: w.interpolated_workload(r, w.WorkloadEnds(c0, d0, c1, d1)), (r,), (r * 0 + 1,)), rho
    )
    assert_allclose([value[0], slope[0], value[-1], slope[-1]], [c0, d0, c1, d1], atol=1e-9)
    alike = (d0 * (c1 - c0) > 0) & (d1 * (c1 - c0) > 0)
    assert alike.sum() > 100
    assert (slope * (c1 - c0))[:, alike].min() > -1e-9


def test_gradients_match_differences_and_float32_stays_float32():
    point = np.array([0.7, 4.0, 0.3, 0.5])
    slopes = jitted(jax.jacrev(lambda x: four_methods(*x)), point)
    steps = [(four_methods(*point + h) - four_methods(*point - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    assert_allclose(slopes, np.transpose(steps), rtol=1e-6, atol=1e-7)
    single = four_methods(*point.astype(np.float32))
    assert single.dtype == np.float32
    assert_allclose(single, four_methods(*point), rtol=1e-5)


def test_waits_and_tails_of_m_m_1():
    rho, mean, x = 0.8, 3.0, np.array([0, 5, 50])
    work = w.mean_workload(rho, 2.0, mean)
    assert_allclose([work, w.wait_from_workload(rho, 2.0, 1.0, mean)], 12)
    assert_allclose(w.brumelle_workload(rho / mean, 12 * mean, 2 * mean**2), 12)
    assert_allclose(jitted(w.workload_tail, x, rho, work), rho * np.exp(-(1 - rho) * x / mean))
