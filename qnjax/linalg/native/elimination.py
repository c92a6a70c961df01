"""Sparse complex elimination, and the kernel for networks with loops that is built on it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from qnjax.linalg.native.code import Array, Code, Index, Pair, Planes, Value

WIDTH = 4
"""Right-hand sides under way at once. Each entry of the factors is read once for them all."""


def fill(nonzero: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pattern of the triangular factors of a matrix with this pattern, row by row.

    Returns:
        [3, rows]: where each row's entries begin, reach the diagonal and end; and the column of each entry.
    """
    filled = nonzero | np.eye(len(nonzero), dtype=bool)
    for k in range(0 if filled.all() else len(filled)):
        filled[k + 1 + np.flatnonzero(filled[k + 1 :, k]), k + 1 :] |= filled[k, k + 1 :]
    row, column = np.nonzero(filled)
    ends = np.cumsum(filled.sum(1))
    return np.stack([ends - filled.sum(1), np.flatnonzero(row == column), ends]), column


class Factors:
    """Crout's factors of I - A on a pattern from `fill`. There is no pivoting, as no loop has a gain of 1 or more."""

    def __init__(self, code: Code, bounds: Array, column: Array, entry: Callable[[Value, Value], Pair]) -> None:
        self.code, self.bounds, self.column, self.size = code, bounds, column, bounds.shape[1]
        self.values = values = code.scratch(len(column))
        self.x = code.scratch(self.size, WIDTH)
        work = code.scratch(self.size)
        for i in code.range(0, self.size):
            for _, j in self._entries(bounds[0, i], bounds[2, i]):
                work[j] = entry(i, j)
            for place, k in self._entries(bounds[0, i], bounds[1, i]):
                values[place] = factor = work[k]
                for above, j in self._entries(bounds[1, k] + 1, bounds[2, k]):
                    work[j] = work[j].plus(factor, values[above])
            rest = work[i]._replace(real=code.number(1) - work[i].real)  # the conjugate of the pivot
            values[bounds[1, i]] = inverse = rest.times(code.number(1) / rest.dot(rest))
            for place, j in self._entries(bounds[1, i] + 1, bounds[2, i]):
                values[place] = work[j].times(inverse)

    def _entries(self, start: Value, stop: Value) -> Iterator[tuple[Value, Value]]:
        for place in self.code.range(start, stop):
            yield place, self.column[place]

    def _substituted(self, start: Sequence[Pair], first: Value, stop: Value) -> list[Pair]:
        sums = self.code.registers(start)
        for place, k in self._entries(first, stop):
            sums.add(self.values[place], [self.x[k, c] for c in range(len(start))])
        return list(sums)

    def solve(self, given: Callable[[Value], list[Pair]], first: Index = 0) -> Iterator[tuple[Value, list[Pair]]]:
        """Solve for up to `WIDTH` right-hand sides, which are 0 before row `first`, into `x`.

        This is a loop over the rows of the solution, from the last to the first.
        """
        code, bounds, x = self.code, self.bounds, self.x
        for i in code.range(0, first):
            for c in range(WIDTH):
                x[i, c] = code.zero
        for i in code.range(first, self.size):
            row = self._substituted(given(i), bounds[0, i], bounds[1, i])
            for c, value in enumerate(row):
                x[i, c] = value.times(self.values[bounds[1, i]])
        for back in code.range(0, self.size):
            i = code.index(self.size - 1) - back
            row = self._substituted([x[i, c] for c in range(len(row))], bounds[1, i] + 1, bounds[2, i])
            for c, value in enumerate(row):
                x[i, c] = value
            yield i, row


def through_loops(
    code: Code,
    bounds: Array,
    column: Array,
    node: Array,
    inputs: Array,
    matrix: Array,
    gain: Planes,
    weights: Array,
    power: Array,
    own: Planes,
) -> None:
    """`powers.through_loops`, with `matrix` as [routing, entry] and `weights` for all of its columns.

    Row i of the factors is `node[i]`. `inputs` has a row for each column of `matrix`: that column, the row of the
    factors that it belongs to or -1, and the first row that it, or any input after it, feeds.
    """
    parts, size, frequencies, _ = power.shape
    # The sums of one frequency lie together here, where those in `power` are far apart.
    sums = code.scratch(parts, size).real
    for f in code.frequencies(frequencies):
        factors = Factors(code, bounds, column, lambda i, j, f=f: gain[node[j], f].times(matrix[node[i], node[j]]))  # type: ignore[misc]
        for i in code.range(0, size):
            for part in range(parts):
                sums[part, i] = code.number(0)
        for block in code.blocks(len(inputs), WIDTH):
            chosen, rows = ([inputs[k, n] for k in block] for n in range(2))
            loud = [[weights[part, c, f] for c in chosen] for part in range(parts)]

            def given(i: Value, chosen: list[Value] = chosen) -> list[Pair]:
                return [code.zero._replace(real=matrix[node[i], c]) for c in chosen]

            for i, found in factors.solve(given, inputs[block[0], 2]):
                heard = [x.dot(x).unless(i.test("==", row)) for x, row in zip(found, rows, strict=True)]
                for part in range(parts):
                    total = sums[part, i]
                    for weight, value in zip(loud[part], heard, strict=True):
                        total = total.plus(weight, value)
                    sums[part, i] = total
            for c, row in enumerate(rows):
                with code.when(row.test(">=", 0)):
                    own[chosen[c], f] = factors.x[row, c]
        for i in code.range(0, size):
            for part in range(parts):
                power[part, node[i], f] = sums[part, i]
