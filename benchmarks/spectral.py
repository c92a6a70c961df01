"""The speed of the spectral method: sweeps against the NumPy QNA yardstick, and one design of large models.

python -m benchmarks.spectral [MODEL ...]
"""

import argparse
import resource
import time

import jax
import numpy as np

import qnjax
from benchmarks import yardstick

SIZES = {"line9": 2**17, "dense10": 2**13}


def timed(run):
    """Wall and processor seconds."""
    start = np.array([time.perf_counter(), time.process_time()])
    jax.block_until_ready(run())
    return np.array([time.perf_counter(), time.process_time()]) - start


def sweeps(name, size, repeats=3):
    model, designs = yardstick.workload(name, size)
    network = qnjax.from_dict(model)
    runs = (
        lambda: qnjax.sweep(network, designs, metrics=["network.sojourn"], method="spectral"),
        lambda: yardstick.numpy_qna(model, designs),
    )
    first = timed(runs[0])
    ours, theirs = np.min([[timed(run) for run in runs] for _ in range(repeats)], axis=0)
    wall, processor = theirs / ours
    print(
        f"{name:10} {size / ours[0]:10,.0f} designs/s   {wall:.3f} x yardstick by wall time, "
        f"{processor:.3f} by processor time   first call {first[0]:.1f} s"
    )


def one_design(path):
    network = qnjax.load(path)

    def sojourn(network):
        return qnjax.evaluate(network, "spectral")["network.sojourn"]

    gradient = jax.jit(jax.grad(sojourn))
    for what, run in (("value", lambda: sojourn(network)), ("gradient", lambda: gradient(network))):
        first, warm = timed(run), timed(run)
        finite = all(np.isfinite(x).all() for x in jax.tree.leaves(run()))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(
            f"{path} {what}: first {first[0]:.1f} s, warm {warm[0]:.2f} s ({warm[1]:.2f} of processor), "
            f"peak memory so far {peak:.2f} GiB, {'finite' if finite else 'NOT FINITE'}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help="time one design of each of these, in place of the sweeps")
    models = parser.parse_args().models
    jax.config.update("jax_enable_x64", True)
    for path in models:
        one_design(path)
    for name, size in {} if models else SIZES.items():
        sweeps(name, size)


if __name__ == "__main__":
    main()
