"""Tail metrics, against queues whose laws are known."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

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


def _alone(station, **step):
    return {"arrival": {"rate": 1}, "route": [{"station": station, **step}]}


APART = {
    "stations": {
        "press": {"service": {"mean": 0.8, "scv": 0}, "delay": {"mean": 2, "scv": 0}},
        "oven": {"servers": "inf", "service": {"mean": 1, "scv": 0}},
        "mail": {"servers": "inf", "service": {"mean": 2, "scv": 3, "law": "lognormal"}},
        "desk": {"service": {"mean": 0.5}},
    },
    "classes": {
        "pressed": _alone("press"),
        "baked": _alone("oven", rework={"to": 0, "probability": 0.5}),
        "mailed": _alone("mail"),
        "served": _alone("desk"),
    },
}
LOGNORMAL = stats.lognorm(np.log(4) ** 0.5, scale=1)


def _md1_tail(t, mean=0.8):
    """Erlang's formula for the wait in M/D/1, at rate 1."""
    k = np.arange(t // mean + 1)
    return 1 - (1 - mean) * np.sum((k * mean - t) ** k * np.exp(t - k * mean) / special.factorial(k))


def test_sojourns_follow_their_parts():
    result = qnjax.evaluate(qnjax.from_dict(APART), "qna")
    assert_allclose(result.sojourn_p10[:2], [2.8, 1])
    pressed, baked, mailed, served = map(float, result.sojourn_p95)
    assert _md1_tail(pressed - 2.8) == pytest.approx(0.05, rel=1e-3)
    assert_allclose([baked, mailed, served], [5, LOGNORMAL.ppf(0.95), np.log(20)], rtol=0.02)


def test_the_network_and_a_station_have_sojourns_of_their_own():
    result = qnjax.evaluate(qnjax.from_dict(APART), "qna")
    mixed = (_md1_tail(3.5 - 2.8) + 0.5**3 + LOGNORMAL.sf(3.5) + np.exp(-3.5)) / 4
    assert result["network.sojourn_exceeds_3.5"] == pytest.approx(mixed, rel=0.01)
    assert_allclose(result["stations.*.sojourn"], [2.4, 1, 2, 1])
    assert_allclose(result["stations.*.sojourn_exceeds_3"][::3], [_md1_tail(2.2), np.exp(-3)], rtol=1e-3)
    assert "sojourn_exceeds_3" in result.including("stations.sojourn_exceeds_3").to_frame()


def test_tails_and_ranges_are_refused_where_they_are_not_known():
    hot = {"priority": 1, "arrival": {"rate": 0.2}, "route": ["x"]}
    model = {"stations": {"x": {"service": {"mean": 1}}}, "classes": {"hot": hot, "cold": hot | {"priority": 0}}}
    result = qnjax.evaluate(qnjax.from_dict(model), "qna")
    for path in ("classes.hot.sojourn_p95", "stations.x.wait_p95", "stations.x.wait_low"):
        with pytest.raises(qnjax.NotApplicableError, match=r"'priority'.*simulate"):
            result[path]
    with pytest.raises(qnjax.NotApplicableError, match="only the method spectral"):
        qnjax.evaluate(TANDEM, "qna")["network.sojourn_high"]
