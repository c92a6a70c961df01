"""The method variability-functions: Whitt 1995's network, table and examples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnjax
from qnjax.methods.variability_functions import VariabilityFunctions, variability_function

NINE = qnjax.line([0.6] * 8 + [0.9], arrival_scv=8.0)


def two_queues(arrival, means, scv):
    stations = {name: {"service": {"mean": mean, "scv": scv}} for name, mean in zip("xy", means, strict=True)}
    return qnjax.from_dict(
        {"stations": stations, "classes": {"c": {"arrival": {"rate": 1, **arrival}, "route": ["x", "y"]}}}
    )


def test_check_network():
    routing = [[0, 0.5, 0.3], [0, 0, 0.6], [0.2, 0, 0]]
    network = qnjax.from_arrays(
        [1, 0.5, 0], routing, [0.6, 1.4, 0.7], arrival_scv=[4, 0.5, 1], service_scv=[0.5, 2, 0], servers=[1, 2, 1]
    )
    result = qnjax.evaluate(network, "variability-functions")
    assert_allclose(result.arrival_scv, [3.210469, 1.107805, 1.193116], atol=1e-6)
    r = np.linspace(0, 1, 2001)
    functions = np.asarray(variability_function(network, r))
    assert_allclose(functions[1000], [2.777273, 0.966602, 1.119682], atol=1e-6)
    near = np.where(abs(r[:, None] - result.utilization) <= 0.1, functions, np.nan)
    assert_allclose(
        [result.arrival_scv_lower, result.arrival_scv_upper], [np.nanmin(near, 0), np.nanmax(near, 0)], rtol=1e-3
    )


@pytest.mark.parametrize(
    ("alpha", "expected"),
    [
        ("network", [[1.0385, 31.7313], [0.8802, 4.7241]]),
        ("two-queue", [[1.04, 11.44], [0.88, 7.62]]),
        ("bottleneck", [[4.05, 36.45], [0.45, 4.05]]),
        (lambda rho, r: rho**2, [[1.0385, 8.8980], [0.8802, 7.9860]]),
    ],
)
def test_table_1(alpha, expected):
    method = VariabilityFunctions(alpha=alpha, wait="two-moment")
    waits = [qnjax.evaluate(NINE.replace({"classes.jobs.arrival.scv": scv}), method).wait[7:] for scv in (8, 0)]
    assert_allclose(waits, expected, atol=0.005 if alpha == "two-queue" else 5e-5)


def test_range_of_waits_and_warnings():
    result = qnjax.evaluate(NINE, "variability-functions")
    assert_allclose([result.arrival_scv_lower[8], result.arrival_scv_upper[8]], [4.291768, 8], atol=1e-6)
    assert_allclose([result["stations.s9.wait_lower"], result["stations.s9.wait_upper"]], [21.43, 36.45], atol=0.005)
    ahead, steep = qnjax.diagnose(NINE, result)
    assert "s1, s2, s3, ahead of a much busier station" in ahead
    assert "wait_upper" in steep
    nearly_jackson = NINE.replace({"classes.jobs.arrival.scv": 1.3})
    assert qnjax.diagnose(nearly_jackson, qnjax.evaluate(nearly_jackson, "variability-functions")) == []


def test_periodic_stream():
    network = two_queues({"periodic": {"spacing": 0.25, "size": 21}}, [0.25, 0.5], 0)
    result = qnjax.evaluate(network, "variability-functions")
    assert_allclose([result.arrival_scv, result.wait], [[0, 175 / 18], [0, 175 / 72]])
    assert "classes.c.arrival runs from 0 to 10" in qnjax.diagnose(network, result)[0]


def test_tabulated_function():
    network = two_queues({"variability": {"rho": [0.6, 0.9], "scv": [2.2, 13.3]}}, [0.6, 0.9], 1)
    assert_allclose(
        qnjax.evaluate(network, VariabilityFunctions(alpha="two-queue")).arrival_scv, [2.2, 10.4159], atol=5e-5
    )


def test_superposition():
    network = two_queues({"scv": 20, "sources": 20}, [0.6, 0.9], 1)
    method = VariabilityFunctions(exponent=1.5)
    result = qnjax.evaluate(network, method)
    assert_allclose(result.arrival_scv, [2.4438, 1 + 10.7955 * (1 - 0.36 / 8)], atol=1e-4)
    assert any("many streams far from Poisson merge at x," in note for note in qnjax.diagnose(network, result, method))
