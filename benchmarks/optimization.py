"""Capacity design against SciPy's SLSQP, and on any models given: python -m benchmarks.optimization [MODEL ...]

SLSQP takes finite differences over the same compiled evaluator, in variables scaled so that it converges. Each given
model has its speeds and its server counts optimised at its own cost, timed from a cold start.
"""

import argparse
import time
from pathlib import Path

import jax
import numpy as np
from scipy.optimize import minimize

import qnjax
from qnjax.methods.measure import measure
from qnjax.model.assign import assign, plan
from qnjax.optimization.batches import base_designs, compiled
from qnjax.optimization.capacity import optimize
from qnjax.optimization.tradeoffs import tradeoff


def random_network(size, seed):
    """Non-Markov stations with three ways out of each, some overloaded. The pattern depends on the size alone."""
    pattern, random = np.random.default_rng(size), np.random.default_rng(seed)
    routing = np.zeros((size, size))
    for row in routing:
        row[pattern.choice(size, 3, replace=False)] = random.dirichlet(np.ones(3)) * random.uniform(0.4, 0.85)
    rates, load = random.uniform(0.1, 1.0, size), random.uniform(0.4, 1.2, size)
    means, cost = load / np.linalg.solve(np.eye(size) - routing.T, rates), np.exp(random.uniform(-1.5, 1.5, size))
    scvs = {"arrival_scv": random.uniform(0.2, 4.0, size), "service_scv": random.uniform(0.0, 4.0, size)}
    return qnjax.from_arrays(rates, routing, means, cost=cost, **scvs), load, cost


def _sojourn(designs, speeds):
    rows = {target: k for k, target in enumerate(plan(designs.structure, ["stations.*.speed"]))}
    return measure(assign(designs, rows, speeds[:, None]), qnjax.QNA())[0]["network"]["sojourn"][0, 0]


sojourn = compiled(_sojourn)


def slsqp(network, load, cost, budget):
    """SLSQP's least sojourn and its evaluations. The variables are the stations' parts of the spare money."""
    designs, spare = base_designs(network), (budget - cost @ load) / len(load)
    scale = len(load) / float(sojourn(designs, load + spare / cost))
    found = minimize(
        lambda parts: scale * float(sojourn(designs, load + spare * parts / cost)),
        np.ones(len(load)),
        method="SLSQP",
        bounds=[(1e-3, None)] * len(load),
        constraints={
            "type": "eq",
            "fun": lambda parts: parts.mean() - 1,
            "jac": lambda parts: 0 * parts + 1 / len(parts),
        },
        options={"maxiter": 1000, "ftol": 1e-8 * len(load)},
    )
    return found.fun / scale, found.nfev


def timed(function, *arguments, **options):
    wall, cpu = time.perf_counter(), time.process_time()
    answer = function(*arguments, **options)
    return answer, time.perf_counter() - wall, time.process_time() - cpu


def against_slsqp(size, cases):
    print(f"Speeds of {size} stations on a budget, qna, warm")
    print("case  qnjax ms  evaluations   SLSQP ms  evaluations  wall ratio  CPU ratio  SLSQP's excess sojourn")
    for seed in range(cases):
        network, load, cost = random_network(size, seed)
        budget = 1.3 * cost @ load
        _, cold, _ = timed(optimize, network, "speed", budget=budget, method="qna")
        sojourn(base_designs(network), 2 * load)
        runs = [timed(optimize, network, "speed", budget=budget, method="qna") for _ in range(5)]
        ours, wall, cpu = sorted(runs, key=lambda run: run[1])[2]
        (value, count), their_wall, their_cpu = timed(slsqp, network, load, cost, budget)
        print(
            f"{seed:4}{1e3 * wall:10.1f}{ours.evaluations:13}{1e3 * their_wall:11.0f}{count:13}"
            f"{their_wall / wall:12.1f}{their_cpu / cpu:11.1f}{value / ours.value - 1:24.1e}"
            + f"   (first call {cold:.1f} s)"
            * (seed == 0)
        )
    budgets = np.linspace(1.05, 3.0, 32) * (cost @ load)
    (_, cold, _), (_, warm, _) = (timed(tradeoff, network, "speed", budgets, method="qna") for _ in range(2))
    print(f"A curve of {len(budgets)} budgets: {1e3 * warm:.0f} ms warm, {cold:.1f} s on the first call")


def on_model(path, method):
    network = qnjax.load(path)
    p = network.parameters
    budget = float((p.cost * p.servers * p.speed)[np.isfinite(p.servers)].sum())
    print(f"\n{path.name}: {len(network.stations)} stations, budget {budget:g}, {method}, compiling included")
    for vary in ("speed", "servers"):
        jax.clear_caches()
        best, wall, cpu = timed(optimize, network, vary, budget=budget, method=method)
        print(
            f"{vary:8}{wall:6.1f} s wall {cpu:6.1f} s CPU, sojourn {best.given_value:.6g} -> {best.value:.6g}, "
            f"{best.evaluations} evaluations, {'converged' if best.converged else 'NOT converged'}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", type=Path)
    parser.add_argument("--method", default="qna", help="for the models given")
    parser.add_argument("--stations", type=int, default=100)
    parser.add_argument("--cases", type=int, default=3, help="0 skips the comparison with SLSQP")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if arguments.cases:
        against_slsqp(arguments.stations, arguments.cases)
    for path in arguments.models:
        on_model(path, arguments.method)


if __name__ == "__main__":
    main()
