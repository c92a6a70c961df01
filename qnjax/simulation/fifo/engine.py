"""Replications of the FIFO loop, side by side in threads."""

from collections.abc import Iterator
from typing import ClassVar

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata

from qnjax.errors import InfeasibleError
from qnjax.simulation.arrays import on_cpu
from qnjax.simulation.counts import MOST_JOBS
from qnjax.simulation.engine import Tally
from qnjax.simulation.fifo import loop
from qnjax.simulation.fifo.inputs import first_servers, first_state, grown, model_tables, unpacked
from qnjax.simulation.fifo.loop import ModelTables, State, Totals
from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.scales import Scales
from qnjax.threads import map_in_threads


def _run_whole(tables: ModelTables, state: State, duration: jax.Array) -> tuple[State, Totals]:
    """`loop.run` as one CPU kernel. XLA would otherwise dispatch each operation of each event separately."""
    return set_xla_metadata(jax.jit(loop.run)(tables, state, duration), xla_cpu_small_call="true", inlineable="false")


_compiled = jax.jit(_run_whole, compiler_options={"xla_backend_optimization_level": 2})


def _trimmed(array: jax.Array, like: np.ndarray) -> np.ndarray:
    return np.asarray(array)[: len(like)].copy() if like.ndim else np.asarray(array)


class FifoEngine:
    """An `Engine` for stations that serve in order of arrival and turn no job away."""

    features: ClassVar[frozenset[str]] = frozenset(
        ("breakdowns", "setup", "probability", "rework", "sources", "periodic", "trace")
    )

    def __init__(self, model: FlatModel, scales: Scales, seed: int, threads: int) -> None:
        self.model, self.scales, self.seed, self.threads = model, scales, seed, threads
        self.tables = jax.device_put(model_tables(model, scales))
        self.states: list[State] = []

    def start(self, numbers: range) -> None:
        """Begin these replications, each with an empty network."""
        self.states += [first_state(self.model, self.scales, self.seed, number) for number in numbers]

    def play(self, numbers: range, duration: float) -> Iterator[Tally]:
        """Advance these replications by a time."""
        return map_in_threads(lambda number: self._alone(number, duration), numbers, self.threads)

    def _alone(self, number: int, duration: float) -> Tally:
        with on_cpu():
            while True:
                answer = _compiled(self.tables, unpacked(self.states[number]), np.float64(duration))
                if (tally := self._accept(number, *answer)) is not None:
                    return tally

    def _accept(self, number: int, state: State, totals: Totals) -> Tally | None:
        """Keep a run's outcome. If a stream ran out of slots, give it more instead, so that the run is repeated."""
        model = self.model
        nodes, (sums, histogram, by_visit) = len(model.servers), map(np.asarray, totals)
        sums, rows = sums[:nodes], np.append(np.arange(nodes), len(sums) + np.arange(model.stations))
        next_arrival = np.asarray(state.free)[first_servers(model)[model.stations : -1]]
        late = (sums[model.stations :, -1] > 0) | (next_arrival < 0)
        if not late.any():
            self.states[number] = jax.tree.map(_trimmed, state, self.states[number])
            return Tally(sums[:, :-1], histogram[rows], by_visit[: model.tallies])
        larger = grown(model, self.states[number], late)
        if larger is None:
            place = model.network.structure.streams[int(np.argmax(late))].place
            cause = f"the simulation stopped: its buffer of {MOST_JOBS:,} jobs in the network at once is full"
            raise InfeasibleError(f"{cause}, so the model is too large, too heavily loaded or unstable", place)
        self.states[number] = larger
        return None
