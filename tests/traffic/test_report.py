"""`analyze_trace` and `qnjax traffic`. Traces share one length, and so their compiled programs."""

import io
import json
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qnjax
from qnjax.traffic import diagnostics
from qnjax.traffic.predictions import APPROXIMATIONS, measure_onset
from qnjax.traffic.recording import scale_jobs

N = 20_000
LOADS = [0.3, 0.5, 0.7]
GAPS, SERVICES = np.random.default_rng(0).exponential(size=(2, N))
TIMES = 4 * np.cumsum(GAPS)

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("optimised")]


@pytest.fixture(scope="module")
def poisson(optimised):
    return qnjax.analyze_trace(TIMES, 2 * SERVICES, loads=LOADS)


def test_a_poisson_trace_is_m_m_1_by_every_route(poisson):
    assert (poisson.count, poisson.time_unit, poisson.batch_size, poisson.warnings) == (N, None, 1, ())
    measured = [
        poisson.arrival_rate,
        poisson.arrival_scv,
        poisson.service_mean,
        poisson.service_scv,
        poisson.utilization,
    ]
    assert_allclose(measured, [0.25, 1, 2, 1, 0.5], rtol=0.04)
    rho = np.array(LOADS)
    for column in ("replay", *APPROXIMATIONS):
        assert_allclose(poisson.waits[column], 4 * rho**2 / (1 - rho), rtol=0.12, err_msg=column)
        assert_allclose(poisson.workloads[column], 2, rtol=0.08, err_msg=column)
    assert_allclose([poisson.asymptotic_scv, *poisson.variability["scv"]], 1, atol=0.15)
    assert_allclose(poisson.tail["predicted"], poisson.tail["replay"], atol=0.015)


def test_the_curve_sees_what_the_scv_misses():
    """Many bursty sources together have an SCV near 1, and still make a busy queue wait."""
    random = np.random.default_rng(1)
    gaps = random.exponential(np.where(random.random((6, N)) < 0.95, 0.5, 10.5))
    times = np.sort(np.cumsum(gaps, axis=1).ravel())[:N]
    report = qnjax.analyze_trace(times, SERVICES, loads=LOADS)
    busy = report.waits.iloc[-1]
    assert report.variability["scv"].is_monotonic_increasing
    assert busy["two_moment"] < 0.7 * busy["replay"]
    # As in the paper's Table 3, two approximations err widely here, and on opposite sides.
    assert busy["replay"] / 2 < busy["fixed_point"] < busy["replay"] < busy["time_transformation"] < 2 * busy["replay"]


def test_simultaneous_arrivals_are_batches():
    report = qnjax.analyze_trace(np.repeat(TIMES[: N // 2], 2), SERVICES, loads=LOADS)
    rho = np.array(LOADS)
    assert report.batch_size == 2
    for column in ("replay", *APPROXIMATIONS[:4]):
        assert_allclose(report.waits[column] / report.waits["service_mean"], 1.5 / (1 - rho) - 1, rtol=0.12)


def test_the_onset_of_erlang_and_mixed_gaps():
    random = np.random.default_rng(2)
    mixed = random.exponential(np.where(random.random(10 * N) < 0.9, 0.5, 5.5))
    for gaps, density in ((random.gamma(2, size=10 * N), 0), (mixed, 1.8 + 0.1 / 5.5)):
        assert_allclose(measure_onset(scale_jobs(np.cumsum(gaps)), 0.5), (1, 1.5, density - 1), atol=0.11)


def test_order_types_and_precision_change_nothing(poisson):
    order = np.random.default_rng(3).permutation(N)
    stamps = pd.Series(pd.Timestamp("2024-03-31", tz="Europe/Paris") + pd.to_timedelta(TIMES[order], unit="s"))
    with jax.enable_x64(False):
        for times in (stamps, list(stamps), stamps.dt.tz_convert(None).to_numpy()):
            report = qnjax.analyze_trace(times, pd.to_timedelta(2 * SERVICES[order], unit="s"), loads=LOADS)
            assert report.time_unit == "s"
            assert_allclose(report.waits, poisson.waits, rtol=1e-4)


def shapes(random, count):
    clock = np.cumsum(random.exponential(size=count)) / count
    return {
        "trend": np.sqrt(1 + 1.25 * clock),
        "step": np.where(clock < 0.6, clock, 0.6 + (clock - 0.6) / 1.5),
        "nights": (np.floor(7 * clock) + 7 * clock % 1 / 3),
        "days": clock + 0.7 * np.sin(60 * np.pi * clock) / (60 * np.pi),
    }


def test_drift_is_told_from_burstiness():
    random = np.random.default_rng(4)
    for name, times in shapes(random, 5000).items():
        assert "drifts" in diagnostics.drift(scale_jobs(times)), name
    alarms = 0
    for count in np.repeat([50, 500, 5000, 50_000], 25):
        bursty = random.exponential(np.where(random.random(count) < 0.95, 0.5, 10.5))
        for gaps in (np.ones(count), random.exponential(size=count), bursty):
            alarms += diagnostics.drift(scale_jobs(np.cumsum(gaps))) is not None
    assert alarms <= 2


def test_doubts_are_warnings():
    with pytest.warns(qnjax.QnjaxWarning) as caught:
        report = qnjax.analyze_trace(shapes(np.random.default_rng(5), N)["trend"], SERVICES, loads=[0.3, 0.5, 0.99])
    assert tuple(str(warning.message) for warning in caught) == report.warnings
    assert "drifts" in report.warnings[0]
    assert report.warnings[0] in report._repr_html_()
    assert "too short: with 20,000 arrivals, the wait at utilization 0.99" in report.warnings[1]
    windows = np.array([1.0, 10, 100])
    assert "still grows, from 4 to 20" in diagnostics.growth(windows, np.array([1, 4, 20]))
    assert diagnostics.growth(windows, np.array([1, 4, 6])) is None
    assert "0.5," in diagnostics.several_roots(np.array(LOADS), np.array([1, 3, 1]))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 2],), {}, "at least 3 arrivals"),
        (([5, 5, 5],), {}, "all the gaps between arrivals are 0"),
        (([1, np.nan, 3],), {}, r"times\[1\]: is missing"),
        ((np.array(["2024-01-01", "2024-01-02", "NaT"], "M8[s]"),), {}, r"times\[2\]: is missing"),
        (([-1e308, 0, 1e308],), {}, "too extreme"),
        (([[1, 2, 3]],), {}, "one dimension"),
        (("trace.csv",), {}, "read_trace reads a file"),
        (([1, 2, 3], [1, 2]), {}, "2 service times for 3 arrivals"),
        (([1, 2, 3], [1, -2, 1]), {}, r"services\[1\]: -2 is negative"),
        (([1, 2, 3], [0, 0, 0]), {}, "all the service times are 0"),
        (([1, 2, 3], [1, 1, 1]), {"service_scv": 1}, "not both"),
        (([1, 2, 3],), {"service_scv": np.nan}, "service SCV"),
        (([1, 2, 3],), {"loads": [0.5, 80]}, "not 80"),
        (([1, 2, 3],), {"loads": []}, "not an empty list"),
        (([1, 2, 3],), {"seed": -1}, "seed"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(qnjax.InputError, match=message):
        qnjax.analyze_trace(*arguments, **options)


def test_the_command_in_every_format(cli, tmp_path, poisson):
    path = tmp_path / "trace.csv"
    pd.DataFrame({"t": TIMES, "work": 2 * SERVICES}).to_csv(path, index=False)
    command = ["traffic", path, "--service", "Work", *(f"--load={load}" for load in LOADS)]
    document = json.loads(cli(*command, "--format", "json").out)
    assert (document["count"], document["warnings"]) == (N, [])
    assert_allclose([document["arrival_rate"], document["arrival_scv"]], [poisson.arrival_rate, poisson.arrival_scv])
    assert_allclose(pd.DataFrame(document["waits"]), poisson.waits, rtol=1e-4)
    long = pd.read_csv(io.StringIO(cli(*command, "--format", "csv").out))
    assert_allclose(long.query("curve == 'waits' and quantity == 'replay'")["value"], document["waits"]["replay"])
    table = cli(*command, "--plot", tmp_path / "curves.svg")
    assert "<svg" in (tmp_path / "curves.svg").read_text()
    assert (table.code, table.err) == (0, "")
    assert f"{poisson.waits['replay'][1]:.4g}" in table.out
    assert "reconstruction" in table.out


def test_the_shortest_trace_with_its_own_load(cli, tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text("time,service\n0,0.41\n1,0.41\n2,0.41\n")
    with warnings.catch_warnings():
        warnings.simplefilter("always", qnjax.QnjaxWarning)
        run = cli("traffic", path, "--service", "service", "--format", "json")
    waits = json.loads(run.out)["waits"]
    assert (run.code, max(waits["replay"]), waits["utilization"][8]) == (0, 0, pytest.approx(0.41))
    assert "warning: the trace is too short" in run.err


def test_the_command_names_the_file_of_a_bad_trace(cli, tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text("time\n4\n4\n4\n")
    run = cli("traffic", path)
    assert (run.code, run.out, run.err) == (2, "", f"error: {path}: all the gaps between arrivals are 0\n")
