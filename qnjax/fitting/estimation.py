"""The model that a log implies: arrivals, routes or routing, and service moments."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qnjax.errors import InputError
from qnjax.fitting.events import Visits
from qnjax.fitting.occupancy import Occupancy

FEW = 10
"""With fewer gaps than this, a stream is taken for Poisson."""


def estimate(visits: Visits, stations: Sequence[Occupancy]) -> dict[str, Any]:
    """The stations and classes of a model document.

    A class whose cases all take one route gets that route, with service moments for each step. Any other class gets
    random routing, which keeps its mean number of visits to each station.
    """
    arrived, is_exact = _arrivals(visits, stations)
    if not np.ptp(arrived):
        raise InputError("all cases arrive at the same time, so the log shows no arrival rate")
    window = np.ptp(arrived) * len(arrived) / (len(arrived) - 1)

    def stream(cases: np.ndarray) -> dict[str, float]:
        return {"rate": _rounded(len(cases) / window), "scv": _rounded(arrival_scv(arrived[cases], is_exact[cases]))}

    classes = {}
    for code, name in enumerate(visits.classes):
        rows = np.flatnonzero(visits.job_class == code)
        cases = visits.case[rows[visits.first[rows]]]
        if fixed := _fixed_route(visits, rows):
            classes[name] = {"arrival": stream(cases), "route": fixed}
        else:
            doors = visits.station[rows[visits.first[rows]]]
            arrivals = {visits.stations[door]: stream(cases[doors == door]) for door in np.unique(doors)}
            classes[name] = {"arrivals": arrivals, **_random_routing(visits, rows)}
    servers = {name: {"servers": station.servers} for name, station in zip(visits.stations, stations, strict=True)}
    return _hoist_services({"stations": servers, "classes": classes})


def arrival_scv(times: np.ndarray, is_exact: np.ndarray) -> float:
    """The SCV of a renewal stream of which only some arrival times are known. The other `times` are later bounds.

    A job that finds a server free starts when it arrives. Between two such jobs lie N gaps of total length T, and N is
    a stopping time. So by Wald's second identity, E[(T - N m)^2] = E[N] var, where m is the mean gap. When every time
    is exact, this is the sample variance of the gaps. The starts alone would mostly show the server's variability.
    """
    order = np.argsort(times, kind="stable")
    times, exact = times[order], np.flatnonzero(is_exact[order])
    if len(exact) <= FEW:
        exact = np.arange(len(times))
    counts, spans = np.diff(exact), np.diff(times[exact])
    if len(counts) < FEW or not spans.any():
        return 1.0
    mean = spans.sum() / counts.sum()
    return float(np.sum((spans / mean - counts) ** 2) / counts.sum())


def _arrivals(visits: Visits, stations: Sequence[Occupancy]) -> tuple[np.ndarray, np.ndarray]:
    """By case: its arrival or else its first start, and whether that is the arrival."""
    waited = np.zeros(len(visits.start), bool)
    for rows, station in zip(visits.at, stations, strict=True):
        waited[rows] = station.handed_over
    return np.fmin(visits.arrival, visits.start[visits.first]), ~(np.isnan(visits.arrival) & waited[visits.first])


def _fixed_route(visits: Visits, rows: np.ndarray) -> list[dict[str, Any]]:
    """The steps of the one route of these visits' cases, if there is one. The log's ends may cut a few cases short."""
    firsts, lasts = rows[visits.first[rows]], rows[visits.last[rows]]
    taken = [
        visits.station[first : last + 1].tobytes() for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True)
    ]
    route, count = Counter(taken).most_common(1)[0]
    if 2 * count <= len(taken):
        return []
    reach = visits.sojourn[visits.case[firsts]].max()
    began_early, ended_late = (
        visits.start[firsts] < visits.start.min() + reach,
        visits.end[lasts] > visits.end.max() - reach,
    )
    offsets = np.zeros(len(taken), int)
    for k in (k for k, part in enumerate(taken) if part != route):
        if began_early[k] and route.endswith(taken[k]):
            offsets[k] = (len(route) - len(taken[k])) // visits.station.itemsize
        elif not (ended_late[k] and route.startswith(taken[k])):
            return []
    step = rows - np.repeat(firsts - offsets, lasts - firsts + 1)
    services = _services(visits, rows, step)
    stations = np.frombuffer(route, visits.station.dtype)
    return [{"station": visits.stations[station], "service": services[k]} for k, station in enumerate(stations)]


def _random_routing(visits: Visits, rows: np.ndarray) -> dict[str, Any]:
    names, count = visits.stations, np.bincount(visits.station[rows])
    onward = rows[~visits.last[rows]]
    moves, made = np.unique(visits.station[onward] * len(names) + visits.station[onward + 1], return_counts=True)
    routing: dict[str, dict[str, float]] = {}
    for source, target, times in zip(*np.divmod(moves, len(names)), made, strict=True):
        routing.setdefault(names[source], {})[names[target]] = float(times / count[source])  # rounding could pass 1
    services = _services(visits, rows, visits.station[rows])
    return {"routing": routing, "service": {names[station]: service for station, service in services.items()}}


def _services(visits: Visits, rows: np.ndarray, groups: np.ndarray) -> dict[int, dict[str, float]]:
    """Mean and SCV by group. The variance divides by n, so that the groups at a station pool to its own moments."""
    durations = pd.Series(visits.end[rows] - visits.start[rows]).groupby(groups)
    means, variances = durations.mean(), durations.var(ddof=0)
    return {
        int(group): {"mean": _rounded(mean), "scv": _rounded(variances[group] / mean**2 if mean else 0.0)}
        for group, mean in means.items()
    }


def _hoist_services(document: dict[str, Any]) -> dict[str, Any]:
    """Move a service to its station if it is the only one there, where `stations.NAME.service` can vary it."""
    jobs = document["classes"].values()
    uses = Counter(step["station"] for job in jobs for step in job.get("route", ()))
    uses.update(name for job in jobs for name in job.get("service", ()))
    for job in jobs:
        for k, step in enumerate(job.get("route", ())):
            if uses[step["station"]] == 1:
                document["stations"][step["station"]]["service"], job["route"][k] = step["service"], step["station"]
        for name in [name for name in job.get("service", ()) if uses[name] == 1]:
            document["stations"][name]["service"] = job["service"].pop(name)
    return document


def _rounded(value: float) -> float:
    """Six digits, which is more than any log supports."""
    return float(f"{round(value, 12) if abs(value) < 1e-12 else value:.6g}")
