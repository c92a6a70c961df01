"""Closed forms that both methods must meet. All the cases stand side by side in one model, which compiles once."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnjax

RATES, MEANS, SCVS = np.array([0.2, 0.3, 0.25]), np.array([0.8, 1.2, 0.9]), np.array([0.0, 2.0, 0.5])
RANKS = ("top", "middle", "low")
STATIONS = {
    "cobham": {},
    "resume": {"discipline": "preemptive"},
    "pool": {"servers": 3},
    "resume_pool": {"servers": 3, "discipline": "preemptive"},
    "failing": {"breakdowns": {"mtbf": 90, "mttr": 10, "repair_scv": 0.5, "by": "clock"}},
    "shared": {"servers": 2, "discipline": "sharing", "delay": {"mean": 3, "scv": 0}},
    "shared_too": {"discipline": "sharing"},
    "groups": {},
    "furnace": {"servers": "inf", "batch": 4},
    "kiln": {"servers": "inf", "batch": 6},
}


def step(station, mean, scv, **more):
    return {"station": station, "service": {"mean": float(mean), "scv": float(scv)}} | more


def model():
    classes = {}
    for k, rank in enumerate(RANKS):
        for name in ("cobham", "resume", "failing", "pool", "resume_pool"):
            service = (3.0, 1.0) if "pool" in name else (MEANS[k], SCVS[k])
            classes[f"{name}_{rank}"] = {"priority": -k, "arrival": {"rate": RATES[k]}, "route": [step(name, *service)]}
    again = step("shared", 0.5, 0, rework={"to": 0, "probability": 0.2})
    classes["loop"] = {"arrival": {"rate": 0.4}, "route": [step("shared", 2, 4), step("shared_too", 1.4, 0.1), again]}
    classes["grouped"] = {"arrival": {"rate": 0.6, "batch": 3}, "route": [step("groups", 1.1, 0.4)]}
    classes["baked"] = {"arrival": {"rate": 0.5, "scv": 3}, "route": [step("furnace", 7, 0), step("kiln", 2, 1)]}
    return {"stations": STATIONS, "classes": classes}


@pytest.fixture(scope="module", params=["qna", "spectral"])
def result(request):
    return qnjax.evaluate(qnjax.from_dict(model()), request.param)


def waits(result, name):
    return [result[f"classes.{name}_{rank}.wait"] for rank in RANKS]


def erlang_wait(servers, load, mean):
    last = load**servers / math.factorial(servers) / (1 - load / servers)
    return last / (last + sum(load**n / math.factorial(n) for n in range(servers))) * mean / (servers - load)


def spare(loads):
    """One less the load of each class and those above it, and of those above it only."""
    return 1 - np.cumsum(loads), 1 - np.cumsum(loads) + loads


def test_priorities_in_mg1(result):
    residual, (own, above) = RATES * MEANS**2 * (1 + SCVS) / 2, spare(RATES * MEANS)
    assert_allclose(waits(result, "cobham"), residual.sum() / (own * above), rtol=1e-8)
    assert_allclose(waits(result, "resume"), np.cumsum(residual) / (own * above) + MEANS / above - MEANS, rtol=1e-8)


def test_priorities_in_mmm(result):
    own, above = spare(RATES)
    assert_allclose(waits(result, "pool"), erlang_wait(3, 3 * RATES.sum(), 3) * own[-1] / (own * above), rtol=1e-8)
    queues = [rate * erlang_wait(3, 3 * rate, 3) for rate in np.cumsum(RATES)]
    assert_allclose(waits(result, "resume_pool"), np.diff(queues, prepend=0) / RATES, rtol=1e-8)


def test_failures_by_the_clock_in_mg1(result):
    """Avi-Itzhak and Naor 1963: a job that finds the station empty may find it under repair."""
    longer = MEANS / 0.9
    second = longer**2 * (1 + SCVS) + MEANS * 1.5 * 10**2 / 90
    own, above = spare(RATES * longer)
    residual = RATES @ second / 2 + own[-1] * 0.1 * 10 * 1.5 / 2
    assert_allclose(waits(result, "failing"), residual / (own * above), rtol=1e-8)


def test_a_network_of_sharing_stations_has_product_form(result):
    first, second = 0.5 * erlang_wait(2, 0.5 * 2.5, 2.5), 0.5 * erlang_wait(1, 0.5 * 1.4, 1.4)
    assert_allclose(result["classes.loop.wait"], (first + second) / 0.4, rtol=1e-8)
    assert_allclose(result["classes.loop.sojourn"], (first + second) / 0.4 + (2.5 + 1.4 + 6) / 0.8, rtol=1e-8)


def test_groups_in_mg1(result):
    assert_allclose(result["stations.groups.wait"], 1.1 * (0.66 * 1.4 + 2) / (2 * 0.34), rtol=1e-8)


def test_full_batches_at_ample_servers_wait_only_to_fill(result):
    assert_allclose(result["stations.furnace.wait"], 3 / (2 * 0.5), rtol=1e-8)
    assert_allclose(result["stations.kiln.wait"], np.mean([0, 4, 2]) / 0.5, rtol=1e-8)  # so many wait, in turn
    assert_allclose([result["stations.furnace.batch_size"], result["stations.groups.batch_size"]], [4, 1])
