"""Gradient descent on the weights of a correction, with a tenth of the data held back."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax

from benchmarks.congestion.batches import compiled


def first_layers(inputs, outputs, hidden=(32, 24)):
    """Random weights whose correction is nearly 0."""
    rng, sizes = np.random.default_rng(0), (inputs, *hidden, outputs)
    layers = [(rng.normal(0, a**-0.5, (b, a)), np.zeros(b)) for a, b in itertools.pairwise(sizes)]
    return [*layers[:-1], (0.02 * layers[-1][0], layers[-1][1])]


def size(error, corner=0.01):
    """|error|, rounded off at the scale of the simulation's noise."""
    return jnp.sqrt(error**2 + corner**2) - corner


def misfit(simulated, predicted, noise):
    """About the relative error, well above `noise`. Below it, this is least at the mean of what is simulated."""
    ratio = simulated / predicted
    return jnp.sqrt(jnp.maximum(2 * (ratio - 1 - jnp.log(ratio)), 0) + noise**2) - noise


def trainer(errors, steps, batch, rate=4e-3, decay=0.1):
    """A function of (layers, data) that returns better layers.

    `data` is a tree of arrays whose last axis counts the groups that are drawn together. `errors(layers, data)` gives
    the loss, followed by any figures to print.
    """
    optimizer = optax.chain(
        optax.clip_by_global_norm(1.0),
        optax.adamw(optax.warmup_cosine_decay_schedule(0, rate, steps // 20, steps), weight_decay=decay),
    )

    def pick(data, chosen):
        return jax.tree.map(lambda x: jnp.moveaxis(x[chosen], 0, -1), data)

    @compiled
    def descend(layers, data, batches):
        def step(state, chosen):
            slope = jax.grad(lambda layers: errors(layers, pick(data, chosen))[0])(state[0])
            change, memory = optimizer.update(slope, state[1], state[0])
            return (optax.apply_updates(state[0], change), memory), None

        return jax.lax.scan(step, (layers, optimizer.init(layers)), batches)[0][0]

    report = compiled(lambda layers, data, chosen: jnp.stack(errors(layers, pick(data, chosen))))

    def train(layers, data):
        layers = jax.tree.map(np.float32, layers)
        data = jax.tree.map(lambda x: np.moveaxis(np.float32(x) if x.dtype == float else x, -1, 0), data)
        groups = np.arange(len(jax.tree.leaves(data)[0]))
        held, used = groups[::10], groups[groups % 10 > 0]
        before = report(layers, data, held)
        layers = descend(layers, data, np.random.default_rng(0).choice(used, (steps, batch)))
        figures = before, report(layers, data, held), report(layers, data, used[::9][: len(held)])
        for name, row in zip(("held back, before", "held back", "fitted on"), figures, strict=True):
            print(f"  {name:18}", *(f"{100 * x:6.2f}%" for x in row.tolist()), flush=True)
        return jax.device_get(layers)

    return train
