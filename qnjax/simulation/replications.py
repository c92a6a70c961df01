"""Independent replications, advanced side by side: a thread for each on a CPU, and vmapped on an accelerator."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata

from qnjax.errors import InfeasibleError
from qnjax.simulation import engine
from qnjax.simulation.engine import SUMS, Program, State, Tally
from qnjax.simulation.layout import MOST_JOBS, Layout
from qnjax.simulation.program import build_program, first_state, grown, unpacked
from qnjax.simulation.scales import Scales

GROUPS = 8
"""Replications share so many histograms, to save memory."""

_VMAPPED_AT_ONCE = 1024
_EVENTS_AT_ONCE = 2**20  # short enough to interrupt or repeat, and for the clock to keep its digits


class Round(NamedTuple):
    """What all the replications observed in one stretch of time."""

    duration: float
    sums: np.ndarray
    """[replications, nodes, SUMS]."""
    histograms: np.ndarray
    """[groups, nodes, bins, moments]."""


def _run_whole(program: Program, state: State, duration: jax.Array) -> tuple[State, Tally]:
    """`engine.run` as one CPU kernel. XLA would otherwise dispatch each operation of each event separately."""
    return set_xla_metadata(
        jax.jit(engine.run)(program, state, duration), xla_cpu_small_call="true", inlineable="false"
    )


@cache
def _compiled(vmapped: bool) -> Callable[..., tuple[State, Tally]]:
    if vmapped:
        return jax.jit(jax.vmap(engine.run, (None, 0, None)))
    return jax.jit(_run_whole, compiler_options={"xla_backend_optimization_level": 2})


def _trimmed(array: jax.Array, like: np.ndarray) -> np.ndarray:
    return np.asarray(array)[: len(like)].copy() if like.ndim else np.asarray(array)


class Replications:
    """The answers depend on the seed, and not on the threads or the device."""

    def __init__(self, layout: Layout, scales: Scales, seed: int, threads: int, vmapped: bool | None = None) -> None:
        self.layout, self.scales, self.seed, self.threads = layout, scales, seed, threads
        self.vmapped = jax.default_backend() != "cpu" if vmapped is None else vmapped
        self.program = jax.device_put(build_program(layout, scales))
        self.states: list[State] = []
        self.visits = 0
        self.report: Callable[[], None] = lambda: None

    def add(self, count: int) -> range:
        """Start more replications, and return their numbers."""
        new = range(len(self.states), len(self.states) + count)
        self.states += [first_state(self.layout, self.scales, self.seed, number) for number in new]
        return new

    def advance(self, duration: float, chosen: range | None = None) -> Round:
        """Run all the replications, or those chosen, for a time."""
        chosen = range(len(self.states)) if chosen is None else chosen
        pieces = max(1, math.ceil(duration * self.scales.event_rate / _EVENTS_AT_ONCE))
        sums = np.zeros((len(chosen), len(self.layout.servers), len(SUMS)))
        histograms = None
        for _ in range(pieces):
            for number, tally in zip(chosen, self._piece(chosen, duration / pieces), strict=True):
                if histograms is None:
                    histograms = np.zeros((min(GROUPS, len(self.states)), *tally.histogram.shape))
                sums[number - chosen.start] += tally.sums
                histograms[number % GROUPS] += tally.histogram
                self.visits += int(tally.sums[: self.layout.stations, 0].sum())
                self.report()
        assert histograms is not None
        return Round(duration, sums, histograms)

    def _piece(self, chosen: range, duration: float) -> Iterator[Tally]:
        if self.vmapped:
            yield from self._together(chosen, duration)
            return
        pool = ThreadPoolExecutor(self.threads)
        try:
            yield from pool.map(lambda number: self._alone(number, duration), chosen)
        finally:
            pool.shutdown(cancel_futures=True)

    def _alone(self, number: int, duration: float) -> Tally:
        with jax.enable_x64(True):
            while True:
                answer = _compiled(False)(self.program, unpacked(self.states[number]), np.float64(duration))
                if (tally := self._accept(number, *answer)) is not None:
                    return tally

    def _together(self, chosen: range, duration: float) -> list[Tally]:
        tallies: dict[int, Tally] = {}
        while waiting := [number for number in chosen if number not in tallies]:
            states = {number: unpacked(self.states[number]) for number in waiting[:_VMAPPED_AT_ONCE]}
            alike = [number for number in states if len(states[number].jobs.time) == len(states[waiting[0]].jobs.time)]
            stacked = jax.tree.map(lambda *parts: np.stack(parts), *(states[number] for number in alike))
            answers = jax.device_get(_compiled(True)(self.program, stacked, np.float64(duration)))
            for k, number in enumerate(alike):
                if (tally := self._accept(number, *jax.tree.map(lambda x, k=k: x[k], answers))) is not None:
                    tallies[number] = tally
        return [tallies[number] for number in chosen]

    def _accept(self, number: int, state: State, tally: Tally) -> Tally | None:
        """Keep a run's outcome. If a stream ran out of slots, give it more instead, so that the run is repeated."""
        layout = self.layout
        tally = Tally._make(np.asarray(part)[: len(layout.servers)] for part in tally)
        next_arrival = np.asarray(state.free)[layout.first_server[layout.stations : -1]]
        late = (tally.sums[layout.stations :, SUMS.index("late")] > 0) | (next_arrival < 0)
        if not late.any():
            self.states[number] = jax.tree.map(_trimmed, state, self.states[number])
            return tally
        larger = grown(layout, self.states[number], late)
        if larger is None:
            place = layout.network.structure.streams[int(np.argmax(late))].place
            cause = f"the simulation stopped: its buffer of {MOST_JOBS:,} jobs in the network at once is full"
            raise InfeasibleError(f"{cause}, so the model is too large, too heavily loaded or unstable", place)
        self.states[number] = larger
        return None
