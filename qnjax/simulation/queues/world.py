"""One replication between calls of the event loop: how it begins, grows and is read. The present is time 0."""

from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from qnjax.errors import InfeasibleError
from qnjax.simulation import histograms
from qnjax.simulation.arrays import bucket
from qnjax.simulation.counts import MOST_JOBS
from qnjax.simulation.engine import ALL_SUMS, VISIT_SUMS, Tally
from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.queues import loop
from qnjax.simulation.queues.deadlock import require_no_deadlock
from qnjax.simulation.queues.inputs import Tables, table
from qnjax.simulation.queues.records import (
    BLOCKED,
    CYCLE,
    FAILURE,
    MENDED,
    PENDING,
    SHARED,
    SOURCE,
    STOP_DUE,
    WORLD,
)
from qnjax.simulation.randomness import first_arrivals, replication_seed

_EVENTS_AT_ONCE = 2**23  # more than can fall at one moment, unless time has stopped
_CHANGING = ("nodes", "servers", "lines", "families", "plans")
_CLOCKS = {"jobs": ("due", "born", "arrived"), "nodes": ("last_in", "last_out", "updated")}


class World:
    """The tables of one replication, which starts with no jobs but those of its closed classes."""

    def __init__(self, model: FlatModel, shared: Tables, seed: int, number: int) -> None:
        changing = _CHANGING + ("moves",) * bool(shared["visits"]["in_turn"].any())
        self.model, self.seed, self.number = model, seed, number
        self.tables = shared | {name: shared[name].copy() for name in changing} | {"pending": table("pending", PENDING)}
        self.record = np.zeros(1, WORLD)
        self.bins = histograms.bins_for(len(model.servers))
        self._set(seed=replication_seed(seed, number), spare=-1, touched=-1, room=model.groups.max())
        self._set(node_count=len(model.servers), bins=self.bins, knot_count=len(shared["knots"]))
        self.record["bin_shift"], self.record["bin_offset"] = histograms.placing(self.bins)
        self._slots: list[np.ndarray] = []
        self._add_streams()
        self._add_stations()
        self.tables["jobs"] = np.concatenate([table("jobs", 0), *self._slots])
        self._slots.clear()
        self.timers = len(self.tables["jobs"]) - int(model.populations.sum())
        self._grow()

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            self.record[name] = value

    def _random(self, purpose: int, row: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.number, purpose, row])

    def _add(self, kind: int, owners: np.ndarray | list[int], due: object = np.inf, **columns: object) -> np.ndarray:
        """Add a slot for each owner, and return their numbers."""
        first = sum(map(len, self._slots))
        self._slots.append(table("jobs", len(owners), kind=kind, visit=owners, due=due, **columns))
        return first + np.arange(len(owners))

    def _add_streams(self) -> None:
        model = self.model
        for node, (gap, population) in enumerate(zip(model.gaps, model.populations, strict=True), model.stations):
            if population:
                keys = self._random(2, node).bit_generator.random_raw(population)
                self._add(CYCLE, np.full(population, -1), 0.0, stream=node, key=keys)
            elif gap.mean:
                times, self.tables["nodes"]["turn"][node] = first_arrivals(model, self.seed, self.number, node)
                self._add(SOURCE, np.full(len(times), node), **self._patterned(times))

    def _patterned(self, steady: np.ndarray) -> dict[str, Any]:
        """The columns of sources that would send at these times. A replication begins anywhere in a pattern."""
        if not (cycle := self.model.cycle):
            return {"due": steady}
        now = self._random(5, 0).random() * cycle.period
        steady = steady + np.interp(now, cycle.actual, cycle.steady)
        return {"due": np.maximum(cycle.arrive(steady) - now, 0), "born": -now, "left": steady}

    def _add_stations(self) -> None:
        """Their timers. Each plan begins at a random point of its cycle."""
        model, (nodes, servers, plans) = self.model, (self.tables[name] for name in ("nodes", "servers", "plans"))
        nodes["share_timer"][nodes["sharing"] > 0] = self._add(SHARED, np.flatnonzero(nodes["sharing"]))
        stopping = np.flatnonzero(
            (model.struck | (nodes["last_plan"] > nodes["first_plan"])[: model.stations])[servers["node"]]
        )
        servers["timer"][stopping] = self._add(MENDED, stopping)
        breaking, random = model.network.structure.breaking, self._random(3, 0)
        struck, mean = model.struck[breaking], model.numbers("mtbf") / np.maximum(model.servers[breaking], 1)
        keys, due = random.bit_generator.random_raw(len(breaking)), random.exponential(mean)
        self._add(FAILURE, breaking[struck], due[struck], key=keys[struck])
        count, random = model.servers[plans["node"]], self._random(4, 0)
        step = plans["period"] / np.maximum(count, 1)
        phase = (1 - random.random(len(plans))) * step
        plans["turn"] = random.random(len(plans)) * count
        clocked = np.flatnonzero((plans["by_jobs"] == 0) & (count > 0))
        self._add(STOP_DUE, clocked, phase[clocked])
        plan = np.repeat(np.arange(len(plans)), count)
        place = np.arange(len(plan)) - plans["first_duty"][plan]
        counted = phase[plan] + step[plan] * ((place - plans["turn"][plan]) % count[plan])
        keys = random.bit_generator.random_raw(len(plans))[plan] + place.astype(np.uint64)
        self.tables["duties"] = table(
            "duties", len(plan), next=np.where(plans["by_jobs"][plan], counted, np.inf), key=keys
        )

    def _grow(self) -> None:
        """Add unused slots, up to the next power of two."""
        old, state = self.tables["jobs"], self.record[0]
        leaves = bucket(len(old) + int(state["room"]), 16, 2)
        jobs = table("jobs", leaves, due=np.inf, next=np.arange(leaves) + 1)
        jobs[: len(old)], jobs["next"][-1] = old, state["spare"]
        self._set(leaves=leaves, lower_levels=leaves.bit_length() - 5)
        self._set(spare=len(old), spares=state["spares"] + leaves - len(old))
        self.tables |= {"jobs": jobs, "calendar": table("calendar", 2 * leaves)}

    @property
    def present(self) -> np.ndarray:
        """By station: the jobs that are there now."""
        return self.tables["nodes"]["present"][: self.model.stations].copy()

    def play(self, duration: float) -> Tally:
        """Advance by a time.

        Raises:
            InfeasibleError: The jobs are deadlocked or too many, or time stands still.
        """
        model = self.model
        cells = np.zeros((len(model.servers) + model.stations, self.bins, histograms.MOMENTS))
        tallies = np.zeros((model.tallies, len(VISIT_SUMS)))
        while True:
            before = self.record["now"][0]
            tables = self.tables | {"cells": cells, "tallies": tallies}
            self._set(**{name: rows.ctypes.data for name, rows in tables.items()})
            self._set(rounding=duration * len(tables["jobs"]) * 2.0**-48)
            outcome = loop.run(self.record, float(duration), _EVENTS_AT_ONCE)
            require_no_deadlock(model, self.tables)
            if outcome == loop.DONE:
                break
            if outcome == loop.CROWDED:
                self._require_room()
                self._grow()
            elif self.record["now"][0] == before:
                raise InfeasibleError("the simulation stopped: jobs go round and round without any time passing")
        nodes = self.tables["nodes"]
        sums = structured_to_unstructured(nodes[list(ALL_SUMS)], copy=True)
        nodes[list(ALL_SUMS)] = 0
        self._rewind(duration)
        return Tally(sums, cells, tallies)

    def _require_room(self) -> None:
        if (
            len(self.tables["jobs"]) - self.timers - self.record["spares"][0]
            >= MOST_JOBS // 2 + self.model.populations.sum()
        ):
            raise self.overflow()

    def overflow(self) -> InfeasibleError:
        """The error for a queue that grows without end."""
        present = self.present
        name = self.model.network.stations[int(present.argmax())]
        cause = f"the simulation stopped with {present.max():,} jobs at this station: its queue grows without end"
        return InfeasibleError(f"unstable, or too large to simulate; {cause}", f"stations.{name}")

    def _rewind(self, duration: float) -> None:
        jobs = self.tables["jobs"]
        for name, columns in _CLOCKS.items():
            for column in columns:
                self.tables[name][column] -= duration
        np.maximum(jobs["due"], 0.0, out=jobs["due"])
        jobs["left"][jobs["kind"] == BLOCKED] -= duration
        self._set(now=0.0)
