import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnjax

CAUSES = ["service", "queueing", "batching", "stops", "delay"]


@pytest.fixture(scope="module")
def table(shop):
    return qnjax.breakdown(shop, "qna")


def test_each_cause_stands_where_the_model_has_it(table):
    hot = table[table["class"] == "hot"].set_index("station")
    assert_allclose(hot["visits"], 1 / 0.9)
    assert_allclose(hot["service"], np.array([0.8 * 127 / 120, 6.5, 1.1]) / 0.9)
    assert_allclose(hot["delay"], [0, 1.5 / 0.9, 0])
    assert_allclose(hot["batching"], [0, 1 / (2 * 0.7), 0])
    assert (hot["stops"] > 0).tolist() == [True, False, False] and (hot["queueing"] > 0).all()


def test_the_parts_add_up_to_the_sojourn(shop, table):
    assert_allclose(table.groupby("class", sort=False)[CAUSES].sum().sum(axis=1), qnjax.evaluate(shop, "qna").sojourn)


def test_an_overloaded_model_has_no_breakdown(shop, table):
    with pytest.raises(qnjax.InfeasibleError, match="more work arrives than can be served at test"):
        qnjax.breakdown(shop.replace({"stations.test.speed": 0.1}), "qna")


def test_the_picture_stacks_the_causes_of_one_class(table):
    panel = qnjax.plots.breakdown(table, of="hot").axes[0]
    assert panel.get_yticklabels()[0].get_text() == "oven"
    drawn = sum(bar.get_width() for bars in panel.containers for bar in bars)
    assert_allclose(drawn, table["total"][table["class"] == "hot"].sum())
    with pytest.raises(qnjax.InputError, match="unknown class 'hat'"):
        qnjax.plots.breakdown(table, of="hat")


def test_the_command(shop, table, cli, tmp_path):
    qnjax.save(shop, model := tmp_path / "shop.toml")
    run = cli(
        "breakdown",
        model,
        "--method",
        "qna",
        "--class",
        "lot",
        "--top",
        1,
        "--format",
        "json",
        "--out",
        tmp_path / "b.csv",
    )
    found = json.loads(run.out)
    assert [row["station"] for row in found["stations"]] == ["oven"] and "oven" in (tmp_path / "b.csv").read_text()
    assert_allclose(found["classes"][0]["total"], table["total"][table["class"] == "lot"].sum())
    assert "probe: the first 1 of 3 stations" in cli("breakdown", model, "--method", "qna", "--top", 1).out
    assert cli("breakdown", model, "--class", "lots").code == 2
