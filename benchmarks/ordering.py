"""How fast lines are ordered with qna, and what gradients add to local search: python -m benchmarks.ordering"""

import argparse

import jax
import numpy as np

import qnjax
from benchmarks.optimization import timed
from qnjax.optimization.batches import base_designs
from qnjax.optimization.ordering.best import best_order
from qnjax.optimization.ordering.chain import chain_of
from qnjax.optimization.ordering.local import improve
from qnjax.optimization.ordering.precedence import Precedence
from qnjax.optimization.ordering.relaxed import descend_orders


def random_line(size, seed):
    """Single servers at utilisations from 0.4 to 0.95, with service SCVs from 0 to about 5."""
    random = np.random.default_rng(seed)
    scvs = random.choice([0.0, 0.25, 0.5, 1.0, 2.0, 4.0], size) * random.uniform(0.7, 1.3, size)
    return qnjax.line(random.uniform(0.4, 0.95, size), scvs, arrival_scv=random.uniform(0.3, 3.0))


def speeds():
    print("stations  search       proven  evaluations  first call s  warm s  warm CPU s")
    for size in (10, 16, 50):
        _, cold, _ = timed(best_order, random_line(size, 0), method="qna")
        found, wall, cpu = timed(best_order, random_line(size, 1), method="qna")
        proven = "yes" if found.proven_optimal else "no"
        print(f"{size:8}  {found.search:13}{proven:6}{found.evaluations:13,}{cold:14.1f}{wall:8.2f}{cpu:12.2f}")


def stages(network, starts):
    """The sojourn from each start after each stage of the search, and the CPU time up to there."""
    chain, rules = chain_of(qnjax.QNA(), base_designs(network)), Precedence(network.stations)
    random, service = np.random.default_rng(0), network.parameters.service_mean.sum()
    shuffled = np.stack([random.permutation(rules.size) for _ in range(starts)])
    descended, _, descent = timed(descend_orders, chain, rules, 1, starts, random)
    found = {"random orders": (chain.waits(shuffled), 0.0), "gradient, rounded": (chain.waits(descended), descent)}
    for name, orders, before in (
        ("local search alone", shuffled, 0.0),
        ("gradient + local search", descended, descent),
    ):
        ends, _, cpu = timed(lambda orders: [improve(order, chain.waits, rules, np.inf)[1] for order in orders], orders)
        found[name] = np.array(ends), before + cpu
    return {name: (waits + service, cpu) for name, (waits, cpu) in found.items()}


def quality(size, cases, starts):
    exact, rows = size <= 16, {}
    stages(random_line(size, 0), starts if exact else 1)
    for seed in range(cases):
        network = random_line(size, seed)
        found = stages(network, starts)
        best = best_order(network, method="qna").value if exact else min(values.min() for values, _ in found.values())
        for name, (values, cpu) in found.items():
            rows.setdefault(name, []).append([100 * (values.mean() / best - 1), 100 * (values.min() / best - 1), cpu])
    print(f"\n{cases} lines of {size} stations: % of sojourn above the {'optimum' if exact else 'best order found'}")
    print(f"{'':24}one start  best of {starts}  worst line  CPU s")
    for name, row in rows.items():
        (one, best, cpu), worst = np.mean(row, axis=0), np.max(row, axis=0)[1]
        print(f"{name:24}{one:9.3f}{best:12.3f}{worst:12.3f}{cpu:7.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", type=int, default=20, help="how many lines of 12 stations")
    parser.add_argument("--long", type=int, default=4, help="how many lines of 50 stations")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    speeds()
    quality(12, arguments.short, 16)
    quality(50, arguments.long, 16)


if __name__ == "__main__":
    main()
