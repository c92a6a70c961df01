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


def line_waits(arrival_scv, means, scvs, load=1.0):
    """[designs, stations], with the same columns every time, so that the tests share one program."""
    columns = {"classes.jobs.arrival.scv": arrival_scv, "classes.jobs.arrival.rate": load}
    for key, values in (("mean", means), ("scv", scvs)):
        columns |= {f"stations.{name}.service.{key}": x for name, x in zip(NAMES, values, strict=True)}
    values = np.broadcast_arrays(*columns.values())
    designs = pd.DataFrame({path: np.resize(x * 1.0, 1024) for path, x in zip(columns, values, strict=True)})
    table = qnjax.sweep(qnjax.line([0.5] * 4), designs, metrics=["stations.*.wait"])
    return table.filter(like=".wait").to_numpy()[: values[0].size].reshape(*values[0].shape, 4)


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
