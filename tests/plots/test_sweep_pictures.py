"""What a sweep's picture holds, read back from its artists and set against the M/M/1 formula."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PathCollection, QuadMesh

from qnjax import plots
from qnjax.errors import InputError

SPEED, EXTRA = "stations.s.speed", "stations.t.service.mean"
LOADS = np.linspace(0.05, 1.45, 15)


def hatched(figure):
    return [patch.get_path() for patch in figure.axes[0].patches if patch.get_hatch()]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_few_values_make_lines_whatever_the_order_of_the_axes(mm1):
    figure = plots.sweep(mm1({SPEED: [1.2, 0.8], "load": LOADS[::-1]}), time_unit="h")
    panel = figure.axes[0]
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("load", "network.sojourn (h)")
    assert legend(figure)[:2] == [f"{SPEED} = 0.8", f"{SPEED} = 1.2"]
    for line, speed in zip(panel.lines, (0.8, 1.2), strict=True):
        np.testing.assert_allclose(line.get_xydata().T, [LOADS, np.where(speed > LOADS, 1 / (speed - LOADS), np.nan)])
    (region,) = hatched(figure)
    np.testing.assert_allclose(region.get_extents().intervalx, [1.2, 1.5])
    bars = [patch.get_path().get_extents().x0 for patch in panel.patches if not patch.get_hatch()]
    np.testing.assert_allclose(bars, [0.8, 1.2])


def test_a_heat_map_hatches_just_the_unstable_cells(mm1):
    table = mm1({"load": LOADS - 0.2, SPEED: np.geomspace(0.02, 2, 10)})
    figure = plots.sweep(table.sample(frac=1, random_state=0))
    (mesh,) = figure.axes[0].findobj(QuadMesh)
    expected = table["network.sojourn"].replace(np.inf, np.nan).to_numpy().reshape(15, 10).T
    np.testing.assert_allclose(mesh.get_array().filled(np.nan), expected)
    (region,) = hatched(figure)
    assert (region.contains_points(table[["load", SPEED]].to_numpy()) == (table["status"] == "unstable")).all()
    assert legend(figure) == ["unstable", "invalid or not converged"]
    assert figure.axes[0].get_yscale() == "log"


def test_a_metric_that_stays_finite_is_drawn_and_marked(mm1):
    figure = plots.sweep(mm1({"load": LOADS}), "stations.s.utilization", time_unit="h")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), LOADS)
    assert hatched(figure) and "(h)" not in figure.axes[0].get_ylabel()


@pytest.mark.parametrize(
    ("options", "added", "said"),
    [
        ({}, 1, f"least value of the stable designs over {EXTRA}"),
        ({"others": "mean"}, 2, "mean value"),
        ({"others": "max"}, 3, "greatest value"),
        ({"at": {EXTRA: 3.0000000001}}, 3, f"at {EXTRA} = 3"),
    ],
)
def test_further_axes_are_folded_or_fixed(mm1, options, added, said):
    figure = plots.sweep(mm1({EXTRA: [1.0, 3.0], "load": LOADS, SPEED: [2.0, 3.0, 4.0]}), **options)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), 1 / (2 - LOADS) + added)
    assert said in figure.get_suptitle()


def test_a_folded_cell_is_unstable_only_if_no_design_in_it_is_stable(mm1):
    figure = plots.sweep(mm1({"load": LOADS, SPEED: [0.5, 1.0]}), axes="load", others="max")
    assert hatched(figure)[0].get_extents().x0 == pytest.approx(1.0)
    assert figure.axes[0].lines[0].get_ydata()[7] == pytest.approx(4)


def test_zipped_paths_make_one_line(mm1):
    figure = plots.sweep(mm1(pd.DataFrame({"load": LOADS, SPEED: 4 - LOADS})))
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), 1 / (4 - 2 * LOADS))
    assert f"in step with the axes: {SPEED}" in figure.get_suptitle()


def test_a_large_sample_is_a_scatter_that_keeps_its_extremes(mm1):
    table = mm1(pd.DataFrame(np.random.default_rng(0).random((200_000, 2)), columns=["load", SPEED]))
    figure = plots.sweep(table, axes=["load", SPEED])
    stable, unstable = figure.axes[0].findobj(PathCollection)[:2]
    assert len(stable.get_offsets()) + len(unstable.get_offsets()) == 20_000
    np.testing.assert_allclose(stable.get_array(), 1 / np.diff(stable.get_offsets())[:, 0])
    assert (np.diff(unstable.get_offsets()) <= 0).all()
    assert stable.get_array().max() == table.query("status == 'ok'")["network.sojourn"].max()
    assert "20,000 are drawn" in figure.get_suptitle()


def test_a_long_axis_is_thinned_and_keeps_its_ends(mm1):
    figure = plots.sweep(mm1({"load": np.linspace(0, 0.9, 100_000)}))
    x, y = figure.axes[0].lines[0].get_data()
    assert (len(x), x[0], x[-1]) == (2_000, 0, 0.9)
    np.testing.assert_allclose(y, 1 / (1 - x))
    assert "2,000 of the 100,000 values of load" in figure.get_suptitle()


def test_one_metric_against_another_is_a_scatter(mm1):
    figure = plots.sweep(mm1({"load": LOADS[:9]}), "network.sojourn", "stations.s.utilization")
    x, y = figure.axes[0].collections[0].get_offsets().T
    np.testing.assert_allclose(y, 1 / (1 - x))


def test_orders_are_ranked_and_infinite_servers_have_a_place():
    table = pd.DataFrame({"order": [("a", "b"), ("b", "a")], "network.sojourn": [2.0, 1.0], "status": "ok"})
    assert [text.get_text() for text in plots.sweep(table).axes[0].get_xticklabels()] == ["b > a", "a > b"]
    assert plots.sweep(table, at={"order": ["a", "b"]}).axes[0].lines[0].get_ydata().tolist() == [2.0]
    table = table.drop(columns="order")
    table.insert(0, "stations.s.servers", [np.inf, 2])
    assert [text.get_text() for text in plots.sweep(table).axes[0].get_xticklabels()] == ["2", "inf"]


def test_a_second_opinion_is_marked_by_its_own_status(mm1):
    table = mm1({"load": [0.2, 0.4]})
    table = table.assign(**{"spectral.network.sojourn": [1.0, np.nan], "spectral.status": ["ok", "not_converged"]})
    assert "1 failed" in plots.sweep(table, "spectral.network.sojourn").get_suptitle()
    assert "failed" not in plots.sweep(table).get_suptitle()


@pytest.mark.parametrize("kind", ["lines", "heatmap", "scatter"])
@pytest.mark.parametrize(
    ("loads", "said"),
    [
        ([2.0, 3.0], "every design is unstable"),
        ([-1.0], "no design has a value"),
        ([], "no designs"),
        ([0.5], "1 design"),
    ],
)
def test_tables_with_little_to_show(mm1, kind, loads, said, tmp_path):
    plots.sweep(mm1({"load": loads, SPEED: [1.0]}), axes=["load", SPEED], kind=kind, file=tmp_path / "p.svg")
    assert said in (tmp_path / "p.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"metric": "network.sojurn"}, "did you mean 'network.sojourn'"),
        ({"metric": "status"}, "does not hold numbers"),
        ({"axes": ["load", SPEED, EXTRA]}, "fix the rest with at="),
        ({"axes": "lod"}, "did you mean 'load'"),
        ({"axes": "load", "kind": "heatmap"}, "needs two axes"),
        ({"at": {SPEED: 2.9}}, "some have 3, 2"),
        ({"kind": "pie"}, "unknown choice"),
        ({"others": "sum"}, "unknown choice"),
        ({"metric": "load", "log": True}, "cannot be logarithmic"),
    ],
)
def test_bad_options(mm1, options, said):
    with pytest.raises(InputError, match=said):
        plots.sweep(mm1({"load": [0.0, 0.5], SPEED: [2.0, 3.0], EXTRA: [1.0]}), **options)
