"""The speed of the default method: sweeps against the NumPy QNA yardstick, and a large model against `qna`.

    python -m benchmarks.spectral [--rounds 5] [--gradient] [MODEL ...]

Sweeps are timed warm, from DataFrame to DataFrame, on all cores. Each figure is the median of rounds in which the
contenders take turns. Without a MODEL, fab_lvhm.json is taken from the folder $QNJAX_DATA if it is there.
"""

import argparse
import os
import resource
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import qnjax
from benchmarks import yardstick
from benchmarks.machine import describe

SIZES = {"line9": 2**19, "dense10": 2**18, "sparse100": 2**13}
LARGE, LARGE_QNA = 128, 2**13  # designs of a large model, under the default and under qna


def timed(run):
    """Wall and processor seconds."""
    start = np.array([time.perf_counter(), time.process_time()])
    jax.block_until_ready(run())
    return np.array([time.perf_counter(), time.process_time()]) - start


def sweep(network, designs, method=None):
    table = qnjax.sweep(network, designs, "network.sojourn", method, progress=False)
    return table["network.sojourn"].to_numpy()


def race(name, network, designs, rival, rival_name, rival_designs, rounds):
    """Print one row of the table."""
    first, _ = timed(lambda: sweep(network, designs[:2])), rival(rival_designs[:2])
    runs = (partial(sweep, network, designs), partial(rival, rival_designs))
    seconds = np.array([[timed(run) for run in runs] for _ in range(rounds)])
    ours, theirs = seconds[:, 0] / len(designs), seconds[:, 1] / len(rival_designs)
    (wall, processor), ratios = np.median(ours, axis=0), theirs[:, 0] / ours[:, 0]
    if not np.isfinite(runs[0]()).all():
        raise SystemExit(f"{name}: some designs failed")
    print(
        f"| {name} | {1 / wall:,.0f} | {np.median(ratios):.3g} x {rival_name} "
        f"| {ratios.min():.3g} to {ratios.max():.3g} "
        f"| {1e6 * processor:,.1f} | {1e6 * np.median(theirs[:, 1]):,.1f} | {first[0]:.1f} |",
        flush=True,
    )


def large_designs(network, count):
    """Every design has its own load, and its own speed at every station."""
    rng = np.random.default_rng(0)
    speeds = {f"stations.{name}.speed": rng.uniform(1, 1.1, count) for name in network.stations}
    return pd.DataFrame({"load": rng.uniform(0.7, 0.95, count), **speeds})


def one_design(path):
    network = qnjax.load(path)

    def sojourn(network):
        return qnjax.evaluate(network)["network.sojourn"]

    gradient = jax.jit(jax.grad(sojourn))
    for what, run in (("value", lambda: sojourn(network)), ("gradient", lambda: gradient(network))):
        first, warm = timed(run), timed(run)
        finite = all(np.isfinite(x).all() for x in jax.tree.leaves(run()))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(
            f"{path.stem} {what}: first {first[0]:.1f} s ({first[1]:.1f} of processor), warm {warm[0]:.2f} s, "
            f"peak memory so far {peak:.2f} GiB, {'finite' if finite else 'NOT FINITE'}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", type=Path, metavar="MODEL")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--shrink", type=int, default=1, help="divide the number of designs by this")
    parser.add_argument("--gradient", action="store_true", help="time one design and its gradient, and no sweeps")
    options = parser.parse_args()
    models = options.models or [*Path(os.environ.get("QNJAX_DATA", ".")).glob("fab_lvhm.json")]
    jax.config.update("jax_enable_x64", True)
    print(describe())
    if options.gradient:
        for path in models:
            one_design(path)
        return
    print("| workload | designs/s | speed | least and most | processor us a design | the rival's | first call, s |")
    print("|---" * 7 + "|")
    for name, size in SIZES.items():
        model, designs = yardstick.workload(name, size // options.shrink)
        rival = partial(yardstick.numpy_qna, model)
        race(name, qnjax.from_dict(model), designs, rival, "yardstick", designs, options.rounds)
    for path in models:
        network = qnjax.load(path)
        few, many = (large_designs(network, size // options.shrink) for size in (LARGE, LARGE_QNA))
        race(path.stem, network, few, partial(sweep, network, method="qna"), "qna", many, options.rounds)


if __name__ == "__main__":
    main()
