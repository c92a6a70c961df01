"""How far the tail metrics are from simulation, on the first networks of the corpus.

The error of a percentile has two parts: that of the mean, which is the method's, and that of percentile / mean, which
is the two-moment fit's. Station waits count where over a quarter of the jobs wait.
"""

import argparse
import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import qnjax
from qnjax.simulation.simulate import simulate

CORPUS = Path(__file__).parent / "data" / "corpus.jsonl"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=12)
    parser.add_argument("--method", default="qna")
    parser.add_argument("--visits", type=float, default=1e7, help="simulated in each network")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rows = []
    for line in CORPUS.read_text().splitlines()[: options.networks]:
        network = qnjax.from_dict(json.loads(line)["model"])
        result = qnjax.evaluate(network, options.method)
        simulated = simulate(network, precision=None, max_visits=options.visits)
        for path, counted in (("stations.*.wait", simulated.delay_probability > 0.25), ("classes.*.sojourn", ...)):
            ratios = {
                suffix: np.asarray(result[path + suffix])[counted] / np.asarray(simulated[path + suffix])[counted]
                for suffix in ("", "_p95", "_p99")
            }
            for suffix in ("_p95", "_p99"):
                name = path.rpartition(".")[2] + suffix
                rows += zip([name] * len(ratios[""]), ratios[suffix], ratios[suffix] / ratios[""], strict=True)
    ratios = pd.DataFrame(rows, columns=["metric", "percentile", "percentile / mean"]).set_index("metric")
    errors = (100 * (ratios - 1)).groupby("metric")
    summary = {
        "median |error|": errors.agg(lambda x: x.abs().median()),
        "lowest": errors.min(),
        "highest": errors.max(),
    }
    print(f"Errors in % of {options.method}; counts: {errors.size().to_dict()}")
    print(pd.concat(summary, axis=1).swaplevel(axis=1).sort_index(axis=1).round(1).to_string())


if __name__ == "__main__":
    main()
