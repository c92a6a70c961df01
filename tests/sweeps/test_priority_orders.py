"""The order of priority of the classes, as an axis of a sweep."""

import itertools

import numpy as np
import pandas as pd
import pytest

import qnjax
from qnjax.errors import InputError

MEANS, RATE = {"a": 1.5, "b": 0.5, "c": 1.0}, 0.25
SHOP = qnjax.from_dict(
    {
        "stations": {"desk": {}},
        "classes": {
            name: {"arrival": {"rate": RATE}, "route": [{"station": "desk", "service": {"mean": mean}}]}
            for name, mean in MEANS.items()
        },
    }
)
ORDERS = list(itertools.permutations(MEANS))
WAITS = [f"classes.{name}.stations.desk.wait" for name in MEANS]


def cobham(order):
    """Each class's wait in M/M/1 with priorities and no preemption."""
    ahead = dict(zip(order, RATE * np.cumsum([MEANS[name] for name in order]), strict=True))
    residual = RATE * sum(mean**2 for mean in MEANS.values())
    return [residual / (1 - ahead[name]) / (1 - ahead[name] + RATE * MEANS[name]) for name in MEANS]


def test_every_order_gives_cobhams_waits(tmp_path):
    space = qnjax.priority_orders(SHOP)
    table = qnjax.sweep(SHOP, space, WAITS, "qna")
    assert table["priority_order"].tolist() == ORDERS
    np.testing.assert_allclose(table[WAITS], [cobham(order) for order in ORDERS], rtol=1e-9)
    assert list(qnjax.to_xarray(table).dims) == ["priority_order"]
    qnjax.sweep_to_folder(tmp_path, SHOP, space, WAITS, "qna")
    pd.testing.assert_frame_equal(qnjax.read_sweep(tmp_path), table)
    summary = qnjax.sweep(SHOP, space, WAITS, "qna", reduce=qnjax.Summary("priority_order"))
    np.testing.assert_allclose(summary[f"{WAITS[0]}.mean"], table[WAITS[0]])
    again = qnjax.reevaluate(SHOP, table, "qna")
    np.testing.assert_allclose(again[f"qna.{WAITS[0]}"], table[WAITS[0]])


def test_a_listed_order_that_is_wrong_spoils_only_itself():
    designs = pd.DataFrame({"priority_order": ["c > a > b", ("a", "b"), ["b", "c", "a"]]})
    table = qnjax.sweep(SHOP, designs, WAITS, "qna")
    assert table["status"].tolist() == ["ok", "invalid", "ok"]
    np.testing.assert_allclose(table[WAITS][::2], [cobham("cab"), cobham("bca")], rtol=1e-9)
    with pytest.raises(InputError, match="sets the same parameter"):
        qnjax.sweep(SHOP, designs.assign(**{"classes.a.priority": 1}), WAITS, "qna")


@pytest.mark.parametrize("axis", ['"all"', "{ samples = 50 }", '["a > b > c", ["b", "c", "a"]]'])
def test_a_study_finds_that_short_jobs_go_first(tmp_path, axis):
    qnjax.save(SHOP, tmp_path / "shop.toml")
    study = f'model = "shop.toml"\nmethod = "qna"\n[best]\n[grid]\nload = [0.8]\npriority_order = {axis}'
    (tmp_path / "study.toml").write_text(study)
    assert qnjax.sweep_study(tmp_path / "study.toml")["priority_order"].tolist() == [("b", "c", "a")]
