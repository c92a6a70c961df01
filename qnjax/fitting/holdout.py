"""A check that a fit cannot pass by copying: fit the first two thirds of the cases, and predict the rest."""

from dataclasses import replace

import numpy as np

from qnjax.errors import InputError
from qnjax.fitting.modelling import calendar_of, draft_model
from qnjax.fitting.survey import Survey
from qnjax.methods.base import Method
from qnjax.methods.evaluate import evaluate
from qnjax.model.calendars.keys import elapsed
from qnjax.model.network import build

FEWEST_CASES = 60
_QUANTILES = (np.arange(200) + 0.5) / 200


def hold_out(survey: Survey, method: Method, heading: dict[str, object]) -> dict[str, float] | None:
    """The score, as `Fit.held_out` describes it. None if the log is too short."""
    entry, events, unit = survey.elapsed.entry, survey.log.events, survey.log.unit
    later = entry > np.quantile(entry, 2 / 3)
    if len(entry) < FEWEST_CASES or not later.any():
        return None
    began = events[["arrival", "start", "end"]].min(axis=1).groupby(events["case"].cat.codes).transform("min")
    hours = survey.clock.week if survey.clock else None
    try:
        early = Survey.of(replace(survey.log, events=events[began <= entry[~later].max()], hours=hours))
        network = build(heading | draft_model(early, method.handles).document)
    except InputError:  # the first part alone shows no arrival rate
        return None
    result = evaluate(network, method)
    # Where the log does not show the wait before a case's first visit, the prediction leaves it out too.
    unseen = early.visits.station[early.visits.first][np.isnan(early.visits.arrival)]
    predicted = float(result["network.sojourn"])
    if np.isfinite(predicted):
        predicted -= np.asarray(result.wait)[unseen].sum() / len(early.visits.entry)
    sojourns = survey.visits.sojourn
    left = survey.visits.exit.max() - survey.visits.entry[later]
    usual = np.quantile(early.visits.sojourn, _QUANTILES)
    shown = np.minimum(usual, np.quantile(left, _QUANTILES)[:, None]).mean() / usual.mean() if usual.any() else 1.0
    return {
        "fitted_cases": len(early.visits.entry),
        "cases": int(later.sum()),
        "observed_sojourn": float(sojourns[later].mean() / unit),
        "predicted_sojourn": float(predicted),
        "error": float(np.divide(predicted * unit, sojourns[later].mean()) - 1) if sojourns[later].any() else np.nan,
        "observed_elapsed": float(survey.elapsed.sojourn[later].mean() / unit),
        "predicted_elapsed": float(elapsed({"calendar": calendar_of(early)}, predicted)),
        "predicted_within_log": float(predicted * shown),
    }
