"""The method against simulated networks that it was not fitted on."""

import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnjax
from benchmarks import tails
from benchmarks.corpus import files, mixed, packs

CORPORA = ("corpus.jsonl", "test.jsonl.gz")
SIX = ("line", "split_merge", "feedback", "multi_server", "routes", "reentrant")


@pytest.fixture(scope="module")
def solved():
    """(corpus, case, waits) for the six families."""
    pairs = [(name, case) for name in CORPORA for case in files.read(files.DATA / name) if case["family"] in SIX]
    tables = packs.evaluate([case for _, case in pairs])
    return [(*pair, table["wait"]) for pair, table in zip(pairs, tables, strict=True)]


@pytest.mark.parametrize("corpus", CORPORA)
def test_errors_on_the_corpora(solved, corpus):
    scored = [(case["family"], files.error(case, wait)) for name, case, wait in solved if name == corpus]
    family, error = map(np.array, zip(*scored, strict=True))
    assert len(error) == 120 and error.mean() <= (0.023 if corpus == CORPORA[0] else 0.03)
    assert np.quantile(error, 0.9) <= 0.06
    assert all(error[family == f].mean() <= 0.06 for f in SIX)


@pytest.mark.parametrize("name", ["multi_server_1", "reentrant_1"])
def test_packed_networks_get_the_waits_of_evaluate(solved, name):
    _, case, wait = next(row for row in solved if row[1]["name"] == name)
    assert_allclose(qnjax.evaluate(qnjax.from_dict(case["model"]), "spectral").wait, wait, rtol=1e-4, atol=1e-12)


def test_sojourns_percentiles_and_ranges_with_named_laws():
    cases = [c for c in files.read(mixed.path_of("test")) if c["family"] in SIX and c["mix"] == "lognormal"]
    stations, classes = tails.frames(cases, packs.evaluate(cases))
    errors = tails.errors(classes, ("sojourn", "sojourn_p95", "sojourn_p99")).iloc[0]
    assert (errors <= [2, 5, 7, np.inf]).all() and errors["count"] > 100
    for frame, name in ((stations, "wait"), (classes, "sojourn")):
        assert 85 <= tails.coverage(frame, name).loc["all", "covered"] <= 95


def test_a_bursty_class_waits_longer_than_a_regular_one_beside_it():
    def jobs(scv):
        return {"arrival": {"rate": 0.3, "scv": scv}, "route": ["desk"]}

    stations = {"desk": {"service": {"mean": 1.0, "scv": 0.5}}}
    network = qnjax.from_dict({"stations": stations, "classes": {"bursty": jobs(4), "regular": jobs(0.1)}})
    result, truth = qnjax.evaluate(network), qnjax.simulate(network)
    assert truth.sojourn[0] > 1.15 * truth.sojourn[1]
    assert_allclose(result.sojourn, truth.sojourn, rtol=0.05)
    assert_allclose(result.sojourn.mean(), result.wait[0] + 1)
    assert result["classes.bursty.stations.desk.wait"] == pytest.approx(float(result.sojourn[0]) - 1)
    poisson = qnjax.evaluate(network.replace({"classes.*.arrival.scv": 1.0}))
    assert_allclose(poisson.sojourn, 1 + 0.6 * 1.5 / (2 * 0.4))


def test_the_training_corpus_shares_no_network_with_the_others():
    def networks(name):
        return {json.dumps(c["model"]) for c in files.read(files.DATA / name) if c["family"] != "station"}

    fitted = ("training.jsonl.gz", *(mixed.path_of(plan).name for plan in ("training", "shops", "ranges")))
    scored = (*CORPORA, mixed.path_of("test").name)
    assert not set().union(*map(networks, fitted)) & set().union(*map(networks, scored))


@pytest.mark.parametrize("name", ["fab_hvlm", "fab_lvhm"])
def test_wafer_fabs(real_data, name):
    wait = qnjax.evaluate(qnjax.load(real_data(f"{name}.json")), "spectral").wait
    assert files.error(json.loads(real_data(f"{name}.simulated.json").read_text()), wait) <= 0.08


def test_a_wide_batch_in_single_precision_equals_a_narrow_one(solved):
    """Wide float32 arrays go to other kernels of XLA than narrow ones."""
    _, case, wait = next(row for row in solved if row[1]["name"] == "feedback_2")
    with jax.enable_x64(False):
        tables = packs.evaluate([case] * 5000)
    assert_allclose([table["wait"] for table in tables], np.tile(wait, (5000, 1)), rtol=1e-3)


def test_warnings_name_the_station_and_point_to_simulate():
    stations = {"press": {"service": {"mean": 0.9, "scv": 1.0}}, "pack": {"service": {"mean": 0.1, "scv": 30.0}}}
    jobs = {"arrival": {"rate": 1.0, "scv": 1.0}, "route": ["press", "pack"]}
    network = qnjax.from_dict({"stations": stations, "classes": {"jobs": jobs}})

    def warnings(changes):
        changed = network.replace(changes)
        return qnjax.diagnose(changed, qnjax.evaluate(changed, "spectral"))

    assert warnings({"stations.press.service.scv": 2.0}) == []
    (regular,) = warnings({"stations.press.service.scv": 0.1, "classes.jobs.arrival.scv": 0.3})
    (variable,) = warnings({"stations.press.service.scv": 15.0})
    assert regular.startswith("at press, nearly regular") and regular.endswith("simulate")
    assert variable.startswith("at press, arrivals or service")


@pytest.mark.parametrize("name", ["routes_2", "wide_1"])
def test_the_stored_waits_agree_with_the_simulator(name):
    case = next(case for case in files.read(files.DATA / CORPORA[1]) if case["name"] == name)
    result = qnjax.simulate(qnjax.from_dict(case["model"]), precision=None, max_visits=4e6)
    margin = 2 * np.hypot(result.wait_half_width, case["half_width"]) + 1e-4
    assert (abs(result.wait - case["wait"]) <= margin).all()
