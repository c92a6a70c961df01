"""What an engine must do, and what it reports. All else in a simulation is shared by the engines.

To add an engine, give it a subpackage with a class that meets `Engine`, and list that class in `choice.ENGINES`.
"""

from collections.abc import Iterable
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.scales import Scales

SUMS = ("count", "wait", "sojourn", "delayed", "gap_in", "squared_in", "left", "gap_out", "squared_out")
"""What is summed at each node. At a station:

- `count`, `wait`, `sojourn`, `delayed`: the visits, their waits, their times there, and those of them that waited.
- `gap_in`, `squared_in`: the gaps between those visits' arrivals, and their squares.
- `left`, `gap_out`, `squared_out`: the departures, the gaps between them, and their squares.

At a stream only the first three are read. They are of its jobs that leave the network, over their whole stay.
"""


class Tally(NamedTuple):
    """What one replication observed in one stretch of time."""

    sums: np.ndarray
    """[nodes, SUMS]."""
    histogram: np.ndarray
    """[nodes, bins, moments], of a station's waits or a stream's sojourns, as `histograms` defines it.

    Any bins will do that are in rising order, keep the first for zeros, and are the same in every tally of a run.
    """


class Engine(Protocol):
    """Plays the events of a model's replications, and keeps their states between calls.

    What a replication observes follows from the seed and its number alone: not from the threads, nor from which
    others are played with it. Designs of one model should share their random numbers.
    """

    features: ClassVar[frozenset[str]]
    """The keys of `Structure.features` that it plays."""

    def __init__(self, model: FlatModel, scales: Scales, seed: int, threads: int) -> None: ...

    def start(self, numbers: range) -> None:
        """Begin these replications. They are numbered from 0, and begun in order."""

    def play(self, numbers: range, duration: float) -> Iterable[Tally]:
        """Advance each of these replications by a time, and give their tallies in order.

        Raises:
            InfeasibleError: The model cannot be played on, as when jobs pile up without end.
        """
