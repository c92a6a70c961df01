"""What the keys of the factory floor cost in a sweep: python -m benchmarks.floor.speed PLAIN_MODEL FLOOR_MODEL

Prints the median processor time of interleaved sweeps of each model, after compiling, for three kinds of design.
"""

import argparse
import time

import numpy as np
import pandas as pd

import qnjax


def tables(network, count):
    rng, finite = np.random.default_rng(0), np.isfinite(network.parameters.servers)
    stations = np.array(network.stations)[finite]
    ranges = {
        "servers": ([f"stations.{name}.servers" for name in stations], 1, 1.3),
        "speeds": ([f"stations.{name}.speed" for name in stations], 1, 1.3),
        "rates": ([f"classes.{name}.arrival.rate" for name in network.structure.classes], 0.7, 1),
    }
    return {
        kind: pd.DataFrame({path: float(network[path]) * rng.uniform(low, high, count) for path in paths})
        for kind, (paths, low, high) in ranges.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs=2)
    parser.add_argument("--method", default="qna")
    parser.add_argument("--designs", type=int, default=10_000)
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    networks = [qnjax.load(path) for path in args.models]
    designs = [tables(network, args.designs) for network in networks]
    for kind in designs[0]:
        seconds = np.zeros((args.runs + 1, 2))
        for run, k in np.ndindex(seconds.shape):
            start = time.process_time()
            qnjax.sweep(networks[k], designs[k][kind], method=args.method, progress=False)
            seconds[run, k] = time.process_time() - start
        plain, floor = np.median(seconds[1:], axis=0)
        print(f"{kind:8} {plain:7.3f} s {floor:7.3f} s   ratio {floor / plain:.2f}", flush=True)


if __name__ == "__main__":
    main()
