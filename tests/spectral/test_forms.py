"""One network, written in ways that take different paths through the solver, has one answer."""

import copy

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnjax
from qnjax.linalg import loops
from qnjax.methods.spectral import Spectral

STATIONS = {
    "a": {"servers": 3, "service": {"mean": 1.5, "scv": 0.1}},
    "b": {"service": {"mean": 0.4, "scv": 4.0}},
    "c": {"service": {"mean": 0.5, "scv": 0.0}},
}
ARRIVAL = {"rate": 1.0, "scv": 3.0}
NOBODY = {"arrival": {"rate": 0.0, "scv": 5.0}, "route": [{"station": "c", "service": {"mean": 9.0}}, "a"]}


def waits(classes, stations=STATIONS):
    result = qnjax.evaluate(qnjax.from_dict({"stations": stations, "classes": classes}), "spectral")
    return np.asarray(result.wait)


def test_a_line_as_a_forest_as_a_graph_and_as_classes():
    route = {"arrival": ARRIVAL, "route": ["a", "b", "c"]}
    table = {"arrivals": {"a": ARRIVAL}, "routing": {"a": {"b": 1}, "b": {"c": 1}, "c": {"a": 0}}}
    expected = waits({"jobs": route})
    assert_allclose(waits({"jobs": table}), expected, rtol=1e-9)
    spare = {"spare": {"servers": 7, "service": {"mean": 1e6, "scv": 50.0}}}
    assert_allclose(waits({"jobs": route, "nobody": NOBODY}, spare | STATIONS), [0, *expected], rtol=1e-9)


def test_a_tree_as_a_forest_and_as_a_graph():
    arrivals, routing = {"a": ARRIVAL, "c": {"rate": 0.5, "scv": 0.2}}, {"a": {"b": 0.4, "c": 0.5}}
    looped = routing | {"b": {"c": 0}}
    assert_allclose(*(waits({"jobs": {"arrivals": arrivals, "routing": r}}) for r in (routing, looped)), rtol=1e-9)


def test_sampling_and_rework_along_a_route_and_as_a_graph():
    steps = [
        {"station": "a", "probability": 0.5},
        {"station": "b", "rework": {"to": 0, "probability": 0.2}},
        {"station": "c", "probability": 0.9, "rework": {"to": 0, "probability": 0.25}},
    ]
    route = {"arrival": ARRIVAL, "route": steps}
    assert_allclose(waits({"jobs": route, "nobody": NOBODY}), waits({"jobs": route}), rtol=1e-9)


def test_two_classes_as_routes_and_as_tables():
    short = {"mean": 0.1, "scv": 0.5}
    regular = {"rate": 0.6, "scv": 0.0}
    routes = {
        "x": {"arrival": ARRIVAL, "route": ["a", "b", {"station": "c", "rework": {"to": 1, "probability": 0.2}}]},
        "y": {"arrival": regular, "route": [{"station": "c", "service": short}, "a"]},
    }
    tables = {
        "x": {"arrivals": {"a": ARRIVAL}, "routing": {"a": {"b": 1}, "b": {"c": 1}, "c": {"b": 0.2}}},
        "y": {"arrivals": {"c": regular}, "routing": {"c": {"a": 1}}, "service": {"c": short}},
    }
    assert_allclose(waits(routes), waits(tables), rtol=1e-9)


def test_both_ways_of_closing_loops_match_the_inverse():
    rng = np.random.default_rng(0)
    for ports in (4, 30):
        response = (rng.normal(size=(ports + 2, ports + 3, 2, 1, 2)) @ [1, 1j]) / ports
        gain = rng.normal(size=(ports, 2, 3, 2)) @ [0.5, 0.5j]
        closed = jax.jit(loops.close)(response, gain)[:, :, 1, 2]
        feedback = np.zeros((ports + 3, ports + 2), complex)
        feedback[:ports, :ports] = np.diag(gain[:, 1, 2])
        matrix = response[:, :, 1, 0]
        assert_allclose(closed, np.linalg.solve(np.eye(ports + 2) - matrix @ feedback, matrix), rtol=1e-9)


def test_a_reordered_line_equals_the_line_written_in_that_order():
    network = qnjax.from_dict({"stations": STATIONS, "classes": {"jobs": {"arrival": ARRIVAL, "route": list("abc")}}})
    found = qnjax.evaluate(network.replace({"order": ["c", "a", "b"]}), "spectral").wait
    assert_allclose(found, waits({"jobs": {"arrival": ARRIVAL, "route": list("cab")}}), rtol=1e-9)


def test_overload_leaves_the_stations_before_it_alone():
    jobs = {"jobs": {"arrival": ARRIVAL, "route": ["a", "b", "c"]}}
    slow = copy.deepcopy(STATIONS)
    slow["c"]["service"]["mean"] = 3.0
    assert_allclose(waits(jobs, slow), [*waits(jobs)[:2], np.inf], rtol=0.01)


def test_too_many_stations_with_loops_are_refused():
    names = [f"s{j}" for j in range(1200)]
    model = {
        "stations": {name: {"service": {"mean": 0.1}} for name in names},
        "classes": {"jobs": {"arrival": ARRIVAL, "route": [*names, "s0"]}},
    }
    with pytest.raises(qnjax.NotApplicableError, match="use the method qna"):
        qnjax.evaluate(qnjax.from_dict(model), "spectral")


@pytest.mark.parametrize("frequencies", [0, 7, 12.5, True, "many", 1000])
def test_frequencies_are_checked(frequencies):
    with pytest.raises(qnjax.InputError, match="option frequencies"):
        Spectral(frequencies=frequencies)


def test_numpy_integers_count_as_frequencies():
    assert Spectral(frequencies=np.int64(20)) == Spectral(frequencies=20)
    assert type(Spectral(frequencies=np.int32(20)).frequencies) is int
    with pytest.raises(qnjax.InputError, match="option full_precision"):
        Spectral(full_precision="no")
