"""The stations and classes that a log implies: arrivals, routes or routing, and the moments of services and delays."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from qnjax.errors import InputError
from qnjax.fitting.patterns import Arrivals
from qnjax.fitting.routes import fixed_route, random_routing, route_of_activities
from qnjax.fitting.steps import Steps

FEW = 10
"""With fewer gaps than this, a stream is taken for Poisson."""

_MEMORY, _WINDOWS = 8, 100  # the gaps over which the SCV is measured, if the log has so many such windows
_SLIGHT_DELAY = 0.002  # of the service; a shorter delay is left out


def estimate(steps: Steps, arrivals: Arrivals, is_exact: np.ndarray, stations: list[dict[str, Any]]) -> dict[str, Any]:
    """The stations and classes of a model document. `stations` has the keys that are known already.

    A class that has a route gets a service and a delay for each step. Any other class gets random routing, which keeps
    its mean number of visits to each station; such classes share a station's delay.
    """
    if not arrivals.window:
        raise InputError("all cases arrive at the same time, so the log shows no arrival rate")
    visits, names = steps.visits, steps.visits.stations

    def stream(cases: np.ndarray) -> dict[str, float]:
        scv = arrival_scv(arrivals.steady[cases], is_exact[cases])
        return {"rate": rounded(len(cases) / arrivals.window), "scv": rounded(scv)}

    classes: dict[str, dict[str, Any]] = {}
    wanders = np.zeros(len(visits.case), bool)
    for code, name in enumerate(visits.classes):
        rows = np.flatnonzero(visits.job_class == code)
        cases, doors = (x[rows[visits.first[rows]]] for x in (visits.case, visits.station))
        if fixed := fixed_route(visits, rows) or route_of_activities(visits, rows):
            times = _times(steps, rows, fixed.of_visit)
            route = [step | times[k] for k, step in enumerate(fixed.steps)]
            classes[name] = {"arrival": stream(cases), "route": route}
        else:
            wanders[rows] = True
            services = moments(steps.service[rows], visits.station[rows])
            classes[name] = {
                "arrivals": {names[door]: stream(cases[doors == door]) for door in np.unique(doors)},
                "routing": random_routing(visits, rows),
                "service": {names[station]: service for station, service in services.items()},
            }
    tables = dict(zip(names, map(dict, stations), strict=True))
    for station, times_there in _times(steps, np.flatnonzero(wanders), visits.station[wanders]).items():
        tables[names[station]] |= {key: time for key, time in times_there.items() if key == "delay"}
    return _hoist({"stations": tables, "classes": classes})


def arrival_scv(times: np.ndarray, is_exact: np.ndarray) -> float:
    """The SCV that a queue feels, of a stream of which only some arrival times are known. The others are later bounds.

    A job that finds a server free starts when it arrives. Between two such jobs lie N gaps of total length T, and N is
    a stopping time. So by Wald's second identity, E[(T - N m)^2] = E[N] var, where m is the mean gap. The starts alone
    would mostly show the server's variability. A busy queue remembers several gaps, so the two jobs are taken about
    `_MEMORY` apart. That is the same for a renewal stream, and it counts the runs of short gaps in any other.
    """
    order = np.argsort(times, kind="stable")
    times, exact = times[order], np.flatnonzero(is_exact[order])
    if len(exact) <= FEW:
        exact = np.arange(len(times))
    counts, spans = np.diff(exact), np.diff(times[exact])
    if len(counts) < FEW or not spans.any():
        return 1.0
    mean = spans.sum() / counts.sum()
    apart = max(min(round(_MEMORY / counts.mean()), len(counts) // _WINDOWS), 1)
    counts, spans = (x[apart:] - x[:-apart] for x in (exact, times[exact]))
    return float(np.sum((spans / mean - counts) ** 2) / counts.sum())


def _times(steps: Steps, rows: np.ndarray, groups: np.ndarray) -> dict[int, dict[str, Any]]:
    """By group: the service, and the delay if there is one."""
    services, delays = moments(steps.service[rows], groups), moments(steps.delay[rows], groups)
    return {
        group: {"service": service}
        | ({"delay": delays[group]} if delays[group]["mean"] > _SLIGHT_DELAY * service["mean"] else {})
        for group, service in services.items()
    }


def moments(times: np.ndarray, groups: np.ndarray) -> dict[int, dict[str, float]]:
    """Mean and SCV by group. The variance divides by n, so that the groups at a station pool to its own moments."""
    grouped = pd.Series(times).groupby(groups)
    variances = grouped.var(ddof=0).to_dict()
    return {
        group: {"mean": rounded(mean), "scv": rounded(variances[group] / mean**2 if mean else 0.0)}
        for group, mean in grouped.mean().to_dict().items()
    }


def _hoist(document: dict[str, Any]) -> dict[str, Any]:
    """Move a service and a delay to their station if they are its only ones, where `stations.NAME` can vary them."""
    jobs, stations = document["classes"].values(), document["stations"]
    uses = Counter(step["station"] for job in jobs for step in job.get("route", ()))
    uses.update(name for job in jobs for name in job.get("service", ()))
    for job in jobs:
        for k, step in enumerate(job.get("route", ())):
            if uses[step["station"]] == 1:
                stations[step["station"]] |= {key: step.pop(key) for key in ("service", "delay") if key in step}
                job["route"][k] = step if len(step) > 1 else step["station"]
            elif "delay" in stations[step["station"]]:
                step.setdefault("delay", {"mean": 0.0, "scv": 0.0})
        for name in [name for name in job.get("service", ()) if uses[name] == 1]:
            stations[name]["service"] = job["service"].pop(name)
    return document


def rounded(value: float) -> float:
    """Six digits, which is more than any log supports."""
    return float(f"{round(value, 12) if abs(value) < 1e-12 else value:.6g}")
