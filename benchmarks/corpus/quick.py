"""Simulate many drawn models in one process, with nothing compiled for any of them.

All go through the engine with real queues, which is one program for every model. It releases the interpreter's lock,
so `qnjax.threads.map_in_threads` spreads models over the cores.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import qnjax
from qnjax.simulation import histograms
from qnjax.simulation.engine import named_sums
from qnjax.simulation.estimates import by_class, estimates, half_width
from qnjax.simulation.flat_model import FlatModel, FlowValues
from qnjax.simulation.queues.engine import QueueEngine
from qnjax.simulation.replications import Round
from qnjax.simulation.scales import nominal_scales

PARTS = 16
"""The half-widths come from so many stretches of one long run, which pays for one warm-up only."""

LEVELS = (50, 90, 95, 99)


class DrawnModel(FlatModel):
    """A model whose routes are found in NumPy, and that is tallied by visit. Overload shows only in the run."""

    @property
    def visit_tally(self):
        return np.arange(len(self.services))

    def _probabilities(self, moves):
        """As `qnjax.model.routing.probabilities`."""
        rework, routing = self.numbers("rework"), self.numbers("routing") * ~self.network.structure.limits.closing
        taken = np.append(self.numbers("step_probability"), 1.0)[self.network.structure.visits.sampled]
        chance = np.concatenate([routing, rework, 1 - rework, [1.0]])[moves.lead] * taken[moves.target]
        for back in range(1, moves.skips.max(initial=0) + 1):
            chance *= np.where(moves.skips >= back, 1 - taken[moves.target - back], 1.0)
        return chance

    @cached_property
    def _flows(self):
        moves, entries, size = self.network.structure.moves, self.network.structure.entries, len(self.services)
        moving, entering = self._probabilities(moves), self._probabilities(entries)
        onward = sparse.csc_array((moving, (moves.target, moves.source)), shape=(size, size))
        outside = np.bincount(entries.target, entering * self.offered[entries.source], size)
        rate = np.atleast_1d(spsolve(sparse.eye_array(size, format="csc") - onward, outside))
        work = tuple(np.array([[time.mean, time.scv] for time in self.services]).T)
        return FlowValues(moving, entering, rate, work, np.zeros(self.stations), np.zeros(self.stations, bool))


def simulated(document, visits=2e6, seed=0):
    """The simulated values of a model document or a network, as lists with five digits. Never observed is None.

    Each of these comes with its `_half_width`:

    - by station: `wait`, `flow` (jobs served), `arrival_rate` (jobs offered), `utilization`, `delay_probability`,
      `queue_length`, `arrival_scv`, `departure_scv`, `station_loss_probability`, `blocked`, `batch_size`,
      `station_sojourn`, and `wait_p95` and `station_sojourn_p95` and their kin at `LEVELS`.
    - by class: `sojourn`, `class_wait`, `throughput`, `loss_probability`, `sojourn_std`, `sojourn_p95` and its kin.
    - by visit, in the order of `Structure.visits`: `visit_wait`, `visit_delay_probability`, `visit_flow`.

    `drift` is the relative change of the jobs in the network between the run's halves: near 1 if it is unstable.
    An eighth of the visits are a warm-up. A deadlock, or half a million jobs at once, is an InfeasibleError.
    """
    model = DrawnModel(qnjax.from_dict(document) if isinstance(document, dict) else document.rebuilt())
    guess = nominal_scales(model)
    world = QueueEngine(model, guess, seed, 1).new_world(0)
    duration, seen = visits / 512 / guess.visit_rate, 0
    for _ in range(40):
        came = named_sums(world.play(duration).sums)["came"].sum()
        rate, seen = max(came, 1) / duration, seen + came
        if seen > 0.1 * visits:
            break
        duration = min(8 * duration, (visits / 8 - seen) / rate)
    duration = visits * 7 / 8 / PARTS / rate
    sums, spreads, by_visit = map(np.stack, zip(*(world.play(duration) for _ in range(PARTS)), strict=True))
    values, widths = estimates(model, [Round(duration, sums, spreads, by_visit)])
    found = {}
    for name, (scope, metric) in _FIELDS.items():
        metric = metric if metric in values[scope] else f"_{metric}"
        found[name] = values[scope][metric], widths[scope][metric]
    flow = sums[:, : model.stations, 0] / duration
    found["flow"] = flow.mean(0), half_width(flow - flow.mean(0))
    spreads, nodes = spreads.reshape(8, -1, *spreads.shape[1:]).sum(1), len(model.servers)
    laws = {"wait": spreads[:, : model.stations], "sojourn": by_class(model, spreads)}
    for name, groups in (laws | {"station_sojourn": spreads[:, nodes:]}).items():
        for level in LEVELS:
            found[f"{name}_p{level}"] = histograms.sectioned(lambda x, p=level: histograms.quantile(x, p / 100), groups)
    found["sojourn_std"] = histograms.sectioned(histograms.deviation, laws["sojourn"])
    early, late = named_sums(sums[:, : model.stations])["sojourn"].reshape(2, -1).sum(1)
    fields = {name + end: x for name, pair in found.items() for end, x in zip(("", "_half_width"), pair, strict=True)}
    rounded = {name: [float(f"{x:.5g}") if np.isfinite(x) else None for x in row] for name, row in fields.items()}
    return rounded | {"drift": round(float(2 * (late - early) / ((late + early) or 1.0)), 4)}


_OF_STATIONS = (
    "wait arrival_rate utilization delay_probability queue_length arrival_scv departure_scv blocked batch_size"
)
_FIELDS = {
    **{name: ("stations", name) for name in _OF_STATIONS.split()},
    **{f"station_{name}": ("stations", name) for name in ("loss_probability", "sojourn")},
    **{name: ("classes", name) for name in ("sojourn", "throughput", "loss_probability")},
    "class_wait": ("classes", "wait"),
    **{f"visit_{name}": ("class_stations", name) for name in ("wait", "delay_probability")},
    "visit_flow": ("class_stations", "rate"),
}
