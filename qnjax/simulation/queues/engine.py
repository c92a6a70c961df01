"""Replications with real queues, side by side in threads."""

from collections.abc import Iterator
from typing import ClassVar

from qnjax.model.features import BASIC, CONGESTION, FLOOR
from qnjax.simulation.engine import Tally
from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.queues.inputs import model_tables
from qnjax.simulation.scales import Scales
from qnjax.threads import map_in_threads


class QueueEngine:
    """An `Engine` that keeps each waiting job, so that it can be overtaken, batched, interrupted, blocked or lost."""

    features: ClassVar[frozenset[str]] = (BASIC | FLOOR | CONGESTION) - {"variability"}

    def __init__(self, model: FlatModel, scales: Scales, seed: int, threads: int) -> None:
        from qnjax.simulation.queues.world import World  # and with it Numba

        tables = model_tables(model, scales.unit)
        self.threads, self.worlds = threads, list[World]()
        self.new_world = lambda number: World(model, tables, seed, number)

    def start(self, numbers: range) -> None:
        """Begin these replications."""
        self.worlds += map(self.new_world, numbers)

    def play(self, numbers: range, duration: float) -> Iterator[Tally]:
        """Advance these replications by a time."""
        return map_in_threads(lambda number: self.worlds[number].play(duration), numbers, self.threads)
