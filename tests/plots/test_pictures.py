"""The pictures of real answers, their text, and their files."""

import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import jax
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import qnjax
from qnjax import Summary, Tradeoff, best_order, plots, to_xarray
from qnjax.errors import InputError, QnjaxWarning
from qnjax.plots.lettering import distinct

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
NAMES = ["_first <b>&", r"$\frac{ and $x_1$", "切断機"]
MEANS = np.array([0.5, 0.8, 0.2])
RATE = "classes.job.arrival.rate"


@pytest.fixture(scope="module")
def net():
    stations = {name: {"service": {"mean": mean}} for name, mean in zip(NAMES, MEANS.tolist(), strict=True)}
    classes = {"job": {"arrival": {"rate": 1.0}, "route": NAMES}}
    return qnjax.from_dict({"name": "$a^$", "time_unit": "min", "stations": stations, "classes": classes})


@pytest.fixture(scope="module")
def result(net):
    return qnjax.evaluate(net, "qna")


def texts(figure, folder):
    """The texts of the figure as an SVG reader finds them."""
    plots.save(figure, folder / "picture.svg")
    return [node.text for node in ElementTree.parse(folder / "picture.svg").iter("{http://www.w3.org/2000/svg}text")]


def widths(bars):
    return [bar.get_width() for bar in bars]


def test_stations_shows_the_closed_form_and_names_stay_text(net, result, tmp_path):
    figure = plots.stations({"_now": result, "$then$": qnjax.evaluate(net.replace({RATE: 1.5}), "qna")})
    left, right = figure.axes
    np.testing.assert_allclose(widths(left.containers[0]), MEANS)
    np.testing.assert_allclose(widths(right.containers[0]), MEANS**2 / (1 - MEANS))
    assert [round(bar.get_center()[1]) for bar in right.patches if bar.get_hatch()] == [1]
    assert {*NAMES, "_now", "$then$", "$a^$, by qna", "unstable", "wait per visit (min)"} <= {*texts(figure, tmp_path)}


def test_top_keeps_the_busiest(result):
    figure = plots.stations(result, top=2)
    assert [text.get_text() for text in figure.axes[0].get_yticklabels()] == [NAMES[1], NAMES[0]]
    with pytest.raises(InputError, match="top: should be a whole number"):
        plots.stations(result, top=0)


def test_comparison_has_room_for_a_hundred_long_names():
    names = [f"stations.{'a long name ' * 4}{k} and {'its long end ' * 4}.wait" for k in range(100)]
    truth = np.arange(100.0)
    figure = plots.comparison(pd.DataFrame({"simulation": truth, "half_width": 0.1, "qna": truth + 2}, names))
    within, beyond = figure.axes[1].lines[1:]
    np.testing.assert_allclose(within.get_xdata(), 200 / truth[2:])
    assert beyond.get_xydata().tolist() == [[100, 1]]
    figure.draw_without_rendering()
    labels = figure.axes[0].get_yticklabels()
    boxes = np.array([label.get_window_extent().extents for label in labels])
    assert len({label.get_text() for label in labels}) == 100
    assert (boxes[:, 0] >= 0).all() and (boxes[1:, 3] <= boxes[:-1, 1]).all()


def test_labels_are_one_short_line():
    assert distinct(["a\nb\x00", "機" * 30, "x" * 9], 9) == ["a b ", "機機…機機", "x" * 9]


def test_a_real_sweep_its_summary_and_its_dataset(net):
    pytest.importorskip("xarray")
    rates, speed = np.array([0.5, 1.0, 1.5]), f"stations.{NAMES[2]}.speed"
    space = qnjax.grid({RATE: rates, speed: [1.0]})
    expected = [(MEANS / (1 - rate * MEANS)).sum() for rate in rates[:2]]
    table = qnjax.sweep(net, space, "network.sojourn", "qna")
    np.testing.assert_allclose(to_xarray(table)["network.sojourn"][:, 0], [*expected, np.inf])
    for found in (table, qnjax.sweep(net, space, "network.sojourn", "qna", reduce=Summary(RATE))):
        figure = plots.sweep(found)
        np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), [*expected, np.nan])
        assert "3 designs, 1 unstable" in figure.get_suptitle()


def test_orders(net, tmp_path):
    ordering = best_order(net, method="qna")
    assert any("makes no difference" in text for text in texts(plots.orders(ordering), tmp_path))
    panel = plots.orders(replace(ordering, spread=np.arange(1.0, 7), value=1, given_value=4, worst_value=6)).axes[0]
    assert sum(bar.get_height() for bar in panel.patches) == 6
    assert [line.get_xdata()[0] for line in panel.lines] == [1, 4, 6]


def test_tradeoff(net, tmp_path):
    rows = [(6, 6, 1.0, 3, "not_converged"), (1, np.nan, np.nan, np.nan, "infeasible"), (4.5, 4, 2.0, 2, "ok")]
    table = pd.DataFrame(rows, columns=["budget", "network.cost", "network.sojourn", "stations.s.servers", "status"])
    facts = {"objective": "network.sojourn", "method": "qna", "paths": ("stations.s.servers",), "given": net}
    figure = plots.tradeoff(Tradeoff(table=table, least_budget=3, given_cost=5, given_value=3, **facts))
    best, doubtful, given = figure.axes[0].lines
    assert [line.get_xydata().tolist() for line in (best, doubtful, given)] == [[[4, 2], [6, 1]], [[6, 1]], [[5, 3]]]
    assert best.get_drawstyle() == "steps-post"
    assert "no stable design" in texts(figure, tmp_path)
    assert "no design for 1 of 3 budgets" in figure.get_suptitle()


def test_traffic(tmp_path):
    report = qnjax.analyze_trace(np.random.default_rng(0).exponential(size=3000).cumsum(), loads=[0.3, 0.6])
    figure = plots.traffic(report)
    curves = report.dispersion["counts"], report.variability["scv"], report.waits["replay"]
    for panel, curve in zip(figure.axes, curves, strict=True):
        np.testing.assert_array_equal(panel.lines[0].get_ydata(), curve)
    assert not any("$" in text for text in texts(figure, tmp_path))


@pytest.mark.parametrize("name", ["stations", "sweep", "tradeoff", "orders", "traffic", "comparison"])
def test_the_wrong_kind_of_answer_is_refused(name):
    for wrong in ("shop.toml", pd.DataFrame({"a": [1]}), {}):
        with pytest.raises(InputError):
            getattr(plots, name)(wrong)


def test_tables_in_a_notebook_keep_names_as_text(net, result):
    table = result.to_frame()
    for answer in (result, qnjax.Fit(net, table, table, "qna", "ok", {}, ("<b> is slow",))):
        page = answer._repr_html_()
        assert "<table" in page and "_first &lt;b&gt;&amp;" in page and "<b>" not in page


def test_a_batch_is_refused(result):
    with pytest.raises(InputError, match="batched"):
        plots.stations(jax.tree.map(lambda x: np.stack([x, x]), result))


def test_files_and_notebooks_leave_no_global_state(mm1, tmp_path):
    settings = dict(matplotlib.rcParams.copy())
    figure = plots.sweep(mm1({"load": [0.5, 2.0]}))
    assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    for name, start in {"a.PNG": b"\x89PNG", "a.pdf": b"%PDF", "a.svg": b"<?xml"}.items():
        plots.save(figure, tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    assert dict(matplotlib.rcParams.copy()) == settings and figure.canvas.manager is None


def test_a_failed_save_keeps_the_old_file(mm1, tmp_path, monkeypatch):
    def full(self, target, **options):
        target.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Figure, "savefig", full)
    (tmp_path / "a.png").write_text("old")
    with pytest.raises(InputError, match="No space left"):
        plots.sweep(mm1({"load": [0.5]}), file=tmp_path / "a.png")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_characters_without_a_font_give_one_warning(mm1, tmp_path):
    table = mm1({"load": [0.5]}).rename(columns={"load": "mix.\U00018b00\U00018b01"})  # Khitan small script
    with pytest.warns(QnjaxWarning, match=r"save as \.svg") as caught:
        plots.sweep(table, file=tmp_path / "a.png")
    assert len([warning for warning in caught if issubclass(warning.category, UserWarning)]) == 1


def test_checking_a_file_loads_no_matplotlib(tmp_path):
    code = "import sys; from qnjax import plots; plots.check_file('a.png'); sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0


def test_evaluate_draws_even_an_unstable_model_and_checks_the_file_first(cli, net, tmp_path):
    qnjax.save(net, model := tmp_path / "model.json")
    run = cli("evaluate", model, "--method", "qna", "--set", "load=1.1", "--plot", tmp_path / "a.svg")
    assert run.code == 1 and "unstable" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    for name, said in {"a.jpg": "should end in .png", "nowhere/a.png": "there is no folder"}.items():
        run = cli("evaluate", model, "--plot", tmp_path / name)
        assert (run.code, run.out) == (2, "") and said in run.err
