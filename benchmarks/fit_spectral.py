"""Fit the constants of the spectral method's waits to the training corpora.

    python -m benchmarks.fit_spectral [--steps N] [--out FILE]

The correction is fitted first, then the filters together with it, and then the correction again. It takes about seven
minutes of one core. With `--steps 0` the filters stay as they are. Afterwards run `fit_visits`, `fit_ranges`,
`fit_tails` and `floor.fit`, in that order.
"""

import argparse
import functools
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import minimize

from benchmarks.corpus import files, mixed, packs
from qnjax.compiling import compiler_options
from qnjax.methods.spectral import closure, constants

FILTERS, HIDDEN, SHAPE_HIDDEN = (8, 12), (24, 16), (16,)
DECAY, FILTER_DECAY = 2e-5, 1e-4

# Families that share a shape, with their cases in one step of the joint fit.
GROUPS = {("line", "split_merge", "feedback", "multi_server"): 32, ("routes", "wide", "reentrant"): 12, ("fab",): 1}
WEIGHTS = {"station": 0.25, "paced": 0.3, "pool": 0.15}

jit = functools.partial(jax.jit, compiler_options=compiler_options("cpu"))


def corpora():
    """The cases to fit to."""
    paths = files.DATA / "training.jsonl.gz", mixed.path_of("training"), mixed.path_of("shops")
    return [case for path in paths for case in files.read(path)]


def column(cases, key):
    return np.concatenate([case[key] for case in cases])


def new_layers(sizes, rng):
    scales = [1.0] * (len(sizes) - 2) + [0.05]
    return tuple(
        (scale * rng.normal(size=(after, before)) / before**0.5, scale * rng.normal(size=after) / 5)
        for scale, before, after in zip(scales, sizes[:-1], sizes[1:], strict=True)
    )


def descend(loss, weights, examples, chances, steps, rng, decay=DECAY, batch=512):
    """Adam on `loss(weights, examples)`, which is by example. Examples lie along the last axis, drawn by `chances`."""
    optimizer = optax.adam(optax.cosine_decay_schedule(1e-2, steps))

    @jit
    def run(weights, examples, draws):
        def step(state, chosen):
            batch = jax.tree.map(lambda x: jnp.moveaxis(x[chosen], 0, -1), examples)
            slopes = jax.grad(lambda weights: loss(weights, batch).mean() + penalty(weights, decay))(state[0])
            change, memory = optimizer.update(slopes, state[1])
            return (optax.apply_updates(state[0], change), memory), None

        return jax.lax.scan(step, (weights, optimizer.init(weights)), draws)[0][0]

    pool = np.repeat(np.arange(len(chances)), rng.multinomial(2**21, chances / chances.sum())).astype(np.int32)
    by_example = jax.tree.map(lambda x: np.moveaxis(x, -1, 0), examples)
    return jax.device_get(run(weights, by_example, pool[rng.integers(len(pool), size=(steps, batch), dtype=np.int32)]))


def targets(queue, noise, used):
    """Simulated queue lengths, their noise and their weights, as [stations, ...].

    The weight is that of `files.error`, plus a little of each station's relative error, so that short queues count.
    """
    count = used.sum(0)
    weight = used * (1 / (queue.sum(0) + 0.01 * count) + 0.35 / (queue + 0.02) / count)
    return queue, noise + 0.004 * queue + 1e-4, weight


def losses(predicted, queue, noise, weight):
    """The absolute error, turning quadratic within the simulation's noise."""
    return weight * jnp.sqrt((predicted - queue) ** 2 + noise**2)


def penalty(networks, decay=DECAY):
    return decay * sum((x**2).sum() for x in jax.tree.leaves(networks) if x.ndim == 2)


def fit_jitter(cases, fitted):
    """To the waits of the constant stations in lines that the clock feeds."""
    packed = packs.batch_last(packs.pack([c for c in cases if c["family"] == "paced"]))
    truth = packed["queue"] / np.maximum(packed["flow"] * packed["mean"], 1e-9)

    @jit
    def misfit(logs):
        factor, added = packs.effect(packed, jnp.exp(logs))
        return ((factor < 0.01) * abs(jnp.log((added + 0.02) / (truth + 0.02)))).sum()

    return fitted._replace(jitter=np.exp(minimize(lambda x: float(misfit(x)), [-0.3, -0.3], method="Nelder-Mead").x))


def fit_correction(cases, found, fitted, steps, rng):
    """With the filters fixed, each station is an independent example. They are drawn by their weight in the loss."""
    rows = []
    for case in cases:
        rate = np.array(case["arrival_rate"])
        queue, noise, weight = targets(rate * case["wait"], rate * case["half_width"] / 2, rate > 0)
        rows.append([queue, noise, weight * WEIGHTS.get(case["family"], 1.0)])
    queue, noise, weight = np.concatenate(rows, axis=1)
    size = (queue + found.load * found.estimate.wait) / 2 + 1e-3

    def loss(networks, batch):
        found, *truth = batch
        return losses(found.load * found.wait(fitted._replace(**networks)), *truth)

    networks = {"layers": fitted.layers, "shape_layers": fitted.shape_layers}
    return fitted._replace(
        **descend(loss, networks, (found, queue, noise, 1 / size), weight * size, steps, rng, batch=1024)
    )


def fit_together(cases, fitted, steps, rng):
    """Gradients through the whole method, on a few networks of each group at a time."""
    drawn = [(packs.pack([c for c in cases if c["family"] in group]), count) for group, count in GROUPS.items()]
    shares = np.array([len(packed["flow"]) for packed, _ in drawn])
    rates = jax.tree.map(lambda _: 0.0, fitted)._replace(
        filters=0.04, layers=jax.tree.map(lambda _: 0.002, fitted.layers)
    )
    optimizer = optax.adam(optax.cosine_decay_schedule(1.0, steps))

    @jax.jit
    @jax.grad
    def slope(free, packed):
        fitted = jax.lax.stop_gradient(free)._replace(filters=free.filters, layers=free.layers)
        found, truth = packs.solve(packed, fitted), targets(packed["queue"].T, packed["noise"].T, packed["flow"].T > 0)
        return losses(found.load * found.wait(fitted), *truth).sum(0).mean()

    @jit
    def update(fitted, memory, slopes):
        total = jax.grad(lambda c: penalty(c.layers) + FILTER_DECAY * (c.filters**2).sum())(fitted)
        for share, part in zip((shares / shares.sum()).tolist(), slopes, strict=True):
            total = optax.tree.add_scale(total, share, optax.clip_by_global_norm(3.0).update(part, ())[0])
        change, memory = optimizer.update(total, memory)
        return jax.tree.map(lambda x, rate, step: x + rate * step, fitted, rates, change), memory

    memory = optimizer.init(fitted)
    for _ in range(steps):
        slopes = []
        for packed, count in drawn:
            chosen = rng.choice(len(packed["flow"]), count)
            slopes.append(slope(fitted, {key: x[chosen] for key, x in packed.items()}))
        fitted, memory = jax.block_until_ready(update(fitted, memory, slopes))
    return fitted


def untrained(fitted, rng):
    return fitted._replace(
        layers=new_layers([closure.TRAITS, *HIDDEN, closure.CAUSES], rng),
        shape_layers=new_layers([closure.TRAITS + closure.SHAPE_TRAITS, *SHAPE_HIDDEN, closure.SHAPE_CAUSES], rng),
    )


def report(stage, cases, fitted, found):
    errors, waits = {}, np.asarray(found.wait(fitted)) * found.load / column(cases, "arrival_rate")
    for case, wait in zip(cases, np.split(waits, np.cumsum([len(c["wait"]) for c in cases])), strict=False):
        errors.setdefault(case["family"], []).append(files.error(case, wait))
    print(f"{stage}:", ", ".join(f"{family} {np.mean(e):.2%}" for family, e in errors.items()), flush=True)


def save(fitted, path):
    """Write a dictionary of constants."""

    def rounded(x):
        return np.round(np.asarray(x, float), 4).tolist()

    path.write_text(json.dumps(jax.tree.map(rounded, fitted), separators=(",", ":")) + "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=constants.FILE)
    parser.add_argument("--steps", type=int, default=2000, help="of the joint fit")
    options = parser.parse_args()
    cases, rng = corpora(), np.random.default_rng(0)
    fitted = untrained(fit_jitter(cases, constants.fitted()), rng)
    if options.steps:
        fitted = fitted._replace(filters=np.zeros(FILTERS))
        fitted = fit_correction(cases, packs.stations(cases, fitted), fitted, 4000, rng)
        fitted = fit_together(cases, fitted, options.steps, rng)
    found = packs.stations(cases, fitted)
    fitted = fit_correction(cases, found, fitted, 100000, rng)
    report("training", cases, fitted, found)
    save(fitted._asdict(), options.out)


if __name__ == "__main__":
    main()
