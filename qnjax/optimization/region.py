"""The designs among which a search moves: those within the bounds that are stable. Only the flows are needed here."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qnjax.errors import InfeasibleError, InputError
from qnjax.methods.qna import Jackson
from qnjax.model.features import BASIC, CONGESTION, FLOOR
from qnjax.model.network import Network
from qnjax.optimization import quantities
from qnjax.optimization.batches import base_designs
from qnjax.optimization.bounds import CAPACITY
from qnjax.optimization.goals import TOTALS, budgeted
from qnjax.optimization.program import SearchProgram, allowance
from qnjax.optimization.quantities import PARAMETERS, Quantity
from qnjax.optimization.terms import GOAL, Terms
from qnjax.optimization.variables import Box, Variables

_COMFORT = 0.95  # the utilisation from which a search starts, if the given design is overloaded or nearly so


@dataclass(frozen=True, kw_only=True)
class _OfferedLoads(Jackson):
    """For the utilisations that the flows ask for, and the cost. Its waits are never read, so it takes every key."""

    handles: ClassVar[frozenset[str]] = BASIC | FLOOR | CONGESTION


class Region:
    """Build and use it inside `job.precision`.

    The rows of its values are: shares with an upper bound, utilisations, and what a budget limits. `flows` is their
    program, which needs no method and stays finite under overload.
    """

    def __init__(self, network: Network, variables: Variables, whole: bool) -> None:
        structure, layout, box = network.structure, variables.layout, variables.box
        self.network, self.variables, self.budgeted = network, variables, budgeted(variables)
        self.designs = base_designs(network, servers_vary="servers" in variables.fields)
        self.ceiling = 1 - max(1e-6, 50 * allowance())
        self.counts = np.flatnonzero(variables.counted & whole)
        self.congested = bool(structure.feature_keys & CONGESTION)
        """Whether jobs are lost, held back or circulate, so that the offered loads do not settle stability."""
        capped = [
            k for k, high in enumerate(variables.high) if layout.split[k] >= 0 and high < box.base[k] + box.spare[k]
        ]
        read = quantities.each(structure, "stations.*.utilization"), self.each(self.budgeted)
        self.flows = SearchProgram(layout, _OfferedLoads(), tuple(capped), read)
        self.utilizations, self.cost = len(capped) + np.arange(read[0].size), len(capped) + read[0].size
        self.unbounded = self.utilizations[_can_overload(network)]
        """The utilisations of the stations whose queue can grow without end."""

        self.rules = Terms.off(self.cost + 1)
        """What every design must keep: the bounds on shares, and stability unless the box sees to it."""
        for row, k in enumerate(capped):
            self.rules = self.rules.with_limit(row, 1, variables.high[k], -1.0)
        stations = [target.row for target in layout.targets]
        own = set(variables.fields) <= set(CAPACITY) and len(set(stations)) == len(stations)
        self.separable = own and not self.congested
        """Whether each variable is the one capacity of a station, so that stability is a bound on it."""
        self.box, self.start, self.sunk = self._count_box(box), variables.start, 0.0
        if self.separable:
            self._bound_by_load(np.array(stations))
        else:
            self.rules = self.rules.with_limit(self.unbounded, 1, self.ceiling)
            self.start = self._require_stable(self.stable_start(self.box, self.start))

    def each(self, pattern: str) -> Quantity:
        """A row for each metric or varied parameter that a path matches, or one for a total."""
        targets = dict(zip(self.variables.paths, self.variables.layout.targets, strict=True))
        if pattern in TOTALS:
            if not (rows := tuple(target.row for target in targets.values() if target.field == TOTALS[pattern])):
                raise InputError(f"the search varies no {TOTALS[pattern]}", pattern)
            return Quantity(pattern, PARAMETERS, TOTALS[pattern], rows, summed=True)
        if not self.names_parameters(pattern):
            return quantities.each(self.network.structure, pattern)
        named = [targets.get(path) for path in self.network.paths(pattern)]
        fields = {target and target.power == 1 and target.field for target in named}
        if len(fields) > 1 or (field := fields.pop()) not in self.network.parameters._fields:
            raise InputError("name a metric, or a number of the model file that is varied", pattern)
        return Quantity(pattern, PARAMETERS, str(field), tuple(target.row for target in named if target))

    def names_parameters(self, pattern: object) -> bool:
        return isinstance(pattern, str) and not pattern.endswith(".*") and pattern in self.network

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
        if self.flow_values(point)[0, self.unbounded].max(initial=0.0) < (1 + _COMFORT) / 2:
            return point
        terms = self.rules.with_limit(self.unbounded, 1, _COMFORT).changed(self.unbounded, role=GOAL)
        return self.flows.solve(self.designs, box, point, terms, enough=0.0).point

    def _require_stable(self, point: np.ndarray) -> np.ndarray:
        values = self.flow_values(point)[0]
        if np.isnan(values[self.cost] if self.congested else values[self.utilizations]).any():
            raise InputError("the model is invalid: a number is out of its range, or some jobs can never leave")
        if not self.congested and (load := values[self.utilizations]).max() > self.ceiling + 1e-9:
            name = self.network.stations[load.argmax()]
            raise InfeasibleError(
                f"no design within the bounds is stable: at best, {name} has a utilization of {load.max():.6g}"
            )
        return point


def _can_overload(network: Network) -> np.ndarray:
    """By station: whether it has neither a capacity nor patience, and no closed class keeps it as busy as it can."""
    structure = network.structure
    limits, found = structure.limits, np.ones(len(structure.stations), bool)
    circulating = structure.visits.station[np.isin(structure.visits.owner, limits.closed)]
    found[np.concatenate([limits.limited, limits.impatient, circulating]).astype(int)] = False
    return found
