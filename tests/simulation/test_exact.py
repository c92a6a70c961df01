"""The simulator against closed forms, a replay, the corpus and Ciw."""

import math

import numpy as np
import pytest
from simulation.checks import near, run, station

import qnjax
from benchmarks.simulation import corpus
from benchmarks.simulation_accuracy import exact_wait
from qnjax.model.network import build
from qnjax.model.structure import Trace
from qnjax.simulation.simulate import simulate


@pytest.mark.parametrize(
    ("service", "scv"),
    [
        ({"scv": 0}, 0),
        ({"scv": 4}, 4),
        ({"law": "lognormal", "scv": 0.8}, 0.8),
        ({"law": "erlang", "phases": 3}, 1 / 3),
        ({"law": "uniform", "scv": 0.25}, 0.25),
        ({"law": "empirical", "samples": [1, 1, 4]}, 0.5),
        ({"law": "triangular", "low": 0, "mode": 0, "high": 1}, 0.5),
        ({"law": "pareto", "scv": 0.1}, 0.1),
    ],
)
def test_pollaczek_khinchine(service, scv):
    result = run(station({"rate": 0.5}, service={"mean": 2, **service}, speed=2))
    near(result, "stations.s.wait", exact_wait(0.5, scv, 1))
    near(result, "stations.s.delay_probability", 0.5)
    near(result, "stations.s.departure_scv", 0.75 + 0.25 * scv)


def test_every_metric_of_a_jackson_network():
    network = qnjax.from_dict(
        {
            "stations": {
                "a": {"servers": 3, "service": {"mean": 1.2}},
                "b": {"service": {"mean": 0.5}, "cost": 2},
                "c": {"servers": "inf", "service": {"mean": 4}},
            },
            "classes": {
                "x": {
                    "arrivals": {"a": {"rate": 0.6}, "b": {"rate": 0.2}},
                    "routing": {"a": {"a": 0.1, "b": 0.4, "c": 0.3}, "c": {"a": 0.5}},
                },
                "y": {
                    "arrival": {"rate": 0.4},
                    "route": [
                        {"station": "c", "probability": 0.5},
                        {"station": "b", "probability": 0.3},
                        {"station": "a", "probability": 0.8, "rework": {"to": 1, "probability": 0.4}},
                    ],
                },
            },
        }
    )
    result, exact = run(network), qnjax.evaluate(network, "jackson")
    for name in ("arrival_rate", "utilization", "wait", "queue_length", "in_system"):
        near(result, f"stations.*.{name}", np.asarray(exact[f"stations.*.{name}"]))
    for path in ("classes.*.throughput", "classes.*.wait", "classes.*.sojourn"):
        near(result, path, np.asarray(exact[path]))
    for name in ("sojourn", "in_system", "max_utilization", "cost"):
        near(result, f"network.{name}", float(exact[f"network.{name}"]))


def test_tails_of_mm1_and_departures_of_mmm():
    result = run(qnjax.line([0.7]))
    stay = 0.7 / 0.3
    near(result, "classes.jobs.sojourn_p95", stay * math.log(20))
    near(result, "classes.jobs.sojourn_std", stay)
    near(result, "stations.s1.wait_p90", stay * math.log(7))
    near(result, "stations.s1.wait_exceeds_2", 0.7 * math.exp(-2 / stay))
    assert result["stations.s1.wait_p20"] == 0
    result = run(qnjax.line([16.0, 3.0], servers=[20, math.inf]), 0.05)
    near(result, "stations.s1.wait", 16 * exact_wait(0.8, 1, 20))
    near(result, "stations.*.departure_scv", np.ones(2))


def test_a_deterministic_line_never_waits():
    result = run(qnjax.line([0.3, 0.9, 0.9, 0.1], 0.0, arrival_scv=0.0))
    assert not result.wait.any() and not result.delay_probability.any()
    assert result.sojourn_p95 == pytest.approx(2.2)
    assert result.departure_scv == pytest.approx(0, abs=1e-9)


def test_breakdowns_and_setups_give_the_effective_moments():
    outages = {"breakdowns": {"mtbf": 1.5, "mttr": 0.5, "repair_scv": 2}, "setup": {"mean": 1, "scv": 0.3, "every": 4}}
    network = qnjax.from_dict(station({"rate": 0.35}, service={"mean": 2, "scv": 0.2}, speed=2, **outages))
    result, exact = run(network), qnjax.evaluate(network, "qna")  # which is exact for M/G/1
    near(result, "stations.s.utilization", 0.35 * (4 / 3 + 0.25))
    near(result, "stations.s.wait", float(exact.wait[0]))


def test_breakdowns_and_setups_are_events_and_not_moments():
    outages = {"breakdowns": {"mtbf": 2, "mttr": 10, "repair_scv": 0}, "setup": {"mean": 2, "scv": 0, "every": 4}}
    result = run(station({"rate": 1}, servers="inf", service={"mean": 1, "scv": 0}, **outages))
    near(result, "classes.c.sojourn_exceeds_1.5", 1 - 0.75 * math.exp(-0.5))
    near(result, "classes.c.sojourn_exceeds_15", 1 - 1.5 * math.exp(-0.5))
    assert result.sojourn_p50 == pytest.approx(3)


@pytest.mark.parametrize("spacing", [0.0, 0.25])
def test_periodic_bursts(spacing):
    result = run(station({"rate": 2, "periodic": {"spacing": spacing, "size": 5}}, service={"mean": 0.4, "scv": 0}))
    assert result.wait[0] == pytest.approx(2 * (0.4 - spacing / 2), rel=2e-3)


def test_many_sources():
    near(run(station({"rate": 1, "sources": 7}, service={"mean": 0.6})), "stations.s.wait", 0.9)
    result = run(station({"rate": 1, "sources": 3000, "scv": 4}, service={"mean": 0.3}))
    assert result.wait[0] == pytest.approx(0.09 / 0.7, rel=0.04)  # so many slow sources are Poisson to a fast queue


def test_regular_sources_are_averaged_over_their_phases():
    # Two sources of period 2: a job waits if the other came less than 0.8 before it, and then for 0.4 on average.
    result = run(station({"rate": 1, "sources": 2, "scv": 0}, service={"mean": 0.8, "scv": 0}), 0.11)
    assert result.run.replications > 16
    near(result, "stations.s.wait", 0.4 * 0.4)


def test_a_trace_is_replayed_in_order():
    gaps = np.sort(np.random.default_rng(0).exponential(size=200))
    gaps /= gaps.mean()
    trace = Trace("trace.csv", gaps, 2.0, gaps.var(), np.array([[0.5], [1.0]]), np.array([[1.0], [1.0]]))
    result = run(build(station({"trace": "trace.csv"}, service={"mean": 0.35, "scv": 0}), lambda *_: trace), 0.01)
    waits = [0.0]
    for gap in np.tile(gaps / 2, 2):
        waits.append(max(waits[-1] + 0.35 - gap, 0))
    near(result, "stations.s.wait", np.mean(waits[-200:]))
    near(result, "stations.s.arrival_scv", gaps.var())


@pytest.mark.parametrize(("scv", "servers"), [(0.5, 1), (1.0, 3)])
def test_intervals_cover_at_about_their_rate(scv, servers):
    network, truth = qnjax.line([1.0], scv, arrival_rate=0.6 * servers, servers=servers), exact_wait(0.6, scv, servers)
    runs = [simulate(network, seed=seed, precision=0.1, replications=6) for seed in range(60)]
    errors = np.array([abs(result.wait[0] - truth) / result.wait_half_width[0] for result in runs])
    assert (errors <= 1).mean() >= 0.86
    assert 0.17 < np.median(errors) < 0.42  # Student's t with 5 degrees gives 0.28, so they are not too wide either


@pytest.mark.parametrize("name", ["line_1", "split_merge_5", "feedback_1", "multi_server_7", "routes_5", "reentrant_2"])
def test_corpus(name):
    case = next(case for case in corpus() if case["name"] == name)
    result = simulate(qnjax.from_dict(case["model"]), precision=None, max_visits=5e6)
    assert np.all(np.abs(result.wait - case["wait"]) <= 2 * np.hypot(result.wait_half_width, case["half_width"]) + 1e-9)
    assert result.arrival_rate == pytest.approx(case["arrival_rate"], rel=0.03)


def test_agrees_with_ciw_on_a_reentrant_model():
    pytest.importorskip("ciw")
    from benchmarks import simulation_ciw

    def step(name, mean, scv, **more):
        return {"station": name, "service": {"mean": mean, "scv": scv}, **more}

    first = [step("a", 0.2, 0.5), step("b", 1.0, 1), step("a", 0.5, 0), step("c", 0.6, 2, probability=0.5)]
    second = [step("c", 0.4, 0.25), step("a", 0.3, 1), step("b", 0.9, 0), step("c", 0.3, 1)]
    model = {
        "stations": {"a": {}, "b": {"servers": 2}, "c": {}},
        "classes": {
            "x": {"arrival": {"rate": 0.6, "scv": 2}, "route": first},
            "y": {"arrival": {"rate": 0.5, "scv": 0.5}, "route": second},
        },
    }
    waits = np.array([simulation_ciw.run(model, 3000, seed)[0] for seed in range(10)])
    result, width = run(model, 0.01), 2.26 * waits.std(0, ddof=1) / 10**0.5
    assert np.all(np.abs(result.wait - waits.mean(0)) <= 1.5 * np.hypot(width, result.wait_half_width))
    assert np.all(width < 0.1 * result.wait)
