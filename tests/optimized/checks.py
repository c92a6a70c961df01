"""A core of checks that `test_optimized.py` runs in a process of their own, with JAX set up as a user's is.

XLA's optimisations are on, the precision is JAX's default, and implicit broadcasting between ranks is an error.
"""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnjax

jax.config.update("jax_numpy_rank_promotion", "raise")

LOADS = np.linspace(0.2, 0.9, 5000)
STATIONS = {"a": {"service": {"mean": 0.25}}, "b": {"service": {"mean": 0.5}}}
CLASSES = {
    "line": {"arrival": {"rate": 1.0}, "route": ["a", "b"]},
    "loop": {"arrivals": {"a": {"rate": 1.0}}, "routing": {"a": {"b": 0.5}, "b": {"a": 1.0}}},
    "route": {"arrival": {"rate": 1.0}, "route": ["a", "b", "a"]},
}


def jackson(form):
    return qnjax.from_dict({"stations": STATIONS, "classes": {"jobs": CLASSES[form]}})


@pytest.mark.parametrize(
    ("form", "method", "dtype"),
    [("line", None, "float64"), ("loop", None, "float32"), ("route", None, "float64"), ("loop", "qna", "float32")],
)
def test_a_sweep_gives_the_product_form(form, method, dtype):
    table = qnjax.sweep(jackson(form), qnjax.grid({"load": LOADS}), "stations.b.wait", method, dtype=dtype)
    assert_allclose(table["stations.b.wait"], 0.5 * LOADS / (1 - LOADS), rtol=1e-4)


def test_a_wide_batch_in_single_precision_equals_a_sweep_in_double():
    network = jackson("loop").replace({"stations.a.service.scv": 4.0, "stations.b.service.scv": 0.3})
    swept = qnjax.sweep(network, qnjax.grid({"load": LOADS}), "network.sojourn")["network.sojourn"]
    mapped = jax.vmap(lambda load: qnjax.evaluate(network.replace({"load": load}))["network.sojourn"])(LOADS)
    assert mapped.dtype == np.float32
    assert_allclose(mapped, swept, rtol=1e-3)


def test_the_gradient_and_the_tail_of_a_queue():
    def sojourn(speed):
        return qnjax.evaluate(jackson("line").replace({"stations.b.speed": speed}))["network.sojourn"]

    assert_allclose(jax.grad(sojourn)(1.0), -2.0, rtol=1e-3)  # of 1/(2 speed - 1)
    assert_allclose(qnjax.evaluate(jackson("line"))["stations.b.wait_p95"], np.log(10), rtol=1e-2)


def test_speeds_follow_the_square_root_rule():
    best = qnjax.optimize(qnjax.line([1.0, 4.0]), "speed", budget=8, method="qna")
    assert_allclose(list(best.design.values()), [2, 6], rtol=1e-4)


def test_the_most_regular_station_goes_first():
    assert qnjax.best_order(qnjax.line([0.8] * 3, [4.0, 1.0, 0.0]), method="qna").order == ("s3", "s2", "s1")


def test_a_simulation_and_a_replay():
    assert_allclose(qnjax.simulate(jackson("loop"), precision=0.03).wait, [0.25, 0.5], rtol=0.06)
    report = qnjax.analyze_trace(np.arange(1000) * 2.0, loads=[0.6], service_scv=0)
    assert report.waits["replay"].max() == 0
