"""A design problem: a network, what may vary in it, what to make best and what to keep within limits."""

import math
import numbers
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qnjax.errors import InfeasibleError, InputError
from qnjax.methods import metrics
from qnjax.methods.base import Method
from qnjax.methods.qna import Jackson
from qnjax.model.network import Network
from qnjax.optimization import quantities
from qnjax.optimization.batches import base_designs
from qnjax.optimization.integer_search import Effort, search_counts
from qnjax.optimization.program import Outcome, SearchProgram, allowance
from qnjax.optimization.quantities import Objective
from qnjax.optimization.terms import GOAL, Terms
from qnjax.optimization.variables import CAPACITY, Box, Variables

COST, PEAK = "network.cost", "network.max_utilization"
_COMFORT = 0.95  # the utilisation from which a search starts, if the given design is overloaded or nearly so


class Limit(NamedTuple):
    """A metric that is to be at most (sign 1) or at least (sign -1) `bound`. It is the largest of its `rows`."""

    path: str
    sign: int
    bound: float
    rows: np.ndarray


class Problem:
    """Build and use it inside `job.precision`.

    The rows of its values are: shares with an upper bound, utilisations, cost, the objective, and the limits. `flows`
    is the program for the first three, which need no method and stay finite under overload.
    """

    def __init__(
        self,
        network: Network,
        variables: Variables,
        objective: tuple[Objective, int],
        limits: Mapping[int, Mapping[str, float]],
        method: Method,
        whole: bool,
    ) -> None:
        structure, layout, box = network.structure, variables.layout, variables.box
        self.network, self.variables, self.method = network, variables, method
        self.designs = base_designs(network, servers_vary="servers" in variables.fields)
        self.ceiling = 1 - max(1e-6, 50 * allowance())
        self.servers = np.flatnonzero(variables.fields == "servers")
        self.counts = self.servers if whole else self.servers[:0]
        capped = [
            k for k, high in enumerate(variables.high) if layout.split[k] >= 0 and high < box.base[k] + box.spare[k]
        ]
        read = [quantities.each(structure, "stations.*.utilization"), quantities.each(structure, COST)]
        self.flows = SearchProgram(layout, Jackson(), tuple(capped), tuple(read))
        self.utilizations, self.cost = len(capped) + np.arange(read[0].size), len(capped) + read[0].size

        self.objective, self.sign = quantities.one(structure, objective[0]), objective[1]
        self.goal = self.utilizations if objective == (PEAK, 1) else np.array([self.cost + 1])
        read.append(self.objective)
        self.limits: list[Limit] = []
        size = self.cost + 2
        for sign, table in limits.items():
            for pattern, bound in table.items():
                if isinstance(bound, bool) or not isinstance(bound, numbers.Real) or not 0 <= bound < math.inf:
                    raise InputError(f"a limit should be a finite number of at least 0, not {bound!r}", pattern)
                read.append(read[0] if (pattern, sign) == (PEAK, 1) else quantities.each(structure, pattern))
                paths = list(metrics.resolve(structure, pattern))
                rows = np.split(size + np.arange(read[-1].size), len(paths))
                self.limits += [Limit(path, sign, float(bound), own) for path, own in zip(paths, rows, strict=True)]
                size += read[-1].size
        self.program = SearchProgram(layout, method, tuple(capped), tuple(read))

        self.rules = Terms.off(size)
        """What every design must keep: the bounds on shares, and stability unless the box sees to it."""
        for row, k in enumerate(capped):
            self.rules = self.rules.with_limit(row, 1, variables.high[k], -1.0)
        stations = [target.row for target in layout.targets]
        self.separable = set(variables.fields) <= set(CAPACITY) and len(set(stations)) == len(stations)
        """Whether each variable is the one capacity of a station, so that stability is a bound on it."""
        self.box, self.start, self.sunk = self._count_box(box), variables.start, 0.0
        if self.separable:
            self._bound_by_load(np.array(stations))
        else:
            self.rules = self.rules.with_limit(self.utilizations, 1, self.ceiling)
            self.start = self._require_stable(self.stable_start(self.box, self.start))

    def _count_box(self, box: Box) -> Box:
        low, high = box.low.copy(), box.high.copy()
        low[self.counts], high[self.counts] = np.ceil(low[self.counts]), np.floor(high[self.counts])
        if (low > high).any():
            raise InputError("no whole number lies within its bounds", self.variables.paths[np.argmax(low > high)])
        return box._replace(low=low, high=high)

    def flow_values(self, *points: np.ndarray) -> np.ndarray:
        return self.flows.values(self.designs, self.box, np.stack(points), tile=2)

    def _bound_by_load(self, stations: np.ndarray) -> None:
        """Measure each capacity x from the edge of overload, where the utilisation a / x + b is 1."""
        box, ones = self.box, np.ones(len(stations))
        self._require_stable(box.high)
        single, double = self.flow_values(ones, 2 * ones)[:, self.utilizations[stations]]
        a, b = 2 * (single - double), np.maximum(2 * double - single, 0.0)
        edge, least = a / (1 - b), a / np.maximum(self.ceiling - b, 1e-15)
        least[self.counts], easy = np.ceil(least[self.counts]), edge / _COMFORT
        self.box = box._replace(origin=edge, low=np.clip(least, box.low, box.high))
        start = np.where(self.start < (edge + easy) / 2, easy, self.start)
        self.start = np.clip(np.where(a > 0, start, 0.0), self.box.low, box.high)
        self.sunk = float(self.flow_values(np.maximum(edge, self.box.low * 1e-9))[0, self.cost])

    def stable_start(self, box: Box, point: np.ndarray) -> np.ndarray:
        """`point`, or if it is nearly overloaded, one that is less so; the least overloaded if none is stable."""
        point = np.clip(point, box.low, box.high)
        if self.flow_values(point)[0, self.utilizations].max() < (1 + _COMFORT) / 2:
            return point
        terms = self.flow_terms(
            self.rules.with_limit(self.utilizations, 1, _COMFORT).changed(self.utilizations, role=GOAL)
        )
        return self.flows.solve(self.designs, box, point, terms, enough=0.0).point

    def _require_stable(self, point: np.ndarray) -> np.ndarray:
        load = self.flow_values(point)[0, self.utilizations]
        if np.isnan(load).any():
            raise InputError("the model is invalid: a number is out of its range, or some jobs can never leave")
        if load.max() > self.ceiling + 1e-9:
            name = self.network.stations[load.argmax()]
            raise InfeasibleError(
                f"no design within the bounds is stable: at best, {name} has a utilization of {load.max():.6g}"
            )
        return point

    def flow_terms(self, terms: Terms) -> Terms:
        """The rows of `terms` that `flows` has."""
        return Terms(*(field[: self.cost + 1] for field in terms))

    def terms(self, limits: list[Limit]) -> Terms:
        """The objective, under the rules and these limits."""
        base, scale = self.sunk * (self.objective.name == COST), -1.0 if self.objective.function else -1e-4
        terms = self.rules.changed(self.goal, role=GOAL, sign=self.sign, limit=0.0, base=base, scale=scale)
        for path, sign, bound, rows in limits:
            terms = terms.with_limit(rows, sign, bound, self.sunk * (path == COST and bound > self.sunk))
        return terms

    def relaxed_box(self) -> Box:
        """The box of a continuous search. Some waits jump just above one server, so it keeps to one side."""
        low, nudge = self.box.low.copy(), 4 * np.finfo(self.designs.parameters.speed.dtype).eps
        low[self.servers] += nudge * ((low == 1) & (self.box.high > 1))[self.servers]
        return self.box._replace(low=low)

    def relax(self, terms: Terms, start: np.ndarray | None = None, program: SearchProgram | None = None) -> Outcome:
        """The best design when counts may be fractions."""
        start = self.start if start is None else start
        return (program or self.program).solve(self.designs, self.relaxed_box(), start, terms)

    def round(self, relaxed: Outcome, program: SearchProgram | None = None) -> Outcome:
        """The best design with whole counts near a relaxed one."""
        chosen, counts, box = program or self.program, self.counts, self.box
        if not len(counts):
            return self._without_nudge(relaxed, chosen)

        def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return points, chosen.values(self.designs, box, points)

        def solve_rest(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            found = []
            for point in points:
                low, high = box.low.copy(), box.high.copy()
                low[counts] = high[counts] = point[counts]
                fixed = box._replace(low=low, high=high)
                found.append(chosen.solve(self.designs, fixed, self.stable_start(fixed, point), relaxed.terms))
            return np.stack([one.point for one in found]), np.stack([one.values for one in found])

        low, high = box.low[counts], box.high[counts]
        if (box.low < box.high).sum() > (low < high).sum():
            return search_counts(relaxed, counts, low, high, solve_rest, Effort(1, 256, 8))
        trials = int(np.clip(2**21 // chosen.method.footprint(self.network.structure), 32, 1024))
        effort = Effort(int(np.clip(64 // len(counts), 2, 12)), 16384 if len(counts) <= 16 else 4096, trials)
        return search_counts(relaxed, counts, low, high, evaluate, effort)

    def _without_nudge(self, relaxed: Outcome, program: SearchProgram) -> Outcome:
        """Put back at one server what `relaxed_box` alone kept above it, if the limits allow."""
        nudged = self.relaxed_box().low
        if not (back := (nudged > self.box.low) & (relaxed.point == nudged)).any():
            return relaxed
        point = np.where(back, self.box.low, relaxed.point)
        exact = relaxed._replace(point=point, values=program.values(self.designs, self.box, point[None], tile=1)[0])
        return exact if exact.feasible else relaxed

    def cheapest(self) -> float:
        """The least cost of a stable design."""
        if self.separable:
            return float(self.flow_values(self.box.low)[0, self.cost])
        terms = self.flow_terms(self.rules.changed(self.cost, role=GOAL, scale=-1e-4))
        return float(self.round(self.relax(terms, program=self.flows), self.flows).values[self.cost])

    def nearest(self, terms: Terms, limits: list[Limit]) -> Outcome:
        """The design that misses these limits least, in proportion, and keeps the others."""
        aimless = Terms(*(np.where(terms.role == GOAL, *pair) for pair in zip(self.rules, terms, strict=True)))
        return self.round(self.relax(aimless.changed(np.concatenate([limit.rows for limit in limits]), role=GOAL)))
