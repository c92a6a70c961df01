"""Fit the spectral method's probability of waiting and its ranges, once its waits are fitted.

    python -m benchmarks.fit_ranges

The spreads are learnt from the errors on the training networks, with the noise of their simulations allowed for. The
factors that make ranges of them are set on networks that no fit has seen.
"""

import jax.numpy as jnp
import numpy as np

from benchmarks.corpus import files, mixed, packs
from benchmarks.corpus.laws import completed, over_laws
from benchmarks.fit_spectral import column, corpora, descend, new_layers, save
from qnjax.methods.spectral import closure, constants, ranges, waiting

COVERAGE = 0.9
_INPUTS = closure.TRAITS + closure.SHAPE_TRAITS


def service_means(cases, found):
    return found.load / column(cases, "arrival_rate")


def fit_delay(cases, found, fitted, rng, steps=10000):
    """The absolute error, which counts for more near 0 and 1."""
    truth = np.concatenate([case.get("delay_probability", [np.nan] * len(case["wait"])) for case in cases])
    chances = (truth >= 0) * np.concatenate([[len(case["wait"]) ** -0.7] * len(case["wait"]) for case in cases])
    wait = np.asarray(found.wait(fitted))

    def loss(layers, batch):
        estimate, wait, truth = batch
        p = waiting.delay_probability(estimate, wait, layers)
        return jnp.sqrt((p - truth) ** 2 + 1e-6) / ((truth + 0.01) * (1.03 - truth)) ** 0.75

    layers, examples = (
        new_layers([_INPUTS + 2, 20, 14, closure.CAUSES + 1], rng),
        (found.estimate, wait, np.nan_to_num(truth)),
    )
    return fitted._replace(delay_layers=descend(loss, layers, examples, chances, steps, rng))


def errors(cases, found, wait):
    """Of the logarithms of the waits, the standard errors of the simulated ones, and where anyone waits."""
    mean = service_means(cases, found)
    truth = column(cases, "wait") / mean + ranges.SHORT
    noise = column(cases, "half_width") / 2.1 / mean / truth
    return np.log(truth / (wait + ranges.SHORT)), noise, np.maximum(truth, wait + ranges.SHORT) > 2 * ranges.SHORT


def fit_spread(cases, found, fitted, rng, steps=5000):
    """Maximum likelihood, for errors that follow Student's law with 6 degrees of freedom."""
    wait = np.asarray(found.wait(fitted))
    error, noise, counted = errors(cases, found, wait)

    def loss(layers, batch):
        estimate, wait, error, noise = batch
        variance = ranges.spread(estimate, wait, layers) ** 2 + noise**2 + 1e-5
        return jnp.log(variance) / 2 + 3.5 * jnp.log1p(error**2 / variance / 6)

    layers = new_layers([_INPUTS + 9, 14, 1], rng)
    examples = found.estimate, wait, error, noise
    return fitted._replace(spread_layers=descend(loss, layers, examples, 1.0 * counted, steps, rng, 3e-4))


def calibrate(cases, found, fitted):
    """The factor for waits, and then that for sojourns."""
    tables = packs.evaluate(cases, fitted, found)
    error, _, counted = errors(cases, found, column(tables, "wait") / service_means(cases, found))
    spread = column(tables, "_wait_spread")
    of_wait = np.quantile((abs(error) / np.hypot(spread, ranges.NOISE))[counted], COVERAGE)

    @over_laws(cases, tables)
    def ends(laws):
        units = (fitted._replace(range_factors=np.array([of_wait, x])) for x in (0, 1))
        return [completed(laws, spread[:, None], unit)[1]["classes"] for unit in units]

    low, high = (np.log([x[key][:, 0] for x in ends()]) for key in ("sojourn_low", "sojourn_high"))
    least, unit = ((high - low) / 2) ** 2
    miss = np.log(column(cases, "sojourn")) - (low[0] + high[0]) / 2
    needed = np.maximum(miss**2 - least, 0) / np.maximum(unit - least, 1e-12)
    return fitted._replace(range_factors=np.array([of_wait, np.quantile(needed, COVERAGE) ** 0.5]))


def main():
    cases, unseen = corpora(), files.read(mixed.path_of("ranges"))
    fitted, rng = constants.fitted(), np.random.default_rng(0)
    found = packs.stations(cases, fitted)
    fitted = fit_spread(cases, found, fit_delay(cases, found, fitted, rng), rng)
    fitted = calibrate(unseen, packs.stations(unseen, fitted), fitted)
    print("factors:", fitted.range_factors)
    save(fitted._asdict(), constants.FILE)


if __name__ == "__main__":
    main()
