"""The engine with real queues beside the FIFO engine and the corpus, and as it is run."""

import runpy
import subprocess
import sys

import numpy as np
import pytest
from simulation.checks import near, run, station

import qnjax
from benchmarks import simulation_features
from benchmarks.corpus.quick import simulated
from qnjax.simulation import choice
from qnjax.simulation.queues.engine import QueueEngine
from qnjax.simulation.queues.native import entry_point

SHORT = {"precision": None, "max_visits": 2e5, "replications": 4}
STATIONS = {
    "a": {"servers": 2, "service": {"mean": 0.6, "law": "weibull", "scv": 2}, "breakdowns": {"mtbf": 9, "mttr": 1}},
    "b": {"service": {"mean": 0.2, "law": "empirical", "samples": [1, 2, 6]}, "setup": {"mean": 0.2, "every": 3}},
    "c": {"servers": "inf", "service": {"mean": 3, "scv": 4}},
}
ROUTE = ["a", {"station": "c", "probability": 0.5}, {"station": "b", "rework": {"to": 0, "probability": 0.2}}]
CLASSES = {
    "x": {"arrival": {"rate": 0.8, "scv": 0.5, "sources": 3}, "route": ROUTE},
    "y": {"arrivals": {"b": {"rate": 0.5, "periodic": {"size": 3, "spacing": 0.2}}}, "routing": {"b": {"a": 0.6}}},
}
SHOP = {"stations": STATIONS, "classes": CLASSES}


def test_both_engines_play_the_same_jobs(monkeypatch):
    fifo = qnjax.simulate(qnjax.from_dict(SHOP), **SHORT)
    monkeypatch.setattr(choice, "ENGINES", (QueueEngine,))
    queues = qnjax.simulate(qnjax.from_dict(SHOP), **SHORT)
    for path in ("classes.*.*", "classes.*.sojourn_p99", "network.sojourn_p95", "network.sojourn_half_width"):
        assert queues[path] == pytest.approx(fifo[path], rel=1e-7), path
    # One counts a visit when it begins, and the other when it ends.
    for path in ("stations.*.*", "stations.*.sojourn_p95", "stations.*.wait_p90", "classes.*.stations.*.wait"):
        assert queues[path] == pytest.approx(fifo[path], rel=0.01), path


def test_designs_share_random_numbers_on_any_threads():
    network = qnjax.from_dict(station({"rate": 0.6}, service={"mean": 1}, capacity=50))
    base = qnjax.simulate(network, threads=1, **SHORT)
    assert base.to_dict() == qnjax.simulate(network, threads=3, **SHORT).to_dict()
    faster = qnjax.simulate(network.replace({"stations.s.speed": 1.005}), **SHORT)
    assert 1 - faster.wait[0] / base.wait[0] == pytest.approx(0.005 * (1 + 1 / 0.4), abs=0.005)


@pytest.mark.parametrize("keys", [{}, {"discipline": "preemptive"}])
def test_tails_of_a_station_and_of_the_network(keys):
    result = run(station({"rate": 0.5}, service={"mean": 1}, **keys))
    for path in ("stations.s.sojourn_p95", "network.sojourn_p95"):
        near(result, path, 2 * np.log(20))
    near(result, "classes.c.stations.s.wait", 1)
    assert result.sojourn == result["classes.*.sojourn"] and "sojourn" not in result.to_frame()


def test_an_arrival_pattern_bunches_the_jobs():
    """All of a period's Poisson(4) jobs come at once, and each waits for half of the others."""
    model = station({"rate": 0.4}, service={"mean": 0.1, "scv": 0})
    result = run(model | {"arrival_pattern": {"lengths": [0, 10], "shares": [1, 0]}})
    near(result, "stations.s.wait", 0.1 * 4 / 2)
    near(result, "classes.c.throughput", 0.4)


def test_the_first_network_of_each_family_of_the_corpus():
    cases = [case for case in simulation_features.corpus() if case["name"].endswith("_1")]
    gaps = np.concatenate([simulation_features.gaps(case, 1e6) for case in cases])
    assert len(cases) == 10 and np.mean(gaps <= 1) > 0.85 and gaps.max() < 2.5


def test_drawn_models_are_simulated_by_visit():
    found, exact = simulated(SHOP, 4e5), run(SHOP, 0.05)
    assert found["visit_flow"] == pytest.approx([1, 0.5, 1, 0.3, 0.5], rel=0.02)
    assert found["sojourn_p95"] == pytest.approx(exact.sojourn_p95, rel=0.06) and abs(found["drift"]) < 0.1


def test_compare_leaves_out_what_a_method_cannot_take():
    network = qnjax.from_dict(station({"rate": 2}, service={"mean": 1}, capacity=1))
    table = qnjax.compare(network, ["jackson"], metrics=["classes.*.loss_probability"], precision=0.05)
    assert table["simulation"].item() == pytest.approx(2 / 3, abs=0.01)
    assert "capacity" in table.attrs["not_applicable"]["jackson"]


def test_numba_is_imported_only_when_needed():
    code = "import sys, qnjax.simulation.compare; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_package_is_cached_in_the_home_folder_or_not_at_all(tmp_path, monkeypatch, home_is_writable):
    """A file stands where each folder would be made, which stops even the superuser."""
    source, home = tmp_path / "source.py", tmp_path / "home"
    source.write_text("def double(x):\n    return 2 * x\n")
    (tmp_path / "__pycache__").touch()
    home.mkdir() if home_is_writable else home.touch()
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(home))
    assert entry_point(runpy.run_path(str(source), run_name=__name__)["double"])(2) == 4
    assert any(tmp_path.rglob("*.nbc")) == home_is_writable
