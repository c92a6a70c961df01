"""What a path stands for."""

import json
import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnjax
from qnjax.model import compiler

STEP = {"station": "cell 1.2", "probability": 0.5, "rework": {"to": 0, "probability": 0.1}}
MODEL = {
    "stations": {"cell 1.2": {"service": {"mean": 0.2}}, "b": {"service": {"mean": 0.1}, "discipline": "fifo"}},
    "classes": {
        "a": {"arrival": {"rate": 1.0}, "route": ["cell 1.2", STEP]},
        "b.c": {"arrival": {"rate": 1.0}, "route": ["cell 1.2", "b", {"station": "cell 1.2", "priority": 7}]},
    },
}


@pytest.fixture(scope="module")
def network():
    return qnjax.from_dict(MODEL)


def test_a_star_is_one_name_whatever_dots_it_holds(network):
    with warnings.catch_warnings(action="error"):
        assert network.paths("classes.a.route.*.probability") == ["classes.a.route.1.probability"]
        assert network.paths("stations.*.speed") == ["stations.cell 1.2.speed", "stations.b.speed"]
        assert network.paths("classes.b.c.*.rate") == ["classes.b.c.arrival.rate"]
    assert network.replace({"classes.a.route.*.probability": 0.9})["classes.a.route.1.rework.probability"] == 0.1


def test_a_star_that_only_matches_several_names_still_works_and_warns(network):
    with pytest.warns(qnjax.QnjaxWarning, match="write a . for each"):
        assert network.paths("stations.*.mean") == ["stations.cell 1.2.service.mean", "stations.b.service.mean"]


def test_an_order_of_the_classes_sets_their_priorities(network):
    ordered = network.replace({"priority_order": "b.c > a"})
    assert ordered["classes.*.priority"].tolist() == [0, 1] and network["classes.a.priority"] == 0
    flows = qnjax.Flows(ordered.designs())
    assert flows.visit_priority[:, 0].tolist() == ordered.rebuilt().structure.floor.priority.tolist() == [0, 0, 1, 0, 7]
    assert flows.priority_levels.tolist() == [1, 1, 2, 3, 0]
    with pytest.raises(qnjax.InputError, match="each of the 2 classes once"):
        network.replace({"priority_order": ["a", "a"]})


def test_a_swept_priority_is_refused_by_a_method_that_knows_none():
    with pytest.raises(qnjax.NotApplicableError, match="'priority'"):
        qnjax.sweep(qnjax.line([0.5]), qnjax.grid({"classes.jobs.priority": [0, 1]}), method="multiclass")


def test_too_many_moves_are_refused_before_any_is_built(monkeypatch):
    monkeypatch.setattr(compiler._Compiler, "fixed_route", None)
    route = [{"station": "b", "probability": 0.5}] * 4000
    with pytest.raises(qnjax.InputError, match="more than 5,000,000 moves"):
        qnjax.from_dict(MODEL | {"classes": {"a": {"arrival": {"rate": 1.0}, "route": route}}})


def test_the_wait_under_qna_has_no_jump_between_whole_numbers_of_servers():
    network = qnjax.line([0.5], 0.2, arrival_scv=0.2)
    wait = jax.vmap(lambda m: qnjax.evaluate(network.replace({"stations.s1.servers": m}), "qna").wait[0])
    found = wait(np.array([1, 1.0001, 1.9999, 2, 1.25, 1.5, 1.75]))
    assert_allclose(found[np.array([1, 2])], found[np.array([0, 3])], rtol=1e-3)
    assert_allclose(found[np.array([0, 3])], [0.1 * np.exp(-0.64 / 0.6), 0.2 * 0.1 / 3], rtol=1e-9)
    assert (np.diff(found[np.array([0, 4, 5, 6, 3])]) < 0).all()


def test_a_standard_deviation_is_set_after_its_mean(network):
    changed = network.replace({"stations.b.service.std": 0.2, "stations.b.service.mean": 0.4})
    assert_allclose([changed["stations.b.service.scv"], changed["stations.b.service.std"]], [0.25, 0.2])
    with pytest.raises(qnjax.InputError, match="sets the same parameter"):
        network.replace({"stations.b.service.std": 0.2, "stations.b.service.cv": 1})


def test_a_value_on_the_command_line_may_have_a_unit(cli, tmp_path):
    qnjax.save(qnjax.from_dict(qnjax.line([0.6]).to_dict() | {"time_unit": "min"}), model := tmp_path / "line.toml")
    settings = "--set", "stations.s1.service.mean=90 s", "--set", "load=75%"
    run = cli("evaluate", model, "--method", "qna", "--format", "json", *settings)
    assert json.loads(run.out)["stations"]["s1"]["wait"] == pytest.approx(4.5)
