"""Real kernels: a small matrix times many vectors, and powers passed down a forest."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qnjax.linalg.native.code import Array, Code

_ROWS = 12  # sums under way at once: enough to hide the latency of an addition, and few enough for the registers


def affine(code: Code, weights: Array, bias: Array, x: Array, y: Array) -> None:
    """y = weights @ x + bias, for x [columns, items, designs]."""
    width = -(-len(y) // -(-len(y) // _ROWS))
    for item in code.range(0, x.shape[1]):
        for rows in code.blocks(len(y), width):
            sums = code.registers([bias[row] for row in rows])
            for column in code.range(0, len(x)):
                sums.add(x[column, item], [weights[row, column] for row in rows])
            for row, value in zip(rows, sums, strict=True):
                y[row, item] = value


def down_forest(
    code: Code, order: Array, links: Array, kept: Array, entries: Array, entered: Array, *arrays: Array
) -> None:
    """`powers.down_forest`. `links` and `entries` are [source and target, edges]; `order` leads downstream."""
    outside, passed, noise, arriving = arrays
    parts, size, frequencies, _ = arriving.shape
    for node in code.range(0, size):
        for f in code.range(0, frequencies):
            for part in range(parts):
                arriving[part, node, f] = code.number(0)
    for edge in code.range(0, len(entered)):
        source, target, weight = entries[0, edge], entries[1, edge], entered[edge]
        for f in code.range(0, frequencies):
            for part in range(parts):
                arriving[part, target, f] = arriving[part, target, f].plus(weight, outside[part, source, f])
    for k in code.range(0, len(kept)):
        source, target, weight = links[0, order[k]], links[1, order[k]], kept[order[k]]
        for f in code.range(0, frequencies):
            for part in range(parts):
                sent = noise[part, source, f].plus(passed[source, f], arriving[part, source, f])
                arriving[part, target, f] = arriving[part, target, f].plus(weight, sent)
