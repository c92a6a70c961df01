"""Fit the constants of the spectral method to a corpus of simulated networks.

    python -m benchmarks.fit_spectral [CORPUS] [--out FILE]

The correction is fitted first, then the filters together with it, and then the correction again. It takes about five
minutes of one core. The corpora on which the method is scored must never be given here.
"""

import argparse
import functools
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax

from benchmarks.corpus import files, packs
from qnjax.compiling import compiler_options
from qnjax.methods.spectral import closure, constants, kernel

FILTERS, HIDDEN = (8, 12), (24, 16)
DECAY, FILTER_DECAY = 3e-5, 1e-4

# Families that share a shape, with their cases in one step of the joint fit and their weight in the correction.
GROUPS = {
    ("line", "split_merge", "feedback", "multi_server"): (16, 1.0),
    ("routes", "wide", "reentrant"): (12, 1.0),
    ("fab",): (1, 1.0),
    ("station",): (0, 0.3),
}

jit = functools.partial(jax.jit, compiler_options=compiler_options("cpu"))
solve = jit(packs.solve)


def targets(packed):
    """Simulated queue lengths, their noise and their weights, as [stations, cases].

    The weight is that of `files.error`, plus a little of each station's relative error, so that short queues count.
    """
    queue, used = packed["queue"].T, (packed["flow"] > 0).T
    count = used.sum(0)
    weight = used * (1 / (queue.sum(0) + 0.01 * count) + 0.35 / (queue + 0.02) / count)
    return queue, packed["noise"].T + 0.004 * queue + 1e-4, weight


def losses(predicted, queue, noise, weight):
    """The absolute error, turning quadratic within the simulation's noise."""
    return weight * jnp.sqrt((predicted - queue) ** 2 + noise**2)


def penalty(layers):
    return DECAY * sum((weights**2).sum() for weights, _ in layers)


def fit_correction(groups, fitted, steps, rng):
    """With the filters fixed, each station is an independent example. They are drawn by their weight in the loss."""
    rows = []
    for packed, (_, share) in zip(groups, GROUPS.values(), strict=True):
        queue, noise, weight = targets(packed)
        rows.append((jax.device_get(solve(packed, fitted).estimate), queue, noise, share * weight))
    found, queue, noise, weight = jax.tree.map(
        lambda *parts: np.concatenate([x.reshape(*x.shape[:-2], -1) for x in parts], axis=-1), *rows
    )
    size = (queue + found.wait) / 2 + 1e-3
    draws = rng.choice(len(queue), (steps, 512), p=weight * size / (weight @ size))
    optimizer = optax.adam(optax.cosine_decay_schedule(1e-2, steps))

    @jit
    def run(layers, examples, draws):
        def step(state, chosen):
            found, *truth = jax.tree.map(lambda x: x[..., chosen], examples)
            slopes = jax.grad(
                lambda layers: (
                    losses(kernel.corrected(found, fitted._replace(layers=layers)), *truth).mean() + penalty(layers)
                )
            )(state[0])
            change, memory = optimizer.update(slopes, state[1])
            return (optax.apply_updates(state[0], change), memory), None

        return jax.lax.scan(step, (layers, optimizer.init(layers)), draws)[0][0]

    return fitted._replace(layers=run(fitted.layers, (found, queue, noise, 1 / size), draws))


def fit_together(groups, fitted, steps, rng):
    """Gradients through the whole method, on a few networks of each group at a time."""
    drawn = [(packed, count) for packed, (count, _) in zip(groups, GROUPS.values(), strict=True) if count]
    shares = np.array([len(packed["flow"]) for packed, _ in drawn])
    rates = constants.Constants(0.04, jax.tree.map(lambda _: 0.002, fitted.layers))
    optimizer = optax.adam(optax.cosine_decay_schedule(1.0, steps))

    @jit
    @jax.grad
    def slope(fitted, packed):
        predicted = packs.solve(packed, fitted).wait
        return losses(predicted, *targets(packed)).sum(0).mean()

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
        fitted, memory = update(fitted, memory, slopes)
    return fitted


def untrained(traits, rng):
    sizes = [traits, *HIDDEN, closure.CAUSES]
    scales = [1.0] * len(HIDDEN) + [0.05]
    layers = tuple(
        (scale * rng.normal(size=(after, before)) / before**0.5, scale * rng.normal(size=after) / 5)
        for scale, before, after in zip(scales, sizes[:-1], sizes[1:], strict=True)
    )
    return constants.Constants(np.zeros(FILTERS), layers)


def report(stage, cases, groups, fitted):
    errors = {}
    for members, packed in zip(cases, groups, strict=True):
        queues = np.asarray(solve(packed, fitted).wait).T
        for case, queue in zip(members, queues, strict=True):
            wait = queue[: len(case["wait"])] / case["arrival_rate"]
            errors.setdefault(case["family"], []).append(files.error(case, wait))
    print(f"{stage}:", ", ".join(f"{family} {np.mean(e):.2%}" for family, e in errors.items()), flush=True)


def save(fitted, path):
    def rounded(x):
        return np.round(np.asarray(x, float), 4).tolist()

    path.write_text(json.dumps(jax.tree.map(rounded, fitted)._asdict(), separators=(",", ":")) + "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", nargs="?", default=files.DATA / "training.jsonl.gz")
    parser.add_argument("--out", type=Path, default=constants.FILE)
    parser.add_argument("--steps", type=int, default=1000, help="of the joint fit")
    options = parser.parse_args()
    corpus, rng = files.read(options.corpus), np.random.default_rng(0)
    cases = [[case for case in corpus if case["family"] in families] for families in GROUPS]
    groups = [packs.pack(members) for members in cases]
    fitted = untrained(closure.TRAITS, rng)
    for fit, steps in ((fit_correction, 4000), (fit_together, options.steps), (fit_correction, 16000)):
        fitted = fit(groups, fitted, steps, rng)
        report(fit.__name__, cases, groups, fitted)
        save(fitted, options.out)


if __name__ == "__main__":
    main()
