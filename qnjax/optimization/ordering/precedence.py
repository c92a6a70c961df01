"""Which orders are permitted: stations that must come before others, and stations at fixed positions."""

import itertools
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qnjax.errors import InputError, suggest
from qnjax.model.line import SEPARATOR


class Precedence:
    """Constraints on the order of the stations `names`, checked to leave at least one order."""

    def __init__(
        self, names: Sequence[str], before: Sequence[Sequence[str]] = (), fixed: Mapping[str, int] | None = None
    ) -> None:
        self.size = n = len(names)

        def find(name: object, place: str) -> int:
            if name not in names:
                raise InputError(f"{name!r} is not a station of the line{suggest(name, names)}", place)
            return names.index(name)

        pairs = set()
        for run in before if isinstance(before, list | tuple) else [before]:
            if isinstance(run, str) and (mark := next((mark for mark in (SEPARATOR, ">", ",") if mark in run), None)):
                run = [part if part in names else part.strip() for part in run.split(mark)]
            if isinstance(run, str) or not isinstance(run, Sequence) or len(run) < 2:
                raise InputError(f"each entry should list two or more stations, first to last, not {run!r}", "before")
            pairs |= set(itertools.pairwise(find(name, "before") for name in run))
        self.pairs = np.array(sorted(pairs), np.int32).reshape(-1, 2)
        self.precedes = np.zeros((n, n), bool)
        """[a, b]: whether a must come before b, directly or by way of others."""
        self.precedes[tuple(self.pairs.T)] = True
        for k in np.unique(self.pairs):
            self.precedes |= self.precedes[:, k, None] & self.precedes[k]
        if looped := np.flatnonzero(self.precedes.diagonal()).tolist():
            raise InputError(f"these go round in a circle through {', '.join(names[k] for k in looped)}", "before")

        self.pinned = np.full(n, -1, np.int32)
        """The station that is fixed at each position, or -1."""
        self.earliest, self.latest = self.precedes.sum(0), n - 1 - self.precedes.sum(1)
        if not isinstance(fixed, Mapping | None):
            raise InputError(f"should map stations to positions, not be {fixed!r}", "fixed")
        for name, position in (fixed or {}).items():
            k = find(name, "fixed")
            if isinstance(position, bool) or not isinstance(position, numbers.Integral) or not -n <= position < n:
                raise InputError(f"a position is 0 to {n - 1}, or -1 for the last, not {position!r}", f"fixed.{name}")
            if self.pinned[position] >= 0:
                raise InputError(f"{names[self.pinned[position]]!r} is already at that position", f"fixed.{name}")
            self.pinned[position] = k
            self.earliest[k], self.latest[k] = max(self.earliest[k], position % n), min(self.latest[k], position % n)
        self.open = np.flatnonzero(self.pinned < 0)
        """The positions that are not fixed."""
        for k in np.argsort(self.precedes.sum(0)):
            self.earliest[k] = (self.earliest + 1).max(where=self.precedes[:, k], initial=self.earliest[k])
        for k in np.argsort(self.precedes.sum(1)):
            self.latest[k] = (self.latest - 1).min(where=self.precedes[k], initial=self.latest[k])
        place, pinned = np.arange(n)[:, None], self.pinned[:, None]
        self.possible = (self.earliest <= place) & (place <= self.latest) & ((pinned < 0) | (pinned == place.T))
        """[positions, stations]: false where a station can never stand."""
        self.nearest(np.arange(n))

    def nearest(self, rank: np.ndarray) -> np.ndarray:
        """A permitted order that puts stations of low `rank` early; the sorted order, if that is permitted.

        It is list scheduling with deadlines: whenever the stations due by some position would fill every position up
        to it, the next one is chosen from among them.
        """
        order, left = np.empty(self.size, np.int32), np.ones(self.size, bool)
        waiting = self.precedes.sum(0)
        for position in range(self.size):
            due = np.bincount(np.maximum(self.latest[left] - position, 0), minlength=self.size - position).cumsum()
            deadline = position + np.argmax(due > np.arange(len(due)))
            ready = left & (waiting == 0) & self.possible[position]
            if not (ready := np.flatnonzero(ready & (self.latest <= deadline))).size:
                raise InputError("no order keeps all of the precedences and fixed positions")
            order[position] = chosen = ready[np.argmin(rank[ready])]
            left[chosen], waiting = False, waiting - self.precedes[chosen]
        return order

    def allows(self, orders: np.ndarray) -> np.ndarray:
        """For [orders, positions], whether each is permitted."""
        kept = ((orders == self.pinned) | (self.pinned < 0)).all(1)
        return kept & in_sequence(np.argsort(orders, axis=1).T, self.pairs) if len(self.pairs) else kept


def in_sequence(position: Any, pairs: Any) -> Any:
    """For [stations, orders] positions, whether the first of each pair comes before the second."""
    return (position[pairs[:, 0]] < position[pairs[:, 1]]).all(0)
