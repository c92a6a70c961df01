"""The engine with real queues against independent simulations.

python -m benchmarks.simulation_features corpus [--visits N]      120 networks with the keys of ten families
python -m benchmarks.simulation_features fab MODEL REFERENCE      a fab in minutes, against cycle times in days

A REFERENCE is a JSON file with `autosched_days` and `simulated_days` by class.
"""

import argparse
import json
from pathlib import Path

import numpy as np

import qnjax
from benchmarks.corpus import files
from benchmarks.corpus.quick import simulated

FIELDS = ("wait", "sojourn", "throughput", "loss_probability")
_ROUNDING = 1e-4  # both sets of values have five digits
_DAY = 1440


def corpus():
    return files.read(files.DATA / "features.jsonl.gz")


def gaps(case, visits, seed=0):
    """How far each simulated value lies from the corpus's, in joint 95% half-widths. Values that are 0 are left out."""
    found = simulated(case["model"], visits, seed)
    ours, theirs, our_width, their_width = (
        np.concatenate([source[name + end] for name in FIELDS])
        for end in ("", "_half_width")
        for source in (found, case)
    )
    kept = np.maximum(ours, theirs) > 1e-9
    return abs(ours - theirs)[kept] / (np.hypot(our_width, their_width) + _ROUNDING * theirs)[kept]


def check_corpus(arguments):
    families = {}
    for seed, case in enumerate(corpus()):
        families.setdefault(case["family"], []).extend(gaps(case, arguments.visits, seed))
    for name, found in (families | {"all": np.concatenate(list(families.values()))}).items():
        agree = np.mean(np.array(found) <= 1)
        print(f"{name:12}{agree:7.1%} of {len(found):4} values agree; the farthest is {max(found):.1f} half-widths off")


def check_fab(arguments):
    network, reference = qnjax.load(arguments.model), json.loads(arguments.reference.read_text())
    result = qnjax.simulate(network, precision=None, max_visits=arguments.visits, replications=arguments.replications)
    print(f"{'days':16}{'qnjax':>16}{'AutoSched':>20}{'other simulation':>20}")
    for name, days, width in zip(network.classes, result.sojourn / _DAY, result.sojourn_half_width / _DAY, strict=True):
        others = (reference[key][name] for key in ("autosched_days", "simulated_days"))
        print(f"{name:16}{days:8.2f} +- {width:4.2f}" + "".join(f"{x:12.2f}{days / x - 1:+8.1%}" for x in others))
    print(f"{result.run.visits:,} visits; {result.status_name}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    of_corpus, of_fab = commands.add_parser("corpus"), commands.add_parser("fab")
    of_corpus.add_argument("--visits", type=float, default=4e6)
    of_corpus.set_defaults(check=check_corpus)
    of_fab.add_argument("model", type=Path)
    of_fab.add_argument("reference", type=Path)
    of_fab.add_argument("--visits", type=float, default=1.8e8)
    of_fab.add_argument("--replications", type=int, default=6)
    of_fab.set_defaults(check=check_fab)
    arguments = parser.parse_args()
    arguments.check(arguments)


if __name__ == "__main__":
    main()
