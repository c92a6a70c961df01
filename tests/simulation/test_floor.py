"""Priorities, sharing, batches, stops and dispatch against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq
from simulation.checks import near, run, station

import qnjax
from benchmarks.simulation_accuracy import exact_wait

FIXED = {"mean": 1, "scv": 0}


def two_classes(**keys):
    """Loads of 0.3 and 0.4, and residual works of 0.075 and 0.6."""
    services = {"high": {"mean": 0.5, "scv": 0}, "low": {"mean": 1, "scv": 2}}
    jobs = {
        name: {"arrival": {"rate": rate}, "priority": level, "route": [{"station": "s", "service": services[name]}]}
        for name, rate, level in (("high", 0.6, 1), ("low", 0.4, 0))
    }
    return {"stations": {"s": keys}, "classes": jobs}


@pytest.mark.parametrize(
    ("discipline", "waits"),
    [
        ("priority", [0.675 / 0.7, 0.675 / (0.7 * 0.3)]),  # Cobham
        ("fifo", [0.675 / 0.3] * 2),
        ("preemptive", [0.075 / 0.7, 0.675 / (0.7 * 0.3) + 1 / 0.7 - 1]),
        ("sharing", [0.5 / 0.3 - 0.5, 1 / 0.3 - 1]),
    ],
)
def test_disciplines(discipline, waits):
    result = run(two_classes(discipline=discipline))
    near(result, "classes.*.stations.s.wait", waits)
    near(result, "classes.*.sojourn", np.add(waits, [0.5, 1]))
    near(result, "stations.s.utilization", 0.7)


def test_preemption_on_several_servers_hides_the_lower_class():
    jobs = {name: {"arrival": {"rate": 1}, "priority": k, "route": ["s"]} for k, name in enumerate(("low", "high"))}
    result = run(
        {"stations": {"s": {"servers": 3, "service": {"mean": 1}, "discipline": "preemptive"}}, "classes": jobs}
    )
    near(result, "classes.high.wait", exact_wait(1 / 3, 1, 3))
    near(result, "stations.s.wait", exact_wait(2 / 3, 1, 3))


def test_shared_servers_do_not_feel_the_law_of_the_service():
    result = run(station({"rate": 2}, servers=3, service={"mean": 1, "scv": 3}, discipline="sharing"))
    near(result, "stations.s.wait", exact_wait(2 / 3, 1, 3))


@pytest.mark.parametrize("least", [1, 2, 4])
def test_bulk_service(least):
    """Neuts's M/M(a,b)/1 with unit service: the chance of n waiting behind a busy server falls as r^n."""
    rate, most = 2.5, 4
    r = brentq(lambda r: r ** (most + 1) - (rate + 1) * r + rate, 0, 1 - 1e-6)
    busy, idle = r ** np.arange(400), np.cumsum(r ** np.arange(least)) / rate
    queue = (busy @ np.arange(400) + idle @ np.arange(least)) / (busy.sum() + idle.sum())
    result = run(station({"rate": rate}, service={"mean": 1}, batch={"min": least, "max": most}))
    near(result, "stations.s.wait", queue / rate)
    near(result, "stations.s.batch_size", rate * (busy.sum() + idle.sum()) / busy.sum())
    near(result, "stations.s.utilization", rate / most)


@pytest.mark.parametrize(("families", "wait"), [(("x", "x"), 0.5), (("x", "y"), 1.0)])
def test_only_a_family_shares_batches(families, wait):
    jobs = {f"c{k}": {"arrival": {"rate": 1}, "route": [{"station": "s", "family": f}]} for k, f in enumerate(families)}
    near(
        run({"stations": {"s": {"servers": "inf", "service": FIXED, "batch": 3}}, "classes": jobs}),
        "stations.s.wait",
        wait,
    )


def test_a_batch_starts_as_soon_as_it_can():
    """Of a group of three, the first finds the server idle, and the others follow as one batch."""
    result = run(station({"rate": 1, "scv": 0, "batch": 3}, service=FIXED, batch={"min": 1, "max": 5}))
    assert [result["stations.s.batch_size"], result["stations.s.wait"]] == pytest.approx([1.5, 2 / 3], rel=1e-3)


def test_group_arrivals_and_a_delay():
    result = run(station({"rate": 0.6, "batch": 3}, service={"mean": 1}, delay={"mean": 4}))
    near(result, "stations.s.wait", (0.6 + 1) / 0.4)
    near(result, "stations.s.in_system", 0.6 * 5)
    near(result, "stations.s.sojourn", 5)
    near(result, "classes.c.sojourn", 9)
    near(result, "network.in_system", 0.6 * 9)


def test_round_robin_makes_erlang_arrivals():
    job = {"arrivals": {"d": {"rate": 1.2}}, "routing": {"d": {"a": 0.5, "b": 0.5}}, "dispatch": {"d": "round-robin"}}
    stations = {"d": {"service": {"mean": 0}}, "a": {"service": {"mean": 1}}, "b": {"service": {"mean": 1}}}
    result = run({"stations": stations, "classes": {"c": job}})
    root = brentq(lambda x: x - (1.2 / (2.2 - x)) ** 2, 0, 0.99)
    near(result, "stations.a.wait", root / (1 - root))
    near(result, "stations.b.arrival_scv", 0.5)


@pytest.mark.parametrize("discipline", ["priority", "preemptive", "sharing"])
def test_failures_by_the_clock(discipline):
    """Gaver (1962): M/G/1 with completion times, plus the rest of a repair that began while the server was idle."""
    down = {"mtbf": 8, "mttr": 2, "repair_scv": 1, "by": "clock"}
    result = run(station({"rate": 0.4}, service={"mean": 1}, breakdowns=down, discipline=discipline))
    near(result, "stations.s.wait", 0.4 * (2 * 1.25**2 + 1) / (2 * 0.5) + 0.2 * 2)
    near(result, "classes.c.sojourn", 0.4 * (2 * 1.25**2 + 1) / (2 * 0.5) + 0.2 * 2 + 1.25)
    near(result, "stations.s.utilization", 0.6)


@pytest.mark.parametrize("discipline", ["preemptive", "sharing"])
def test_failures_at_work_stop_the_whole_server(discipline):
    down = {"mtbf": 8, "mttr": 2, "repair_scv": 1}
    result = run(station({"rate": 0.4}, service={"mean": 1}, breakdowns=down, discipline=discipline))
    near(result, "stations.s.wait", 0.4 * (2 * 1.25**2 + 1) / (2 * 0.5))


def test_a_stop_after_each_job_lengthens_the_service_for_those_behind():
    result = run(station({"rate": 0.3}, service={"mean": 1}, maintenance=[{"jobs": 1, "time": FIXED}]))
    near(result, "stations.s.wait", 0.3 * 5 / (2 * 0.4))
    near(result, "stations.s.utilization", 0.6)


@pytest.mark.parametrize(("servers", "wait"), [(1, 0.4 * 2), (2, 0)])
def test_stops_by_the_clock_are_staggered(servers, wait):
    stops = [{"every": 10, "time": {"mean": 4, "scv": 0}}]
    result = run(station({"rate": 1}, servers=servers, service={"mean": 0}, maintenance=stops))
    near(result, "stations.s.wait", wait)
    assert result["stations.s.utilization"] == pytest.approx(0.4, rel=2e-3)


@pytest.mark.parametrize("discipline", ["priority", "preemptive", "sharing"])
def test_all_keys_together_keep_the_flows(discipline):
    oven = {
        "servers": 3,
        "service": {"law": "triangular", "low": 0.5, "mode": 1, "high": 3},
        "discipline": discipline,
        "batch": {"min": 2, "max": 3},
        "delay": FIXED,
        "setup": {"mean": 0.3, "every": 2},
        "breakdowns": {"mtbf": 20, "mttr": 1, "by": "clock"},
        "maintenance": [{"every": 30, "time": {"mean": 2}}, {"jobs": 25, "time": FIXED}],
    }
    bake = {"station": "oven", "family": "x"}
    route = [bake, {"station": "saw", "probability": 0.8, "rework": {"to": 0, "probability": 0.2}}]
    jobs = {
        "a": {"arrival": {"rate": 1, "batch": 2, "sources": 3, "scv": 2}, "route": route},
        "b": {"arrival": {"rate": 0.5}, "priority": 1, "route": [bake, {"station": "oven", "batch": 1}]},
    }
    network = qnjax.from_dict({"stations": {"oven": oven, "saw": {"service": {"mean": 0.4}}}, "classes": jobs})
    result, flows = run(network), qnjax.Flows(network.designs())
    near(result, "stations.*.utilization", np.asarray(flows.utilization)[:, 0])
    near(result, "classes.*.throughput", [1, 0.5])
    assert result["network.in_system"] == pytest.approx(1.5 * result["network.sojourn"], rel=0.01)
