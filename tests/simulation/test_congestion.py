"""Loss, patience, blocking and closed classes against closed forms; deadlock, overload and refusals."""

import numpy as np
import pytest
from simulation.checks import near, run, station

import qnjax
from qnjax.errors import InfeasibleError, NotApplicableError

UNIT = {"service": {"mean": 1}}


def birth_death(rate, leaving):
    weights = np.cumprod(np.append(1, rate / np.asarray(leaving, float)))
    return weights / weights.sum()


def network(stations, **job):
    return {"stations": stations, "classes": {"c": job}}


@pytest.mark.parametrize(("rate", "servers", "capacity"), [(0.8, 1, 4), (5, 3, 8), (4, 4, 4), (4, "inf", 4)])
def test_finite_room_at_any_load(rate, servers, capacity):
    jobs = np.arange(capacity + 1)
    busy = np.minimum(jobs, float(servers))
    chance = birth_death(rate, busy[1:])
    result = run(station({"rate": rate}, servers=servers, capacity=capacity, **UNIT))
    for path in ("stations.s.loss_probability", "classes.c.loss_probability"):
        near(result, path, chance[-1])
    near(result, "network.throughput", chance @ busy)
    near(result, "stations.s.arrival_rate", rate)
    near(result, "stations.s.wait", chance @ (jobs - busy) / (chance @ busy))


def test_the_run_goes_on_until_the_loss_is_known():
    result = run(station({"rate": 5}, servers=9, capacity=9, service={"mean": 1, "scv": 0}))
    near(result, "classes.c.loss_probability", birth_death(5, range(1, 10))[-1])
    assert (
        result.to_frame("classes")["loss_probability_half_width"].item() <= 0.02 * result["classes.c.loss_probability"]
    )


def test_erlang_a():
    jobs = np.arange(200)
    queue = np.maximum(jobs - 3, 0)
    chance = birth_death(3.5, (jobs - queue + queue / 2)[1:])
    result = run(station({"rate": 3.5}, servers=3, patience={"mean": 2}, **UNIT))
    near(result, "stations.s.queue_length", chance @ queue)
    near(result, "classes.c.loss_probability", chance @ queue / 2 / 3.5)
    near(result, "stations.s.utilization", chance @ (jobs - queue) / 3)


def test_a_closed_cycle_against_mean_value_analysis():
    means, queues = np.array([1, 0.6, 0.8]), np.zeros(3)
    for jobs in range(1, 7):
        stays = means * (1 + queues)
        queues = jobs / (stays.sum() + 2) * stays
    stations = {name: {"service": {"mean": mean}} for name, mean in zip("abc", means, strict=True)}
    stations["c"]["delay"] = {"mean": 2, "scv": 0}
    result = run(network(stations, population=6, route=list("abc")))
    near(result, "stations.*.in_system", queues)
    near(result, "classes.c.sojourn", stays.sum() + 2)
    assert result["network.in_system"] == pytest.approx(6, rel=0.01)


def test_a_closed_class_takes_its_way_back_in_turn():
    routing = {"a": {"a": 0.25, "b": 0.75}, "b": {"a": 1}}
    result = run(
        network({"a": UNIT, "b": UNIT}, population=1, start="a", routing=routing, dispatch={"a": "round-robin"})
    )
    near(result, "classes.c.sojourn", 1.75)
    assert result.arrival_rate[1] / result.arrival_rate[0] == pytest.approx(0.75, abs=1e-3)


def test_a_lost_job_of_a_closed_class_starts_again():
    """Engset: five sources and two lines."""
    stations = {"think": {"servers": "inf", **UNIT}, "lines": {"servers": 2, "capacity": 2, **UNIT}}
    result = run(network(stations, population=5, route=["think", "lines"]))
    near(result, "classes.c.loss_probability", 6 / (1 + 4 + 6))


@pytest.mark.parametrize("keys", [{}, {"discipline": "sharing"}])
def test_a_blocked_pair(keys):
    """The first station is never starved. The second holds 0, 1 or 2 jobs, or 2 and blocks: all equally often."""
    stations = {"a": UNIT | keys, "b": {"capacity": 2, "when_full": "block", **UNIT}}
    result = run(network(stations, population=5, route=["a", "b"]))
    near(result, "network.throughput", 3 / 4)
    near(result, "stations.*.blocked", [1 / 4, 0])
    near(result, "stations.*.utilization", [3 / 4, 3 / 4])


def test_a_place_is_vacated_before_a_simultaneous_arrival():
    exact = {"service": {"mean": 0.1, "scv": 0}, "capacity": 1}
    result = run(network({"a": exact, "b": exact}, arrival={"rate": 10, "scv": 0}, route=["a", "b"]))
    assert result["classes.c.loss_probability"] < 1e-3 and result["classes.c.sojourn"] == pytest.approx(0.2)


def test_all_keys_together_lose_no_job_unseen():
    stops = {"breakdowns": {"mtbf": 20, "mttr": 1, "by": "clock"}, "maintenance": [{"jobs": 9, "time": {"mean": 1}}]}
    stations = {
        "a": {"servers": 2, "batch": {"min": 1, "max": 3}, "patience": {"mean": 3}, "discipline": "preemptive"},
        "b": {"capacity": 3, "when_full": "block", "discipline": "sharing", "delay": {"mean": 0.2}},
        "c": {"capacity": 4, "when_full": "block", "servers": 2},
    }
    jobs = {
        "open": {"arrival": {"rate": 1, "batch": 2}, "priority": 1, "route": list("abc")},
        "loop": {"population": 4, "route": ["a", "c", "c"]},
    }
    result = run({"stations": {name: keys | stops | UNIT for name, keys in stations.items()}, "classes": jobs})
    assert result["classes.open.throughput"] == pytest.approx(1 - result["classes.open.loss_probability"], rel=0.01)
    served = result.arrival_rate * (1 - result["stations.*.loss_probability"])
    assert served[0] == pytest.approx(result["network.throughput"], rel=0.01)
    assert np.all(result.utilization < 1) and np.all(result["stations.*.blocked"][:2] > 0.01)


def test_deadlock_names_its_stations():
    tight = {"capacity": 1, "when_full": "block", **UNIT}
    model = network({"feed": tight, "a": tight, "b": tight}, arrival={"rate": 0.3}, route=["feed", "a", "b", "a"])
    with pytest.raises(InfeasibleError, match=r"deadlock: 'a', 'b' are full"):
        run(model)


@pytest.mark.parametrize(
    "model",
    [
        network({"s": {"batch": 3, **UNIT}}, population=2, route=["s"]),
        station({"rate": 1}, batch=3, capacity=2, **UNIT),
    ],
)
def test_a_batch_that_cannot_fill_is_reported(model):
    with pytest.raises(InfeasibleError, match=r"'s' wait for a batch that can never fill"):
        run(model)


@pytest.mark.parametrize(("when_full", "name", "mean"), [("block", "a", 0.1), ("drop", "c", 2)])
def test_a_queue_that_grows_without_end_is_reported(when_full, name, mean):
    other = {"service": {"mean": mean}}
    stations = {"a": {"service": {"mean": 0.1}}, "b": {"capacity": 2, "when_full": when_full, **UNIT}, "c": other}
    with pytest.raises(InfeasibleError, match=rf"stations\.{name}: unstable.*grows without end"):
        run(network(stations, arrival={"rate": 1.5}, route=list("abc")))


def test_a_cycle_that_takes_no_time_is_reported():
    with pytest.raises(InfeasibleError, match="without any time passing"):
        run(network({"s": {"service": {"mean": 0}}}, population=1, route=["s"]))


@pytest.mark.parametrize(
    ("model", "place"),
    [
        (station({"rate": 0.5}, capacity=2.5, **UNIT), "stations.s.capacity"),
        (station({"rate": 0.5}, batch=2.5, **UNIT), "stations.s.batch"),
        (station({"rate": 0.5}, batch={"min": 1.5, "max": 3}, **UNIT), "stations.s.batch.min"),
        (station({"rate": 0.5, "batch": 1.5}, **UNIT), "classes.c.arrival.batch"),
        (network({"s": UNIT}, population=2.5, route=["s"]), "classes.c.population"),
    ],
)
def test_fractions_are_refused_by_name(model, place):
    with pytest.raises(NotApplicableError, match=rf"{place}: a simulation needs a whole number"):
        qnjax.simulate(qnjax.from_dict(model))
