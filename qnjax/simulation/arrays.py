"""Reading and writing single elements, and padding to a few sizes so that different models share one program.

XLA compiles a loop whole only if it holds no scatter, so elements move by dynamic slices.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import jax
import numpy as np
from jax import lax

from qnjax.compiling import broadcasting


@contextmanager
def on_cpu() -> Iterator[None]:
    """Compute in float64 on the CPU, in this thread: an accelerator is of no use for one event after another."""
    with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]), broadcasting():
        yield


def at(array: jax.Array, index: jax.Array | int) -> jax.Array:
    """`array[index]`, with the index clamped to the array."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def put(array: jax.Array, index: jax.Array | int, value: jax.Array) -> jax.Array:
    """`array` with `value` at `index`."""
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def add(array: jax.Array, index: jax.Array, value: jax.Array) -> jax.Array:
    """`array` with `value` added at `index`."""
    return put(array, index, at(array, index) + value)


def bucket(count: int, least: int, factor: int = 4) -> int:
    """The first of least, least x factor, least x factor^2, ... that holds `count`."""
    while least < count:
        least *= factor
    return least


def padded(array: np.ndarray, least: int, factor: int = 4, fill: float = 0) -> np.ndarray:
    """`array`, lengthened to its `bucket`."""
    longer = np.full(bucket(len(array), least, factor), fill, array.dtype)
    longer[: len(array)] = array
    return longer
