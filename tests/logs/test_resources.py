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
