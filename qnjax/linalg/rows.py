"""Picking and adding rows by indices that are known while tracing, in the cheapest form that they allow."""

import functools
import operator
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

T = TypeVar("T")

UNROLL = 16
"""The most terms that are written out one by one, so that XLA fuses them into a single pass."""

_SMALL_TABLE = 2**14  # the most entries in a table of indices that is mostly empty


def materialize(values: T) -> T:
    """`values`, computed once into memory. XLA would repeat them for each use, in loops too long to vectorise."""
    # The extra axis stops XLA from writing over an operand, which makes it fall back to a scalar loop.
    held = jax.lax.optimization_barrier(jax.tree.map(lambda x: x[None], values))
    return jax.tree.map(lambda x: x[0], held)


stored = materialize
"""The released name."""


def stored_planes(values: jax.Array) -> jax.Array:
    """`materialize` for complex numbers, with the real and imaginary parts apart so that XLA can vectorise them."""
    return jax.lax.complex(*materialize((values.real, values.imag)))


def single_precision(values: T) -> T:
    """`values` with each of its JAX arrays of floats rounded to float32."""

    def rounded(x: object) -> object:
        return materialize(x.astype(jnp.float32)) if isinstance(x, jax.Array) and x.dtype == jnp.float64 else x

    return jax.tree.map(rounded, values)


def take(values: jax.Array, index: np.ndarray, fill: float = 0.0) -> jax.Array:
    """values[index], where an index of -1 gives `fill`."""
    missing = index < 0
    if missing.all():
        return jnp.full((*index.shape, *values.shape[1:]), fill, values.dtype)
    if missing.any():
        mask = missing.reshape(index.shape + (1,) * (values.ndim - 1))
        return jnp.where(mask, fill, take(values, np.where(missing, index.max(), index)))
    if index.ndim == 1 and (np.diff(index) == 1).all():
        return jax.lax.slice_in_dim(values, int(index[0]), int(index[-1]) + 1)
    if len(values) == 1:
        return jnp.broadcast_to(values[0], (*index.shape, *values.shape[1:]))
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def positions(index: np.ndarray, size: int) -> np.ndarray:
    """For each of `size` rows, where it stands in `index`, or -1."""
    found = np.full(size, -1)
    found[index] = np.arange(len(index))
    return found


def put(values: jax.Array, index: np.ndarray, rows: jax.Array) -> jax.Array:
    """`values` with the distinct rows `index` replaced by `rows`."""
    if not len(index):
        return values
    source = positions(index, len(values))
    if len(index) == len(values):
        return take(rows, source)
    return jnp.where((source < 0)[:, None], values, take(rows, np.maximum(source, 0)))


def layers(group: np.ndarray, size: int) -> np.ndarray | None:
    """[layers, size]: the first row of each group, the second, and so on, or -1. None if deep or mostly empty."""
    order = np.argsort(group, kind="stable")
    rank = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    depth = int(rank.max(initial=0)) + 1
    if depth > UNROLL or depth * size > max(4 * len(group), _SMALL_TABLE * (depth == 1)):
        return None
    members = np.full((depth, size), -1)
    members[rank, group[order]] = order
    return members


def add_by(values: jax.Array, group: np.ndarray, size: int) -> jax.Array:
    """The sum of the rows in each of `size` groups; row k belongs to group[k]."""
    if not len(group):
        return jnp.zeros((size, *values.shape[1:]), values.dtype)
    if size == 1 < len(group):
        return values.sum(0, keepdims=True)
    if (members := layers(group, size)) is None:
        return jax.ops.segment_sum(values, group, size, mode="promise_in_bounds")
    return functools.reduce(operator.add, (take(values, layer) for layer in members))


def product(matrix: jax.Array, values: jax.Array) -> jax.Array:
    """matrix @ values at full precision, for a [rows, columns, designs] matrix."""
    if matrix.shape[1] <= UNROLL:
        return functools.reduce(operator.add, (matrix[:, k] * values[k] for k in range(matrix.shape[1])))
    if matrix.shape[2] == 1:
        return jnp.matmul(matrix[:, :, 0], values, precision="highest")
    return (matrix * values).sum(1)
