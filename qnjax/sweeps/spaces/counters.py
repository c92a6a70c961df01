"""Digits of a design's index, computed in 32 bits on the device however large the index is."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

MAX_RADIX = 2**30
"""The most values that one digit takes, and the most designs in one chunk."""


class Counter(NamedTuple):
    """The digit (index // stride) % radix."""

    stride: int
    radix: int

    def of(self, indices: np.ndarray | range) -> np.ndarray:
        """The digit of each index, on the host."""
        if not isinstance(indices, range):
            return indices // self.stride % self.radix
        if not indices:
            return np.zeros(0, np.int32)
        digits, first, last = self.runs(indices)
        if self.stride == 1:
            return digits
        runs = np.full(len(digits), min(self.stride, len(indices)))
        runs[0], runs[-1] = first, last
        return np.repeat(digits, runs)

    def runs(self, indices: range) -> tuple[np.ndarray, int, int]:
        """The digit of each run of these indices, and the lengths of the first and last. The others are `stride`."""
        first, last = indices.start // self.stride, (indices.stop - 1) // self.stride
        period = (first % self.radix + np.arange(min(last - first + 1, self.radix), dtype=np.int32)) % self.radix
        digits = np.tile(period, -(-(last - first + 1) // len(period)))[: last - first + 1]
        head = min((first + 1) * self.stride, indices.stop) - indices.start
        return digits, head, indices.stop - max(last * self.stride, indices.start)


def origin(counters: Sequence[Counter], start: int) -> np.ndarray:
    """[counters, 2]: each digit at index `start`, and how many designs later it next changes."""
    rows = [(start // stride % radix, min(stride - start % stride, MAX_RADIX)) for stride, radix in counters]
    return np.array(rows, np.int32).reshape(-1, 2)


def digits(counters: Sequence[Counter], at: jax.Array, offsets: jax.Array) -> list[jax.Array]:
    """Each digit of the designs that lie `offsets` (int32) after the `origin` `at`."""
    found = []
    for k, (stride, radix) in enumerate(counters):
        stride = min(stride, MAX_RADIX)
        steps = (offsets + (stride - at[k, 1])).astype(jnp.uint32) // np.uint32(stride)
        found.append(((at[k, 0].astype(jnp.uint32) + steps) % np.uint32(radix)).astype(jnp.int32))
    return found
