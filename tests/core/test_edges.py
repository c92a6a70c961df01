"""Gradients, batches and statuses, at the edges too."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from core import reference
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import qnjax
from qnjax import Status

EDGY = qnjax.from_dict(
    {
        "stations": {
            "constant": {"service": {"mean": 0.5, "scv": 0}},
            "instant": {"service": {"mean": 0}, "servers": 2},
            "delay": {"service": {"mean": 9}, "servers": "inf"},
            "idle": {},
            "side": {"service": {"mean": 1}},
        },
        "classes": {
            "main": {"arrival": {"rate": 1, "scv": 0}, "route": ["constant", "instant", "delay"]},
            "none": {
                "arrivals": {"side": {"rate": 0}, "instant": {"rate": 0}},
                "routing": {"side": {"side": 0.5, "instant": 0}},
                "service": {"instant": {"mean": 0, "scv": 0}},
            },
        },
    }
)


@pytest.mark.parametrize("method", ["jackson", "qna"])
def test_values_and_gradients_are_finite_at_the_edges(method):
    def everything(network):
        return sum(leaf.sum() for leaf in jax.tree.leaves(qnjax.evaluate(network, method).tables))

    slope = jax.jit(jax.value_and_grad(everything))
    for changes in ({}, {"classes.main.arrival.rate": 0}, {"classes.main.arrival.scv": 1}):
        assert np.isfinite(ravel_pytree(slope(EDGY.replace(changes)))[0]).all()


def test_a_class_with_no_arrivals_still_has_a_sojourn():
    result = qnjax.evaluate(EDGY, "qna")
    assert_allclose(result.wait, 0, atol=1e-15)
    assert_allclose(result.sojourn, [9.5, 1.0])
    assert_allclose(result.in_system, [0.5, 0, 9, 0, 0])
    assert float(result["network.cost"]) == 5


def test_the_slope_at_a_zero_rate_is_the_light_traffic_one():
    network = qnjax.line([2.0], 0.5)
    slope = jax.grad(lambda r: qnjax.evaluate(network.replace({"classes.jobs.arrival.rate": r}), "qna").wait[0])(0.0)
    assert float(slope) == pytest.approx(2**2 * 1.5 / 2)


def test_gradients_equal_differences():
    network = qnjax.from_dict(reference.random_model(0)).replace({"stations.*.servers": [1.5, 2, 3.5, 1.2, 4]})
    point, rebuild = ravel_pytree(network.parameters)

    def sojourn(x):
        moved = qnjax.Network(network.structure, rebuild(x)).replace({"mix.a": 0.3, "load": 0.85})
        return qnjax.evaluate(moved, "qna")["network.sojourn"]

    step, along = 1e-6 * np.eye(len(point)), jax.jit(jax.vmap(sojourn))
    differences = (along(point + step) - along(point - step)) / 2e-6
    settable = np.isfinite(differences)  # the other entries are fillers that sit at the end of their range
    assert settable.sum() >= len(network.paths())
    assert_allclose(jax.jit(jax.grad(sojourn))(point)[settable], differences[settable], rtol=1e-5, atol=1e-7)


def test_overload_is_infinite_only_where_it_touches():
    network = EDGY.replace({"classes.none.arrivals.side.rate": 0.5})
    result = qnjax.evaluate(network, "qna")
    assert (result.status_name, result.unstable_stations) == ("unstable", ["side"])
    assert_allclose(result.sojourn, [9.5, np.inf])
    assert float(result["network.sojourn"]) == np.inf
    assert float(result["stations.side.utilization"]) == 1
    assert "side (utilization 1)" in qnjax.diagnose(network, result)[0]


def test_each_design_of_a_batch_has_its_own_status():
    def at(rate, loop):
        changes = {"classes.none.arrivals.side.rate": rate, "classes.none.routing.side.side": loop}
        return qnjax.evaluate(EDGY.replace(changes), "qna")

    rates, loops = jnp.array([0.25, 2.0, -1.0, jnp.nan, 0.1, 0.1]), jnp.array([0.5, 0.5, 0.5, 0.5, 1.0, 1.5])
    batch = jax.jit(jax.vmap(at))(rates, loops)
    assert list(batch.status) == [Status.OK, Status.UNSTABLE, *[Status.INVALID] * 4]
    assert_allclose(batch.wait[0], at(0.25, 0.5).wait)
    assert batch["stations.side.wait"][0] == pytest.approx(1.0)
    assert np.isnan(batch.wait[2:]).all()


def test_evaluate_follows_the_precision_of_jax():
    with jax.enable_x64(False):
        result = qnjax.evaluate(EDGY.replace({"classes.main.arrival.scv": 1}), "qna")
    assert {leaf.dtype for leaf in jax.tree.leaves(result.tables)} == {np.dtype("float32")}
    assert result.wait[0] == pytest.approx(0.25)


def test_evaluate_and_its_gradient_lower_for_cuda():
    def sojourn(speed):
        return qnjax.evaluate(EDGY.replace({"stations.*.speed": speed}), "qna")["network.sojourn"]

    exported = jax.export.export(jax.jit(jax.value_and_grad(sojourn)), platforms=["cuda"])(np.ones(5))
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module()
