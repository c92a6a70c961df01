"""Ways in which a log differs from the model that is fitted to it. Each check yields plain sentences."""

import calendar
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from qnjax.fitting.estimation import arrival_scv
from qnjax.fitting.events import Visits
from qnjax.fitting.intervals import overlapping
from qnjax.fitting.survey import Survey
from qnjax.model.calendars.hours import DAY, format_hours

_FEW_VISITS = 30
_QUIET_HOURS = 4


def doubts(survey: Survey) -> list[str]:
    """Every reason that the log itself gives to doubt the model fitted to it."""
    checks = (_rows_left_out, _lookalikes, _closed_hours, _quiet_hours, _discipline, _overlaps, _resources, _drift)
    return [*(doubt for check in checks for doubt in check(survey)), *_scarcity(survey.visits)]


def listed(names: Sequence[str]) -> str:
    """The first few of `names`, for a sentence."""
    return ", ".join(map(repr, names[:4])) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def _rows_left_out(survey: Survey) -> Iterator[str]:
    markers, instants, unserved, unfinished = survey.left_out
    if markers:
        yield (
            f"{sum(markers.values()):,} rows of {listed(list(markers))} are artificial start and"
            " end rows: they take no time, and are not made stations"
        )
    if instants:
        yield (
            f"{sum(instants.values()):,} events of {listed(list(instants))} take no time or have no start, so they are"
            " not made stations. The time up to them counts as delay"
        )
    if unserved:
        yield f"{_rows(unserved)} never served (no start time), and left out: the model has only the jobs that were"
    if unfinished:
        yield f"{_rows(unfinished)} never finished (no end time), and left out"


def _rows(count: int) -> str:
    return "1 row was" if count == 1 else f"{count:,} rows were"


def _lookalikes(survey: Survey) -> Iterator[str]:
    visits = survey.visits
    for kind, names in (("stations", visits.activities), ("classes", visits.classes)):
        keys = [" ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split()) for name in names]
        counts = Counter(keys)
        if alike := [name for key, name in sorted(zip(keys, names, strict=True)) if counts[key] > 1]:
            yield f"the {kind} {listed(alike)} are spelt almost alike, and are kept apart"


def _closed_hours(survey: Survey) -> Iterator[str]:
    if not survey.closes:
        return
    days = survey.closes.week.reshape(7, DAY)
    if survey.log.hours is None:
        habits = ["follows shifts or stops at night"] * (not days.any(axis=0).all())
        habits += [f"stops on {_weekdays(np.flatnonzero(~days.any(axis=1)))}"] * (not days.any(axis=1).all())
        yield (
            f"work {', and '.join(habits) or 'stops for part of the week'}, so times count only the open hours:"
            f" {format_hours(survey.closes.week)}. If these are wrong, fit with --calendar"
        )
    if (share := survey.overtime.sum() / (survey.overtime + survey.split.work).sum()) > 0.1:
        yield f"{share:.0%} of the work was done outside the opening hours. It counts as extra speed within them"


def _weekdays(days: Sequence[int] | np.ndarray) -> str:
    return " and ".join(f"{calendar.day_name[day]}s" for day in days)


def _quiet_hours(survey: Survey) -> Iterator[str]:
    """Hours and days that count as open, and have little work."""
    if survey.clock is None:
        return
    hours, is_open = (survey.local.start // 3600).astype(np.int64), survey.clock.week.reshape(7, 24, 60).min(axis=2)
    hourly = np.bincount(hours, minlength=(hours.max() // 168 + 1) * 168)
    days = hourly.reshape(-1, 24)[hours.min() // 24 + 1 : hours.max() // 24]  # whole days only
    windows, open_throughout = (
        np.sum([np.roll(x, -shift, axis=-1) for shift in range(_QUIET_HOURS)], axis=0)
        for x in (days, is_open.any(axis=0))
    )
    if quiet := [hour for hour in _quiet(windows) if open_throughout[hour] == _QUIET_HOURS]:
        hour = min(quiet, key=lambda hour: windows[:, hour].sum())
        yield (
            f"work follows shifts or stops at night: {windows[:, hour].sum() / days.sum():.0%} of visits start in the"
            f" {_QUIET_HOURS} hours from {hour:02}:00. The model has all its servers at work in those hours too"
        )
    weeks = days.sum(axis=1)[: len(days) // 7 * 7].reshape(-1, 7)
    weekdays = [(hours.min() // 24 + 1 + day) % 7 for day in _quiet(weeks)]
    if quiet := [day for day in weekdays if is_open[day].sum() > 0.6 * is_open.sum(axis=1).max()]:
        yield f"work stops or slows on {_weekdays(quiet)}. The model has all its servers at work on those days too"


def _quiet(counts: np.ndarray) -> list[int]:
    """The columns that have under half their share, in all and in three periods out of four."""
    counts = counts[counts.any(axis=1)]
    if len(counts) < 2 or counts.mean(axis=1).sum() < _FEW_VISITS:
        return []
    is_low = counts < 0.5 * counts.mean(axis=1, keepdims=True)
    return np.flatnonzero((is_low.mean(axis=0) >= 0.75) & (counts.mean(axis=0) < 0.5 * counts.mean())).tolist()


def _discipline(survey: Survey) -> Iterator[str]:
    visits, split = survey.visits, survey.split
    delays, queueing, work = (np.bincount(visits.station, x) for x in (split.delay, split.queueing, split.work))
    if names := _worst(visits, delays, delays > 0.2 * (delays + queueing) + 0.01 * work):
        yield (
            f"jobs wait while a server is free at {listed(names)} ({delays.sum() / (delays + queueing).sum():.0%} of"
            " all waiting in open hours). The model copies that time as delay, which more servers do not shorten"
        )
    by_turns = np.array([((station.took_over & ~station.queued) @ station.free_wait) for station in survey.stations])
    if names := _worst(visits, by_turns, by_turns > 0.5 * (delays + queueing) + 0.1 * work):
        yield (
            f"at {listed(names)}, waiting jobs start as others end, though not all the servers are at work. If their"
            " number changes with the shift, that delay is really queueing; fit each shift by itself"
        )
    for name, station, staff in zip(visits.stations, survey.stations, survey.staff, strict=True):
        if station.fewest < station.servers:
            copied = f", and copies as delay the {staff.unmatched:.0%} of the queueing that these would not cause"
            yield (
                f"the servers at work at {name!r} change over time, from {station.fewest} to {station.servers}. The"
                f" model has {staff.servers} throughout{copied * (staff.unmatched > 0.005)}. Fit each shift by itself"
                " to staff it"
            )
    counts = np.bincount(visits.station)
    overtakes = np.array([station.overtakes for station in survey.stations])
    if names := _worst(visits, overtakes, overtakes > np.maximum(0.05 * counts, 2)):
        yield (
            f"service is not first come, first served (FIFO) at {listed(names)}:"
            f" {overtakes.sum() / counts.sum():.0%} of all visits start ahead of a job that was ready earlier"
        )


def _worst(visits: Visits, amounts: np.ndarray, is_notable: np.ndarray) -> list[str]:
    return [visits.stations[j] for j in np.argsort(-amounts, kind="stable") if is_notable[j]]


def _overlaps(survey: Survey) -> Iterator[str]:
    visits = survey.elapsed
    if aside := int((~visits.critical).sum()):
        yield (
            f"{aside:,} of {len(visits.start):,} visits run beside a longer branch of their case. The model does one"
            " step at a time, and cannot tell when a change makes another branch the longest"
        )
    again = ~visits.first[1:] & (np.diff(visits.activity) == 0) & ~visits.resumed[1:]
    if copies := int((again & (np.diff(visits.start) == 0) & (np.diff(visits.end) == 0)).sum()):
        yield f"{copies:,} rows repeat the case, station and times of another. Each counts as a visit"
    if again.mean() > 0.25:
        yield (
            f"{again.mean():.0%} of visits follow one by the same case to the same activity. If they are pieces of one"
            " interrupted job, join them: in the model each piece queues again"
        )


def _resources(survey: Survey) -> Iterator[str]:
    batched = [name for name, x in zip(survey.visits.stations, survey.stations, strict=True) if x.batches is not None]
    if batched:
        yield f"at {listed(batched)}, visits start and end together. Each such group is one batch on one server"
    visits = survey.elapsed
    rows = (visits.resource >= 0) & (visits.end > visits.start)
    if not rows.any():
        return
    resource, station, start, end = (x[rows] for x in (visits.resource, visits.station, visits.start, visits.end))
    together = overlapping(resource * len(visits.stations) + station, start, end).mean()
    if together > 0.02:
        yield (
            f"in {together:.0%} of visits the resource is already busy at the same station, as with a team under one"
            " name or an operator of several machines. Check the servers"
        )
    pools = sorted((set(pool) for pool in pd.Series(resource).groupby(station).unique()), key=len)
    # Servers numbered 1, 2, ... at each station share only their names.
    are_labels = all(a <= b for a, b in pairwise(pools)) and overlapping(resource, start, end).mean() > together
    places = pd.Series(station).groupby(resource).nunique()
    if (places > 1).any() and not are_labels:
        yield (
            f"{(places > 1).sum()} of {len(places)} resources work at several stations, but the model gives each"
            " station its own servers"
        )


def _drift(survey: Survey) -> Iterator[str]:
    if survey.rush:
        yield (
            "the log is one rush, whose arrivals stop long before the work is done. The model repeats it, with the time"
            " that it took to clear; steady arrivals at the rate of the rush may overload the system"
        )
        return
    times = np.sort(survey.arrivals.steady)
    early, late = halves = np.split(times, [np.searchsorted(times, (times[0] + times[-1]) / 2)])
    variance = sum(len(half) * max(arrival_scv(half, np.ones(len(half), bool)), 1.0) for half in halves)
    if abs(len(early) - len(late)) > max(4 * np.sqrt(variance), 0.1 * len(times)):
        yield (
            f"the arrival rate drifts: {len(early):,} cases begin in the first half of the time, and {len(late):,} in"
            " the second. The model has their average"
        )


def _scarcity(visits: Visits) -> Iterator[str]:
    counts = np.bincount(visits.station)
    if rare := _worst(visits, -counts, counts < _FEW_VISITS):
        yield f"fewer than {_FEW_VISITS} visits reach {listed(rare)}, so their times and servers are rough"
    if (share := visits.sojourn.mean() / (visits.end.max() - visits.start.min() or np.inf)) > 0.1:
        yield f"the log is short: the average case lasts {share:.0%} of it, so it shows no steady state"
