"""Arithmetic whose value and gradient both stay finite at the edges."""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Real: TypeAlias = jax.Array | np.ndarray | float
"""A number or an array of them. Formulas broadcast their arguments."""


def divide(top: Real, bottom: Real, otherwise: Real = 0.0) -> jax.Array:
    """top / bottom where bottom is positive, and `otherwise` elsewhere."""
    positive = jnp.greater(bottom, 0)
    return jnp.where(positive, top / jnp.where(positive, bottom, 1.0), otherwise)


def sqrt(x: Real) -> jax.Array:
    """The square root where x is positive; 0, with slope 0, elsewhere."""
    positive = jnp.greater(x, 0)
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, x, 1.0)), 0.0)


def at_least(x: Real, floor: Real) -> jax.Array:
    """max(x, floor), with the whole slope of x at a tie (`jnp.maximum` halves it)."""
    return jnp.where(jnp.less(x, floor), floor, x)


def is_one(x: Real) -> bool:
    """Whether x is the plain Python number 1, so that a formula may take its single-server form while tracing."""
    return isinstance(x, int | float) and x == 1
