"""Closing the feedback loops of a linear system, at every frequency and for every design."""

import jax
import jax.numpy as jnp
from jax import lax

from qnjax.linalg.lapack import solve_matrices

_SMALL = 24  # up to this many ports, eliminating across the batch beats LAPACK on one matrix at a time


def close(response: jax.Array, gain: jax.Array) -> jax.Array:
    """The response [outputs, inputs, frequencies, designs] once output k, times gain[k], is added to input k.

    With K the response and c the gains of the p ports, that is K + K[:, :p] c (I - K[:p, :p] c)^-1 K[:p].
    """
    ports = len(gain)
    batch = jnp.broadcast_shapes(response.shape[2:], gain.shape[1:])
    response = jnp.broadcast_to(response, (*response.shape[:2], *batch))
    if ports <= _SMALL:
        return _port_by_port(response, gain)
    matrix = jnp.moveaxis(response, (0, 1), (2, 3))
    fed = matrix[..., :ports] * jnp.moveaxis(gain, 0, 2)[:, :, None]
    inner = solve_matrices(jnp.eye(ports, dtype=fed.dtype) - fed[:, :, :ports], matrix[:, :, :ports])
    outer = matrix[:, :, ports:] + jnp.matmul(fed[:, :, ports:], inner, precision="highest")
    return jnp.moveaxis(jnp.concatenate([inner, outer], axis=2), (2, 3), (0, 1))


def _port_by_port(response: jax.Array, gain: jax.Array) -> jax.Array:
    """Closing one port adds every path that passes through it any number of times: a change of rank one."""

    def step(k: jax.Array, response: jax.Array) -> jax.Array:
        row, column = response[k], response[:, k]
        rest = 1 - gain[k] * row[k]
        rounds = gain[k] * rest.conj() * (1 / (rest.real**2 + rest.imag**2))
        return response + (column * rounds)[:, None] * row

    return lax.fori_loop(0, len(gain), step, response)
