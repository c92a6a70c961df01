"""Ways in which a log differs from a FIFO network that runs all the time. Each check yields plain sentences."""

import calendar
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from qnjax.fitting.estimation import arrival_scv
from qnjax.fitting.events import Visits
from qnjax.fitting.occupancy import Occupancy

_FEW_VISITS = 30
_QUIET_HOURS = 4


def doubts(visits: Visits, stations: Sequence[Occupancy]) -> list[str]:
    """Every reason that the log itself gives to doubt the model fitted to it."""
    checks = (_artificial_rows, _lookalikes, _nights_and_weekends, _parallel_steps, _resources, _drift, _scarcity)
    return [*(doubt for check in checks for doubt in check(visits)), *_discipline(visits, stations)]


def listed(names: Sequence[str]) -> str:
    """The first few of `names`, for a sentence."""
    return ", ".join(map(repr, names[:4])) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def _artificial_rows(visits: Visits) -> Iterator[str]:
    if visits.markers:
        yield (
            f"{sum(visits.markers.values()):,} rows of {listed(list(visits.markers))} are artificial start and"
            " end rows: they take no time, and are not made stations"
        )


def _lookalikes(visits: Visits) -> Iterator[str]:
    for kind, names in (("stations", visits.stations), ("classes", visits.classes)):
        keys = [" ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split()) for name in names]
        counts = Counter(keys)
        if alike := [name for key, name in sorted(zip(keys, names, strict=True)) if counts[key] > 1]:
            yield f"the {kind} {listed(alike)} are spelt almost alike, and are kept apart"


def _nights_and_weekends(visits: Visits) -> Iterator[str]:
    if visits.calendar is None:
        return
    origin = visits.calendar.origin
    since_monday = origin.weekday() * 24 + (origin - origin.normalize()).total_seconds() / 3600
    hours = (since_monday + visits.start * visits.calendar.seconds / 3600).astype(np.int64)
    hourly = np.bincount(hours, minlength=(hours.max() // 168 + 1) * 168)
    days = hourly.reshape(-1, 24)[hours.min() // 24 + 1 : hours.max() // 24]  # whole days only
    windows = np.sum([np.roll(days, -shift, axis=1) for shift in range(_QUIET_HOURS)], axis=0)
    if quiet := _quiet(windows):
        hour = min(quiet, key=lambda hour: windows[:, hour].sum())
        yield (
            f"work follows shifts or stops at night: {windows[:, hour].sum() / days.sum():.0%} of visits start in the"
            f" {_QUIET_HOURS} hours from {hour:02}:00, against {_QUIET_HOURS / 24:.0%} if it never stopped. The model"
            " runs all the time, so it understates utilization and waits"
        )
    weeks = days.sum(axis=1)[: len(days) // 7 * 7].reshape(-1, 7)
    if quiet := _quiet(weeks):
        names = " and ".join(f"{calendar.day_name[(hours.min() // 24 + 1 + day) % 7]}s" for day in quiet)
        yield f"work stops or slows on {names}. The model runs every day, so it understates utilization and waits"


def _quiet(counts: np.ndarray) -> list[int]:
    """The columns that have under half their share, in all and in three periods out of four."""
    counts = counts[counts.any(axis=1)]
    if len(counts) < 2 or counts.mean(axis=1).sum() < _FEW_VISITS:
        return []
    is_low = counts < 0.5 * counts.mean(axis=1, keepdims=True)
    return np.flatnonzero((is_low.mean(axis=0) >= 0.75) & (counts.mean(axis=0) < 0.5 * counts.mean())).tolist()


def _discipline(visits: Visits, stations: Sequence[Occupancy]) -> Iterator[str]:
    waits = np.bincount(visits.station, np.nan_to_num(visits.wait))
    idle = np.array([station.idle_wait for station in stations])
    if names := _worst(
        visits, idle, idle > 0.2 * waits + 0.01 * np.bincount(visits.station, visits.end - visits.start)
    ):
        yield (
            f"jobs wait while a server is free at {listed(names)} ({idle.sum() / waits.sum():.0%} of all waiting)."
            " Closed hours, transport, setups or absent staff would explain it; the model has none of them"
        )
    counts = np.bincount(visits.station)
    overtakes = np.array([station.overtakes for station in stations])
    if names := _worst(visits, overtakes, overtakes > np.maximum(0.05 * counts, 2)):
        yield (
            f"service is not first come, first served (FIFO) at {listed(names)}:"
            f" {overtakes.sum() / counts.sum():.0%} of all visits start ahead of a job that was ready earlier"
        )


def _worst(visits: Visits, amounts: np.ndarray, is_notable: np.ndarray) -> list[str]:
    return [visits.stations[j] for j in np.argsort(-amounts, kind="stable") if is_notable[j]]


def _parallel_steps(visits: Visits) -> Iterator[str]:
    if overlaps := int((visits.start < visits.ready).sum()):
        yield (
            f"{overlaps:,} of {len(visits.start):,} visits start before their case has arrived or ended its"
            " step before. The model does one step at a time; their waits count as 0"
        )
    again = ~visits.first[1:] & (np.diff(visits.station) == 0)
    if copies := int((again & (np.diff(visits.start) == 0) & (np.diff(visits.end) == 0)).sum()):
        yield f"{copies:,} rows repeat the case, station and times of another. Each counts as a visit"
    if again.mean() > 0.25:
        yield (
            f"{again.mean():.0%} of visits follow one by the same case to the same station. If they are pieces of one"
            " interrupted job, join them: in the model each piece queues again"
        )


def _resources(visits: Visits) -> Iterator[str]:
    if visits.resource is None:
        return
    frame = pd.DataFrame(
        {"resource": visits.resource, "station": visits.station, "start": visits.start, "end": visits.end}
    )
    frame = frame[(frame["resource"] >= 0) & (frame["end"] > frame["start"])].sort_values("start")

    def share_overlapping(keys: list[str]) -> float:
        groups = [frame[key] for key in keys]
        return float((frame["start"] < frame["end"].groupby(groups).cummax().groupby(groups).shift()).mean())

    together = share_overlapping(["resource", "station"])
    if together > 0.02:
        yield (
            f"in {together:.0%} of visits the resource is already busy at the same station, as with batches or an"
            " operator of several machines. Each visit counts as taking a server of its own"
        )
    pools = sorted((set(pool) for _, pool in frame.groupby("station")["resource"]), key=len)
    # Servers numbered 1, 2, ... at each station share only their names.
    are_labels = all(a <= b for a, b in pairwise(pools)) and share_overlapping(["resource"]) > together
    shared = int((frame.groupby("resource")["station"].nunique() > 1).sum())
    if shared and not are_labels:
        yield (
            f"{shared} of {frame['resource'].nunique()} resources work at several stations, but the model gives each"
            " station its own servers. To model the resources instead, name their column as the station"
        )


def _drift(visits: Visits) -> Iterator[str]:
    times = np.sort(visits.start[visits.first])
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
    if (share := visits.sojourn.mean() / (visits.end.max() - visits.start.min())) > 0.1:
        yield f"the log is short: the average case lasts {share:.0%} of it, so it shows no steady state"
