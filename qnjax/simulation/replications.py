"""Independent replications of a model, and what they observe together, whichever engine plays them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qnjax.simulation.engine import Engine, named_sums
from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.scales import Scales

GROUPS = 8
"""Replications share so many histograms, to save memory."""

_EVENTS_AT_ONCE = 2**20  # short enough to interrupt or repeat, and for the clock to keep its digits


class Round(NamedTuple):
    """What all the replications observed in one stretch of time."""

    duration: float
    sums: np.ndarray
    """[replications, nodes, sums]."""
    histograms: np.ndarray
    """[groups, nodes, bins, moments]."""
    by_visit: np.ndarray
    """[replications, tallies, VISIT_SUMS]."""


class Replications:
    """The answers depend on the seed, and not on the threads."""

    def __init__(self, model: FlatModel, scales: Scales, seed: int, engine: Engine) -> None:
        self.model, self.scales, self.seed, self.engine = model, scales, seed, engine
        self.count = 0
        self.visits = 0
        self.report: Callable[[], None] = lambda: None

    def add(self, count: int) -> range:
        """Start more replications, and return their numbers."""
        new = range(self.count, self.count + count)
        self.engine.start(new)
        self.count += count
        return new

    def advance(self, duration: float, chosen: range | None = None) -> Round:
        """Run all the replications, or those chosen, for a time."""
        chosen = range(self.count) if chosen is None else chosen
        pieces = max(1, math.ceil(duration * self.scales.event_rate / _EVENTS_AT_ONCE))
        total = None
        for _ in range(pieces):
            for number, tally in zip(chosen, self.engine.play(chosen, duration / pieces), strict=True):
                if total is None:
                    rows = (len(chosen), min(GROUPS, self.count), len(chosen))
                    total = Round(duration, *(np.zeros((n, *x.shape)) for n, x in zip(rows, tally, strict=True)))
                total.sums[number - chosen.start] += tally.sums
                total.histograms[number % GROUPS] += tally.histogram
                total.by_visit[number - chosen.start] += tally.by_visit
                self.visits += int(named_sums(tally.sums[: self.model.stations])["came"].sum())
                self.report()
        assert total is not None
        return total
