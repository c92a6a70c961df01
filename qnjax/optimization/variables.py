"""The parameters that a search may change, their bounds, and the coordinates in which it moves them."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from qnjax.errors import InputError, suggest
from qnjax.linalg.rows import add_by, put, take
from qnjax.model.assign import plan
from qnjax.model.network import Network
from qnjax.model.parameters import RANGES, Range
from qnjax.model.paths import Target, resolve
from qnjax.model.times import SCV_RANGE

Vary = str | Sequence[str] | Mapping[str, Sequence[float | None] | None]
"""Parameter paths, or a mapping from each to its (low, high). "speed" and "servers" stand for those of every queue."""

CAPACITY = ("speed", "servers")
REACH = 1e6
"""Where no bound is given, a parameter stays within this factor of its given size."""

_INSIDE = 1e-10  # the slopes of a model are not all defined where a flow is exactly 0, so searches stay this far off


@dataclass(frozen=True)
class Coordinates:
    """The static part of the variables. A *split* is a set of them that keeps its sum."""

    targets: tuple[Target, ...]
    split: tuple[int, ...]
    """The split of each variable, or -1. One more variable than `targets` holds the share of the unnamed classes."""


class Box(NamedTuple):
    """Bounds and coordinates. A search moves z, and a variable is `origin` + exp(z), between `low` and `high`.

    In a split that number is a weight instead: the variable is its `base`, plus its weight's share of `spare`.
    """

    origin: Any
    low: Any
    high: Any
    base: Any
    spare: Any

    def coordinates(self, point: np.ndarray) -> np.ndarray:
        return np.log(np.clip(point, self.low, self.high) - self.origin)

    def point(self, z: np.ndarray) -> np.ndarray:
        """The inverse of `coordinates`, exact at the bounds."""
        x = np.clip(self.origin + np.exp(np.asarray(z, float)), self.low, self.high)
        slack = 4 * np.finfo(z.dtype).eps * (1 + abs(z))
        x = np.where(z <= self.coordinates(self.low) + slack, self.low, x)
        return np.where(z >= self.coordinates(self.high) - slack, self.high, x)


def parameter_values(layout: Coordinates, box: Box, points: jax.Array) -> jax.Array:
    """The value of each variable at [variables, designs] points."""
    rows = np.flatnonzero(np.array(layout.split) >= 0)
    if not len(rows):
        return points
    split, weights = np.array(layout.split)[rows], take(points, rows)
    shares = weights / take(add_by(weights, split, split.max() + 1), split)
    return put(points, rows, box.base[rows, None] + box.spare[rows, None] * shares)


class Variables:
    """What `vary` asks for in one network. Arrays have an entry for each variable."""

    def __init__(self, network: Network, vary: Vary) -> None:
        asked = _asked(network, vary)
        self.paths = list(asked)
        targets = tuple(plan(network.structure, self.paths))
        self.fields = np.array([target.field for target in targets])
        self.given = np.array([float(network[path]) for path in self.paths])
        ends = [_ends(network, *entry) for entry in zip(self.paths, targets, self.given, asked.values(), strict=True)]
        self.low, self.high, origin = np.array(ends).T
        self.open_ended = np.array([high == math.inf for _, high in asked.values()]) & (self.high > 1)
        self.layout, self.box, self.start = self._with_splits(network, targets, origin)

    def _with_splits(
        self, network: Network, targets: tuple[Target, ...], origin: np.ndarray
    ) -> tuple[Coordinates, Box, Any]:
        """Moves of one routing row keep their sum, or no job would stay; and so do the shares of the classes."""
        source, groups = network.structure.random_graph.source if "routing" in self.fields else (), {}  # type: ignore[var-annotated]
        for k, (field, row, _) in enumerate(targets):
            if field in ("routing", "mix"):
                groups.setdefault(source[row] if field == "routing" else -1, []).append(k)
        given, low, high = self.given, self.low, self.high
        if 0 < len(groups.get(-1, ())) < len(network.classes):
            given = np.append(given, max(1 - given[groups[-1]].sum(), 0.0))
            low, high, origin = np.append(low, 0.0), np.append(high, 1.0), np.append(origin, -1.0)
            groups[-1].append(len(targets))
        split, zeros = np.full(len(given), -1), np.zeros(len(given))
        box, start = Box(origin, low.copy(), high.copy(), zeros, zeros.copy()), given.copy()
        for key, rows in groups.items():
            if len(rows) == 1 and key >= 0:  # a lone move trades with leaving the network
                room = 1 - np.asarray(network.parameters.routing)[source == key].sum() + given[rows[0]]
                if low[rows[0]] > room + _INSIDE:
                    raise InputError(f"the rest of its row leaves room for at most {room:g}", self.paths[rows[0]])
                box.high[rows] = np.clip(room, low[rows], high[rows])
                continue
            total = given[rows].sum()
            if not low[rows].sum() - _INSIDE <= total <= high[rows].sum() + _INSIDE:
                raise InputError(
                    f"these shares keep their sum of {total:g}, which the bounds rule out", self.paths[rows[0]]
                )
            split[rows], box.base[rows], box.spare[rows] = split.max() + 1, low[rows], max(total - low[rows].sum(), 0)
            weights = np.maximum(given[rows] - low[rows], _INSIDE)
            box.origin[rows], box.low[rows], box.high[rows], start[rows] = -1.0, 0.0, 1.0, weights / weights.sum()
        zero = (box.low == 0) & (box.high > 0)
        box.low[zero] = np.minimum(-_INSIDE * box.origin, box.high)[zero]
        return Coordinates(targets, tuple(split.tolist())), box, np.clip(start, box.low, box.high)

    def design(self, point: np.ndarray) -> dict[str, float]:
        """The value of each path at a point, with what stopped just short of 0 set to 0."""
        point = np.where(point <= -1.001 * _INSIDE * self.box.origin, 0.0, point)
        with jax.enable_x64(True):
            values = parameter_values(self.layout, self.box, point[:, None])  # type: ignore[arg-type]
        return dict(zip(self.paths, np.asarray(values)[:, 0].tolist(), strict=False))


def _asked(network: Network, vary: Vary) -> dict[str, tuple[float, float]]:
    """Each path, spelled out, with the user's bounds. A later entry overrides an earlier one."""
    if not isinstance(vary, Mapping):
        listed = [vary] if isinstance(vary, str) else vary
        if not isinstance(listed, Sequence) or not all(isinstance(path, str) for path in listed):
            raise InputError(f"should be a path, a list of paths, or a mapping to bounds, not {vary!r}", "vary")
        vary = dict.fromkeys(listed)
    found = {}
    for pattern, bounds in vary.items():
        if isinstance(pattern, str) and "." not in pattern and pattern not in (*CAPACITY, "load"):
            why = "an order is found by best_order, or qnjax order" if pattern == "order" else "unknown choice"
            raise InputError(
                f"{why}: give speed, servers or a path, not {pattern!r}{suggest(pattern, CAPACITY)}", "vary"
            )
        targets = resolve(network.structure, f"stations.*.{pattern}" if pattern in CAPACITY else pattern)
        for path, (field, row, _) in targets.items():
            delay = field in CAPACITY and np.isinf(network.parameters.servers[row])
            if delay and path == pattern and field == "servers":
                raise InputError("a pure delay has no servers to count; give it a finite number first", path)
            if not delay or path == pattern:
                found[path] = _bounds(pattern, bounds)
    if not found:
        raise InputError("nothing is left to vary: name a parameter, and not those of pure delays", "vary")
    return found


def _bounds(pattern: str, bounds: Any) -> tuple[float, float]:
    try:
        low, high = (None, None) if bounds is None else bounds
        ends = -math.inf if low is None else low, math.inf if high is None else high
        if all(isinstance(end, numbers.Real) and not isinstance(end, bool) for end in ends) and ends[0] <= ends[1]:
            return float(ends[0]), float(ends[1])
    except (TypeError, ValueError):
        pass
    raise InputError(f"bounds should be (low, high), with low at most high, not {bounds!r}", pattern)


def _ends(network: Network, path: str, target: Target, given: float, bounds: tuple[float, float]) -> tuple[float, ...]:
    """The finite bounds of one variable, and the origin of its coordinate."""
    allowed = RANGES.get(target.field, Range(high=1.0, open_high=False))
    if target.field in ("service_scv", "arrival_scv"):
        structure = network.structure
        law = structure.laws[target.row] if target.field == "service_scv" else structure.streams[target.row].law
        allowed = Range(*(end ** (1 / target.power) for end in SCV_RANGE.get(law.name or "", (0.0, math.inf))))
    size = given or (bounds[1] if 0 < bounds[1] < math.inf else 1.0)
    low, high = max(bounds[0], allowed.low), min(bounds[1], allowed.high - 1e-6 * (target.field == "rework"))
    if target.field == "servers" and bounds[0] == -math.inf:
        low = min(1.0, high)
    if low <= 0 and (allowed.open_low or target.power < 0):
        low = min(size, high) / REACH
    if high == math.inf:
        high = max(size, low) * REACH
    if not (low <= high < math.inf and (high > 0 or (high == 0 and not allowed.open_low and target.power > 0))):
        raise InputError(f"no value that it may take lies between {bounds[0]:g} and {bounds[1]:g}", path)
    return low, high, -1.0 if allowed.high <= 1 else -0.01 * size if low == 0 else 0.0
