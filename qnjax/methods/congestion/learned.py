"""The fitted corrections: small networks, whose weights `python -m benchmarks.congestion.fit` writes."""

import functools
import json
from collections.abc import Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.safe import Real

FILE = Path(__file__).with_name("constants.json")

Layers = Sequence[tuple[Real, Real]]

_MOST = 3.0  # no correction, which is the logarithm of a factor, is larger


@functools.cache
def fitted(name: str) -> Layers:
    """The weights and biases of the correction for "loss", "blocking" or "closed"."""
    return [(np.array(weights), np.array(bias)) for weights, bias in json.loads(FILE.read_text("utf-8"))[name]]


def stacked(*rows: Real) -> jax.Array:
    """The arguments, broadcast, along a new first axis."""
    return jnp.stack(jnp.broadcast_arrays(*rows))


def correction(layers: Layers, inputs: jax.Array, causes: int = 0) -> jax.Array:
    """[outputs, ...] from [inputs, ...]. It is always bounded, and 0 where the first `causes` inputs are."""

    def apply(x: jax.Array) -> jax.Array:
        for k, layer in enumerate(layers):
            weights, bias = (jnp.asarray(part, x.dtype) for part in layer)
            x = jnp.matmul(weights, jnp.tanh(x) if k else x, precision="highest") + bias[:, None]
        return x

    flat = jnp.asarray(inputs).reshape(len(inputs), -1)
    found = apply(flat) - apply(flat.at[:causes].set(0)) if causes else apply(flat)
    return _MOST * jnp.tanh(found / _MOST).reshape(-1, *inputs.shape[1:])
