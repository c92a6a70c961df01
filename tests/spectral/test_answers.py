"""Named laws, pools, traces and constant times, against exact roots and simulated values."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import qnjax
from benchmarks.corpus.lean import scipy_law
from qnjax.formulas.transforms import mixtures
from qnjax.methods.spectral.shapes import renewal_root

NAMES = ("s1", "s2", "s3", "s4")


@functools.cache
def answer(name):
    network = qnjax.load(Path(__file__).parent / "answers" / f"{name}.toml")
    return network, qnjax.evaluate(network)


def test_gamma_arrivals_have_the_root_of_gi_m_1():
    result = answer("gamma_arrivals")[1]
    assert_allclose([*result.wait, *result.delay_probability, *result.wait_p99], [3.371, 0.771, 19.0], rtol=0.005)


def test_a_pool_with_bursty_arrivals_never_beats_its_constant_service():
    network, result = answer("pool")
    assert_allclose([*result.sojourn_p95, *result.sojourn_p99, *result.delay_probability], [1, 1.12, 0.039], rtol=0.15)
    larger = qnjax.evaluate(network.replace({"stations.pool.servers": 70}))
    assert_allclose([*result.sojourn_p1, *larger.sojourn_p95, *larger.sojourn_p99], 1)


def test_a_rare_long_step_shows_only_in_the_highest_percentiles():
    result = answer("bimodal")[1]
    assert_allclose([*result.sojourn_p50, *result.sojourn_p95, *result.sojourn_p99], [0.70, 2.9, 48.9], rtol=0.03)


def test_a_busy_spell_overloads_a_pool():
    result = answer("busy_spell")[1]
    assert result.wait[0] == pytest.approx(18.0, rel=0.15)
    assert result.wait_low[0] < 18.0 < result.wait_high[0]


@pytest.mark.parametrize(
    ("name", "scv"),
    [("gamma", 9), ("lognormal", 4), ("weibull", 5), ("pareto", 0.3), ("uniform", 0.3), ("triangular", 0)],
)
def test_every_law_has_its_moments_and_its_root(name, scv):
    if name == "triangular":
        law, mixture = stats.triang(1 / 7, 0.2, 2.1), mixtures.triangular_mixture(np.array([0.2, 0.5, 2.3]), float)
    else:
        law, mixture = scipy_law(name, scv), mixtures.named_mixture(name, np.array([[1.0 * scv]]))
    moments = [float((mixture.weight * x).sum()) for x in mixture.moments()[:2]]
    assert_allclose(moments, [1, law.moment(2)], rtol=1e-3)
    gaps = law.ppf((np.arange(20000) + 0.5) / 20000)
    roots = [optimize.brentq(lambda x, r=r: np.exp((x - 1) * gaps / r).mean() - x, 0, 0.99) for r in (0.3, 0.7)]
    assert_allclose(renewal_root(mixture, np.array([[0.3, 0.7]]))[0], roots, rtol=0.01)


def test_a_law_beyond_the_training_draws_a_warning():
    def alone(servers, mean, law):
        return {"servers": servers, "service": {"mean": mean, "scv": 4 if law else 1} | law}

    pareto = {"law": "pareto"}
    stations = {"pool": alone(3, 2.1, {}), "root": alone(1, 0.7, {}), "mg1": alone(1, 0.7, pareto)}
    arrivals = {name: {"rate": 1} | ({} if name == "mg1" else {"scv": 4} | pareto) for name in stations}
    network = qnjax.from_dict({"stations": stations, "classes": {"jobs": {"arrivals": arrivals, "routing": {}}}})
    result = qnjax.evaluate(network)
    (warning,) = qnjax.diagnose(network, result)
    assert warning.startswith("at pool, the range") and result.wait_low[0] < 0.85  # simulated: 0.80


def line_waits(arrival_scv, means, scvs, load=1.0, servers=(1,) * 4, metric="wait"):
    """[designs, stations], with the same columns every time, so that the tests share one program."""
    columns = {"classes.jobs.arrival.scv": arrival_scv, "classes.jobs.arrival.rate": load}
    for key, values in (("service.mean", means), ("service.scv", scvs), ("servers", servers)):
        columns |= {f"stations.{name}.{key}": x for name, x in zip(NAMES, values, strict=True)}
    values = np.broadcast_arrays(*columns.values())
    designs = pd.DataFrame({path: np.resize(x * 1.0, 1024) for path, x in zip(columns, values, strict=True)})
    table = qnjax.sweep(qnjax.line([0.5] * 4), designs, ["stations.*.wait", "stations.*.wait_high"])
    return table.filter(regex=rf"\.{metric}$").to_numpy()[: values[0].size].reshape(*values[0].shape, 4)


def test_a_constant_station_behind_a_slower_one_has_no_wait():
    assert_allclose(line_waits(1, [0.9, 0.8, 0.9, 0.7], [0] * 4), [4.05, 0, 0, 0], atol=1e-9)
    rng = np.random.default_rng(0)
    means = rng.uniform(0.1, 0.98, (4, 500))
    waits = line_waits(rng.choice([0.3, 1, 5], 500), means, [0] * 4).T
    shielded = means[1:] <= np.maximum.accumulate(means)[:-1]
    assert (waits[1:][shielded] == 0).all() and (waits[1:][~shielded] > 0).all()


def test_a_clocked_line_waits_longer_as_its_load_rises():
    loads = np.array([0.9, 0.95, 0.99, 0.997, 0.999])
    waits = line_waits(0, [0.9, 0.8, 0.9, 0.7], [0, 0.1, 0, 0], loads / 0.9)[:, 2]
    assert (np.diff(waits) > 0).all()
    assert_allclose(waits[:3], [0.149, 0.277, 0.72], rtol=0.15)


def test_a_constant_pool_has_no_wait_wherever_an_earlier_one_shields_it():
    rng = np.random.default_rng(1)
    servers = rng.choice([1, 2, 3, 4, 8], (4, 1000))
    means = servers * rng.uniform(0.3, 0.98, (4, 1000))
    waits = line_waits(rng.choice([0.3, 1, 5], 1000), means, [0] * 4, servers=servers).T
    for j in (1, 2, 3):
        shielded = (servers[j] // servers[:j] * means[:j] >= means[j]).any(0)
        assert shielded.sum() > 100 and (waits[j, shielded] == 0).all()
    assert_allclose(line_waits(1, [1.8, 1.6, 1.8, 3.6], [0] * 4, servers=[2, 2, 2, 4])[1:], 0, atol=1e-9)
    assert line_waits(1, [1.8, 0.8, 0.1, 0.1], [0] * 4, servers=[2, 1, 1, 1])[1] > 0.01


@pytest.mark.parametrize(("arrival_scv", "scvs"), [(0, (0, 0, 0.1)), (1, (0,)), (5, (0,))])
def test_the_wait_along_a_line_never_falls_as_the_load_rises(arrival_scv, scvs):
    """That of a single station may truly fall, as a saturated one before it evens out the stream."""
    rng, loads = np.random.default_rng(2), np.array([0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.97, 0.99, 0.997, 0.999])
    means = rng.uniform(0.3, 1, (4, 100, 1))
    waits = line_waits(arrival_scv, means / means.max(0), rng.choice(scvs, means.shape), loads)
    rises = np.diff(waits.sum(2))  # above a load of 0.99 the frequencies spread thin, which may cost a trifle
    assert (rises >= np.where(loads[1:] > 0.99, -0.002, 0)).all() and waits[:, -1].sum(1).mean() > 1


def test_a_design_that_is_not_a_number_leaves_constant_lines_alone():
    spoilt = np.array([0, np.nan])
    for arrival_scv, scv in ((1, spoilt), (1 + spoilt, 0)):
        assert_allclose(line_waits(arrival_scv, [0.9, 0.8, 0.9, 0.7], [scv, 0, 0, 0])[0], [4.05, 0, 0, 0], atol=1e-9)


def test_a_saturated_station_hardly_moves_the_waits_before_it_and_widens_their_ranges():
    line = 5, [0.6, 0.7, 0.5, np.array([0.5, 0.99, 0.999, 0.9999])], [0.1, 0.1, 1, 1]
    waits, highs = (line_waits(*line, metric=metric)[:, 0] for metric in ("wait", "wait_high"))
    assert_allclose(waits, waits[0], rtol=0.1)
    assert (np.diff(highs / waits) > 0).all()
