"""The default method on networks with congestion. Each structure is compiled once, and serves many designs."""

import jax
import numpy as np
import pytest

import qnjax
from benchmarks.congestion import exact, product_form
from benchmarks.corpus import files

CORPUS = {case["name"]: case for case in files.read(files.DATA / "features.jsonl.gz")}


def line(*stations, **job):
    names = [f"s{j + 1}" for j in range(len(stations))]
    table = {name: {"servers": 2, "service": {"mean": 1.0}} | more for name, more in zip(names, stations, strict=True)}
    route = job or {"arrival": {"rate": 1.5}}
    return qnjax.from_dict({"stations": table, "classes": {"jobs": route | {"route": names}}})


BLOCKS = {"capacity": 4, "when_full": "block"}
DROPPING, CALLS = line({"capacity": 4}, {}), line({"patience": {"mean": 2.0}})
BLOCKING, UNLIMITED = line({"capacity": 4}, BLOCKS), line({}, {})


def at(network, **numbers):
    """The result with these numbers changed: s1_capacity=3 stands for stations.s1.capacity."""
    paths = {key: key.replace("_", ".") for key in numbers}
    paths = {
        key: f"classes.jobs.{path}" if key.startswith("arrival") else f"stations.{path}" for key, path in paths.items()
    }
    return qnjax.evaluate(network.replace({paths[key]: value for key, value in numbers.items()}))


@pytest.mark.parametrize(("rate", "m", "capacity"), [(0.7, 1, 3), (2.0, 2, 9), (30.0, 20, 25), (4.0, 5, 5)])
def test_m_m_m_k_is_exact(rate, m, capacity):
    result = at(DROPPING, arrival_rate=rate, s1_servers=m, s1_capacity=capacity, s2_servers=50)
    loss, wait, queue = exact.birth_and_death(rate, m, capacity)
    found = [result[f"stations.s1.{name}"] for name in ("loss_probability", "wait", "queue_length", "utilization")]
    np.testing.assert_allclose(found, [loss, wait, queue, rate * (1 - loss) / m], rtol=1e-6, atol=1e-9)
    assert result["network.throughput"] == pytest.approx(rate * (1 - loss))
    assert result["classes.jobs.loss_probability"] == pytest.approx(loss)
    assert result.status_name == "ok"


@pytest.mark.parametrize(("scv", "servers"), [(0.0, 5), (4.0, 5), (2.0, np.inf)])
def test_erlang_b_holds_for_any_service(scv, servers):
    result = at(DROPPING, arrival_rate=4.0, s1_servers=servers, s1_capacity=5, s1_service_scv=scv, s2_servers=9)
    assert result["stations.s1.loss_probability"] == pytest.approx(exact.birth_and_death(4.0, 5, 5)[0], rel=1e-5)


@pytest.mark.parametrize(("rate", "m", "patience"), [(0.8, 1, 0.3), (10.0, 10, 2.0), (130.0, 100, 1.0)])
def test_erlang_a_is_exact(rate, m, patience):
    result = at(CALLS, arrival_rate=rate, s1_servers=m, s1_patience_mean=patience)
    found = [result[f"stations.s1.{name}"] for name in ("loss_probability", "wait", "queue_length")]
    np.testing.assert_allclose(found, exact.birth_and_death(rate, m, 2000, patience), rtol=1e-5)


def test_the_service_level_of_a_call_centre_agrees_with_simulation():
    network = CALLS.replace({"classes.jobs.arrival.rate": 10.0, "stations.s1.servers": 10})
    result, simulated = qnjax.evaluate(network), qnjax.simulate(network, seed=1, precision=0.02)
    for path in ("stations.s1.delay_probability", "stations.s1.wait_exceeds_0.3"):
        assert result[path] == pytest.approx(simulated[path], abs=0.02)


@pytest.mark.parametrize("limited", [DROPPING, BLOCKING], ids=["drop", "block"])
@pytest.mark.parametrize(("arrival", "service"), [(0.1, 0.25), (4.0, 0.0), (0.5, 4.0)])
def test_room_that_is_never_filled_changes_nothing(limited, arrival, service):
    numbers = {"arrival_scv": arrival, "s1_service_scv": service}
    room = {"s1_capacity": 500} | ({"s2_capacity": 500} if limited is BLOCKING else {})
    np.testing.assert_allclose(at(limited, **numbers, **room).wait, at(UNLIMITED, **numbers).wait, rtol=0.005)


def test_overload_is_found_only_where_no_job_is_lost():
    assert at(DROPPING, arrival_rate=50.0, s2_servers=3).status_name == "ok"
    result = at(DROPPING, arrival_rate=50.0, s2_servers=1)
    assert list(result.unstable_stations) == ["s2"]
    assert np.isfinite(result.wait).tolist() == [True, False]


@pytest.mark.parametrize("network", [DROPPING, BLOCKING], ids=["drop", "block"])
def test_jobs_are_conserved_and_fit_their_room(network):
    rng = np.random.default_rng(0)
    for _ in range(60):
        rate, capacity = np.exp(rng.uniform(-6, 6)), rng.uniform(1, 30)
        scvs = {f"{name}_scv": rng.choice([0, 0.3, 1, 8]) for name in ("arrival", "s1_service", "s2_service")}
        result = at(network, arrival_rate=rate, s1_capacity=capacity, s2_service_mean=rng.uniform(0, 0.99), **scvs)
        assert result.status_name == "ok"
        assert (result.utilization <= 1).all()
        assert (result.wait >= 0).all()
        assert result.in_system[0] <= capacity * (1 + 1e-6)
        throughput = result["network.throughput"]
        np.testing.assert_allclose(throughput, rate * (1 - result["classes.jobs.loss_probability"]), rtol=1e-6)
        np.testing.assert_allclose(result["network.in_system"], throughput * result["network.sojourn"], rtol=1e-5)


def test_more_buffer_passes_more():
    rates = [at(BLOCKING, arrival_rate=9.0, s2_capacity=k)["network.throughput"] for k in (2, 2.5, 3, 6, 20, 100)]
    assert (np.diff(rates) > 0).all()
    assert 1.95 < rates[-1] < 2


@pytest.mark.parametrize(("classes", "most"), [(1, 1000), (2, 200)])
def test_product_form_networks(classes, most):
    error = product_form.errors(classes, most, 40)
    assert error.mean() < 0.005
    assert error.max() < 0.03


def test_every_population_settles_between_two_bottlenecks():
    stations = ({"servers": m, "service": {"mean": mean}} for m, mean in ((1, 0.28), (8, 2.157), (100, 3.9)))
    levels = qnjax.grid({"classes.jobs.population": range(1, 301)})
    table = qnjax.sweep(line(*stations, population=1), levels, "network.throughput", "qna")
    assert (table["status"] == "ok").all()
    assert table["network.throughput"].iloc[[0, -1]].tolist() == pytest.approx([1 / 6.337, 1 / 0.28], rel=0.005)


@pytest.mark.parametrize(("name", "tolerance"), [("loss_11", 0.03), ("blocking_3", 0.03), ("closed_10", 0.07)])
def test_against_another_simulator(name, tolerance):
    """In closed_10 an open class loads the closed one's stations, which is the method's weakest case."""
    case = CORPUS[name]
    result = qnjax.evaluate(qnjax.from_dict(case["model"]))
    np.testing.assert_allclose(result.sojourn, case["sojourn"], rtol=0.06)
    np.testing.assert_allclose(result.throughput, case["throughput"], rtol=tolerance)


def test_open_classes_overload_a_station_that_closed_ones_cannot():
    network = qnjax.from_dict(CORPUS["closed_10"]["model"])
    for population in (0.5, 3, 1000):
        result = qnjax.evaluate(network.replace({"classes.c1.population": population}))
        assert result.status_name == "ok"
        assert (result.utilization <= 1).all()
        assert result.throughput[0] * result.sojourn[0] == pytest.approx(population)
    assert list(qnjax.evaluate(network.replace({"classes.c2.arrival.rate": 0.6})).unstable_stations) == ["s1"]


@pytest.mark.parametrize(
    ("network", "path"),
    [
        (DROPPING, "stations.s1.capacity"),
        (BLOCKING, "stations.s2.capacity"),
        (line({}, {"servers": 1}, population=4), "classes.jobs.population"),
        (line({"patience": {"mean": 2}}), "stations.s1.patience.mean"),
    ],
    ids=["drop", "block", "closed", "patience"],
)
def test_gradients_of_qna_are_those_of_the_solution(network, path):
    @jax.jit
    @jax.value_and_grad
    def sojourn(x):
        return qnjax.evaluate(network.replace({path: x}), "qna")["network.sojourn"]

    slope = (sojourn(4.301)[0] - sojourn(4.299)[0]) / 0.002
    np.testing.assert_allclose(sojourn(4.3)[1], slope, rtol=1e-4)


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (line({"capacity": 3}, population=2), "'population'.*key 'capacity' at the station 's1'"),
        (line({"patience": {"mean": 1}}, BLOCKS), "'when_full'.*key 'patience' at the station 's1'"),
        (line({"capacity": 3, "discipline": "sharing"}), "discipline 'sharing' at the station 's1'"),
        (line({"capacity": 3}, {"batch": 2}), "key 'batch' at the station 's2'"),
    ],
)
def test_unchecked_combinations_are_refused_by_name(network, words):
    with pytest.raises(qnjax.NotApplicableError, match=f"{words}.*use simulate"):
        qnjax.evaluate(network)


def test_blocking_in_a_loop_is_refused():
    stations = {"a": {"service": {"mean": 1}}, "b": {"service": {"mean": 1}} | BLOCKS}
    jobs = {"arrivals": {"a": {"rate": 0.1}}, "routing": {"a": {"b": 1}, "b": {"a": 0.2}}}
    with pytest.raises(qnjax.NotApplicableError, match="a merge at the station 'a'; use simulate"):
        qnjax.evaluate(qnjax.from_dict({"stations": stations, "classes": {"jobs": jobs}}))
