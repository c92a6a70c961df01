"""Draw random networks and simulate them.

python -m benchmarks.corpus training OUT      about 4,000 short runs, for `benchmarks.fit_spectral`
python -m benchmarks.corpus test OUT          210 long runs of other networks, for `benchmarks.accuracy`
"""

import argparse
from typing import NamedTuple

import qnjax
from benchmarks.corpus import files
from benchmarks.corpus.families import FAMILIES, draw
from qnjax.simulation.simulate import simulate


class Plan(NamedTuple):
    seed: int
    counts: dict
    """Networks by family; `others` for the rest."""
    others: int
    visits: float


PLANS = {
    "training": Plan(1, {"line": 470, "routes": 340, "reentrant": 340, "fab": 170, "station": 2000}, 200, 4e6),
    "test": Plan(2, {"fab": 10, "station": 60}, 20, 4e7),
}


def case(family, number, seed, visits):
    model = draw(family, number, seed)
    result = simulate(qnjax.from_dict(model), seed=number, precision=None, max_visits=visits, replications=8)
    columns = {"arrival_rate": result.arrival_rate, "wait": result.wait, "half_width": result.wait_half_width}
    rounded = {key: [float(f"{x:.5g}") for x in values] for key, values in columns.items()}
    return {"name": f"{family}_{number + 1}", "family": family, "model": model, **rounded}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("plan", choices=PLANS)
    parser.add_argument("out", help="a .jsonl or .jsonl.gz file")
    parser.add_argument("--seed", type=int, help="draw other networks than the plan's")
    parser.add_argument("--count", type=int, help="networks in each family")
    parser.add_argument("--visits", type=float, help="simulated for each network")
    options = parser.parse_args()
    plan, cases = PLANS[options.plan], []
    seed = plan.seed if options.seed is None else options.seed
    for family in FAMILIES:
        count = options.count or plan.counts.get(family, plan.others)
        cases += [case(family, number, seed, options.visits or plan.visits) for number in range(count)]
        files.write(options.out, cases)
        print(f"{family}: {count}", flush=True)


if __name__ == "__main__":
    main()
