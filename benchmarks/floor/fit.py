"""Fit the constants of the factory floor to the training corpus: python -m benchmarks.floor.fit

The formulas for stops and batches are fitted first, to single stations, and then the correction, to all the networks.
The correction sits on top of the FIFO constants, so run this again after `benchmarks.fit_spectral`.
"""

import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import least_squares

from benchmarks.corpus import files
from benchmarks.floor import corpus
from benchmarks.floor.plants import Shape, evidence, grown, jit, padded, with_plants
from qnjax.formulas.outages import StopShape
from qnjax.formulas.waits import smooth_arrival_factor, two_moment_wait
from qnjax.methods.spectral.floor import constants, waits
from qnjax.methods.spectral.floor.constants import Constants, FillShape
from qnjax.methods.spectral.floor.filling import fill
from qnjax.methods.spectral.floor.levels import Levels

HIDDEN, DECAY, STEPS, SHARDS = (32, 24), 1.2e-4, 6000, 24
WEIGHTS = {"station": 0.25, "plant": 2.0}


def settled(case):
    """False where the simulation found no steady state, as when small batches starve a family."""
    return bool(np.all(np.array(case["sojourn_half_width"]) < 0.35 * np.array(case["sojourn"])))


def _shapes(logs):
    values, cut = jnp.exp(logs), len(StopShape._fields)
    return Constants(StopShape(*values[:cut]), FillShape(*values[cut:]), ())


def fit_shapes(cases):
    """Least squares in the logarithm of the wait of single stations under Poisson arrivals, from all ones."""

    def wait(plant, shapes):
        levels, ca2 = Levels(plant), 1 / plant.visits.most[0]
        filling, rho, scv = fill(levels, shapes.fill), levels.sigma[0], levels.scv[0]
        queue = two_moment_wait(rho, levels.mean[0], ca2, scv, levels.servers[0]) * smooth_arrival_factor(rho, ca2, scv)
        return queue + (filling.gathering + filling.extra)[0] + levels.stop_waits(1 + levels.scv, shapes)[:, 0].sum()

    plants = jax.tree.map(
        lambda *x: np.stack(x), *(padded(case["plant"], Shape(1, 2, 2, 3, 1, 1, 1, 0)) for case in cases)
    )
    truth, least = np.array([case["wait"][0] for case in cases]), 0.02 * plants.visits.mean[:, 0]
    predict = jit(lambda logs, plants: jax.vmap(wait, (0, None))(plants, _shapes(logs)))
    start = np.zeros(len(StopShape._fields) + len(FillShape._fields))

    def misses(logs):
        return np.r_[np.log((predict(logs, plants) + least) / (truth + least)), 0.05 * logs]

    return jax.tree.map(
        lambda x: round(float(x), 3), _shapes(least_squares(misses, start, loss="soft_l1", f_scale=0.1).x)
    )


def _example(case, found):
    """By visit: the simulated wait and batch size, their weights, and the groups whose errors add up."""
    visits, classes = case["plant"].visits, len(case["sojourn"])
    wait, station = np.array(case["visit_wait"]), case["plant"].station[visits.level]
    of_sojourn = case["count"] / np.array(case["sojourn"])[case["owner"]] / classes
    of_queue = visits.flow / (visits.flow @ (wait + 0.05 * visits.mean))
    weight = WEIGHTS.get(case["family"], 1.0)
    return {
        "evidence": found,
        "wait": wait,
        "noise": np.array(case["visit_wait_half_width"]) / 2 + 0.005 * wait,
        "size": np.array(case["batch_size"])[station],
        "flexible": weight * (visits.least < visits.most) * visits.flow / np.bincount(station, visits.flow)[station],
        "of_sojourn": weight * of_sojourn,
        "of_queue": weight * (of_queue + of_sojourn) / 2,
        "owner": case["owner"],
    }


def joined(examples):
    """Several examples as one."""
    levels, classes, shifted = 0, 0, []
    for example in examples:
        by_level, by_visit = found = example["evidence"]
        found = found._replace(visits=by_visit._replace(level=by_visit.level + levels))
        shifted.append(example | {"evidence": found, "owner": example["owner"] + classes})
        levels, classes = levels + len(by_level.queue), classes + example["owner"][-1] + 1
    return jax.tree.map(lambda *x: np.concatenate(x), *shifted)


def loss(layers, example):
    """The errors of visits, of levels and of classes. Each is absolute, turning quadratic within the noise."""
    found, level = waits.corrected(example["evidence"], layers), example["evidence"].visits.level
    error, rows = found.queueing + found.batching + found.stops - example["wait"], len(level)
    total = (
        0.03
        * (
            example["flexible"] * (jnp.log((found.batch_size + 1e-9) / (example["size"] + 1e-9)) ** 2 + 1e-4) ** 0.5
        ).sum()
    )
    for share, weight, group in (
        (0.4, "of_queue", jnp.arange(rows)),
        (0.4, "of_queue", level),
        (0.5, "of_sojourn", example["owner"]),
    ):
        miss, noise = (jax.ops.segment_sum(example[weight] * x, group, rows) for x in (error, example["noise"]))
        total += share * jnp.sqrt(miss**2 + (noise * (0.5 if weight == "of_sojourn" else 1)) ** 2 + 1e-12).sum()
    return total


def fit_correction(cases, found, steps=STEPS, hidden=HIDDEN, decay=DECAY):
    """Adam, on one shard of the networks at a time."""
    rng, examples = np.random.default_rng(0), [_example(*pair) for pair in zip(cases, found, strict=True)]
    order = np.argsort([len(case["count"]) for case in cases], kind="stable")
    shards = [joined([examples[k] for k in order[start::SHARDS]]) for start in range(SHARDS)]
    shards = jax.tree.map(lambda *x: np.stack([grown(y, np.max([y.shape for y in x], axis=0)) for y in x]), *shards)
    shards = jax.tree.map(lambda x: x.astype(np.float32) if x.dtype == float else x, shards)
    sizes = [found[0].levels.traits.shape[1], *hidden, waits.OUTPUTS]
    layers = [
        (rng.normal(0, (k < len(hidden)) / np.sqrt(a), (a, b)), np.zeros(b))
        for k, (a, b) in enumerate(itertools.pairwise(sizes))
    ]
    optimizer = optax.chain(optax.clip_by_global_norm(0.5), optax.adam(optax.cosine_decay_schedule(8e-3, steps)))

    @jit
    def run(layers, shards, draws):
        def objective(layers, k):
            penalty = decay * sum((weights**2).sum() for weights, _ in layers)
            return loss(layers, jax.tree.map(lambda x: x[k], shards)) * SHARDS / len(cases) + penalty

        def step(state, k):
            change, memory = optimizer.update(jax.grad(objective)(state[0], k), state[1])
            return (optax.apply_updates(state[0], change), memory), None

        return jax.lax.scan(step, (layers, optimizer.init(layers)), draws)[0][0]

    layers = run(jax.tree.map(np.float32, layers), shards, rng.integers(SHARDS, size=steps))
    return tuple(jax.tree.map(lambda x: np.asarray(x, float).round(4), layers))


def save(fitted):
    layers = [[part.tolist() for part in layer] for layer in fitted.layers]
    stored = {"stops": fitted.stops._asdict(), "fill": fitted.fill._asdict(), "layers": layers}
    constants.FILE.write_text(json.dumps(stored, separators=(",", ":")) + "\n")


def main():
    jax.config.update("jax_enable_x64", True)
    cases = with_plants(list(filter(settled, files.read(corpus.path("training")))))
    shapes = fit_shapes([case for case in cases if case["family"] == "station"])
    save(shapes._replace(layers=fit_correction(cases, [evidence(case, shapes) for case in cases])))


if __name__ == "__main__":
    main()
