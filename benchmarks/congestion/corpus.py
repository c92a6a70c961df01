"""Draw networks with congestion and simulate them.

python -m benchmarks.congestion.corpus training      short runs, for `benchmarks.congestion.fit`
python -m benchmarks.congestion.corpus test          long runs of other networks, for `benchmarks.congestion.accuracy`

A file that exists is continued.
"""

import argparse
from typing import NamedTuple

from benchmarks.congestion.families import FAMILIES, draw
from benchmarks.corpus import files
from benchmarks.corpus.quick import simulated
from qnjax.errors import InfeasibleError

ROUNDS = 20
_KEPT = ("wait", "flow", "arrival_rate", "sojourn", "throughput", "visit_wait", "visit_flow")
_CHECKED = ("loss_probability", "queue_length", "utilization", "blocked", "delay_probability", "wait_p90")


class Plan(NamedTuple):
    seed: int
    counts: dict
    """Networks by family."""
    visits: float
    fields: tuple


_TRAINING = {"loss": 1100, "patience": 900, "both": 200, "desk": 1200, "blocking": 1400, "wide_blocking": 700}
_TRAINING |= {"closed": 1500, "conwip": 500, "computer": 200, "blocking_extras": 300}
_SCORED = dict.fromkeys(("loss", "patience", "blocking", "closed"), 30)
PLANS = {
    "training": Plan(11, _TRAINING, 1.6e5, _KEPT),
    "test": Plan(12, dict.fromkeys(FAMILIES, 12) | _SCORED, 1.5e6, _KEPT + _CHECKED),
}


def path_of(plan):
    return files.DATA / f"congestion_{plan}.jsonl.gz"


def case(family, number, plan):
    """A drawn model with its simulated values; None if a queue grows without end."""
    model = draw(family, number, plan.seed)
    try:
        found = simulated(model, plan.visits / (2 if family == "desk" else 1), seed=number)
    except InfeasibleError:
        return None
    values = {key: [float(f"{x or 0:.4g}") for x in found[key]] for key in plan.fields}
    values["wait_half_width"] = [float(f"{x or 0:.2g}") for x in found["wait_half_width"]]
    named = {"name": f"{family}_{number + 1}", "family": family, "model": model}
    return named | values if found["drift"] < 0.6 else None


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("plan", choices=PLANS)
    name = parser.parse_args().plan
    plan, path = PLANS[name], path_of(name)
    cases = files.read(path) if path.exists() else []
    done = {case["name"] for case in cases}
    for part in range(ROUNDS):
        for family, count in plan.counts.items():
            numbers = (n for n in range(part, count, ROUNDS) if f"{family}_{n + 1}" not in done)
            cases += filter(None, (case(family, number, plan) for number in numbers))
        files.write(path, cases)
        print(f"{len(cases)} networks", flush=True)


if __name__ == "__main__":
    main()
