"""Designs a second with congestion, on ten stations, beside LINE on the same networks.

python -m benchmarks.congestion.speed [--line PYTHON] [--designs 20000] [--dtype float64] [FAMILY ...]

A design varies every mean service time. qnjax is timed warm, from DataFrame to DataFrame. Its rate is given for a
second of processor time, as LINE's is, and by the clock on all cores. `line-solver` needs an older pandas, so that
PYTHON is that of an environment of its own.
"""

import argparse
import itertools
import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd

import qnjax
from benchmarks.machine import describe

NAMES = [f"s{j + 1}" for j in range(10)]
FAMILIES = ("loss", "patience", "blocking", "closed")


def model(family):
    """A line with pools and unequal times. Every other station loses jobs, or all block, or 20 jobs circulate."""
    rng, stations = np.random.default_rng(0), {}
    for j, name in enumerate(NAMES):
        m, scv = (1, 2, 1, 3, 1)[j % 5], (0.5, 1.0, 2.0, 0.25)[j % 4]
        stations[name] = {"servers": m, "service": {"mean": round(m * rng.uniform(0.6, 0.9), 3), "scv": scv}}
        if family == "blocking" or (family == "loss" and j % 2 == 0):
            stations[name] |= {"capacity": m + 3} | ({"when_full": "block"} if family == "blocking" and j else {})
        if family == "patience" and j % 2 == 0:
            stations[name]["patience"] = {"mean": 4.0}
    source = {"population": 20, "start": "s1"} if family == "closed" else {"arrivals": {"s1": {"rate": 1.0}}}
    routing = {a: {b: 1.0} for a, b in itertools.pairwise(NAMES)}
    return {"stations": stations, "classes": {"jobs": source | {"routing": routing}}}


def rates(family, count, dtype):
    document, rng = model(family), np.random.default_rng(1)
    means = {f"stations.{name}.service.mean": at["service"]["mean"] for name, at in document["stations"].items()}
    designs = pd.DataFrame({path: mean * rng.uniform(0.9, 1.1, count) for path, mean in means.items()})
    network, runs = qnjax.from_dict(document), []
    for _ in range(3):
        start = np.array([time.process_time(), time.perf_counter()])
        found = qnjax.sweep(network, designs, ["network.sojourn", "network.throughput"], dtype=dtype, progress=False)
        runs.append(np.array([time.process_time(), time.perf_counter()]) - start)
    busy, clock = np.min(runs[1:], axis=0)
    unsettled = int((found["status"] != "ok").sum())
    return {"a core": count / busy, "all cores": count / clock, "compiling, s": runs[0][0] - busy, "not ok": unsettled}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("families", nargs="*", default=FAMILIES)
    parser.add_argument("--line", metavar="PYTHON")
    parser.add_argument("--designs", type=int, default=20000)
    parser.add_argument("--dtype", default="float64")
    options = parser.parse_args()
    print(describe())
    table = pd.DataFrame({family: rates(family, options.designs, options.dtype) for family in options.families}).T
    if options.line:
        models = json.dumps({family: model(family) for family in options.families})
        command = [options.line, str(Path(__file__).with_name("line_peer.py"))]
        output = subprocess.run(command, input=models, capture_output=True, text=True, check=True).stdout
        for family, solvers in json.loads(output.splitlines()[-1]).items():
            print(family, *(f"\n  {solver}: {found}" for solver, found in solvers.items()))
            seconds = [found["seconds"] for found in solvers.values() if "seconds" in found]
            table.loc[family, "LINE"] = 1 / min(seconds, default=np.nan)
        table["ratio"] = table["a core"] / table["LINE"]
    print(table.to_string(float_format="{:,.1f}".format))


if __name__ == "__main__":
    main()
