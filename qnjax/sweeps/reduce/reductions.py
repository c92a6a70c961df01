"""What a sweep can keep in place of its table: the best designs, a Pareto front, or a summary."""

import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from qnjax.errors import InputError

MAX_BEST = 1_000_000
MAX_FRONT = 100_000
_GUARDS = 16
_BLOCK = 128


def _paths(name: str, given: str | Sequence[str]) -> tuple[str, ...]:
    paths = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(path, str) for path in paths):
        raise InputError(f"should be a path or a list of paths, not {given!r}", name)
    return paths  # type: ignore[return-value]


@dataclass(frozen=True)
class Best:
    """Keep only a sweep's best designs, best first. Of equal designs, the earlier wins.

    Args:
        count: How many to keep.
        minimize: The metric of which less is better; by default `network.sojourn`.
        maximize: The metric of which more is better, in place of `minimize`.

    Raises:
        InputError: If the count is out of range, or both `minimize` and `maximize` are given.

    Examples:
        >>> loads = qnjax.grid({"load": [0.7, 0.5]})
        >>> qnjax.sweep(qnjax.line([0.6, 0.8]), loads, method="qna", reduce=qnjax.Best(1))["load"].tolist()
        [0.5]
    """

    count: int = 1
    _: KW_ONLY
    minimize: str | None = None
    maximize: str | None = None

    def __post_init__(self) -> None:
        whole = isinstance(self.count, numbers.Integral) and not isinstance(self.count, bool)
        if not whole or not 1 <= self.count <= MAX_BEST:
            raise InputError(f"should be a whole number from 1 to {MAX_BEST:,}, not {self.count!r}", "best")
        if self.minimize is not None and self.maximize is not None:
            raise InputError("designs are ranked by one metric; for several, ask for the Pareto front", "best")

    def _objectives(self) -> list[tuple[str, int]]:
        """Each metric, with the sign that makes less of it better."""
        return [(self.maximize, -1)] if self.maximize is not None else [(self.minimize or "network.sojourn", 1)]

    def _select(self, keys: np.ndarray) -> np.ndarray:
        """Which of `keys` ([objectives, designs], earlier designs first among equals) to keep, in the table's order."""
        key, chosen = keys[0], np.arange(keys.shape[1])
        if len(key) > self.count:
            chosen = np.flatnonzero(key <= np.partition(key, self.count - 1)[self.count - 1])
        return chosen[np.argsort(key[chosen], kind="stable")[: self.count]]

    def _guards(self, kept: np.ndarray) -> np.ndarray:
        """[objectives, guards]: keys that rule out every later design that is no better. NaN rules out nothing."""
        return kept[:, -1:] if kept.shape[1] == self.count else np.full((1, 1), np.nan, kept.dtype)


@dataclass(frozen=True)
class Pareto:
    """Keep only the designs that no other matches in every objective and beats in one.

    They come from the best in the first objective. Of designs equal in every objective, the earliest stands for all.

    Args:
        minimize: The metrics of which less is better.
        maximize: The metrics of which more is better.

    Raises:
        InputError: If no metric is named.

    Examples:
        >>> front = qnjax.Pareto(minimize="network.sojourn", maximize="network.max_utilization")
        >>> loads = qnjax.grid({"load": [0.7, 0.5, 1.1]})
        >>> qnjax.sweep(qnjax.line([0.6, 0.8]), loads, method="qna", reduce=front)["load"].tolist()
        [0.5, 0.7]
    """

    minimize: str | Sequence[str] = ()
    maximize: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        if not self._objectives():
            raise InputError("name the metrics to minimize or maximize", "pareto")

    def _objectives(self) -> list[tuple[str, int]]:
        least, most = _paths("minimize", self.minimize), _paths("maximize", self.maximize)
        return [(path, 1) for path in least] + [(path, -1) for path in most]

    def _select(self, keys: np.ndarray) -> np.ndarray:
        # In lexicographic order, only an earlier design can be as good as a later one in every objective.
        order = np.lexsort(keys[::-1])
        front = _front_of_two(keys[-1], order) if len(keys) <= 2 else _front_of_many(keys[1:], order)
        if len(front) > MAX_FRONT:
            raise InputError(f"the front has over {MAX_FRONT:,} designs; use fewer objectives, or a filter", "pareto")
        return front

    def _guards(self, kept: np.ndarray) -> np.ndarray:
        if not kept.shape[1]:
            return np.full((len(kept), _GUARDS), np.nan, kept.dtype)
        return kept[:, np.linspace(0, kept.shape[1] - 1, _GUARDS).round().astype(int)]


def _front_of_two(last: np.ndarray, order: np.ndarray) -> np.ndarray:
    values, better = last[order], np.ones(len(order), bool)
    better[1:] = values[1:] < np.minimum.accumulate(values)[:-1]
    return order[better]


def _front_of_many(rest: np.ndarray, order: np.ndarray) -> np.ndarray:
    def covers(these: np.ndarray, those: np.ndarray) -> np.ndarray:
        found = np.ones((len(these), len(those)), bool)
        for key in rest:
            found &= key[these, None] <= key[those]
        return found

    front, count = [order[:0]], 0
    while len(order) and count <= MAX_FRONT:
        block, order = order[:_BLOCK], order[_BLOCK:]
        block = block[~np.triu(covers(block, block), 1).any(0)]
        order, count = order[~covers(block, order).any(0)], count + len(block)
        front.append(block)
    return np.concatenate(front)


@dataclass(frozen=True)
class Summary:
    """Keep only the count of each status in a sweep, and each metric's minimum, mean and maximum.

    Those three are taken over the designs that are `ok` and pass the filters.

    Args:
        by: Parameter paths; the table has a row for each combination of their values. By default it has one row.

    Raises:
        InputError: If `by` is not a path or a list of paths.

    Examples:
        >>> loads = qnjax.grid({"load": [0.5, 0.7, 1.1]})
        >>> table = qnjax.sweep(qnjax.line([0.6, 0.8]), loads, method="qna", reduce=qnjax.Summary())
        >>> table[["ok", "unstable"]].values.tolist()
        [[2, 1]]
    """

    by: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "by", tuple(dict.fromkeys(_paths("by", self.by))))


Reduction = Best | Pareto | Summary
