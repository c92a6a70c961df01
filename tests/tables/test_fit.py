import heapq
import json

import numpy as np
import pandas as pd
import pytest

import qnjax
from qnjax import fit
from qnjax.cli import main
from qnjax.errors import InputError, QnjaxWarning
from qnjax.fitting.estimation import arrival_scv

pytestmark = pytest.mark.filterwarnings("ignore::qnjax.errors.QnjaxWarning")

SERVERS = {"saw": 1, "drill": 3, "paint": 2}
SERVICE = {"saw": (0.55, 0.25), "drill": (1.5, 2.0), "paint": (1.2, 1.0)}
ROUTING = {"saw": {"drill": 0.7, "paint": 0.3}, "drill": {"saw": 0.2, "paint": 0.5}, "paint": {}}


def wander(rng):
    station = "saw"
    while station:
        yield station, *SERVICE[station]
        row = ROUTING[station]
        shares = np.cumsum(list(row.values()))
        station = [*row, None][np.searchsorted(shares, rng.random())]


def reenter(rng):
    yield from [("saw", 0.2, 0.5), ("paint", 1.0, 0.1), ("saw", 0.4, 1.5)]


def simulate(classes, horizon):
    """A FIFO network with gamma times. `classes` maps a name to its arrival rate, arrival SCV and steps."""
    rng, pending, rows = np.random.default_rng(1), [], []
    free = {name: [(0.0, server) for server in range(count)] for name, count in SERVERS.items()}
    for name, (rate, scv, steps) in classes.items():
        for time in np.cumsum(rng.gamma(1 / scv, scv / rate, int(horizon * rate))):
            heapq.heappush(pending, (time, len(pending), name, time, steps(rng)))
    while pending:
        ready, case, name, arrival, steps = heapq.heappop(pending)
        if step := next(steps, None):
            station, mean, scv = step
            since, server = heapq.heappop(free[station])
            start = max(ready, since)
            end = start + rng.gamma(1 / scv, mean * scv)
            heapq.heappush(free[station], (end, server))
            heapq.heappush(pending, (end, case, name, arrival, steps))
            rows.append((case, station, start, end, name, arrival, server, start - ready))
    return pd.DataFrame(rows, columns=["case", "station", "start", "end", "class", "arrival", "resource", "waited"])


@pytest.fixture(scope="module")
def log():
    return simulate({"jobs": (1.0, 3.0, wander)}, 20_000)


@pytest.fixture(scope="module")
def small():
    return simulate({"jobs": (1.0, 1.0, wander)}, 2000)[["case", "station", "start", "end"]]


def stamped(log, hours=lambda t: t):
    return log.assign(**{c: pd.Timestamp("2024-01-15") + pd.to_timedelta(hours(log[c]), "h") for c in ("start", "end")})


def test_a_known_model_is_recovered_from_four_columns(log):
    fitted = fit(log[["case", "station", "start", "end"]].sample(frac=1, random_state=0), method="qna")
    net = fitted.network
    assert net["classes.jobs.arrivals.saw.rate"] == pytest.approx(1, rel=0.03)
    assert net["classes.jobs.arrivals.saw.scv"] == pytest.approx(3, rel=0.1)
    gaps = np.diff(np.sort(log.groupby("case")["start"].min()))
    assert gaps.var() / gaps.mean() ** 2 < 2  # so the first starts alone would not have shown it
    for name, (mean, scv) in SERVICE.items():
        assert net[f"stations.{name}.servers"] == SERVERS[name]
        assert net[f"stations.{name}.service.mean"] == pytest.approx(mean, rel=0.03)
        assert net[f"stations.{name}.service.scv"] == pytest.approx(scv, rel=0.06)
    for name, row in ROUTING.items():
        assert net.to_dict()["classes"]["jobs"]["routing"].get(name, {}) == pytest.approx(row, abs=0.01)
    assert fitted.stations.loc["paint", "observed_wait"] == pytest.approx(log.query("station == 'paint'").waited.mean())
    assert fitted.warnings == ()


def test_arrival_times_show_the_first_wait(log):
    fitted = fit(log, method="qna")
    waits = log.groupby("station")["waited"].mean()
    assert fitted.stations["observed_wait"].to_dict() == pytest.approx(waits.to_dict())
    assert fitted.network["classes.jobs.arrivals.saw.scv"] == pytest.approx(3, rel=0.05)
    assert fitted.warnings == ()


def test_classes_and_fixed_routes_are_recovered_from_a_log_that_is_cut_at_both_ends():
    log = simulate({"odd": (0.5, 1.0, wander), "loop": (0.7, 0.5, reenter)}, 10_000)
    began, ended = (log.query("`class` == 'loop' and station == 'paint'")["start"].iloc[k] for k in (50, -300))
    net = fit(log[log["start"].between(began, ended)].drop(columns="arrival"), method="qna").network
    route = net.to_dict()["classes"]["loop"]["route"]
    for step, (station, mean, scv) in zip(route, reenter(None), strict=True):
        assert step == {"station": station, "service": pytest.approx({"mean": mean, "scv": scv}, rel=0.08)}
    assert net["classes.loop.arrival.rate"] == pytest.approx(0.7, rel=0.03)
    assert net["classes.loop.arrival.scv"] == pytest.approx(0.5, rel=0.12)
    assert net["classes.odd.service.saw.mean"] == pytest.approx(0.55, rel=0.03)


def test_one_faulty_record_adds_no_server(small):
    faulty = small.copy()
    faulty.loc[faulty.index[faulty["station"] == "saw"][100], "end"] += 3
    assert fit(faulty, method="qna").network["stations.saw.servers"] == 1


def test_rounding_adds_no_server(small):
    rounded = small.assign(
        start=small["start"].round(3), end=small["start"].round(3) + (small["end"] - small["start"]).round(3)
    )
    assert fit(rounded, method="qna").stations["servers"].to_dict() == SERVERS


def with_markers(log):
    cases = log.groupby("case", as_index=False).agg(first=("start", "min"), last=("end", "max"))
    marks = [
        cases.assign(station=name, start=cases[at], end=cases[at]) for name, at in (("Start", "first"), ("End", "last"))
    ]
    return pd.concat([log, *marks])[log.columns]


def by_day(log, closed, period):
    """The same work, stopped for `closed` hours in every `period`. A visit keeps its length."""
    shift = log["start"] // (period - closed) * closed
    return stamped(log.assign(start=log["start"] + shift, end=log["end"] + shift))


def one_at_a_time(log):
    """The same work, with each case let in only when the last has left, so that nothing queues."""
    log = log.sort_values(["case", "start"])
    end = (log["end"] - log["start"]).cumsum()
    return log.assign(start=end.shift(fill_value=0), end=end)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_markers, "4,000 rows of 'Start', 'End' are artificial"),
        (lambda log: by_day(log, 16, 24), "shifts or stops at night"),
        (lambda log: by_day(log, 16, 24), "wait while a server is free"),
        (lambda log: by_day(log, 48, 168), "Saturdays and Sundays"),
        (one_at_a_time, "does not reproduce the log"),
        (lambda log: log.assign(start=-log["end"], end=-log["start"]), "FIFO"),
        (lambda log: log[(log["case"] < 1000) | (log["case"] % 3 == 0)], "rate drifts"),
        (lambda log: log.assign(resource="one operator"), "already busy"),
        (lambda log: log.assign(operator=log["case"]), "work at several stations"),
        (lambda log: pd.concat([log, log[:5]]), "5 rows repeat"),
        (lambda log: log.assign(product=np.where(log["case"] % 2, "Bolt", "bolt")), "spelt almost alike"),
        (lambda log: log[:30], "fewer than 30 visits"),
    ],
)
def test_a_log_that_breaks_the_assumptions_is_called_out(small, change, message):
    with pytest.warns(QnjaxWarning, match=message):
        fitted = fit(change(small), method="jackson")
    assert set(fitted.network.stations) == set(SERVERS)


def test_a_log_that_runs_all_the_time_raises_no_doubt(small):
    fitted = fit(stamped(small), time_unit="h", method="jackson")
    assert fitted.warnings == ()
    assert fitted.network["stations.saw.service.mean"] == pytest.approx(0.55, rel=0.05)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("case,station,start,end\n1,a,0,1\n2,a,3,2\n", {}, "row 3, column 'end': the visit ends before"),
        ("case,station,start,end\n1,a,0,1\n2,a,3,\n", {}, "row 3, column 'end': the cell is empty"),
        ("case,station,start,end\n1,a,0,1\n,a,2,3\n", {}, "row 3, column 'case'"),
        ("case,where,start,end\n1,a,0,1\n", {}, "--station .*'where'"),
        ("case,station,start,end\n1,a,0,1\n", {"case": "cse"}, "did you mean 'case'"),
        ("case,station,start,end\n1,a,0,1\n", {}, "fewer than two cases"),
        ("case,station,start,end\n1,a,0,1\n2,a,0,1\n", {}, "at the same time"),
        ("case,station,start,end\n", {}, "no rows"),
        ("case,station,start,end,k\n1,a,0,1,x\n1,b,1,2,y\n", {"job_class": "k"}, "more than one class"),
    ],
)
def test_bad_logs(tmp_path, text, options, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=rf"log\.csv: .*{message}"):
        fit(tmp_path / "log.csv", **options)


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([*map(str, arguments), "--method", "jackson", "--format", "json"])
    assert stop.value.code == 0
    return json.loads(capsys.readouterr().out)


def test_the_command_writes_a_model_that_evaluates_to_its_predictions(tmp_path, capsys, small):
    headers = {"case": "Case ID", "station": "Activity", "start": "Start Timestamp", "end": "Complete Timestamp"}
    stamped(small).rename(columns=headers).to_csv(tmp_path / "log.csv", sep=";", date_format="%d/%m/%Y %H:%M:%S.%f")
    report = run(capsys, "fit", tmp_path / "log.csv", "--out", tmp_path / "m.toml", "--time-unit", "min")
    assert report["columns"] == headers
    assert report["stations"]["saw"]["service_mean"] == pytest.approx(33, rel=0.05)
    result = run(capsys, "evaluate", tmp_path / "m.toml")
    assert result["stations"]["drill"]["wait"] == pytest.approx(report["stations"]["drill"]["predicted_wait"])


def test_a_real_machine_shop(tmp_path, capsys, real_data):
    report = run(capsys, "fit", real_data("Production.csv"), "--out", tmp_path / "m.toml")
    assert (report["classes"]["jobs"]["cases"], sum(s["visits"] for s in report["stations"].values())) == (225, 4503)
    assert all(word in " ".join(report["warnings"]) for word in ("artificial", "shifts", "FIFO", "does not reproduce"))
    assert run(capsys, "evaluate", tmp_path / "m.toml")["status"] == "ok"
    assert qnjax.load(tmp_path / "m.toml").time_unit == "s"


@pytest.mark.parametrize("scv", [0.25, 3.0])
def test_the_arrival_scv_is_unbiased_when_most_arrivals_are_hidden(scv):
    rng = np.random.default_rng(0)
    arrivals, services = np.cumsum(rng.gamma(1 / scv, scv, 10**6)), rng.exponential(0.8, 10**6)
    before = np.cumsum(services) - services
    waits = np.maximum.accumulate(arrivals - before) - (arrivals - before)  # Lindley's recursion
    assert (waits > 0).mean() > 0.5
    assert arrival_scv(arrivals + waits, waits == 0) == pytest.approx(scv, rel=0.03)
