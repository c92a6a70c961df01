"""A fitted model, with what it predicts beside what the log shows."""

import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import pandas as pd

from qnjax.errors import InputError
from qnjax.fitting.diagnostics import doubts, listed
from qnjax.fitting.holdout import hold_out
from qnjax.fitting.modelling import calendar_of, draft_model
from qnjax.fitting.survey import Log, Survey
from qnjax.methods.base import Method
from qnjax.methods.evaluate import diagnose, evaluate
from qnjax.model.calendars.keys import elapsed
from qnjax.model.network import Network, build

_FAR = 0.25  # a held-out error beyond this draws a warning


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The outcome of `qnjax.fit`: the fitted `network`, and how far the log bears it out.

    Times count open hours only, except those that are called elapsed or closed.

    Examples:
        >>> start = np.arange(200) * 2.0
        >>> log = pd.DataFrame({"case": range(200), "station": "desk", "start": start, "end": start + 1})
        >>> fitted = qnjax.fit(log, method="qna")
        >>> list(fitted.network.stations), fitted.status
        (['desk'], 'ok')
    """

    network: Network
    stations: pd.DataFrame
    """By name: visits, servers, service_mean, service_scv, utilization, observed_wait and predicted_wait; then
    observed_utilization, the two parts of the observed wait (queueing and other_delay), and closed_hours."""
    classes: pd.DataFrame
    """By name: cases, arrival_rate, observed_sojourn, predicted_sojourn, observed_elapsed and predicted_elapsed."""
    method: str
    status: str
    """Of the prediction, as `Result.status_name`."""
    columns: Mapping[str, str]
    """The log's column for each role."""
    warnings: tuple[str, ...]
    """Why the model may not describe the log."""
    calendar: str | None = None
    """The opening hours; None if the system never closes, or the log has no dates."""
    activities: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The activities of each station."""
    held_out: Mapping[str, float] | None = None
    """How a model of the first `fitted_cases` predicts the remaining `cases`: observed_sojourn, predicted_sojourn,
    observed_elapsed, predicted_elapsed, predicted_within_log and its relative `error`. That is the predicted sojourn,
    less what cannot show if the log was cut off with cases under way. None with fewer than 60 cases, or if not
    asked for."""
    never_served: int = 0
    """The rows without a start."""

    def __repr__(self) -> str:
        return f"<Fit of {self.classes['cases'].sum()} cases: {self.network!r}, {len(self.warnings)} warnings>"

    def _repr_html_(self) -> str:
        scored = [pd.DataFrame([self.held_out], ["held out"])] if self.held_out else []
        tables = (table.to_html(float_format="{:.4g}".format) for table in (self.stations, self.classes, *scored))
        notes = (f"<p>{html.escape(note)}</p>" for note in self.warnings)
        return "".join([f"<p>{html.escape(self.method)}: {self.status}</p>", *tables, *notes])


def fit_log(log: Log, method: Method, heading: dict[str, Any], columns: Mapping[str, str], holds_out: bool) -> Fit:
    """Fit a model, whose document begins with `heading`, and evaluate it in float64."""
    survey = Survey.of(log)
    if log.hours is not None and not survey.split.work.any():
        raise InputError("none of the log's work was done in these hours", "calendar")
    draft, calendar = draft_model(survey, method.handles), calendar_of(survey)
    bare = build(heading | draft.document)
    with jax.enable_x64(True):
        result = evaluate(bare, method)
        notes = diagnose(bare, result, method)
        stations = _stations(survey, result.columns("stations"))
        classes = _classes(survey, result.columns("classes"), calendar)
        score = hold_out(survey, method, heading) if holds_out else None
    saved = [*log.notes, *_disagreement(stations), *_missed(score), *doubts(survey)]
    if draft.lacks:
        saved.append(f"the log calls for the keys {listed(draft.lacks)}, which {method.name} cannot take in this model")
    network = build(heading | {"warnings": saved or None, "calendar": calendar} | draft.document)
    visits = survey.visits
    done = pd.Series(visits.activity).groupby(visits.station).unique()
    activities = {name: tuple(visits.activities[a] for a in sorted(done[j])) for j, name in enumerate(visits.stations)}
    found = result.method, result.status_name, dict(columns), (*saved, *notes)
    hours = calendar["hours"] if calendar else None
    return Fit(network, stations, classes, *found, hours, activities, score, survey.left_out.unserved)


def _stations(survey: Survey, predicted: Mapping[str, np.ndarray]) -> pd.DataFrame:
    visits, split, real, unit = survey.visits, survey.split, survey.elapsed, survey.log.unit
    whole = np.cumsum(~(visits.resumed & split.continues))  # the pieces of a suspended visit are one
    closed = (real.end - real.start) - (visits.end - visits.start) - survey.overtime
    parts = {
        "service": split.work + survey.overtime,
        "queueing": split.queueing,
        "other_delay": split.delay,
        "closed_hours": (closed + np.nan_to_num(real.wait - visits.wait)).clip(0),
    }
    opens = np.diff(whole, prepend=-1) != 0
    times = pd.DataFrame(parts).groupby(whole).sum() / unit
    times.loc[np.isnan(visits.wait[opens]), ["queueing", "other_delay"]] = np.nan
    grouped = times.groupby(visits.station[opens])
    means, servers = grouped.mean(), np.array([staff.servers for staff in survey.staff])
    # Visits that keep their server are one step of the model, and share its wait.
    steps = np.bincount(visits.station, ~split.continues) / grouped.size().to_numpy()
    span = max(visits.end.max() - visits.entry.min(), 0.0) or np.nan
    return pd.DataFrame(
        {
            "visits": grouped.size(),
            "servers": servers,
            "service_mean": means["service"],
            "service_scv": (grouped["service"].var(ddof=0) / means["service"] ** 2).fillna(0.0),
            "utilization": predicted["utilization"],
            "observed_wait": means["queueing"] + means["other_delay"],
            "predicted_wait": predicted["wait"] * steps,
            "observed_utilization": np.bincount(visits.station, split.work) / (servers * span),
            **{name: means[name] for name in ("queueing", "other_delay", "closed_hours")},
        }
    ).set_axis(pd.Index(visits.stations, name="station"))


def _classes(survey: Survey, predicted: Mapping[str, np.ndarray], calendar: dict[str, Any] | None) -> pd.DataFrame:
    visits = survey.visits
    sojourns = pd.DataFrame({"working": visits.sojourn, "elapsed": survey.elapsed.sojourn}) / survey.log.unit
    grouped = sojourns.groupby(visits.job_class[visits.first])
    return pd.DataFrame(
        {
            "cases": grouped.size(),
            "arrival_rate": predicted["throughput"],
            "observed_sojourn": grouped["working"].mean(),
            "predicted_sojourn": predicted["sojourn"],
            "observed_elapsed": grouped["elapsed"].mean(),
            "predicted_elapsed": elapsed({"calendar": calendar}, predicted["sojourn"]),
        }
    ).set_axis(pd.Index(visits.classes, name="class"))


def _disagreement(stations: pd.DataFrame) -> list[str]:
    """A warning if the total queueing is out by more than a factor of 2, and matters beside the service."""
    seen = stations[np.isfinite(stations["queueing"] + stations["predicted_wait"])]
    totals = seen[["queueing", "predicted_wait", "service_mean"]].mul(seen["visits"], axis=0)
    observed, predicted, service = totals.sum()
    if abs(observed - predicted) <= max(min(observed, predicted), 0.1 * service):
        return []
    gaps = (totals["queueing"] - totals["predicted_wait"]).abs().sort_values(ascending=False)
    count = seen["visits"].sum()
    return [
        f"the model does not reproduce the log: the mean queueing per visit is {observed / count:.4g} observed and"
        f" {predicted / count:.4g} predicted, with the widest gaps at {listed(list(gaps.index[:3]))}"
    ]


def _missed(score: Mapping[str, float] | None) -> list[str]:
    if not score or not abs(score["error"]) > _FAR:
        return []
    return [
        "a model of the first two thirds of the cases does not reproduce the rest: their mean sojourn is"
        f" {score['observed_sojourn']:.4g} observed and {score['predicted_within_log']:.4g} predicted"
    ]
