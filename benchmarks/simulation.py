"""Visits per CPU second, beside Ciw's: python -m benchmarks.simulation [--networks N] [MODEL ...]

Both run on one core. qnjax is timed over a whole call of `simulate`, once compiled; Ciw over its event loop alone.
The last column is qnjax on all cores, by the wall clock. Model files are timed in qnjax alone.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np

import qnjax
from benchmarks import simulation_ciw, simulation_features
from qnjax.simulation.simulate import simulate

VISITS, CIW_VISITS = 1e7, 3e4


def corpus():
    return [json.loads(line) for line in (Path(__file__).parent / "data" / "corpus.jsonl").read_text().splitlines()]


def rates(model):
    network = qnjax.from_dict(model)
    started = time.process_time()
    result = simulate(network, precision=None, max_visits=VISITS, threads=1, progress=False)
    one_core = result.run.visits / (time.process_time() - started)
    _, visits, seconds = simulation_ciw.run(model, CIW_VISITS / result.arrival_rate.sum())
    started = time.perf_counter()
    result = simulate(network, precision=None, max_visits=VISITS, progress=False)
    return visits / seconds, one_core, result.run.visits / (time.perf_counter() - started)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=4, help="of each family, at most 20")
    parser.add_argument("models", nargs="*", type=Path)
    arguments = parser.parse_args()
    count = arguments.networks
    names = [f"s{j}" for j in range(1, 10)]
    line = {
        "stations": {name: {"service": {"mean": 0.9 if name == "s9" else 0.6}} for name in names},
        "classes": {
            "jobs": {
                "arrivals": {"s1": {"rate": 1.0, "scv": 8.0}},
                "routing": {names[j]: {names[j + 1]: 1.0} for j in range(8)},
            }
        },
    }
    groups = {"nine in a line": [line]}
    for family in ("feedback", "reentrant"):
        groups[family] = [case["model"] for case in corpus() if case["family"] == family][:count]
    groups["priority"] = [case["model"] for case in simulation_features.corpus() if case["family"] == "priority"][
        :count
    ]
    for model in (line, groups["priority"][0]):
        started = time.process_time()
        simulate(qnjax.from_dict(model), precision=None, max_visits=1000)
        print(f"first call of an engine, which compiles or loads it: {time.process_time() - started:.1f} CPU s")
    print(f"{'models':16}{'Ciw':>10}{'qnjax':>13}{'ratio':>7}{'least':>7}{'all cores':>13}")
    for name, models in groups.items():
        ciw, ours, spread = np.array([rates(model) for model in models]).T
        ratios = f"{np.median(ours / ciw):7.0f}{min(ours / ciw):7.0f}"
        print(f"{name:16}{np.median(ciw):10,.0f}{np.median(ours):13,.0f}{ratios}{np.median(spread):13,.0f}")
    for path in arguments.models:
        network, started = qnjax.load(path), time.process_time()
        result = simulate(network, precision=None, max_visits=4 * VISITS, replications=2, threads=1, progress=False)
        print(f"{path.stem:26}{result.run.visits / (time.process_time() - started):13,.0f}")


if __name__ == "__main__":
    main()
