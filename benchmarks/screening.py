"""What steering by qna misses, and what it saves: python -m benchmarks.screening TASK [MODEL]

sweeps, speeds and orders compare with the exhaustive answer on random cases. Cases share a few structures, since
compiling is what costs. best-of and budget time one question on MODEL; run each in a new process for a cold start.
"""

import argparse
import resource
import time
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import qnjax
from benchmarks.corpus.families import SCVS, draw
from qnjax.compiling import compile_quickly

SOJOURN, COST = METRICS = ["network.sojourn", "network.cost"]
FAMILIES = ("line", "feedback", "multi_server", "routes", "reentrant")
SEED = 1301


def cases(families, count):
    """Networks of one structure for each family, with their SCVs and costs drawn afresh."""
    for family in families:
        base = qnjax.from_dict(draw(family, 0, SEED))
        for number in range(count // len(families)):
            random = np.random.default_rng([SEED, number])
            scvs = {path: random.choice(SCVS) for path in base.paths() if path.endswith(".scv")}
            costs = {"stations.*.cost": np.exp(random.uniform(-1, 1, len(base.stations)))}
            yield base.replace(scvs | costs), random


def shortfall(found, exhaustive):
    """How much worse a front is: the most by which every design of it exceeds one exhaustive design in some metric."""
    return (found[METRICS].to_numpy()[:, None] / exhaustive[METRICS].to_numpy() - 1).max(2).min(0).max()


def sweeps(count, designs=16_384):
    for network, random in cases(FAMILIES, count):
        speeds = dict.fromkeys(network.paths("stations.*.speed"), (0.9, 1.6))
        table = qnjax.sobol(speeds, designs, seed=int(random.integers(2**31))).to_frame()
        exact, rough = (qnjax.sweep(network, table, METRICS, method, progress=False) for method in (None, "qna"))
        exact = exact[exact["status"] == "ok"]
        for question, goal, limited in (("best 10 on a budget", SOJOURN, COST), ("cheapest 10 on time", COST, SOJOURN)):
            limit = exact[limited].quantile(0.25)
            keep = {"where": f"{limited} <= {limit}", "reduce": qnjax.Best(10, minimize=goal)}
            found = qnjax.sweep(network, table, METRICS, exhaustive=False, progress=False, **keep)
            best = exact[goal][exact[limited] <= limit].nsmallest(10).to_numpy()
            choice = exact.loc[[rough[goal][rough[limited] <= limit].idxmin()]] if goal == SOJOURN else None
            alone = np.nan if choice is None else choice[goal].item() / best[0] - 1
            yield question, (found[goal].to_numpy() / best - 1).max(), found.attrs["evaluated"], alone
        found = qnjax.sweep(network, table, METRICS, reduce=qnjax.Pareto(METRICS), exhaustive=False, progress=False)
        front = exact.sort_values(COST).pipe(lambda rows: rows[rows[SOJOURN] <= rows[SOJOURN].cummin()])
        yield "front of sojourn and cost", shortfall(found, front), found.attrs["evaluated"], np.nan


def speeds(count):
    for network, random in cases(("feedback", "routes"), count):
        budget = float(qnjax.evaluate(network, "qna")[COST]) * random.uniform(0.95, 1.3)
        exact, found = (qnjax.optimize(network, "speed", budget=budget, exhaustive=e) for e in (True, False))
        alone = qnjax.evaluate(qnjax.optimize(network, "speed", budget=budget, method="qna").network)[SOJOURN]
        yield "speeds on a budget", found.value / exact.value - 1, found.evaluations, float(alone) / exact.value - 1


def orders(count, size=8):
    for number in range(count):
        random = np.random.default_rng([SEED, number])
        line = qnjax.line(random.uniform(0.4, 0.93, size), random.choice(SCVS, size), arrival_scv=random.choice(SCVS))
        exact, found = (qnjax.best_order(line, exhaustive=e) for e in (True, False))
        alone = qnjax.evaluate(qnjax.best_order(line, method="qna").network)[SOJOURN]
        yield f"order of {size}", found.value / exact.value - 1, found.evaluations, float(alone) / exact.value - 1


def report(rows):
    table = pd.DataFrame(rows, columns=["question", "excess", "evaluations", "alone"])
    for question, own in table.groupby("question", sort=False):
        alone = f"; qna's own choice is within 0.1% in {(own.alone <= 1e-3).sum()}" * bool(own.alone.notna().any())
        print(
            f"{question}: within 0.1% in {(own.excess <= 1e-3).sum()} of {len(own)}, at worst {own.excess.max():.3%} "
            f"above; {own.evaluations.median():.0f} evaluations in the median, at most {own.evaluations.max()}{alone}"
        )


def best_of(network):
    """The best 10 of 100,000 choices of all the speeds, that cost no more than the middle of their range."""
    paths = np.array(network.paths("stations.*.speed"))[np.isfinite(network["stations.*.servers"])]
    space = qnjax.sobol(dict.fromkeys(paths.tolist(), (1.0, 1.2)), 100_000)
    best = qnjax.sweep(network, space, where=f"{COST} <= {1.1 * own_cost(network)}", reduce=qnjax.Best(10))
    return f"sojourns {best[SOJOURN].min():.6g} to {best[SOJOURN].max():.6g}, {best.attrs.get('evaluated')} evaluations"


def budget(network):
    best = qnjax.optimize(network, "speed", budget=own_cost(network))
    return f"{best!r}, {best.evaluations} evaluations"


def own_cost(network):
    p = network.parameters
    return float((p.cost * p.servers * p.speed)[np.isfinite(p.servers)].sum())


def main():
    scored, timed = {"sweeps": sweeps, "speeds": speeds, "orders": orders}, {"best-of": best_of, "budget": budget}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=[*scored, *timed])
    parser.add_argument("model", nargs="?", type=Path)
    parser.add_argument("--cases", type=int, default=100)
    arguments = parser.parse_args()
    compile_quickly()
    jax.config.update("jax_enable_x64", True)
    if arguments.task in scored:
        warnings.simplefilter("ignore", qnjax.QnjaxWarning)
        report(scored[arguments.task](arguments.cases))
        return
    if arguments.model is None:
        parser.error(f"{arguments.task} needs a model")
    start = time.perf_counter()
    print(timed[arguments.task](qnjax.load(arguments.model)))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{time.perf_counter() - start:.1f} s wall, {time.process_time():.1f} s CPU, {memory:.2f} GiB at the peak")


if __name__ == "__main__":
    main()
