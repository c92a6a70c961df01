"""Linear networks in which long chains of steps meet only at a few nodes.

The inputs are, in this order: one at each node, the ports by which a chain loops back, a second one at each node, and
the outside sources. A node has two outputs, plain and tilted. A mix of the two is fed back into its first input, and
their sum is what is heard there. Arrays end in [frequencies, designs], or in [designs] if they are real.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qnjax.formulas.spectra import scaled
from qnjax.linalg.loops import observe
from qnjax.linalg.native import calls, walks
from qnjax.linalg.powers import Heard, hear


class Places(NamedTuple):
    """Where each step is joined to the rest. -1 is nowhere."""

    node: np.ndarray
    source: np.ndarray
    """The outside source that takes the place of the signal before this step."""
    rejoin: np.ndarray
    """The port that is added to the signal before it."""
    leave: np.ndarray
    """The port that takes the share `looped` of what leaves it."""


class Gains(NamedTuple):
    """What each step does to the signal x.

    It adds taken x to its node's plain output, and `tilt` times that to the tilted one. What leaves it is
    onward x + push (first input + tilt second input), and (1 - taken) x goes past it.
    """

    taken: jax.Array
    tilt: jax.Array
    looped: jax.Array
    onward: jax.Array
    push: jax.Array


class Ears(NamedTuple):
    """What closes the loops at the nodes, and the weights of `powers.hear`."""

    plain: jax.Array
    """The gain from a node's plain output to its first input."""
    tilted: jax.Array
    noise: jax.Array
    outside: jax.Array
    covariance: jax.Array


def walk(places: Places, gains: Gains, size: int, ports: int, sources: int) -> tuple[jax.Array, jax.Array]:
    """The responses with all loops open: at the nodes [size, 2, inputs, ...], and at the ports [ports, inputs, ...]."""
    inputs, second = jnp.arange(2 * size + ports + sources), size + ports
    State = tuple[jax.Array, jax.Array, jax.Array]

    def add(array: jax.Array, index: jax.Array | np.ndarray, row: jax.Array) -> jax.Array:
        return array.at[index].add(row, mode="promise_in_bounds", wrap_negative_indices=False)

    @jax.checkpoint  # so the adjoint keeps one signal for each step, and nothing else
    def advance(state: State, row: tuple[Places, Gains]) -> tuple[State, None]:
        (x, opened, returned), (at, step) = state, row
        taken, tilt, looped = (value[None, :, None] for value in step[:3])

        def unit(index: jax.Array | np.ndarray) -> jax.Array:
            return (inputs == index).astype(taken.dtype)[None, None]

        x = jnp.where(at.source >= 0, unit(second + size + at.source), x)
        if ports:
            x += jnp.where(at.rejoin >= 0, unit(size + at.rejoin), 0)
        opened = add(opened, at.node, jnp.stack([scaled(taken, x), scaled(taken * tilt, x)]))
        leaving = step.onward[..., None] * x + scaled(
            unit(at.node) + tilt * unit(second + at.node), step.push[..., None]
        )
        if ports:
            returned = add(returned, jnp.maximum(at.leave, 0), scaled(looped, leaving))
            leaving = scaled(1 - looped, leaving)
        return (scaled(1 - taken, x) + leaving, opened, returned), None

    shape = (*gains.onward.shape[1:], len(inputs))
    x, opened, returned = (jnp.zeros((*rows, *shape), gains.onward.dtype) for rows in ((), (size, 2), (ports,)))
    _, opened, returned = lax.scan(advance, (x, opened, returned), (places, gains))[0]
    return jnp.moveaxis(opened, -1, 2), jnp.moveaxis(returned, -1, 1)


def hear_closed(opened: jax.Array, returned: jax.Array, ears: Ears) -> Heard:
    """Close the loops of the responses from `walk`, and add up what is heard."""
    size, second = len(opened), len(opened) + len(returned)
    fed = ears.plain[:, None] * opened[:, 0] + ears.tilted[:, None] * opened[:, 1]
    heard = observe(jnp.concatenate([fed, returned]), opened[:, 0] + opened[:, 1])
    u, v, x = heard[:, :size], heard[:, second : second + size], heard[:, second + size :]
    return hear(ears.noise, ears.outside, u, x, v, ears.covariance)


def along_chain(places: Places, gains: Gains, ports: int, ears: Ears) -> Heard:
    """`hear_closed` of `walk`."""
    size, sources = len(ears.plain), ears.outside.shape[1]

    def plain(gains: Gains, ears: Ears) -> Heard:
        return hear_closed(*walk(places, gains, size, ports, sources), ears)

    def native(gains: Gains, ears: Ears) -> Heard:
        tables = [np.stack(places, axis=1), *walks.dense_pattern(size + ports)]
        results = [ears.noise, ears.plain, jax.ShapeDtypeStruct(ears.plain.shape, ears.noise.dtype), ears.plain]
        return Heard(*calls.call(walks.along_chain, [*tables, *gains, *ears], results))

    known = all(isinstance(column, np.ndarray) for column in places)
    return calls.either(native, plain, gains, ears) if known and calls.suits(ears.plain) else plain(gains, ears)
