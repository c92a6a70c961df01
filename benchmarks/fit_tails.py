"""Fit the factors on the variances of waits, in `qnjax.methods.tails.dependence`: python -m benchmarks.fit_tails

The simulated mean waits go in, so that only the shape of a law is learnt, and the probabilities of waiting are the
default method's. The error of each percentile is worked out at a few factors, and interpolated during the fit.
"""

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.corpus import packs
from benchmarks.corpus.laws import over_laws
from benchmarks.fit_spectral import column, corpora, descend, new_layers, save
from qnjax.formulas.transforms.inversion import invert_tail
from qnjax.methods.tails import dependence

LEVELS = (95, 99)
LOGS = {"stations": np.array([-0.6, 0.0, 0.8]), "classes": np.array([-0.5, 0.3, 1.3, 2.6])}
CASES = 700


def misses(times, truths):
    """About how far each percentile is above the true one, as a share of that: one step of Newton's method."""

    def one(given):
        chance, truth = given
        added = jnp.maximum(truth - times.least, 1e-3 * truth + 1e-9)
        tail, density = invert_tail(lambda s: 1 - times.transform(s), added)
        return jnp.log(tail / chance) * tail / density / truth

    return jax.lax.map(one, (1 - np.array(LEVELS) / 100, truths))


def fit(evidence, errors, logs, counted, rng):
    """`errors` is [levels, rows, logs]. Between the logarithms of the factors they follow a parabola."""
    counted = counted & (abs(errors) < 1).all((0, 2))
    curve = np.einsum("pk,lrk->plr", np.linalg.pinv(np.vander(logs, 3)), np.nan_to_num(errors).clip(-1, 1))

    def loss(layers, batch):
        evidence, (square, slope, level) = batch
        x = dependence.log_factor(jax.tree.map(lambda x: x[..., None], evidence), layers)[:, 0]
        inside = jnp.clip(x, logs[0] - 0.2, logs[-1] + 0.3)
        return jnp.sqrt(((square * inside + slope) * inside + level) ** 2 + 1e-4).mean(0) + 0.01 * (x - inside) ** 2

    evidence = jax.tree.map(lambda x: x[..., 0], evidence)
    start = new_layers([sum(map(len, evidence)), 12, len(evidence.causes)], rng)
    layers = descend(loss, start, (evidence, curve), 1.0 * counted, 3000, rng, 3e-5, 128)
    before, after = (loss(x, (evidence, curve))[counted].mean() for x in (start, layers))
    print(f"{counted.sum()} rows: the error falls from {before:.2%} to {after:.2%}", flush=True)
    return layers


def main(cases=None, tables=None):
    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(0)
    if cases is None:
        cases = [case for case in corpora() if "mix" in case]
        tables = packs.evaluate(cases)
    chance = np.array([0.15 if case["family"] in ("station", "paced", "pool") else 1.0 for case in cases])
    chosen = np.sort(rng.choice(len(cases), CASES, replace=False, p=chance / chance.sum()))
    cases = [cases[k] for k in chosen]
    tables = [tables[k] | {"wait": np.array(case["wait"])} for k, case in zip(chosen, cases, strict=True)]
    on_laws = over_laws(cases, tables)

    @on_laws
    def of_stations(laws, truths):
        laws.wait = laws.plain_wait._replace(spread=jnp.exp(LOGS["stations"])[None])
        return laws.station_evidence, misses(laws.waits().times, truths)

    @on_laws
    def of_classes(laws, truths, layers):
        laws.wait = laws.plain_wait._replace(spread=jnp.exp(dependence.log_factor(laws.station_evidence, layers)))
        laws.route_factor = jnp.exp(LOGS["classes"]) * jnp.ones((truths.shape[1], 1))
        return laws.route_evidence, misses(laws.sojourns(), truths)

    def truths(name):
        return np.array([column(cases, f"{name}_p{level}") for level in LEVELS])[..., None]

    queued = column(cases, "delay_probability") > 0.15
    stations = fit(*of_stations(truths("wait")), LOGS["stations"], queued, rng)
    classes = fit(*of_classes(truths("sojourn"), stations), LOGS["classes"], True, rng)
    save({"stations": stations, "classes": classes}, dependence.FILE)


if __name__ == "__main__":
    main()
