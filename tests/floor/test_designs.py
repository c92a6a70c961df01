"""Many designs of a model with every key: gradients, priorities that a design sets, and the edges."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qnjax
from qnjax.methods.spectral.floor import method as floor

DEALT, REST = (f"classes.probe.routing.etch.{name}" for name in ("test", "cpu"))
PATHS = [
    *(f"stations.etch.maintenance.0.{key}" for key in ("every", "time.mean", "time.scv")),
    *(f"stations.etch.maintenance.1.{key}" for key in ("jobs", "time.mean", "time.scv")),
    *(f"classes.lot.route.3.{key}" for key in ("batch", "delay.mean", "delay.scv")),
    *(f"stations.etch.breakdowns.{key}" for key in ("mtbf", "mttr", "repair_scv")),
    *(f"stations.oven.{key}" for key in ("batch.min", "batch.max", "delay.mean", "delay.scv", "servers")),
    *("classes.lot.arrival.batch", "classes.hot.arrival.rate", "stations.test.servers", "stations.cpu.service.mean"),
    DEALT,
]
RANKS = [f"classes.{name}.priority" for name in ("lot", "hot", "probe")]
SOJOURNS = [f"classes.{name}.sojourn" for name in ("lot", "hot", "probe")]
STEP = 1e-5
EDGES = {
    "given": {},
    "reversed": dict(zip(RANKS, (2, 0, 1), strict=True)),
    "tied": dict.fromkeys(RANKS, 3),
    "no hot lots": {"classes.hot.arrival.rate": 0},
    "overloaded": {"stations.etch.maintenance.0.every": 7},
    "never up": {"stations.etch.maintenance.0.every": 5},
    "nonsense": {"stations.oven.batch.min": 9},
    "no stops": {
        f"stations.etch.{key}": 0 for key in ("maintenance.0.time.mean", "maintenance.1.time.mean", "breakdowns.mttr")
    },
    "full": {"stations.oven.batch.min": 5, "stations.oven.servers": 4},
    "nearly full": {"stations.oven.batch.min": 4.99, "stations.oven.servers": 4},
    "ample": {"stations.oven.servers": np.inf},
}


def whole(values):
    """With the other share of the round robin, whose row must sum to 1."""
    return values | {REST: 1 - values[DEALT]}


@pytest.fixture(scope="module", params=["qna", "spectral"])
def method(request):
    return request.param


@pytest.fixture(scope="module")
def table(shop, method):
    """One sweep of the edges, and of a step down and up in each number."""
    given = {path: float(shop[path]) for path in PATHS} | dict(zip(RANKS, (0, 1, 0), strict=True))
    steps = {f"{path}{sign:+}": {path: given[path] * (1 + sign * STEP)} for path in PATHS for sign in (-1, 1)}
    designs = {name: whole(given | changes) for name, changes in (EDGES | steps).items()}
    metrics = ["network.sojourn", *SOJOURNS, "stations.oven.batch_size", "classes.*.stations.etch.wait"]
    found = qnjax.sweep(shop, pd.DataFrame(list(designs.values()), dtype=float), metrics, method, progress=False)
    return found.set_axis(list(designs))


def test_gradients_match_finite_differences(shop, method, table):
    def sojourn(values):
        return qnjax.evaluate(shop.replace(whole(values)), method)["network.sojourn"]

    given = {path: float(shop[path]) for path in PATHS}
    with_slopes = jax.jit(jax.value_and_grad(sojourn))
    value, slopes = with_slopes(given)
    swept = table["network.sojourn"]
    assert_allclose(value, swept["given"], rtol=1e-9)
    for path in PATHS:
        assert_allclose(
            slopes[path] * given[path], (swept[f"{path}+1"] - swept[f"{path}-1"]) / (2 * STEP), 1e-4, 1e-7, err_msg=path
        )
    assert slopes["stations.etch.breakdowns.mttr"] > 0 > slopes["stations.etch.maintenance.0.every"]
    _, slopes = with_slopes(given | {path: float(x) for path, x in EDGES["full"].items()})
    assert_allclose(slopes["stations.oven.batch.min"], (swept["full"] - swept["nearly full"]) / 0.01, 0.02)


def test_every_number_of_the_floor_has_its_gradient_checked(shop):
    keys = {"maintenance", "breakdowns", "batch", "delay"}
    assert {path for path in shop.paths() if keys & set(path.split("."))} <= set(PATHS)


def test_a_design_sets_the_priorities(table):
    lot, hot, probe = (table[f"classes.{name}.stations.etch.wait"] for name in ("lot", "hot", "probe"))
    assert hot["given"] < 0.6 * min(lot["given"], probe["given"])
    assert lot["reversed"] < probe["reversed"] < hot["reversed"]
    assert hot["given"] < hot["tied"] < hot["reversed"]


def test_the_edges_spoil_nothing(table):
    failed = {"overloaded": "unstable", "never up": "invalid", "nonsense": "invalid"}
    assert table["status"].tolist() == [failed.get(name, "ok") for name in table.index]
    sound = table[table["status"] == "ok"]
    assert np.isfinite(sound[SOJOURNS]).all(axis=None) and sound["stations.oven.batch_size"].between(2, 5).all()
    assert_allclose(table["stations.oven.batch_size"]["ample"], 2, rtol=1e-3)
    assert table["network.sojourn"]["no stops"] < table["network.sojourn"]["given"]


def test_an_urgent_family_with_small_batches_is_warned_of(shop):
    model = shop.to_dict()
    assert floor.warnings(shop) == []
    model["classes"]["hot"]["route"][1]["family"] = "rush"
    assert floor.warnings(qnjax.from_dict(model))[0].startswith("at oven, small urgent batches")
