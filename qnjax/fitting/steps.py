"""From the visits of a log to the steps of a model, in which a case is at one place at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnjax.fitting.events import Visits
from qnjax.fitting.waits import Split


class Steps(NamedTuple):
    """The visits that the model's jobs make, each with its service and with the delay that follows it."""

    visits: Visits
    service: np.ndarray
    delay: np.ndarray


def take_steps(visits: Visits, split: Split, service: np.ndarray, taken: np.ndarray) -> Steps:
    """The visits that are `taken`, with those joined that do not queue again.

    A model's delay follows a service. So each goes to the step before it, and that before the first step to the first.
    """
    rows = np.flatnonzero(taken)
    path = visits.only(rows)
    opens = np.flatnonzero(path.first | ~split.continues[rows] | (np.diff(rows, prepend=-1) != 1))
    before = split.delay[rows]
    delay = np.where(path.last, 0.0, np.roll(before, -1)) + before * path.first
    delay[path.last] += path.exit - np.maximum.reduceat(path.end, np.flatnonzero(path.first))
    joined = replace(path.only(opens), end=np.maximum.reduceat(path.end, opens))
    return Steps(joined, np.add.reduceat(service[rows], opens), np.add.reduceat(delay, opens))
