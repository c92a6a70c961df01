"""The model document that a survey implies, in the keys that a method takes."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from qnjax.fitting.estimation import estimate, moments, rounded
from qnjax.fitting.occupancy import Occupancy
from qnjax.fitting.steps import take_steps
from qnjax.fitting.survey import Survey
from qnjax.model.calendars.hours import format_hours

_SLIGHT = 0.02  # of the work: less on side branches gets no key of its own
_SLIGHT_OVERTIME = 0.002


class Draft(NamedTuple):
    """A model document, without its heading and its calendar."""

    document: dict[str, Any]
    lacks: list[str]
    """The keys that the log calls for, and that were left out as the method cannot take them."""


def draft_model(survey: Survey, handles: Collection[str]) -> Draft:
    """The model of a log, for a method that `handles` these features."""
    visits, split, unit = survey.visits, survey.split, survey.log.unit
    work = split.work + survey.overtime
    wanted = {
        "maintenance": work[~visits.critical].sum() > _SLIGHT * work.sum(),
        "batch": any(map(_needs_batches, survey.stations)),
        "delay": split.delay.sum() + (visits.exit - visits.end[visits.last]).clip(0).sum() > _SLIGHT * work.sum(),
        "arrival_pattern": survey.arrivals.lengths is not None,
    }
    taken = {key for key, is_wanted in wanted.items() if is_wanted and key in handles}
    taken -= {"arrival_pattern"} if "batch" in taken else set()
    on_path = visits.critical | ("maintenance" not in taken)
    service, rest, stations = work.copy(), np.zeros(len(work)), []
    for rows, station, staff in zip(visits.at, survey.stations, survey.staff, strict=True):
        table: dict[str, Any] = {"servers": staff.servers}
        if (overtime := survey.overtime[rows].sum()) > _SLIGHT_OVERTIME * work[rows].sum() and split.work[rows].any():
            table["speed"] = rounded(work[rows].sum() / (work[rows].sum() - overtime))
        if station.batches is not None:
            has_key = "batch" in taken and _needs_batches(station)
            table |= {"batch": {"min": station.least_batch, "max": int(station.batches.max())}} if has_key else {}
            (service if has_key else rest)[rows] += (visits.end[rows] - station.begin - station.work).clip(0)
        rest[rows] += staff.unmatched * split.queueing[rows]
        stations.append(table)
    steps = take_steps(visits, split._replace(delay=split.delay + rest), service, on_path)
    counts = np.bincount(steps.visits.station, minlength=len(stations))
    for rows, table, count in zip(visits.at, stations, counts, strict=True):
        if (aside := split.work[rows[~on_path[rows]]]).any():
            table["maintenance"] = [_side_work(aside / unit, count, table["servers"] * survey.arrivals.window / unit)]
    arrivals = survey.arrivals._replace(window=survey.arrivals.window / unit)
    steps = steps._replace(service=steps.service / unit, delay=steps.delay / unit * ("delay" in handles))
    is_exact = ~(np.isnan(visits.arrival) & split.queued[visits.first])
    document = estimate(steps, arrivals, is_exact, stations)
    if "arrival_pattern" in taken and arrivals.lengths is not None and arrivals.shares is not None:
        pattern = {
            "lengths": [rounded(x / unit) for x in arrivals.lengths],
            "shares": arrivals.shares.round(5).tolist(),
        }
        document["arrival_pattern"] = pattern
    return Draft(document, [key for key, is_wanted in wanted.items() if is_wanted and key not in taken])


def _needs_batches(station: Occupancy) -> bool:
    """Whether batches decide the waits. If not, each job gets its share of the batch's time, and the rest as delay."""
    return station.batches is not None and bool(station.least_batch > 1 or station.queued.mean() > 0.3)


def _side_work(times: np.ndarray, jobs: int, server_time: float) -> dict[str, Any]:
    """Work that no case waited for, as a stop after each of `jobs`: it takes capacity, and no case's time."""
    time = moments(times, np.zeros(len(times), int))[0]
    if not jobs:
        return {"every": rounded(max(server_time / len(times), 1.01 * time["mean"])), "time": time}
    each = len(times) / jobs  # the whole number just below or just above it comes with a job
    scv = time["scv"] / each + each % 1 * (1 - each % 1) / each**2
    return {"jobs": 1, "time": {"mean": rounded(each * time["mean"]), "scv": rounded(scv)}}


def calendar_of(survey: Survey) -> dict[str, Any] | None:
    """The `calendar` of the model, if the system ever closes."""
    if not survey.closes:
        return None
    calendar: dict[str, Any] = {"hours": format_hours(survey.closes.week)}
    early, working = survey.before_opening.mean(), survey.visits.sojourn.mean()
    if working > 0 and survey.elapsed.sojourn.mean() > early:
        calendar["stretch"] = rounded((survey.elapsed.sojourn.mean() - early) / working)
    return calendar | ({"before_opening": rounded(early / survey.log.unit)} if early else {})
