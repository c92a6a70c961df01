import sys

import numpy as np
import pandas as pd
import pytest

from qnjax.errors import InputError, QnjaxError
from qnjax.sweeps.store.labelled import split_columns, to_xarray

SPEED = "stations.s.speed"
pytest.importorskip("xarray")


def test_axes_and_values_keep_the_order_given(mm1):
    data = to_xarray(mm1({SPEED: [2, 1, 3], "load": [0.9, 0.1, 1.5, 0.5], "mix.a": [0.5]}))
    assert data["network.sojourn"].dims == (SPEED, "load", "mix.a")
    assert (data[SPEED].values.tolist(), data["load"].values.tolist()) == ([2, 1, 3], [0.9, 0.1, 1.5, 0.5])
    gap = data[SPEED] - data["load"]
    np.testing.assert_allclose(data["network.sojourn"].squeeze(), (1 / gap).where(gap > 0, np.inf))
    assert data["status"].sel({SPEED: 1, "load": 1.5}).item() == "unstable"


def test_filtered_designs_are_missing(mm1):
    data = to_xarray(mm1({SPEED: [2, 1], "load": [0.5, 1.5]}).query("status == 'ok'"))
    np.testing.assert_allclose(data["network.sojourn"], [[1 / 1.5, 2], [2, np.nan]])
    assert data["status"].values.tolist() == [["ok", "ok"], ["ok", "missing"]]


def test_zipped_paths_share_a_dimension(mm1):
    designs = pd.DataFrame({"load": [0.1, 0.2, 0.3], SPEED: [3, 2, 1]}).merge(pd.DataFrame({"mix.a": [0, 1]}), "cross")
    data = to_xarray(mm1(designs))
    assert dict(data.sizes) == {"load": 3, "mix.a": 2} and data[SPEED].dims == ("load",)
    assert dict(to_xarray(mm1(designs), ["mix.a", "load", SPEED]).sizes) == {"mix.a": 2, "load": 3, SPEED: 3}


@pytest.mark.parametrize("form", [tuple, np.array])
def test_orders_become_texts(form):
    table = pd.DataFrame({"order": [form(["b", "a"]), form(["a", "b"])], "network.sojourn": [1.0, 2.0]})
    assert to_xarray(table)["network.sojourn"].sel(order="a > b") == 2


def test_what_is_no_grid_is_refused(mm1):
    with pytest.raises(InputError, match="several rows have the same load"):
        to_xarray(mm1({"load": [0.5, 0.5]}))
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match="is no grid"):
        to_xarray(mm1(pd.DataFrame({"load": rng.integers(999, size=2000), SPEED: rng.integers(999, size=2000)})))
    with pytest.raises(InputError, match="has no designs"):
        to_xarray(mm1({"load": []}))


def test_without_xarray_the_extra_is_named(mm1, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(QnjaxError, match=r"qnjax\[xarray\]"):
        to_xarray(mm1({"load": [0.5]}))


@pytest.mark.parametrize("first", ["stations.a.b.wait_p99.9", "classes.c.sojourn", "network.cost", "designs"])
def test_parameters_are_told_from_answers(first):
    paths = ["classes.c.routing.a.wait", "stations.wait.cost", "classes.c.route.1.service.mean", "mix.wait", "order"]
    assert split_columns(pd.DataFrame(columns=[*paths, first, "status"])) == (paths, [first, "status"])
