"""The methods multiclass and caldentey, against plain substitution over visits."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnjax
from qnjax.formulas.interference import interference_scv
from qnjax.formulas.multiclass import class_departure_scv
from qnjax.methods.caldentey import Caldentey
from qnjax.methods.multiclass import Multiclass
from qnjax.methods.visits import visit_arrival_scv


def routes(*classes):
    """Each class is (rate, SCV, [(station, mean, SCV), ...])."""
    stations = {step[0]: {} for _, _, route in classes for step in route}
    return {
        "stations": stations,
        "classes": {
            f"c{k}": {
                "arrival": {"rate": rate, "scv": scv},
                "route": [{"station": s, "service": {"mean": mean, "scv": cs2}} for s, mean, cs2 in route],
            }
            for k, (rate, scv, route) in enumerate(classes)
        },
    }


def substitute(classes, departures, steps=400):
    """Each visit's arrival SCV, by passing departure SCVs along the routes until they settle."""
    visits = [(rate, scv, k == 0, *step) for rate, scv, route in classes for k, step in enumerate(route)]
    rate, external, first, station, mean, cs2 = map(np.array, zip(*visits, strict=True))
    here = station == np.unique(station)[:, None]
    ca2, departures = np.ones(len(rate)), jax.jit(departures)
    for _ in range(steps):
        ca2 = np.where(first, external, np.roll((here * np.asarray(departures(rate * here, ca2, mean, cs2))).sum(0), 1))
    return ca2


def found(classes, method):
    return np.concatenate(list(visit_arrival_scv(qnjax.from_dict(routes(*classes)), method).values()))


REENTRANT = [
    (1.0, 0.3, [("x", 0.15, 1.0), ("y", 0.3, 0.2), ("x", 0.25, 0.5), ("own", 0.7, 2.0), ("y", 0.1, 0.0)]),
    (0.5, 4.0, [("y", 0.5, 2.0), ("x", 0.6, 0.0), ("z", 0.8, 1.0)]),
    (0.2, 0.8, [("z", 1.5, 0.3), ("y", 0.4, 1.0)]),
]


@pytest.mark.parametrize("procedure", ["eq13", "eq7", "eq37"])
def test_linear_system(procedure):
    expected = substitute(REENTRANT, partial(class_departure_scv, procedure=procedure))
    assert_allclose(found(REENTRANT, Multiclass(procedure=procedure)), expected, rtol=1e-10)


def test_a_dominant_class_amplifies_no_rounding():
    line = [(rate, scv, [(f"s{j}", mean, 0.5) for j in range(30)]) for rate, scv, mean in [(1, 2, 0.4), (20, 0, 0.02)]]
    expected = substitute(line, partial(class_departure_scv, procedure="eq34"), steps=30)
    assert_allclose(found(line, Multiclass(procedure="eq34")), expected, rtol=1e-9)


def test_divergence_is_reported():
    network = qnjax.from_dict(routes((1.0, 1.0, [("x", 0.01, 1), ("x", 0.01, 1), ("x", 0.6, 1)])))
    assert_allclose(visit_arrival_scv(network)["c0"], [1, 3.4898, 5.9487], atol=5e-5)
    path = "classes.c0.route.2.service.mean"
    diverging = network.replace({path: 0.8})
    result = qnjax.evaluate(diverging, "multiclass")
    assert result.status_name == "not_converged"
    assert np.isnan([result["network.sojourn"], *result.wait_p95, *visit_arrival_scv(diverging)["c0"]]).all()
    assert "use the method qna" in qnjax.diagnose(diverging, result)[0]

    def radius(mean):
        jacobian = jax.jacfwd(lambda ca2: class_departure_scv(1.0, ca2, jax.numpy.array([0.01, 0.01, mean]), 1.0))
        return abs(jax.numpy.linalg.eigvals(jacobian(np.ones(3))[:2, 1:])).max()

    means = np.linspace(0.5, 0.97, 48)
    table = qnjax.sweep(network, qnjax.grid({path: means}), metrics=["network.sojourn"], method="multiclass")
    assert list(table["status"]) == list(np.where(jax.jit(jax.vmap(radius))(means) < 1, "ok", "not_converged"))


def test_random_routing_splits_and_the_wait_merges():
    rates, ca2, means, cs2 = np.array([[1, 0.8], [0.5, 2], [0.3, 0.5], [1, 0.5]])
    classes = {
        f"c{k}": {
            "arrivals": {"x": {"rate": rates[k], "scv": ca2[k]}},
            "routing": {"x": {"y": p}},
            "service": {"x": {"mean": means[k], "scv": cs2[k]}},
        }
        for k, p in enumerate([0.4, 0.5])
    }
    network = qnjax.from_dict({"stations": {"x": {}, "y": {"service": {"mean": 1.0}}}, "classes": classes})
    split = 1 + np.array([0.4, 0.5]) * (class_departure_scv(rates, ca2, means, cs2) - 1)
    merged = 1 + (split.mean() - 1) / (1 + 4 * 0.2**2)
    result = qnjax.evaluate(network, "multiclass")
    assert_allclose([result.arrival_scv[1], result.wait[1]], [merged, 4 * (merged + 1) / 2])


@pytest.mark.parametrize("method", ["multiclass", "caldentey"])
def test_one_class_without_pooling_is_qna(method):
    network = qnjax.from_arrays([1, 0.5], [[0.1, 0.6], [0.3, 0]], [0.4, 0.5], arrival_scv=[3, 0.5], service_scv=[0, 2])
    assert_allclose(visit_arrival_scv(network, method)["jobs"], qnjax.evaluate(network, "qna").arrival_scv)


def test_fixed_point():
    def departures(rates, ca2, means, cs2):
        p, rho = rates / rates.sum(1, keepdims=True), (rates * means).sum(1, keepdims=True)
        pooled_cs2 = (p * means**2 * (1 + cs2)).sum(1, keepdims=True) / (p * means).sum(1, keepdims=True) ** 2 - 1
        cd2 = rho**2 * pooled_cs2 + (1 - rho**2) * (p * ca2).sum(1, keepdims=True)
        return p * cd2 + interference_scv(rates, ca2)

    assert_allclose(found(REENTRANT, Caldentey()), substitute(REENTRANT, departures), rtol=1e-10)


def test_caldentey_with_exact_erlang_interference():
    classes = [(1.0, 1 / 3, [("x", 0.45, 1 / 3), (name, 0.5, 1.0)]) for name in "yz"]
    assert found(classes, Caldentey(case="inversion"))[1] == pytest.approx(1 / 6 + 0.202624, abs=1e-6)


def test_too_large_is_refused_at_once():
    network = qnjax.from_dict(routes((1.0, 1.0, [("x", 0.001, 1.0)] * 60)))
    with pytest.raises(qnjax.NotApplicableError, match="use case=closed"):
        qnjax.evaluate(network, Caldentey(case="inversion"))
