"""Orders by gradient descent on a relaxed permutation.

P[k, j] is the share of station j that stands at position k, and Sinkhorn's scaling keeps its rows and columns summing
to 1. Each position pays the mean wait of the stations there, and passes on their mean departure SCV:

    total = sum_k sum_j P[k, j] wait_j(c_k),    c_(k+1) = sum_j P[k, j] departure_j(c_k)

That is exact when P is a permutation. A penalty on P (1 - P), which grows during the descent, leads it to one.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

from qnjax.optimization.batches import compiled
from qnjax.optimization.ordering.chain import Chain
from qnjax.optimization.ordering.precedence import Precedence

_STEPS, _RATE = 150, 0.3
_NOISE = 0.3  # of the logits at the start
_SHARP = 15.0  # the final weight of the penalty
_SCALINGS = 3  # in each step; they add up, since the scaled matrix is what the next step starts from
_FORBIDDEN = -30.0


def descend_orders(chain: Chain, rules: Precedence, sign: int, starts: int, random: np.random.Generator) -> np.ndarray:
    """[starts, positions]: a permitted order from each random start, with a low `sign` times the total wait."""
    noise = _NOISE * random.standard_normal((rules.size, rules.size, starts))
    expected = _descend(chain, noise, rules.possible[:, :, None], rules.pairs, float(sign))
    return np.stack([rules.nearest(rank) for rank in np.nan_to_num(np.asarray(expected)).T])


def _scaled(shares: jax.Array) -> jax.Array:
    for _ in range(_SCALINGS):
        shares *= 1 / shares.sum(1, keepdims=True)
        shares *= 1 / shares.sum(0, keepdims=True)
    return shares


def _trace_descent(chain: Chain, logits: jax.Array, allowed: jax.Array, pairs: jax.Array, sign: jax.Array) -> jax.Array:
    """From [positions, stations, starts] logits, the expected position of each station as [stations, starts]."""
    numbers, size = chain.numbers[:, :, None], len(logits)
    place, adam = jnp.arange(size, dtype=logits.dtype)[:, None, None], optax.adam(_RATE, b2=0.9, eps=1e-12)
    # What a station stands to gain or lose by its position sets the price of its being spread out.
    stake = chain.visit(numbers, numbers[2].max() + chain.first.max())[0] - chain.visit(numbers, numbers[2].min())[0]
    stake = 0.1 * (stake + stake.mean()) + 1e-30

    def position(scv: jax.Array, shares: jax.Array) -> tuple[jax.Array, jax.Array]:
        wait, passed = chain.visit(numbers, scv)
        return (shares * passed).sum(0) / shares.sum(0), (shares * wait).sum(0)

    def loss(logits: jax.Array, progress: jax.Array) -> tuple[jax.Array, jax.Array]:
        shares = _scaled(jnp.exp(logits))
        waits = jax.lax.scan(position, chain.first @ shares[0] / shares[0].sum(0), shares)[1]
        total = sign * waits.sum() + _SHARP * progress**2 * (stake * shares * (1 - shares)).sum()
        if len(pairs):
            reached = jnp.cumsum(shares, axis=0)
            total += stake.mean() * jnp.maximum(reached[:, pairs[:, 1]] - reached[:, pairs[:, 0]], 0.0).sum()
        return total / stake.mean(), shares

    def step(carried: tuple[jax.Array, optax.OptState], progress: jax.Array) -> tuple[tuple, None]:
        slope, shares = jax.grad(loss, has_aux=True)(carried[0], progress)
        change, state = adam.update(slope, carried[1])
        return (jnp.where(allowed, jnp.maximum(jnp.log(shares) + change, _FORBIDDEN / 2), _FORBIDDEN), state), None

    logits = jnp.where(allowed, logits, _FORBIDDEN)
    logits = jax.lax.scan(step, (logits, adam.init(logits)), jnp.linspace(0, 1, _STEPS, dtype=logits.dtype))[0][0]
    return (place * jax.nn.softmax(logits, axis=0)).sum(0)


_descend = compiled(_trace_descent)
