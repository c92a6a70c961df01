"""Tail metrics, against queues whose laws are known."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qnjax
from qnjax import sojourn_tail, wait_tail

TANDEM = qnjax.line([0.8, 0.8, 0.8])


def test_equal_mm1_queues_in_series_have_an_erlang_sojourn():
    result, law = qnjax.evaluate(TANDEM, "qna"), stats.gamma(3, scale=4)
    names = ["sojourn_p50", "sojourn_p99.9", "sojourn_exceeds_20.5", "sojourn_std"]
    assert_allclose([result[f"classes.jobs.{n}"] for n in names], [*law.ppf([0.5, 0.999]), law.sf(20.5), law.std()])
    assert_allclose(result.wait_exceeds_6, 0.8 * np.exp(-1.5))
    assert_allclose(result.wait_p10, 0)
    t = np.array([[0.0], [6.0]])
    assert_allclose(wait_tail(result, t), 0.8 * np.exp(-t / 4) * np.ones(3))
    assert jax.grad(lambda t: sojourn_tail(result, t)[0])(9.0) == pytest.approx(-law.pdf(9))


def test_jackson_takes_every_scv_as_one():
    network = TANDEM.replace({"stations.*.service.scv": 5.0})
    assert_allclose(qnjax.evaluate(network, "jackson").sojourn_p50, stats.gamma(3, scale=4).median())


def test_gradient_of_a_percentile():
    def p95(speed):
        return qnjax.evaluate(TANDEM.replace({"stations.*.speed": speed}), "qna")["classes.jobs.sojourn_p95"]

    assert jax.jit(jax.grad(p95))(1.0) == pytest.approx(-20 * stats.gamma(3).ppf(0.95))


def test_overload_and_invalid_numbers_carry_over():
    result = qnjax.evaluate(TANDEM.replace({"stations.s2.speed": 0.5}), "qna")
    assert list(np.isposinf(result.wait_p10)) == [False, True, False]
    assert (result.wait_exceeds_6[1], result.sojourn_p50[0], result.sojourn_std[0]) == (1, np.inf, np.inf)
    assert np.isnan(qnjax.evaluate(TANDEM.replace({"stations.s2.speed": -1.0}), "qna").wait_exceeds_6).all()


@pytest.mark.parametrize("name", ["wait_p100", "wait_p0", "wait_p", "queue_length_p95"])
def test_bad_name(name):
    with pytest.raises(qnjax.InputError, match=name):
        qnjax.evaluate(TANDEM, "qna")[f"stations.s1.{name}"]


def test_multiclass_mg1_has_the_variance_of_takacs():
    classes = {
        name: {"arrival": {"rate": rate}, "route": [{"station": "x", "service": {"mean": mean, "scv": scv}}]}
        for name, rate, mean, scv in [("a", 2.0, 0.1, 0), ("b", 0.25, 2.0, 1)]
    }
    result = qnjax.evaluate(qnjax.from_dict({"stations": {"x": {}}, "classes": classes}), "qna")
    wait = (2 * 0.1**2 + 0.25 * 2 * 2**2) / (2 * 0.3)
    variance = wait**2 + (2 * 0.1**3 + 0.25 * 6 * 2**3) / (3 * 0.3)
    assert_allclose([*result.wait_std**2, *result.sojourn_std**2], [variance, variance, variance + 4])


@pytest.mark.parametrize(
    ("job", "variance"),
    [
        ({"arrival": {"rate": 1}, "route": ["x", {"station": "x", "probability": 0.25}]}, 1.25 * 2 + 4 * 0.25 * 0.75),
        ({"arrivals": {"x": {"rate": 1}}, "routing": {"x": {"x": 0.75}}}, 4 * 2 + 4 * 12),
        (
            {"arrival": {"rate": 1}, "route": ["x", {"station": "x", "rework": {"to": 0, "probability": 0.75}}]},
            8 * 2 + 16 * 12,
        ),
    ],
)
def test_random_paths_add_variance(job, variance):
    """At a pure delay the sojourn is a random sum: its variance is E N Var S + Var N (E S)^2."""
    stations = {"x": {"servers": "inf", "service": {"mean": 2, "scv": 0.5}}}
    result = qnjax.evaluate(qnjax.from_dict({"stations": stations, "classes": {"c": job}}), "qna")
    assert result.sojourn_std[0] ** 2 == pytest.approx(variance)
