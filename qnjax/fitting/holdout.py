"""A check that a fit cannot pass by copying: fit the first two thirds of the cases, and predict the rest."""

from dataclasses import replace

import numpy as np
import pandas as pd

from qnjax.errors import InputError
from qnjax.fitting.events import Visits
from qnjax.fitting.modelling import calendar_of, draft_model
from qnjax.fitting.survey import Survey
from qnjax.methods.base import Method
from qnjax.methods.evaluate import evaluate
from qnjax.model.calendars.keys import elapsed
from qnjax.model.network import build

FEWEST_CASES = 60
_CUT = 0.25  # a log that ends within this share of a usual sojourn after its last arrival was cut off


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
    observed = float(survey.visits.sojourn[later].mean() / unit)
    within = float(predicted) * _shown(early.visits, survey.visits.exit.max() - survey.visits.entry[later])
    return {
        "fitted_cases": len(early.visits.entry),
        "cases": int(later.sum()),
        "observed_sojourn": observed,
        "predicted_sojourn": float(predicted),
        "error": within / observed - 1 if observed else np.nan,
        "observed_elapsed": float(survey.elapsed.sojourn[later].mean() / unit),
        "predicted_elapsed": float(elapsed({"calendar": calendar_of(early)}, predicted)),
        "predicted_within_log": within,
    }


def _shown(early: Visits, left: np.ndarray) -> float:
    """The share of their sojourn that cases like the `early` ones show, if the log ends `left` after they arrive.

    An export stops at some date, and a case that is then under way seems to end with its last finished visit. One
    without any is not in the log. If the log goes on after the last arrival until the work is done, all of it shows.
    """
    if left.min() >= _CUT * np.median(early.sojourn):
        return 1.0
    case = np.append(early.case, np.arange(len(early.entry)))
    ages = pd.Series(np.append(early.end, early.exit) - early.entry[case]).sort_values()
    gains = ages.groupby(case[ages.index]).diff()
    reached = 1 - np.searchsorted(np.sort(left), ages) / len(left)
    seen = reached[gains.isna()].sum()
    return float(reached @ gains.fillna(ages) / seen / early.sojourn.mean()) if seen else 1.0
