"""A design problem: a network, what may vary in it, what to make best and what to keep within limits."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from qnjax.errors import InputError
from qnjax.methods import metrics
from qnjax.methods.base import Method
from qnjax.methods.registry import require_handled
from qnjax.methods.result import Result
from qnjax.model.network import Network
from qnjax.optimization import quantities
from qnjax.optimization.batches import concrete_result, tile_size
from qnjax.optimization.bounds import CAPACITY
from qnjax.optimization.corrections import Correction
from qnjax.optimization.goals import COST, PEAK, TOTALS, Limits, limit_in_units
from qnjax.optimization.integer_search import Effort, search_counts
from qnjax.optimization.program import Outcome, SearchProgram
from qnjax.optimization.quantities import PARAMETERS, Objective, Quantity
from qnjax.optimization.region import Region
from qnjax.optimization.steering import Corrected, Steered
from qnjax.optimization.terms import GOAL, Terms
from qnjax.optimization.variables import Box, Variables
from qnjax.sweeps.screening.guides import guide_for, seconds_per_design

_QUICK_SECONDS = 2e-4  # for a design, below which the method's own gradient is the quicker way
_MOST_STEERED = 512  # variables, each of which costs a steered search one evaluation in each round

Program = SearchProgram | Steered | Corrected


class Limit(NamedTuple):
    """A metric that is to be at most (sign 1) or at least (sign -1) `bound`. It is the largest of its `rows`."""

    path: str
    sign: int
    bound: float
    rows: np.ndarray


class Problem(Region):
    """The rows of its values are those of the region, the objective, the limits and, if it is steered, the waits."""

    def __init__(
        self,
        network: Network,
        variables: Variables,
        objective: tuple[Objective, int],
        limits: Limits,
        method: Method,
        whole: bool,
        exhaustive: bool | None = None,
    ) -> None:
        require_handled(network.structure, method)
        super().__init__(network, variables, whole)
        self.method, (aim, self.sign) = method, objective
        self.objective = (
            quantities.one(network.structure, aim) if callable(aim) else replace(self.each(aim), summed=True)
        )
        self.goal = self.utilizations if objective == (PEAK, 1) else np.array([self.cost + 1])
        read, size = [*self.flows.quantities, self.objective], self.cost + 2
        self.limits: list[Limit] = []
        for sign, table in limits.items():
            for pattern, written in table.items():
                bound = limit_in_units(pattern, written, network.time_unit)
                if isinstance(bound, bool) or not isinstance(bound, numbers.Real) or not 0 <= float(bound) < math.inf:
                    raise InputError(f"a limit should be a finite number of at least 0, not {bound!r}", pattern)
                read.append(read[0] if (pattern, sign) == (PEAK, 1) else self.each(pattern))
                paths = self._matches(pattern)
                rows = np.split(size + np.arange(read[-1].size), len(paths))
                self.limits += [Limit(path, sign, float(bound), own) for path, own in zip(paths, rows, strict=True)]
                size += read[-1].size
        exact = replace(self.flows, method=method, quantities=tuple(read), only_stable=self.congested)
        self.program: SearchProgram | Steered = self._steered(exact, size, exhaustive) or exact
        self.size = size + len(network.stations) * isinstance(self.program, Steered)

    def _matches(self, pattern: str) -> list[str]:
        if pattern in TOTALS:
            return [pattern]
        network = self.network
        return (
            network.paths(pattern) if self.names_parameters(pattern) else [*metrics.resolve(network.structure, pattern)]
        )

    def _steered(self, exact: SearchProgram, rows: int, exhaustive: bool | None) -> Steered | None:
        structure, count = self.network.structure, len(self.start)
        slow = seconds_per_design(structure, self.method) > _QUICK_SECONDS and count <= _MOST_STEERED
        if (guide := guide_for(structure, self.method, exhaustive, slow)) is None:
            return None
        waits = quantities.each(structure, "stations.*.wait")
        exact = replace(exact, quantities=(*exact.quantities, waits))
        steered = Steered(exact, guide, Correction.neutral(waits.size, rows + waits.size, count))
        try:
            jax.eval_shape(steered.quick.program.trace, self.designs, self.box, self.start[:, None], steered.blank)
        except InputError:  # the guide lacks a metric, or refuses these keys together; other mistakes will show again
            return None
        return steered

    @property
    def guide(self) -> str | None:
        """The name of the method that steers the search, if one does."""
        return self.program.quick.method.name if isinstance(self.program, Steered) else None

    def given_result(self) -> Result:
        """The result of the model as it was given. A steered search compiles meanwhile, so ask for this first."""
        if isinstance(self.program, Steered):
            self.program.compile(self.designs, self.box, self.start)
        return concrete_result(self.network, self.method)

    def value(self, what: Quantity | str, network: Network, result: Result) -> float:
        """The objective, or what a limit is on, in a concrete design."""
        quantity = self.each(what) if isinstance(what, str) else what
        return float(quantity.among(network.parameters)[0]) if quantity.scope == PARAMETERS else quantity.of(result)

    def _blank(self) -> Terms:
        """The rules, with a row for every value."""
        return Terms(*map(np.concatenate, zip(self.rules, Terms.off(self.size - self.cost - 1), strict=True)))

    def terms(self, limits: list[Limit]) -> Terms:
        """The objective, under the rules and these limits."""
        base, scale = self.sunk * (self.objective.name == COST), -1.0 if self.objective.function else -1e-4
        terms = self._blank().changed(self.goal, role=GOAL, sign=self.sign, limit=0.0, base=base, scale=scale)
        for path, sign, bound, rows in limits:
            terms = terms.with_limit(rows, sign, bound, self.sunk * (path == COST and bound > self.sunk))
        return terms

    def relaxed_box(self) -> Box:
        """The box of a continuous search. Some waits jump just above one server, so it keeps to one side."""
        low, nudge = self.box.low.copy(), 4 * np.finfo(self.designs.parameters.speed.dtype).eps
        servers = np.flatnonzero(self.variables.fields == "servers")
        low[servers] += nudge * ((low == 1) & (self.box.high > 1))[servers]
        return self.box._replace(low=low)

    def relax(self, terms: Terms, start: np.ndarray | None = None, program: Program | None = None) -> Outcome:
        """The best design when counts may be fractions."""
        start, box = self.start if start is None else start, self.relaxed_box()
        found = (program or self.program).solve(self.designs, box, start, terms)
        # Blocking can overload a station whose offered load is below 1. More room, or more capacity, relieves it.
        roomier = np.isin(np.append(self.variables.fields, "mix")[: len(start)], (*CAPACITY, "capacity"))
        for factor in (2, 8, 64) if self.congested and roomier.any() else ():
            if np.isfinite(found.values[self.cost]):
                break
            larger = np.clip(start * factor**roomier, box.low, box.high)
            found = (program or self.program).solve(self.designs, box, larger, terms)
        return found

    def relax_each(self, terms: list[Terms]) -> Iterator[Outcome]:
        """`relax` for each of `terms`: side by side or, if steered, each from where the one before ended."""
        start = self.start
        if isinstance(self.program, Steered) or self.congested:
            for own in terms:
                yield (found := self.relax(own, start))
                start = found.point if found.feasible else self.start
            return
        # Lanes come in powers of two, so that curves of about the same length share one program.
        lanes = min(1 << max(len(terms) - 1, 0).bit_length(), tile_size(self.network.structure, self.method))
        for first in range(0, len(terms), lanes):
            batch = (terms[first : first + lanes] + terms[-1:] * lanes)[:lanes]
            yield from self.program.solve_each(self.designs, self.relaxed_box(), start, batch)[: len(terms) - first]

    def round(self, relaxed: Outcome, program: Program | None = None) -> Outcome:
        """The best design with whole counts near a relaxed one."""
        chosen, counts, box = program or self.program, self.counts, self.box
        if not len(counts):
            return self._without_nudge(relaxed, chosen)

        def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return points, chosen.values(self.designs, box, points)

        def solve_rest(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            found = [self._with_counts(point, relaxed.terms, chosen) for point in points]
            return np.stack([one.point for one in found]), np.stack([one.values for one in found])

        low, high = box.low[counts], box.high[counts]
        mixed = (box.low < box.high).sum() > (low < high).sum()
        if isinstance(chosen, Steered):
            near = self.round(relaxed, chosen.quick)._replace(evaluations=relaxed.evaluations)
            if mixed:
                found = self._with_counts(near.point, relaxed.terms, chosen)
                return found._replace(evaluations=found.evaluations + relaxed.evaluations)
            return search_counts(near, counts, low, high, evaluate, Effort(1, 4096, 32 if len(counts) > 16 else 128))
        if mixed:
            return search_counts(relaxed, counts, low, high, solve_rest, Effort(1, 256, 8))
        trials = int(np.clip(0.02 / seconds_per_design(self.network.structure, chosen.method), 32, 1024))
        effort = Effort(int(np.clip(64 // len(counts), 2, 12)), 16384 if len(counts) <= 16 else 4096, trials)
        return search_counts(relaxed, counts, low, high, evaluate, effort)

    def _with_counts(self, point: np.ndarray, terms: Terms, program: Program) -> Outcome:
        """The best design that has the counts of this point."""
        low, high = self.box.low.copy(), self.box.high.copy()
        low[self.counts] = high[self.counts] = point[self.counts]
        fixed = self.box._replace(low=low, high=high)
        return program.solve(self.designs, fixed, self.stable_start(fixed, point), terms)

    def _without_nudge(self, relaxed: Outcome, program: Program) -> Outcome:
        """Put back at one server what `relaxed_box` alone kept above it, if the limits allow."""
        nudged = self.relaxed_box().low
        if not (back := (nudged > self.box.low) & (relaxed.point == nudged)).any():
            return relaxed
        point = np.where(back, self.box.low, relaxed.point)
        exact = relaxed._replace(point=point, values=program.values(self.designs, self.box, point[None], tile=1)[0])
        return exact if exact.feasible else relaxed

    def cheapest(self) -> float:
        """The least that a stable design takes of a budget; where congestion changes the flows, a bound on that."""
        if self.separable or self.congested:
            return float(self.flow_values(self.box.low)[0, self.cost])
        terms = self.rules.changed(self.cost, role=GOAL, scale=-1e-4)
        return float(self.round(self.relax(terms, program=self.flows), self.flows).values[self.cost])

    def nearest(self, terms: Terms, limits: list[Limit]) -> Outcome:
        """The design that misses these limits least, in proportion, and keeps the others."""
        aimless = Terms(*(np.where(terms.role == GOAL, *pair) for pair in zip(self._blank(), terms, strict=True)))
        return self.round(self.relax(aimless.changed(np.concatenate([limit.rows for limit in limits]), role=GOAL)))
