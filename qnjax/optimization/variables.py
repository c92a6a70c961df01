"""The parameters that a search may change, and the coordinates in which it moves them."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.compiling import broadcasting
from qnjax.errors import InputError
from qnjax.linalg.rows import add_by, put, take
from qnjax.model.assign import plan
from qnjax.model.network import Network
from qnjax.model.parameters import COUNTS
from qnjax.model.paths import Target
from qnjax.optimization.bounds import Vary, asked_for, finite_ends, other_end, within_reason

_INSIDE = 1e-10  # the slopes of a model are not all defined where a flow is exactly 0, so searches stay this far off


@dataclass(frozen=True)
class Coordinates:
    """The static part of the variables. A *split* is a set of them that keeps its sum."""

    targets: tuple[Target, ...]
    split: tuple[int, ...]
    """The split of each variable, or -1. One more variable than `targets` holds the share of the unnamed classes."""
    below: tuple[tuple[int, int], ...] = ()
    """Pairs of variables of which the first is cut off at the second: the least and the most jobs of a batch."""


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
    if layout.below:
        least, most = np.array(layout.below).T
        small, large = take(points, least), take(points, most)
        points = put(points, least, jnp.where(small > large, large, small))
    rows = np.flatnonzero(np.array(layout.split) >= 0)
    if not len(rows):
        return points
    split, weights = np.array(layout.split)[rows], take(points, rows)
    shares = weights / take(add_by(weights, split, split.max() + 1), split)
    return put(points, rows, box.base[rows, None] + box.spare[rows, None] * shares)


class Variables:
    """What `vary` asks for in one network. Arrays have an entry for each variable."""

    def __init__(self, network: Network, vary: Vary) -> None:
        asked = asked_for(network, vary)
        self.paths = list(asked)
        targets = tuple(plan(network.structure, self.paths))
        self.fields = np.array([target.field for target in targets])
        self.given = np.array([float(network[path]) for path in self.paths])
        by_jobs = network.structure.floor.stop_by_jobs
        self.counted = np.array([t.field in COUNTS or (t.field == "stop_period" and by_jobs[t.row]) for t in targets])
        """Which are whole numbers in a real system."""
        bounds = [
            within_reason(network, targets, *entry) for entry in zip(targets, self.counted, asked.values(), strict=True)
        ]
        ends = [finite_ends(network, *entry) for entry in zip(self.paths, targets, self.given, bounds, strict=True)]
        self.low, self.high, origin = np.array(ends).T
        self.open_ended = np.array([high == math.inf for _, high in bounds]) & (self.high > 1)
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
        below = tuple(
            (targets.index(least), k)
            for k, most in enumerate(targets)
            if most.field == "batch_max" and (least := other_end(network, most)) in targets
        )
        return Coordinates(targets, tuple(split.tolist()), below), box, np.clip(start, box.low, box.high)

    def design(self, point: np.ndarray) -> dict[str, float]:
        """The value of each path at a point, with what stopped just short of 0 set to 0."""
        point = np.where(point <= -1.001 * _INSIDE * self.box.origin, 0.0, point)
        with jax.enable_x64(True), broadcasting():
            values = parameter_values(self.layout, self.box, point[:, None])  # type: ignore[arg-type]
        return dict(zip(self.paths, np.asarray(values)[:, 0].tolist(), strict=False))
