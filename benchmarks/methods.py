"""The cost of each method.

python -m benchmarks.methods                 # warm float64 sweeps, as multiples of the time of qna
python -m benchmarks.methods --model FILE    # one `qnjax evaluate` of FILE: seconds and peak memory, from cold
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd

import qnjax
from benchmarks.yardstick import WORKLOADS, workload
from qnjax.methods.registry import METHODS


def shared_workload(size):
    """Three classes with four steps each over six stations. The yardstick's workloads all have a single class."""
    rng = np.random.default_rng(0)
    names = [f"s{j}" for j in range(6)]
    classes = {
        f"c{k}": {
            "arrival": {"rate": 1.0, "scv": scv},
            "route": [{"station": names[j], "service": {"mean": rng.uniform(0.2, 0.45), "scv": 0.5}} for j in route],
        }
        for k, (scv, route) in enumerate([(0.3, [0, 1, 2, 0]), (1.0, [1, 3, 4, 5]), (4.0, [2, 5, 3, 4])])
    }
    columns = {f"classes.{name}.arrival.rate": rng.uniform(0.5, 1, size) for name in classes}
    columns |= {f"stations.{name}.speed": rng.uniform(1, 1.5, size) for name in names}
    return {"stations": {name: {} for name in names}, "classes": classes}, pd.DataFrame(columns)


def seconds_per_design(network, designs, method, clock=time.perf_counter):
    start = clock()
    qnjax.sweep(network, designs, metrics=["network.sojourn"], method=method, progress=False)
    return (clock() - start) / len(designs)


def relative_times(model, designs, methods, repeats, seconds, clock):
    """Medians of interleaved runs. A slow method gets fewer designs, so that a run takes about `seconds`."""
    network, batches = qnjax.from_dict(model), {}
    for method in dict.fromkeys(["qna", *methods]):
        try:
            seconds_per_design(network, designs[:2], method)  # compiles
        except qnjax.NotApplicableError:
            continue
        size = 4
        while size < len(designs):
            if min(seconds_per_design(network, designs[:size], method, clock) for _ in range(2)) * size > seconds / 4:
                break
            size *= 4
        batches[method] = designs[:size]
    runs = [{m: seconds_per_design(network, batch, m, clock) for m, batch in batches.items()} for _ in range(repeats)]
    ratios = {m: f"{statistics.median(run[m] / run['qna'] for run in runs):.1f}" for m in batches}
    return ratios | {"qna, ns a design": f"{statistics.median(run['qna'] for run in runs) * 1e9:.0f}"}


def cold_evaluation(path, method):
    """Run the command line in a new process, with an empty compilation cache."""
    with (
        tempfile.TemporaryDirectory() as cache,
        tempfile.TemporaryFile("w+") as out,
        tempfile.TemporaryFile("w+") as err,
    ):
        command = [sys.executable, "-m", "qnjax", "evaluate", path, "--method", method, "--format", "json"]
        start = time.perf_counter()
        child = subprocess.Popen(command, stdout=out, stderr=err, env=os.environ | {"JAX_COMPILATION_CACHE_DIR": cache})
        usage = os.wait4(child.pid, 0)[2]
        wall = time.perf_counter() - start
        out.seek(0), err.seek(0)
        if text := out.read():
            result = json.loads(text)
            outcome = f"{result['status']}, network.sojourn {result['network']['sojourn']}"
        else:
            outcome = err.read().strip().splitlines()[-1]
    peak = usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    return f"{method:<22}{wall:8.1f}{usage.ru_utime + usage.ru_stime:8.1f}{peak:10.2f}  {outcome}"


def main():
    names = [*WORKLOADS, "shared6"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--model", help="evaluate this model file instead")
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    parser.add_argument("--workloads", nargs="+", default=names, choices=names)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=0.4, help="about how long the run of a slow method takes")
    parser.add_argument("--cpu", action="store_true", help="compare CPU time, which a busy machine disturbs less")
    options = parser.parse_args()
    if options.model:
        print(f"{'method':<22}{'wall s':>8}{'CPU s':>8}{'peak GiB':>10}  result")
        for method in options.methods:
            print(cold_evaluation(options.model, method), flush=True)
        return
    table, clock = {}, time.process_time if options.cpu else time.perf_counter
    for name in options.workloads:
        model, designs = workload(name, WORKLOADS[name]) if name in WORKLOADS else shared_workload(2**20)
        table[name] = relative_times(model, designs, options.methods, options.repeats, options.seconds, clock)
    print("Time of a sweep as a multiple of qna's (-: does not apply)")
    print(pd.DataFrame(table).reindex([*options.methods, "qna, ns a design"]).fillna("-").to_string())


if __name__ == "__main__":
    main()
