"""One layer of a small neural network."""

import jax
import jax.numpy as jnp

from qnjax.linalg.native import calls, products


def affine(weights: jax.Array, bias: jax.Array, x: jax.Array) -> jax.Array:
    """weights @ x + bias along the first axis of x, whose last axis holds the designs."""

    def plain(weights: jax.Array, bias: jax.Array, x: jax.Array) -> jax.Array:
        flat = jnp.matmul(weights, x.reshape(len(x), -1), precision="highest") + bias[:, None]
        return flat.reshape(len(bias), *x.shape[1:])

    def native(weights: jax.Array, bias: jax.Array, x: jax.Array) -> jax.Array:
        result = jax.ShapeDtypeStruct((len(bias), *x.shape[1:]), x.dtype)
        return calls.call(products.affine, [weights[..., None], bias[:, None], x], [result])[0]

    return calls.either(native, plain, weights, bias, x) if x.ndim == 3 and calls.suits(x) else plain(weights, bias, x)
