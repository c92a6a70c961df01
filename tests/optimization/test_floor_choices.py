"""Batch sizes and maintenance intervals."""

import numpy as np
import pytest

import qnjax
from qnjax.errors import InputError

LEAST, MOST = "stations.oven.batch.min", "stations.oven.batch.max"
EVERY = "stations.oven.maintenance.0.every"


def shop(**oven):
    stations = {"oven": {"service": {"mean": 1.0, "scv": 0.5}} | oven}
    return qnjax.from_dict({"stations": stations, "classes": {"lots": {"arrival": {"rate": 3.3}, "route": ["oven"]}}})


def test_the_best_size_of_a_full_batch():
    """Too small a batch overloads the oven, as the given one does, and too large a one takes long to fill."""
    oven = shop(batch=2)
    table = qnjax.sweep(oven, qnjax.grid({"stations.oven.batch": range(1, 30)}), method="qna", reduce=qnjax.Best(1))
    best = qnjax.optimize(oven, "batch", method="qna")
    assert best.design == {"stations.oven.batch": table["stations.oven.batch"].item()}
    assert type(best.design["stations.oven.batch"]) is int and 4 < best.design["stations.oven.batch"] < 29


def test_the_least_of_a_batch_never_exceeds_its_most():
    oven, limit = shop(batch={"min": 2, "max": 6}), {"stations.oven.batch_size": 4.5}
    grid = qnjax.grid({LEAST: range(1, 7), MOST: range(1, 7)})
    table = qnjax.sweep(oven, grid, None, "qna", where="stations.oven.batch_size >= 4.5", reduce=qnjax.Best(1))
    best = qnjax.optimize(oven, {LEAST: None, MOST: (None, 6)}, at_least=limit, method="qna")
    assert best.design[LEAST] <= best.design[MOST] and best.value == pytest.approx(table["network.sojourn"].item())


def test_the_most_frequent_maintenance_that_a_target_allows():
    oven = shop(servers=4, maintenance=[{"every": 10, "time": {"mean": 3, "scv": 0}}])
    target = float(qnjax.evaluate(oven.replace({EVERY: 40.0}), "qna")["network.sojourn"])
    best = qnjax.optimize(oven, "maintenance", minimize=EVERY, target=target, method="qna")
    np.testing.assert_allclose([best.value, best.design[EVERY]], 40.0, rtol=1e-6)
    assert best.compare().loc[EVERY].tolist() == [10.0, best.value]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": "capacity"}, "the model has no capacity"),
        ({"vary": "priority_order"}, "a sweep of priority_order"),
        ({"vary": "batch", "minimize": "stations.oven.speed"}, "that is varied"),
        ({"vary": "batch", "minimize": "total.population"}, "varies no population"),
    ],
)
def test_bad_questions(arguments, message):
    with pytest.raises(InputError, match=message):
        qnjax.optimize(shop(batch=6), **arguments, method="qna")
