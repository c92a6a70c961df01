"""Stations as pools of people, the split of the wait, and what the fitted model then predicts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import qnjax
from benchmarks.logs import changes, offices

pytestmark = pytest.mark.filterwarnings("ignore::qnjax.errors.QnjaxWarning")

OFFICE = offices.Office(
    hours="Mon-Fri 09:00-17:00",
    people=np.array([2, 3]),
    team=np.array([0, 1, 0]),
    mean=np.array([6.0, 20.0, 7.0]),
    scv=np.array([0.5, 1.0, 0.3]),
    taken=np.array([1.0, 0.8, 1.0]),
    delay=np.array([0.0, 25.0, 0.0]),
    rework=0.1,
    rate=0.11,
    swing=0.5,
    at_night=0.1,
    pauses=True,
    changeover=0.05,
    logs_arrivals=True,
)


def fit(log, **options):
    return qnjax.fit(log, **{"method": "jackson", "hold_out": False} | options)


def test_a_change_is_predicted_from_a_log_with_a_calendar_shared_people_and_delays():
    fitted, errors = changes.score(OFFICE, 0, logged=10_000, simulated=20_000)
    assert fitted.calendar == OFFICE.hours
    assert fitted.activities == {"step 0 + step 2": ("step 0", "step 2"), "step 1": ("step 1",)}
    assert fitted.stations["servers"].tolist() == [2, 3]
    # Its people are all busy for over half of this delay.
    assert fitted.stations["other_delay"].tolist() == pytest.approx([0, 25], abs=1)
    assert fitted.stations["observed_utilization"].to_numpy() == pytest.approx(OFFICE.loads, rel=0.04)
    assert np.abs(list(errors.values())).max() < 0.15


def test_the_parts_of_the_wait_add_up_to_the_elapsed_sojourn():
    fitted = fit(offices.event_log(replace(OFFICE, pauses=False), 1000, 0))
    parts = fitted.stations[["service_mean", "queueing", "other_delay", "closed_hours"]].sum(axis=1)
    cases, elapsed = fitted.classes.loc["jobs", ["cases", "observed_elapsed"]]
    assert parts @ fitted.stations["visits"] / cases == pytest.approx(elapsed)


def test_the_held_out_part_shows_a_change_that_the_whole_log_hides():
    arrival = np.arange(300) * 10.0
    start = arrival + np.where(arrival < 2000, 1, 9)
    fitted = fit(pd.DataFrame({"arrival": arrival, "start": start, "end": start + 3}), method="qna", hold_out=True)
    assert fitted.classes["predicted_sojourn"].item() == pytest.approx(fitted.classes["observed_sojourn"].item())
    assert [fitted.held_out[f"{side}_sojourn"] for side in ("predicted", "observed")] == pytest.approx([4, 12])
    assert "does not reproduce the rest" in fitted.network.to_dict()["warnings"][0]


def test_the_held_out_score_allows_for_cases_that_the_end_of_the_log_cuts_short():
    rng = np.random.default_rng(0)
    entry = np.sort(rng.uniform(0, 30_000, 3000))
    starts = entry[:, None] + np.cumsum(rng.exponential(2000, (3000, 4)) * [0, 1, 1, 1], axis=1) + np.arange(4)
    log = pd.DataFrame({"case": np.arange(12_000) // 4, "station": list("abcd") * 3000, "start": starts.ravel()})
    log["end"] = log["start"] + 1
    whole, cut = (fit(part, method="qna", hold_out=True).held_out for part in (log, log[log["end"] < 30_000]))
    assert whole["predicted_within_log"] == whole["predicted_sojourn"] == pytest.approx(6004, rel=0.05)
    assert cut["predicted_sojourn"] > 2 * cut["observed_sojourn"]
    assert abs(cut["error"]) < 0.1


def log_of_shifts(small, large, rate, delay, cases=6000):
    """A desk whose extra staff come for 480 of each 960 minutes, and the mean queueing. Jobs come after a `delay`."""
    rng = np.random.default_rng(0)
    arrival, work = np.cumsum(rng.exponential(1 / rate, cases)), rng.gamma(2, 5, cases)
    ready, start, free = arrival + delay * rng.gamma(2, 0.5, cases), np.zeros(cases), np.zeros(large)
    for k in np.argsort(ready):
        can = np.maximum(free, ready[k])
        can = np.where((np.arange(large) >= small) & (can % 960 >= 480), can - can % 960 + 960, can)
        start[k] = can.min()
        free[can.argmin()] = start[k] + work[k]
    return pd.DataFrame({"arrival": arrival, "start": start, "end": start + work}), np.mean(start - ready)


@pytest.mark.parametrize(("small", "large", "rate", "delay"), [(2, 6, 0.25, 0), (4, 10, 0.45, 20), (1, 2, 0.09, 20)])
def test_a_wait_for_the_few_of_a_small_shift_is_queueing(small, large, rate, delay):
    log, queueing = log_of_shifts(small, large, rate, delay)
    fitted = fit(log, method="qna")
    row, jobs = fitted.stations.iloc[0], fitted.classes.iloc[0]
    assert (row["queueing"], row["other_delay"]) == pytest.approx((queueing, delay), abs=0.15 * queueing)
    assert jobs["predicted_sojourn"] == pytest.approx(jobs["observed_sojourn"], rel=0.15)
    assert f"change over time, from {small} to {large}" in " ".join(fitted.warnings)


def test_visits_that_keep_their_server_share_one_predicted_wait():
    rng = np.random.default_rng(0)
    arrival, work = np.cumsum(rng.exponential(10, 6000)), rng.exponential(6, 6000)
    end = np.maximum.accumulate(arrival - np.cumsum(work) + work) + np.cumsum(work)
    start = np.maximum(arrival, np.append(0, end[:-1]))
    cases = pd.DataFrame({"case": range(6000), "resource": "Ann", "arrival": arrival})
    middle = (start + end) / 2
    halves = cases.assign(station="read", start=start, end=middle), cases.assign(station="sign", start=middle, end=end)
    row = fit(pd.concat(halves), method="qna").stations.iloc[0]
    assert [row["queueing"], row["predicted_wait"]] == pytest.approx([9 / 2, 9 / 2], rel=0.15)  # M/M/1


def test_runs_of_short_gaps_count_in_the_arrival_scv():
    rng = np.random.default_rng(0)
    gaps = rng.exponential(10, 20_000) * np.repeat(rng.choice([0.5, 1.5], 2000), 10)
    arrival, work = np.cumsum(gaps), rng.exponential(7, len(gaps))
    start = np.maximum.accumulate(arrival - np.cumsum(work) + work) + np.cumsum(work) - work
    fitted = fit(pd.DataFrame({"arrival": arrival, "start": start, "end": start + work}), method="qna")
    # One gap has an SCV of 1.5, which gives half the true wait. Gaps j apart have a covariance of (1 - j/10) / 4.
    over_eight = 1.5 + sum(2 * (1 - j / 8) * (1 - j / 10) / 4 for j in range(1, 8))
    assert fitted.network["classes.jobs.arrival.scv"] == pytest.approx(over_eight, rel=0.05)
    assert fitted.stations["predicted_wait"].item() == pytest.approx(np.mean(start - arrival), rel=0.3)


def test_people_on_different_shifts_are_not_at_work_together():
    start = np.arange(1500) * 20.0
    person = [f"shift {int(time // 480 % 3)}, {k % 2}" for k, time in enumerate(start)]
    log = pd.DataFrame({"start": start, "end": start + 10, "resource": person})
    assert fit(log, station="").stations["servers"].item() == 2


def test_a_team_under_one_name_keeps_its_servers():
    log = offices.event_log(replace(OFFICE, swing=0, at_night=0), 1000, 0)
    fitted = fit(log.assign(resource=np.where(log["activity"] == "step 1", "Engineer", "Clerk")))
    assert fitted.stations["servers"].to_dict() == {"Clerk": 2, "step 1": 3}


def test_sloppy_and_instant_records_are_no_servers():
    rng = np.random.default_rng(0)
    lengths = rng.uniform(20, 40, 300)
    start = np.cumsum(lengths + rng.choice([-0.5, 30], 300)) - lengths
    work = pd.DataFrame({"case": range(300), "station": "press", "start": start, "end": start + lengths})
    fitted = fit(pd.concat([work, work.assign(station="note", start=start + 1, end=start + 1)]))
    assert fitted.stations["servers"].to_dict() == {"press": 1}


def test_a_batch_takes_one_server():
    start = np.repeat(np.arange(50) * 100.0, 4)
    fitted = fit(pd.DataFrame({"station": "oven", "start": start, "end": start + 60}), case="", method="qna")
    assert fitted.network.to_dict()["stations"]["oven"]["batch"] == {"min": 4, "max": 4}
    assert fitted.stations.loc["oven", ["servers", "utilization"]].tolist() == pytest.approx([1, 0.6], rel=0.03)


def test_a_side_branch_takes_capacity_and_no_time():
    rng = np.random.default_rng(0)
    start, lengths = np.arange(400) * 200.0, rng.uniform(1, 11, (2, 400))
    branches = [
        pd.DataFrame({"case": range(400), "station": name, "start": start, "end": start + length})
        for name, length in zip("ab", lengths, strict=True)
    ]
    fitted = fit(pd.concat(branches), method="qna")
    assert fitted.classes["predicted_sojourn"].item() == pytest.approx(lengths.max(axis=0).mean(), rel=0.05)
    assert fitted.stations["utilization"].sum() == pytest.approx(lengths.sum(axis=0).mean() / 200, rel=0.01)


def test_a_real_call_centre(real_data):
    fitted = qnjax.fit(real_data("logs/simulated_call_centre.csv.gz"), method="qna")
    assert (fitted.stations["servers"].item(), fitted.calendar) == (4, "Mon-Fri 08:00-18:00")
    assert abs(fitted.held_out["error"]) < 0.25


def test_a_real_log_whose_staff_grows_through_the_day(real_data):
    fitted = fit(real_data("logs/02_teleclaims.xes.gz"), method="qna")
    assert fitted.status == "ok"
    assert (fitted.stations["other_delay"] < 0.05 * fitted.stations["queueing"]).all()
