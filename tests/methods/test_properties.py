"""What must hold for every registered method. Each is run on the shop, or on the line if it refuses the shop."""

import copy
import json
from functools import cache
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qnjax
from qnjax.methods.registry import METHODS

pytestmark = pytest.mark.parametrize("method", METHODS)

STATIONS = {
    "saw": {"servers": 2, "service": {"mean": 0.7, "scv": 0.6}},
    "drill": {"service": {"mean": 0.5, "scv": 2.5}},
    "idle": {"service": {"mean": 1.0, "scv": 1.0}},
    "dry": {"servers": "inf", "service": {"mean": 2.0, "scv": 0.3}},
    "pack": {"service": {"mean": 0.6, "scv": 0.2}},
}
AGAIN = {"station": "saw", "service": {"mean": 0.4, "scv": 0.1}}
SHOP = {
    "stations": STATIONS,
    "classes": {
        "a": {
            "arrival": {"rate": 0.8, "scv": 3.0},
            "route": ["saw", {"station": "drill", "probability": 0.7}, "dry", AGAIN, "pack"],
        },
        "b": {
            "arrivals": {"drill": {"rate": 0.5, "scv": 0.4}},
            "routing": {"drill": {"saw": 0.6, "pack": 0.2}, "saw": {"drill": 0.3, "pack": 0.4}},
        },
    },
}
LINE = {
    "stations": STATIONS,
    "classes": {
        "a": {"arrival": {"rate": 0.8, "scv": 3.0}, "route": [AGAIN, "dry", "drill", "pack"]},
        "b": {
            "arrivals": {"saw": {"rate": 0.5, "scv": 0.4}},
            "routing": {"saw": {"dry": 1}, "dry": {"drill": 1}, "drill": {"pack": 1}},
        },
    },
}
METRICS = ["network.sojourn", "stations.pack.wait", "stations.saw.wait", "classes.b.sojourn", "classes.a.wait"]
TAILS = ["classes.a.sojourn_p95", "stations.drill.wait_p99"]
VARIED = {
    "classes.a.arrival.rate": 0.8,
    "classes.a.arrival.scv": 3.0,
    "stations.saw.servers": 2.3,
    "stations.drill.service.mean": 0.5,
    "stations.drill.service.scv": 2.5,
    "stations.pack.service.scv": 0.2,
}


@cache
def model_for(method):
    try:
        qnjax.evaluate(qnjax.from_dict(SHOP), method)
    except qnjax.NotApplicableError:
        return LINE
    return SHOP


def tails_for(method):
    """All methods share the code for tails, which is slow to compile. The costly tests take it through one."""
    return TAILS[:1] if method == "qna" else []


def changed(method, change):
    """The model with change(path, value) for each of its numbers."""
    network = qnjax.from_dict(model_for(method))
    return network.replace(
        {path: change(path, network[path]) for path in network.paths() if path.startswith(("stations", "classes"))}
    )


def metrics(network, method, paths=(*METRICS, *TAILS)):
    result = qnjax.evaluate(network, method)
    return np.array([result[path] for path in paths])


def test_jackson_networks_are_exact(method):
    def exponential(path, value):
        return 1.0 if path.endswith("scv") else 0.7 if ".route." in path and path.endswith("mean") else value

    result = qnjax.evaluate(changed(method, exponential), method)
    drill_b = 0.5 / (1 - 0.6 * 0.3)
    rates = [1.6 + 0.6 * drill_b, 0.56 + drill_b, 0.8 + 0.44 * drill_b] if model_for(method) is SHOP else [1.3] * 3
    means = np.array([0.7, 0.5, 0.6])
    rho = rates * means / [2, 1, 1]
    delayed = np.array([2 * rho[0] ** 2 / (1 + rho[0]), *rho[1:]])
    scale = means / [2, 1, 1] / (1 - rho)
    queues = np.array([0, 1, 4])
    assert result.status_name == "ok"
    assert_allclose(result.wait, np.insert(delayed * scale, 2, [0, 0]), rtol=1e-9)
    assert_allclose(result.delay_probability[queues], delayed, rtol=1e-9)
    assert_allclose(result.wait_p95[queues], scale * np.log(delayed / 0.05), rtol=1e-8)
    assert_allclose([result.arrival_scv[queues], result.departure_scv[queues]], 1, rtol=1e-9)


def test_time_unit(method):
    def to_seconds(path, value):
        return value * (3600 if path.endswith("mean") else 1 / 3600 if path.endswith("rate") else 1)

    hours = metrics(qnjax.from_dict(model_for(method)), method)
    assert_allclose(metrics(changed(method, to_seconds), method), 3600 * hours, rtol=1e-9)


def test_order_in_the_file(method):
    def backwards(value):
        return {key: backwards(value[key]) for key in reversed(value)} if isinstance(value, dict) else copy.copy(value)

    model = model_for(method)
    paths = [*METRICS, *tails_for(method)]
    reordered = jax.jit(lambda network: itemgetter(*paths)(qnjax.evaluate(network, method)))
    assert_allclose(
        reordered(qnjax.from_dict(backwards(model))), metrics(qnjax.from_dict(model), method, paths), rtol=1e-9
    )


def test_batch_equals_loop_and_bad_designs_spoil_nothing(method):
    network = qnjax.from_dict(model_for(method))
    designs = pd.DataFrame(np.random.default_rng(0).uniform(0.6, 1.1, (7, 6)) * list(VARIED.values()), columns=VARIED)
    designs.iloc[1, 0], designs.iloc[3, 4], designs.iloc[4, 3], designs.iloc[5, 0] = 5.0, -1.0, np.nan, 0.0
    paths = [*METRICS, *tails_for(method)]
    table = qnjax.sweep(network, designs, metrics=paths, method=method)
    assert list(table["status"]) == ["ok", "unstable", "ok", "invalid", "invalid", "ok", "ok"]
    looped = [metrics(network.replace(row), method, paths) for row in designs.to_dict("records")]
    assert_allclose(table[paths], looped, rtol=1e-5 if method == "spectral" else 1e-8)  # it sweeps in float32
    assert np.isposinf(table.loc[1, ["network.sojourn", "stations.pack.wait", *tails_for(method)]].astype(float)).all()


def test_gradients_equal_differences_and_are_finite_at_the_edges(method):
    network = qnjax.from_dict(model_for(method))

    def objective(network):
        result = qnjax.evaluate(network, method)
        return result["classes.b.sojourn_p95" if tails_for(method) else "network.sojourn"]

    gradient = jax.jit(jax.grad(objective))
    slopes = gradient(network.replace(VARIED))
    for path, value in VARIED.items():
        up, down = (objective(network.replace(VARIED | {path: value + step})) for step in (1e-4, -1e-4))
        assert slopes[path] == pytest.approx(float(up - down) / 2e-4, rel=1e-5, abs=1e-7), path

    for ending, edge in [
        ("scv", 0.0),
        ("scv", 1.0),
        ("a.arrival.rate", 0.0),
        ("rate", 0.0),
        ("drill.service.mean", 0.0),
    ]:
        at_edge = changed(method, lambda path, value, e=ending, x=edge: x if path.endswith(e) else value)
        assert qnjax.evaluate(at_edge, method).status_name == "ok", (ending, edge)
        assert all(jnp.isfinite(x).all() for x in jax.tree.leaves(gradient(at_edge))), (ending, edge)


def test_single_precision(method):
    network = qnjax.from_dict(model_for(method))
    with jax.enable_x64(False):
        single = jax.jit(lambda network: qnjax.evaluate(network, method).wait)(network)
    assert single.dtype == np.float32
    assert_allclose(single, qnjax.evaluate(network, method).wait, rtol=1e-3)


def test_command_line(method, cli, tmp_path):
    path = tmp_path / "model.json"
    path.write_text(json.dumps(model_for(method)))
    run = cli("evaluate", path, "--method", method, "--metric", "sojourn_p95", "--format", "json")
    document = json.loads(run.out)
    assert (run.code, document["method"], document["status"]) == (0, method, "ok")
    expected = metrics(qnjax.load(path), method, [METRICS[0], TAILS[0]])
    assert_allclose([document["network"]["sojourn"], document["classes"]["a"]["sojourn_p95"]], expected)
