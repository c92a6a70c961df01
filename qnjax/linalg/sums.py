"""Sums of products that XLA's CPU backend gets right."""

import jax
import jax.numpy as jnp


def total(terms: jax.Array, axis: int) -> jax.Array:
    """`terms.sum(axis)`.

    In jaxlib 0.10 the library kernel that fuses a broadcast, a product and a sum returns wrong sums for some wide
    float32 arrays. It cannot fuse through a selection, so this one, which changes no value, keeps it out.
    """
    if terms.dtype == jnp.float32:
        terms = jnp.where(jnp.isnan(terms), jnp.nan, terms)
    return terms.sum(axis)
