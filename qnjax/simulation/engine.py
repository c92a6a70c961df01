"""What an engine must do, and what it reports. All else in a simulation is shared by the engines.

To add an engine, give it a subpackage with a class that meets `Engine`, and list that class in `choice.ENGINES`.
"""

from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple, Protocol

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

ALL_SUMS = (*SUMS, "came", "lost", "lost_time", "busy", "blocked", "batches", "away")
"""What an engine sums if jobs can be lost, batched or held up. `count` is then of the jobs that are served.

- `came`, `lost`, `lost_time`: the arrivals, whose gaps are `gap_in`; those that are lost; and their time there.
- `busy`, `blocked`: the servers' time at work (as if batches were full), stopped or under repair; and blocked.
- `batches`, `away`: the services, and the delays that follow them.

At a stream, `lost` is read too.
"""

VISIT_SUMS = ("count", "wait", "delayed")
"""What is summed for each class at each station: for each row of `FlatModel.visit_tally`."""


def named_sums(sums: np.ndarray) -> dict[str, Any]:
    """The columns of [..., SUMS or ALL_SUMS] by name, with those that follow from the others if they are missing."""
    found = dict(zip(ALL_SUMS, np.moveaxis(sums, -1, 0), strict=False))
    plain = {"came": found["count"], "batches": found["count"], "busy": found["sojourn"] - found["wait"]}
    return dict.fromkeys(ALL_SUMS, np.zeros_like(found["count"])) | plain | found


class Tally(NamedTuple):
    """What one replication observed in one stretch of time."""

    sums: np.ndarray
    """[nodes, SUMS or ALL_SUMS]."""
    histogram: np.ndarray
    """[nodes, bins, moments], of a station's waits or a stream's sojourns, as `histograms` defines it.

    Any bins will do that are in rising order, keep the first for zeros, and are the same in every tally of a run.
    A row may follow for each station, of the times there.
    """
    by_visit: np.ndarray = np.zeros((0, len(VISIT_SUMS)))
    """[tallies or 0, VISIT_SUMS]."""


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
