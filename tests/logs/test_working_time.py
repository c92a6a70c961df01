"""Opening hours and the pattern of arrivals: as keys of a model, and as they are found in a log."""

import heapq
import json
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import qnjax
from benchmarks.logs import offices
from qnjax.errors import InputError, NotApplicableError
from qnjax.fitting.opening import find_hours
from qnjax.model.calendars.hours import format_hours, parse_hours

pytestmark = pytest.mark.filterwarnings("ignore::qnjax.errors.QnjaxWarning")


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("weekdays 9am to 5pm", "Mon-Fri 09:00-17:00"),
        ("Mon-Thu 8-12, 13-17:30, Fri 8-12", "Mon-Thu 08:00-12:00 13:00-17:30; Fri 08:00-12:00"),
        ("Sun 22:00-06:00", "Mon 00:00-06:00; Sun 22:00-24:00"),
        ("Mon 9-5pm; Tue 22-6", "Mon 09:00-17:00; Tue 22:00-24:00; Wed 00:00-06:00"),
        ("Sat, Sun", "Sat-Sun 00:00-24:00"),
        ("24/7", "24/7"),
    ],
)
def test_hours_as_text(text, written):
    assert format_hours(parse_hours(text)) == written
    assert (parse_hours(written) == parse_hours(text)).all()


@pytest.mark.parametrize("text", ["", "Mon-Fry 9-17", "9-25", "Mon 9", "9-5", "1-5pm", "9am-5", "9-17 Mon", "Sun 2-3"])
def test_bad_hours_are_refused(text):
    log = offices.event_log(offices.draw_office(0), 20, 0)[:20]
    with pytest.raises(InputError, match="calendar: "):
        qnjax.fit(log, calendar=text)


@pytest.mark.parametrize("hours", offices.CALENDARS)
def test_opening_hours_are_found(hours):
    rows = offices.simulate(replace(offices.draw_office(6), hours=hours), 3000, 0)[1]
    assert format_hours(find_hours(60 * rows[:, 3], 60 * rows[:, 4])) == hours


@pytest.mark.parametrize("seed", range(12))
def test_bursts_and_few_jobs_are_not_taken_for_closed_hours(seed):
    rng, scv = np.random.default_rng(seed), [1, 5][seed % 2]
    starts = np.cumsum(rng.gamma(1 / scv, scv * [300, 3000, 30_000][seed % 3], [200, 2000][seed // 6]))
    assert find_hours(starts, starts + rng.exponential(600, len(starts))).all()


def desk(arrivals, services, servers, changeover=0.0):
    """The starts of a first-come, first-served queue."""
    free, starts = [-np.inf] * servers, []
    for arrival, service in zip(arrivals.tolist(), services.tolist(), strict=True):
        starts.append(arrival if arrival > free[0] else free[0] + changeover)
        heapq.heapreplace(free, starts[-1] + service)
    return np.array(starts)


def stamped(**seconds):
    times = {name: offices.MONDAY + pd.to_timedelta(np.round(values), "s") for name, values in seconds.items()}
    return pd.DataFrame(times).assign(station="desk").rename_axis("case")


def test_a_night_is_neither_service_nor_queueing():
    def at(minutes):
        return 60 * (minutes // 480 * 1440 + 540 + minutes % 480)

    starts = 10 + 45 * np.arange(300)
    log = stamped(arrival=at(starts) - 1, start=at(starts), end=at(starts + 30))
    fitted = qnjax.fit(log, time_unit="min", method="qna", hold_out=False)
    row, jobs = fitted.stations.loc["desk"], fitted.classes.loc["jobs"]
    assert (fitted.calendar, row["service_mean"]) == ("Mon-Sun 09:00-17:00", 30)
    assert row["predicted_wait"] == row["queueing"] == pytest.approx(0, abs=1e-6)
    assert row["closed_hours"] == pytest.approx(60.8)
    assert jobs["predicted_elapsed"] == pytest.approx(90.8, rel=1e-3)


def test_staffing_follows_the_open_hours(tmp_path, cli):
    rng = np.random.default_rng(2)
    working = np.sort(rng.uniform(0, 30 * 36_000, 3900))
    day, services = working // 36_000, rng.exponential(300, len(working))
    arrivals = (day + day // 5 * 2) * 86_400 + 8 * 3600 + working % 36_000
    starts = desk(arrivals, services, 4)
    stamped(arrival=arrivals, start=starts, end=starts + services).to_csv(tmp_path / "log.csv")
    late = [(desk(arrivals, services, servers) - arrivals > 60).mean() for servers in (2, 3)]
    assert late[0] > 0.25 > 0.1 > late[1]
    model, quick = tmp_path / "desk.toml", ("--method", "qna")
    report = cli("fit", tmp_path / "log.csv", "--out", model, "--plot", tmp_path / "fit.svg", *quick)
    assert "Open: Mon-Fri 08:00-18:00" in report.out
    assert "Held out" in report.out
    assert "held-out cases" in (tmp_path / "fit.svg").read_text()
    target = "stations.desk.wait_exceeds_60=0.1"
    best = cli("optimize", model, "--vary", "servers", "--at-most", target, "--format", "json", *quick)
    assert json.loads(best.out)["design"] == {"stations.desk.servers": 3}
    shown = cli("evaluate", model, *quick)
    assert "elapsed_sojourn" in shown.out
    assert all("count only the open hours" in run.err for run in (best, shown))


@pytest.mark.parametrize(("column", "date"), [("arrival", "1970-01-01"), ("end", "1970-01-01"), ("end", "2099-12-31")])
def test_a_date_that_stands_for_unknown_is_a_blank(column, date):
    starts = 600.0 * np.arange(100)
    log = stamped(arrival=starts - 60, start=starts, end=starts + 240)
    log.loc[50, column] = pd.Timestamp(date)
    fitted = qnjax.fit(log, method="jackson", hold_out=False)
    assert fitted.stations[["service_mean", "utilization"]].iloc[0].tolist() == pytest.approx([240, 0.4], rel=0.02)
    assert fitted.network.to_dict()["warnings"][0].startswith(f"row 51, column '{column}': this date is over a year")


def test_a_daily_release_before_opening_is_all_pattern():
    day, turn = np.divmod(np.arange(20 * 28), 20)
    starts = day * 86_400 + 8 * 3600 + 1200 * turn
    log = stamped(arrival=day * 86_400 + 7 * 3600, start=starts, end=starts + 1200)
    fitted = qnjax.fit(log, calendar="8-16", time_unit="min", method="qna", hold_out=False)
    assert fitted.network.to_dict()["calendar"]["before_opening"] == 60
    assert fitted.classes["predicted_elapsed"].item() == pytest.approx(60 + 20 * 10.5, rel=0.1)


def test_summer_time_and_holidays_move_nothing():
    days = pd.bdate_range("2025-03-10", "2025-04-25").drop(["2025-04-18", "2025-04-21"])
    starts = pd.DatetimeIndex(np.add.outer(days.to_numpy(), np.arange(540, 1020, 10).astype("m8[m]")).ravel())
    starts = starts.tz_localize("Europe/Berlin")
    log = pd.DataFrame({"start": starts, "end": starts + pd.Timedelta(minutes=4)})
    for form in (log, log.astype(str)):
        fitted = qnjax.fit(form, time_unit="h", method="jackson", hold_out=False)
        assert (fitted.calendar, fitted.classes["arrival_rate"].item()) == ("Mon-Fri 09:00-17:00", pytest.approx(6))


def test_a_gap_of_seconds_belongs_to_the_service():
    rng = np.random.default_rng(0)
    arrivals, services = np.cumsum(rng.gamma(1 / 3, 3 * 850, 30_000)), rng.gamma(2, 300, 30_000).round() + 1
    starts = desk(arrivals.round(), services, 1, changeover=2)
    fitted = qnjax.fit(stamped(start=starts, end=starts + services), method="qna", hold_out=False)
    assert fitted.network["classes.jobs.arrival.scv"] == pytest.approx(3, rel=0.1)
    assert fitted.stations["predicted_wait"].item() == pytest.approx(np.mean(starts - arrivals), rel=0.15)
    assert fitted.stations["service_mean"].item() == pytest.approx(np.mean(services + 2 * (starts > arrivals + 1)))


def stored(name):
    return qnjax.fit(Path(__file__).with_name(f"{name}.csv.gz"), method="qna", hold_out=False).network


def test_three_servers_just_meet_a_target_in_a_stored_log():
    network = stored("opening_hours")
    results = (qnjax.evaluate(network.replace({"stations.desk.servers": servers}), "qna") for servers in (2, 3))
    late = [float(result["stations.desk.wait_exceeds_60"]) for result in results]
    assert late == pytest.approx([0.381, 0.084], rel=0.15)  # by a replay of the log


def test_the_bursts_of_a_stored_log_show_through_gaps_of_two_seconds():
    network = stored("handover_bursty_2s")
    assert network["classes.jobs.arrival.scv"] == pytest.approx(3.26, abs=0.7)  # one standard error
    assert qnjax.evaluate(network, "qna").wait[0] == pytest.approx(3234, rel=0.1)


PATTERN = {"lengths": [0, 120, 120, 240], "shares": [1, 2, 4, 3]}


def patterned(pattern=PATTERN, **more):
    stations = {"desk": {"servers": 3, "service": {"mean": 10.0, "scv": 0.5}} | more}
    classes = {"jobs": {"arrival": {"rate": 0.2}, "route": ["desk"]}}
    return qnjax.from_dict({"arrival_pattern": pattern, "stations": stations, "classes": classes})


@pytest.mark.parametrize(("servers", "rate"), [(1, 0.07), (3, 0.18), (3, 0.25), (10, 0.8)])
def test_the_default_method_follows_a_pattern_whose_period_stays(servers, rate):
    rng = np.random.default_rng(0)
    count = rng.poisson(rate * 480 * 1500)
    spell = rng.choice(4, count, p=np.array(PATTERN["shares"]) / 10)
    within = np.array([0, 0, 120, 240])[spell] + rng.random(count) * np.array(PATTERN["lengths"])[spell]
    arrivals = np.sort(480 * rng.integers(0, 1500, count) + within)
    waits = desk(arrivals, rng.gamma(2, 5, count), servers) - arrivals
    result = qnjax.evaluate(patterned().replace({"stations.desk.servers": servers, "classes.jobs.arrival.rate": rate}))
    assert result.wait[0] == pytest.approx(waits.mean(), rel=0.12)
    assert result.delay_probability[0] == pytest.approx((waits > 0).mean(), abs=0.06)


def test_a_level_pattern_adds_nothing():
    level = qnjax.evaluate(patterned({"lengths": [60, 120], "shares": [1, 2]}), "jackson")
    assert level.wait[0] == pytest.approx(40 / 9, rel=1e-3)  # M/M/3 at an offered load of 2


def test_a_pattern_has_gradients():
    @jax.jit
    @jax.value_and_grad
    def wait(speed):
        return qnjax.evaluate(patterned().replace({"stations.desk.speed": speed}), "jackson").wait[0]

    assert float(wait(1.0)[1]) == pytest.approx(float(wait(1.001)[0] - wait(0.999)[0]) / 0.002, rel=1e-3)


def test_a_pattern_is_refused_where_it_would_be_wrong():
    with pytest.raises(NotApplicableError, match="arrival_pattern does not take the key 'batch'"):
        qnjax.evaluate(patterned(batch=2), "qna")
    with pytest.raises(InputError, match="arrival_pattern: give one share for each length"):
        patterned({"lengths": [1, 2], "shares": [1]})


@pytest.mark.parametrize("name", ["model.toml", "model.xlsx"])
def test_the_keys_are_saved(tmp_path, name):
    more = {"warnings": ["one", "=two"], "calendar": {"hours": "Mon-Fri 09:00-17:00", "before_opening": 5.0}}
    network = qnjax.from_dict(patterned().to_dict() | more)
    qnjax.save(network, tmp_path / name)
    assert qnjax.load(tmp_path / name).to_dict() == network.to_dict()
