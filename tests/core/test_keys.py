"""The keys of the factory floor and of congestion: their paths, their errors, and the capacity that they use."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qnjax
from qnjax.model.features import CONGESTION, FLOOR

TIME = {"mean": 2.0, "scv": 0.5}
EVERY_KEY = {
    "stations": {
        "oven": {
            "servers": 2,
            "service": {"mean": 6.0, "scv": 0},
            "batch": {"min": 2, "max": 4},
            "delay": TIME,
            "breakdowns": {"mtbf": 90, "mttr": 10, "by": "clock"},
            "maintenance": [{"every": 20, "time": TIME}, {"jobs": 10, "time": TIME}],
        },
        "cpu": {"service": {"mean": 0.1}, "discipline": "sharing"},
        "desk": {"service": {"mean": 0.2}, "capacity": 5, "when_full": "block", "patience": TIME},
    },
    "classes": {
        "hot": {
            "priority": 1,
            "arrival": {"rate": 0.5, "batch": 2},
            "route": ["oven", {"station": "oven", "family": "oxide", "priority": 0, "batch": 6, "delay": {"mean": 1}}],
        },
        "request": {
            "arrivals": {"cpu": {"rate": 1}},
            "routing": {"cpu": {"cpu": 0.5, "desk": 0.5}},
            "dispatch": {"cpu": "round-robin"},
        },
        "pallet": {"population": 3, "route": ["cpu", "desk"]},
        "user": {"population": 2, "start": "cpu", "routing": {"cpu": {"desk": 1}, "desk": {"cpu": 1}}},
    },
}


@pytest.fixture(scope="module")
def network():
    return qnjax.from_dict(EVERY_KEY)


def test_every_key_is_reported_and_survives_a_round_trip(network):
    assert network.structure.feature_keys == FLOOR | CONGESTION | {"breakdowns"}
    again = qnjax.from_dict(network.to_dict())
    assert again.structure == network.structure and again.to_dict() == network.to_dict()
    assert network["stations.oven.maintenance.1.jobs"] == 10 and network["classes.hot.route.1.batch"] == 6


def test_a_method_that_does_not_take_a_key_names_it(network):
    with pytest.raises(qnjax.NotApplicableError, match="does not take the key 'batch' at the station 'oven'"):
        qnjax.evaluate(network, "multiclass")


def test_utilization_counts_full_batches_stops_and_repairs(network):
    work, planned = 0.5 * (6 / 4 + 6 / 6) / 2, 2 / 20 + 1.0 * 2 / 10 / 2
    assert_allclose(qnjax.Flows(network.designs()).utilization[0], work + planned + 0.1 * (1 - planned))
    assert_allclose(network.replace({"load": 0.7})["load"], 0.7)
    assert np.isnan(network.replace({"load": 0.1})["load"])  # less than the stops alone


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        ("stations.oven.batch", {"min": 5, "max": 4}, r"stations.oven.batch: min \(5\) is above max"),
        ("stations.oven.maintenance", [{"every": 2, "time": TIME}], "stations.oven: maintenance takes all the time"),
        ("stations.oven.maintenance", [{"time": TIME}], "stations.oven.maintenance.0: give every"),
        ("stations.cpu.when_full", "block", "stations.cpu: when_full needs a capacity"),
        ("classes.request.routing", {"cpu": {"desk": 0.5}}, "classes.request.dispatch.cpu: .* sums to 1, not 0.5"),
        ("classes.hot.population", 3, "classes.hot: give a population or arrivals"),
        ("classes.user.start", "cup", "classes.user.start: unknown station 'cup'"),
        ("stations.cpu.service", {"law": "triangular", "low": 2, "mode": 1, "high": 3}, "low <= mode <= high"),
        ("stations.cpu.service", {"mean": 1, "std": 1, "cv": 1}, "give cv or std"),
    ],
)
def test_nonsense_is_refused_at_its_place(place, value, words):
    model, (kind, name, key) = copy.deepcopy(EVERY_KEY), place.split(".")
    model[kind][name][key] = value
    with pytest.raises(qnjax.InputError, match=words):
        qnjax.from_dict(model)


def test_a_standard_deviation_and_a_triangle_give_their_moments():
    stations = {
        "a": {"service": {"mean": 2.0, "std": 1.0}},
        "b": {"service": {"law": "triangular", "low": 1, "mode": 2, "high": 6}},
    }
    network = qnjax.from_dict({"stations": stations, "classes": {"c": {"arrival": {"rate": 0.1}, "route": ["a"]}}})
    triangle = stats.triang(0.2, 1, 5)
    for read in (network, qnjax.from_dict(network.to_dict())):
        assert_allclose(read.parameters.service_mean, [2, triangle.mean()])
        assert_allclose(read.parameters.service_scv, [0.25, triangle.var() / triangle.mean() ** 2])


def test_the_new_metrics_of_a_plain_model_are_there_when_asked_for():
    result = qnjax.evaluate(qnjax.line([0.6, 0.8]), "qna")
    assert_allclose(result["classes.jobs.stations.*.wait"], [0.9, 3.2])
    assert (result["network.throughput"], result["classes.jobs.loss_probability"], result.batch_size[0]) == (1, 0, 1)
    assert "throughput" not in result.to_dict()["network"]


def test_a_cycle_with_no_way_out_ends_on_its_return_to_the_start():
    routing = {"a": {"b": 1.0}, "b": {"a": 0.5, "c": 0.5}, "c": {"b": 0.5, "a": 0.5}}
    users = {"population": 3, "start": "a", "routing": routing, "dispatch": {"b": "round-robin"}}
    network = qnjax.from_dict({"stations": {name: {"service": TIME} for name in "abc"}, "classes": {"users": users}})
    assert network.to_dict()["classes"]["users"] == users
    assert_allclose(qnjax.Flows(network.designs()).visit_count[:, 0], [1, 4 / 3, 2 / 3])
