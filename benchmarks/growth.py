"""How time and memory grow with designs, stations and steps: a fab-sized model, and ten times each.

    python -m benchmarks.growth [--method qna] [--designs 10000]

Each case runs in a process of its own, so that its peak memory and its compile time are its own.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

import qnjax
from benchmarks.machine import describe

CLASSES = 10


def factory(stations: int, steps: int) -> dict:
    """Re-entrant routes with sampled steps through pools of servers, at equal utilisations."""
    rng = np.random.default_rng(0)
    visited = rng.permutation(np.arange(steps) % stations)
    servers, taken = rng.integers(1, 20, stations), np.where(rng.random(steps) < 0.2, 0.5, 1.0)
    work = rng.uniform(0.5, 1.5, steps)
    mean = work * (0.8 * servers / np.bincount(visited, work * taken))[visited]
    route = [
        {"station": f"s{j}", "service": {"mean": m, "scv": rng.uniform(0, 1)}} | ({"probability": p} if p < 1 else {})
        for j, m, p in zip(visited, mean, taken, strict=True)
    ]
    return {
        "stations": {f"s{j}": {"servers": count} for j, count in enumerate(servers)},
        "classes": {f"c{k}": {"arrival": {"rate": 1.0}, "route": route[k::CLASSES]} for k in range(CLASSES)},
    }


def run(method: str, designs: int, stations: int, steps: int) -> dict:
    document = factory(stations, steps)
    start = time.perf_counter()
    network = qnjax.from_dict(document)
    built = time.perf_counter()
    space = qnjax.random({"load": (0.5, 0.95), "mix.c0": (0.05, 0.15), "stations.s0.servers": range(1, 30)}, designs)
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        table = qnjax.sweep(network, space, ["network.sojourn"], method, progress=False)
        seconds.append(time.perf_counter() - began)
    if not (table["status"] == "ok").all():
        raise SystemExit(f"not every design was solved: {table['status'].value_counts().to_dict()}")
    return {
        "designs": designs,
        "stations": stations,
        "steps": steps,
        "build, s": built - start,
        "first sweep, s": seconds[0],
        "warm sweep, s": seconds[1],
        "peak GiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--method", default="qna")
    parser.add_argument("--designs", type=int, default=10_000)
    arguments = parser.parse_args()
    print(describe())
    usual = np.array([arguments.designs, 100, 4000])
    rows = []
    for factors in ([1, 1, 1], [10, 1, 1], [1, 10, 1], [1, 1, 10]):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows.append(pool.submit(run, arguments.method, *(usual * factors).tolist()).result())
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
