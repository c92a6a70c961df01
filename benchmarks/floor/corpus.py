"""Draw and simulate networks with the keys of the factory floor: python -m benchmarks.floor.corpus training|test

The command adds what the file in benchmarks/data still lacks, so it can be stopped and run again.
"""

import argparse

import numpy as np

from benchmarks.corpus import files
from benchmarks.floor.families import FAMILIES, draw

SEEDS = {"training": 1, "test": 2}
SIZES = {  # by family: how many networks, and how many visits of each are simulated
    "training": {
        **dict.fromkeys(("priority", "preemptive", "batches", "maintenance", "combined"), (240, 1e6)),
        **{"sharing": (120, 1e6), "round_robin": (60, 1e6), "plant": (120, 6e6), "station": (360, 5e5)},
    },
    "test": {**dict.fromkeys(FAMILIES, (12, 6e6)), "plant": (6, 2e7), "station": (0, 0)},
}
KEPT = ("visit_wait", "visit_wait_half_width", "wait", "flow", "batch_size", "sojourn", "sojourn_half_width")


def path(name):
    return files.DATA / f"floor_{name}.jsonl.gz"


def main():
    from benchmarks.corpus.quick import simulated

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=list(SEEDS))
    name = parser.parse_args().name
    cases = files.read(path(name)) if path(name).exists() else []
    done = {(case["family"], case["number"]) for case in cases}
    wanted = sorted(
        (k / count, family, k, visits) for family, (count, visits) in SIZES[name].items() for k in range(count)
    )
    for _, family, number, visits in (row for row in wanted if row[1:3] not in done):
        model = draw(family, number, SEEDS[name])
        found = simulated(model, visits=visits, seed=number)
        kept = {key: [float(f"{x:.4g}") for x in np.nan_to_num(np.array(found[key], float))] for key in KEPT}
        cases.append({"family": family, "number": number, "model": model} | kept)
        if len(cases) % 20 == 0:
            files.write(path(name), cases)
    files.write(path(name), cases)


if __name__ == "__main__":
    main()
