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
    inner = solve_matrices(jnp.eye(ports, dtype=fed.dtype)[None, None] - fed[:, :, :ports], matrix[:, :, :ports])
    outer = matrix[:, :, ports:] + jnp.matmul(fed[:, :, ports:], inner, precision="highest")
    return jnp.moveaxis(jnp.concatenate([inner, outer], axis=2), (2, 3), (0, 1))


def observe(fed: jax.Array, seen: jax.Array) -> jax.Array:
    """The response `seen` once row k of the response `fed` is added to input k: `close`, for half the work.

    With Z and W their first columns, one for each port, that is U = W (I - Z)^-1 there, and seen + U fed elsewhere.
    """
    ports = len(fed)
    if ports <= _SMALL:
        return close(side_by_side(fed, seen, axis=0), jnp.ones((ports, 1, 1), fed.dtype))[ports:]
    fed, seen = (jnp.moveaxis(x, (0, 1), (3, 2)) for x in (fed, seen))
    inner = solve_matrices(jnp.eye(ports, dtype=fed.dtype)[None, None] - fed[:, :, :ports], seen[:, :, :ports])
    outer = seen[:, :, ports:] + jnp.matmul(fed[:, :, ports:], inner, precision="highest")
    return jnp.moveaxis(jnp.concatenate([inner, outer], axis=2), (3, 2), (0, 1))


def _port_by_port(response: jax.Array, gain: jax.Array) -> jax.Array:
    """Closing one port adds every path that passes through it any number of times: a change of rank one."""

    def step(k: jax.Array, response: jax.Array) -> jax.Array:
        row, column = response[k], response[:, k]
        rest = 1 - gain[k] * row[k]
        rounds = gain[k] * rest.conj() * (1 / (rest.real**2 + rest.imag**2))
        return response + (column * rounds)[:, None] * row

    return lax.fori_loop(0, len(gain), step, response)


def side_by_side(*blocks: jax.Array, axis: int = 1) -> jax.Array:
    """Blocks [outputs, inputs, frequencies or 1, designs or 1], joined."""
    batch = jnp.broadcast_shapes(*(block.shape[2:] for block in blocks))
    return jnp.concatenate([jnp.broadcast_to(block, (*block.shape[:2], *batch)) for block in blocks], axis=axis)
