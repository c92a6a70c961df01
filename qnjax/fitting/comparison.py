"""A fitted model, with what it predicts beside what the log shows."""

import html
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from qnjax.fitting.diagnostics import doubts, listed
from qnjax.fitting.estimation import estimate
from qnjax.fitting.events import Visits
from qnjax.fitting.occupancy import occupancy
from qnjax.methods.base import Method
from qnjax.methods.evaluate import diagnose, evaluate
from qnjax.model.network import Network, build


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The outcome of `qnjax.fit`: the fitted `network`, and how far the log bears it out.

    Examples:
        >>> start = np.arange(200) * 2.0
        >>> log = pd.DataFrame({"case": range(200), "station": "desk", "start": start, "end": start + 1})
        >>> fitted = qnjax.fit(log, method="qna")
        >>> list(fitted.network.stations), fitted.status
        (['desk'], 'ok')
    """

    network: Network
    stations: pd.DataFrame
    """By name: visits, servers, service_mean, service_scv, utilization, observed_wait and predicted_wait."""
    classes: pd.DataFrame
    """By name: cases, arrival_rate, observed_sojourn and predicted_sojourn."""
    method: str
    status: str
    """Of the prediction, as `Result.status_name`."""
    columns: Mapping[str, str]
    """The log's column for each role."""
    warnings: tuple[str, ...]
    """Why the model may not describe the log."""

    def __repr__(self) -> str:
        return f"<Fit of {self.classes['cases'].sum()} cases: {self.network!r}, {len(self.warnings)} warnings>"

    def _repr_html_(self) -> str:
        tables = (table.to_html(float_format="{:.4g}".format) for table in (self.stations, self.classes))
        notes = (f"<p>{html.escape(note)}</p>" for note in self.warnings)
        return "".join([f"<p>{html.escape(self.method)}: {self.status}</p>", *tables, *notes])


def fit_visits(visits: Visits, method: Method, heading: dict[str, Any], columns: Mapping[str, str]) -> Fit:
    """Fit a model, whose document begins with `heading`, and evaluate it in float64."""
    measured = [occupancy(visits, station) for station in range(len(visits.stations))]
    network = build(heading | estimate(visits, measured))
    with jax.enable_x64(True):
        result = evaluate(network, method)
        notes = diagnose(network, result, method)
        by_station, by_class = result.columns("stations"), result.columns("classes")
    durations = pd.Series(visits.end - visits.start).groupby(visits.station)
    stations = pd.DataFrame(
        {
            "visits": durations.size(),
            "servers": [station.servers for station in measured],
            "service_mean": durations.mean(),
            "service_scv": (durations.var(ddof=0) / durations.mean() ** 2).fillna(0.0),
            "utilization": by_station["utilization"],
            "observed_wait": pd.Series(visits.wait).groupby(visits.station).mean(),
            "predicted_wait": by_station["wait"],
        }
    ).set_axis(pd.Index(visits.stations, name="station"))
    sojourns = pd.Series(visits.sojourn).groupby(visits.job_class[visits.first])
    classes = pd.DataFrame(
        {
            "cases": sojourns.size(),
            "arrival_rate": by_class["throughput"],
            "observed_sojourn": sojourns.mean(),
            "predicted_sojourn": by_class["sojourn"],
        }
    ).set_axis(pd.Index(visits.classes, name="class"))
    found = (*_disagreement(stations), *doubts(visits, measured), *notes)
    return Fit(network, stations, classes, result.method, result.status_name, dict(columns), found)


def _disagreement(stations: pd.DataFrame) -> list[str]:
    """A warning if the total waiting is out by more than a factor of 2, and matters beside the service."""
    seen = stations[np.isfinite(stations["observed_wait"] + stations["predicted_wait"])]
    totals = seen[["observed_wait", "predicted_wait", "service_mean"]].mul(seen["visits"], axis=0)
    observed, predicted, service = totals.sum()
    if abs(observed - predicted) <= max(min(observed, predicted), 0.1 * service):
        return []
    gaps = (totals["observed_wait"] - totals["predicted_wait"]).abs().sort_values(ascending=False)
    count = seen["visits"].sum()
    return [
        f"the model does not reproduce the log: the mean wait per visit is {observed / count:.4g} observed and"
        f" {predicted / count:.4g} predicted, with the widest gaps at {listed(list(gaps.index[:3]))}"
    ]
