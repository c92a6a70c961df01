"""Traces in files, and as the arrivals of a model."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qnjax
from qnjax.simulation.simulate import simulate
from qnjax.traffic.recording import scale_jobs
from qnjax.traffic.replay import replay

AZURE = "AzureLLMInferenceTrace_code.csv"


@pytest.fixture
def trace(tmp_path):
    def read(content, **options):
        (tmp_path / "trace.csv").write_text(content)
        return qnjax.read_trace(tmp_path / "trace.csv", **options)

    return read


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        ("10\n12\n17\n", None),
        ("id, Arrival Time \n1,17\n2,10\n3,12\n", None),
        ("id,time_ms\n1,10\n2,12\n3,17\n", None),
        ("interarrival\n9\n2\n5\n", None),
        ("gap,id\n0:00:09,1\n0:00:02,2\n0:00:05,3\n", "s"),
        ("id,seen\n1,2024-01-31 10:00:00\n2,2024-01-31 10:00:02\n3,2024-01-31 10:00:07\n", "s"),
        ("Date,Time\n2024-01-31,23:59:58\n2024-02-01,00:00:00\n2024-02-01,00:00:05\n", "s"),
        (
            "date,time\n2024-01-31,2024-01-31 10:00:00\n2024-01-31,2024-01-31 10:00:02\n2024-01-31,2024-01-31 10:00:07",
            "s",
        ),
    ],
)
def test_the_time_column_is_found(trace, content, unit):
    recording = trace(content)
    assert (recording.times.tolist(), recording.services, recording.time_unit) == ([0, 2, 7], None, unit)


def test_times_of_day_do_not_pile_up_on_one_date(trace):
    recording = trace("date,time\n2024-01-30,9:00\n2024-01-30,16:00\n2024-01-31,10:00\n")
    assert (recording.times / 3600).tolist() == [0, 7, 25]


def test_services_stay_with_their_arrivals(trace):
    recording = trace("when,took\n5,0:00:03\n1,0:01:00\n5,0:00:01\n", service="took")
    assert (recording.times.tolist(), recording.services.tolist()) == ([0, 4, 4], [60, 3, 1])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1,2\n", {}, "set --time to one of 'a', 'b'"),
        ("created,time\n2024-01-31 10:00:00,0.3\n", {}, "set --time to one of 'created', 'time'"),
        ("time\n", {}, "no rows"),
        ("time,work\n1,2\n", {"service": "wrok"}, "did you mean 'work'"),
        ("time,work\n1,2\n", {"time": "work", "service": "work"}, "cannot hold both"),
        ("time,work\n1,2\n2,-1\n", {"service": "work"}, "row 3, column 'work': '-1' is negative"),
        ("time,work\n1,2\n,1\n", {}, "row 3, column 'time': the cell is empty"),
        ("time\n01/02/2024 10:00\n", {}, "--day-first"),
    ],
)
def test_bad_files(trace, content, options, message):
    with pytest.raises(qnjax.InputError, match=f"trace.csv.*{message}"):
        trace(content, **options)


def text(frame, encoding="utf-8", before="", **options):
    return (before + frame.to_csv(index=False, **options)).encode(encoding)


def spelled(frame, spell):
    return frame.assign(TIMESTAMP=spell(pd.to_datetime(frame["TIMESTAMP"]).astype("M8[ns]")))


def epoch(stamps):
    return stamps.astype("int64") / 1e9


def zoned(stamps):
    zones = [stamps.dt.tz_localize("UTC").dt.tz_convert(zone).astype(str) for zone in ("Asia/Kolkata", "America/Lima")]
    return zones[0].where(stamps.index % 2 == 0, zones[1])


FORMS = {
    "clean": text,
    "byte-order mark": lambda frame: text(frame, "utf-8-sig"),
    "UTF-16": lambda frame: text(frame, "utf-16", sep="\t"),
    "code page": lambda frame: text(frame.assign(site="Zürich"), "cp1252"),
    "CRLF": lambda frame: text(frame, lineterminator="\r\n"),
    "CR": lambda frame: text(frame, lineterminator="\r"),
    "tabs": lambda frame: text(frame, sep="\t"),
    "decimal commas": lambda frame: text(spelled(frame, epoch), sep=";", decimal=","),
    "thousands": lambda frame: text(spelled(frame, lambda stamps: epoch(stamps).map("{:,.6f}".format))),
    "title": lambda frame: text(frame, before="Requests to the code service\nExported 2023-11-17\n\n"),
    "empty rows and columns": lambda frame: b"," + text(frame).replace(b"\n", b",\n,,,,\n\n,"),
    "headers": lambda frame: text(frame.rename(columns=lambda name: f" {name.lower()} ")),
    "unsorted": lambda frame: text(frame.sample(frac=1, random_state=0)),
    "ISO": lambda frame: text(spelled(frame, lambda stamps: stamps.dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ"))),
    "day first": lambda frame: text(spelled(frame, lambda stamps: stamps.dt.strftime("%d/%m/%Y %H:%M:%S.%f"))),
    "month first": lambda frame: text(spelled(frame, lambda stamps: stamps.dt.strftime("%m/%d/%Y %I:%M:%S.%f %p"))),
    "epoch seconds": lambda frame: text(spelled(frame, epoch)),
    "epoch milliseconds": lambda frame: text(spelled(frame, lambda stamps: stamps.astype("int64") // 10**6)),
    "epoch nanoseconds": lambda frame: text(spelled(frame, lambda stamps: stamps.astype("int64"))),
    "Excel days": lambda frame: text(spelled(frame, lambda stamps: epoch(stamps) / 86_400 + 25_569)),
    "time zones": lambda frame: text(spelled(frame, zoned)),
    "Parquet": lambda frame: spelled(frame, lambda stamps: stamps).to_parquet(),
    "workbook": None,
}


@pytest.mark.filterwarnings("ignore::qnjax.QnjaxWarning")
@pytest.mark.parametrize("form", FORMS)
def test_the_azure_trace_in_every_form(real_data, tmp_path, form):
    frame, path = pd.read_csv(real_data(AZURE)), tmp_path / "trace"
    if FORMS[form]:
        path.write_bytes(FORMS[form](frame))
    else:
        spelled(frame, lambda stamps: stamps).to_excel(path := path.with_suffix(".xlsx"), index=False)
    recording = qnjax.read_trace(path)
    jobs = scale_jobs(recording.times)
    assert (jobs.count, round(jobs.rate, 3), round(jobs.arrival_scv), recording.time_unit) == (8819, 2.566, 173, "s")


def test_the_command_on_the_azure_trace(real_data, cli):
    run = cli("traffic", real_data(AZURE), "--load", 0.5, "--format", "json")
    report = json.loads(run.out)
    assert (report["count"], round(report["arrival_rate"], 3), round(report["arrival_scv"])) == (8819, 2.566, 173)
    assert "too short" in run.err


def model(time_unit=None, **arrival):
    stations = {"a": {"service": {"mean": 1.0}}}
    classes = {"job": {"arrival": {"trace": "trace.csv"} | arrival, "route": ["a"]}}
    return {"stations": stations, "classes": classes} | ({"time_unit": time_unit} if time_unit else {})


@pytest.fixture(scope="module")
def folder(tmp_path_factory, optimised):
    """Holds a trace of Erlang-2 gaps with a mean of 2 seconds."""
    folder = tmp_path_factory.mktemp("model")
    times = 1.7e9 + np.cumsum(np.random.default_rng(0).gamma(2, size=20_000))
    pd.DataFrame({"time": times}).to_csv(folder / "trace.csv", index=False)
    return folder


def stream(document, folder):
    return qnjax.from_dict(document, folder=folder).structure.streams[0].trace


def test_a_model_measures_its_trace_at_any_precision(folder):
    seconds, found = stream(model(), folder), []
    assert (seconds.file, len(seconds.gaps)) == (str(folder.resolve() / "trace.csv"), 19_999)
    assert_allclose([seconds.rate, seconds.scv, seconds.gaps.mean()], [0.5, 0.5, 1], rtol=0.02)
    windows, index = seconds.dispersion
    assert_allclose(index, 0.5 - np.expm1(-4 * windows) / (8 * windows), rtol=0.15)
    rho, scv = seconds.variability
    assert_allclose(scv[(rho > 0.3) & (rho < 0.85)], 0.5, atol=0.1)

    with jax.enable_x64(False):
        jax.jit(lambda: found.append(stream(model("Minutes"), folder)))()
    assert_allclose(found[0].rate, 60 * seconds.rate)
    assert_allclose(found[0].variability, seconds.variability, rtol=1e-8)
    assert_array_equal(found[0].dispersion, seconds.dispersion)


def test_a_unit_that_timestamps_cannot_become(folder):
    with pytest.raises(qnjax.InputError, match="time_unit: a trace has timestamps, and 'shifts' is no unit"):
        stream(model("shifts"), folder)
    plain = model("shifts", trace={"file": "trace.csv", "clock": "plain"})
    assert_allclose(stream(plain, folder).rate, 0.5, rtol=0.02)


def test_methods_and_the_simulator_use_the_trace(folder):
    """Six bursty sources together have an SCV that says too little of their bursts."""
    random = np.random.default_rng(1)
    gaps = random.exponential(np.where(random.random((6, 20_000)) < 0.95, 0.5, 10.5))
    times = np.sort(np.cumsum(gaps, axis=1), axis=None)[:20_000]
    pd.DataFrame({"time": times}).to_csv(folder / "bursts.csv", index=False)
    network = qnjax.from_dict(model(trace="bursts.csv", rate=0.7), folder=folder)
    replayed = replay(np.resize(np.diff(times), 400_000), random.exponential(size=400_000), 0.7).wait
    assert_allclose(simulate(network, precision=None, max_visits=2e6, threads=1).wait, replayed, rtol=0.04)
    error = {
        method: abs(qnjax.evaluate(network, method).wait[0] / replayed - 1)
        for method in ("variability-functions", "spectral", "qna")
    }
    assert error["variability-functions"] < 0.04
    assert error["spectral"] < error["qna"]
