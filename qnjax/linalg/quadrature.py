"""Sums over frequencies under several weights at once."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from qnjax.linalg.native import calls, products
from qnjax.linalg.rows import materialize
from qnjax.linalg.sums import total

Weights = Callable[[Any], Sequence[Any]]
"""From omega times a time to the weights there. It may only add, subtract, multiply and divide."""


def weighted_sums(weights: Weights, omega: jax.Array, time: jax.Array, values: jax.Array) -> list[jax.Array]:
    """The sums of `values` [parts, rows, frequencies, designs] under each weight, and then those of the weights.

    `omega` is [frequencies, designs], and `time` is [rows, designs].
    """

    def plain(omega: jax.Array, time: jax.Array, values: jax.Array) -> list[jax.Array]:
        found = materialize(weights(omega[None] * time[:, None]))
        return [*(total(weight[None] * values, 2) for weight in found), jnp.stack([weight.sum(1) for weight in found])]

    def native(*arrays: jax.Array) -> list[jax.Array]:
        return calls.call(products.weighted_sums(weights), arrays, jax.eval_shape(plain, *arrays))

    arrays = jnp.broadcast_to(omega, values.shape[2:]), time, values
    return calls.either(native, plain, *arrays) if calls.suits(values) else plain(*arrays)
