"""Real kernels: a small matrix times many vectors, powers passed down a forest, and weighted sums."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qnjax.linalg.native.code import Array, Code

_ROWS = 12  # sums under way at once: enough to hide the latency of an addition, and few enough for the registers


def affine(code: Code, weights: Array, bias: Array, x: Array, y: Array) -> None:
    """y = weights @ x + bias, for x [columns, items, designs]."""
    width = -(-len(y) // -(-len(y) // _ROWS))
    for item in code.frequencies(x.shape[1]):
        for rows in code.blocks(len(y), width):
            sums = code.registers([bias[row] for row in rows])
            for column in code.range(0, len(x)):
                sums.add(x[column, item], [weights[row, column] for row in rows])
            for row, value in zip(rows, sums, strict=True):
                y[row, item] = value


def down_forest(code: Code, order: Array, links: Array, entries: Array, *arrays: Array) -> None:
    """`powers.down_forest`, with the nodes in an `order` that leads downstream.

    `links` and `entries` are [first edge of each node and then the end, edges by target, their sources].
    """
    kept, entered, outside, passed, noise, arriving = arrays
    parts, size, frequencies, _ = arriving.shape
    for k in code.range(0, size):
        node = order[k]
        for f in code.frequencies(frequencies):
            sums = code.registers([code.number(0)] * parts)
            for e in code.range(entries[0, node], entries[0, node + 1]):
                sums.add(entered[entries[1, e]], [outside[part, entries[2, e], f] for part in range(parts)])
            for e in code.range(links[0, node], links[0, node + 1]):
                i = links[2, e]
                sent = [noise[part, i, f].plus(passed[i, f], arriving[part, i, f]) for part in range(parts)]
                sums.add(kept[links[1, e]], sent)
            for part, value in enumerate(sums):
                arriving[part, node, f] = value


@functools.cache
def weighted_sums(weights: Callable[[Any], Sequence[Any]]) -> Callable[..., None]:
    """The kernel for `quadrature.weighted_sums` with these weights."""

    def weighted_sums(code: Code, omega: Array, time: Array, values: Array, *results: Array) -> None:
        parts, rows, frequencies, _ = values.shape
        for row in code.frequencies(rows):
            count = len(results) - 1
            areas, *sums = (code.registers([code.number(0)] * size) for size in (count, *[parts] * count))
            for f in code.range(0, frequencies):
                found = weights(omega[f] * time[row])
                for k, (registers, weight) in enumerate(zip(sums, found, strict=True)):
                    areas[k] += weight
                    registers.add(weight, [values[part, row, f] for part in range(parts)])
            for k, area in enumerate(areas):
                results[-1][k, row] = area
            for registers, result in zip(sums, results, strict=False):
                for part, value in enumerate(registers):
                    result[part, row] = value

    return weighted_sums
