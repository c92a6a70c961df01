"""Closed networks against their exact solutions, for populations from 1 to 1,000.

python -m benchmarks.congestion.product_form [--count 200] [--dtype float64]
"""

import argparse

import numpy as np
import pandas as pd

import qnjax
from benchmarks.congestion import exact

STATIONS = [f"s{j + 1}" for j in range(6)]


def network(classes):
    """Each class thinks, and then makes one visit to each station. Several classes share the servers."""
    discipline = "fifo" if classes == 1 else "sharing"
    stations = {"think": {"servers": "inf"}} | {name: {"servers": 2, "discipline": discipline} for name in STATIONS}
    route = [{"station": name, "service": {"mean": 1.0}} for name in stations]
    return qnjax.from_dict(
        {"stations": stations, "classes": {f"c{k + 1}": {"population": 1, "route": route} for k in range(classes)}}
    )


def drawn(rng, classes, most):
    """A design, and the exact throughputs. One class has pools; loads are from equal to very unequal."""
    servers = rng.choice([1, 1, 1, 2, 4, 10], len(STATIONS)) if classes == 1 else np.ones(len(STATIONS))
    demand = servers * rng.uniform(rng.choice([0.05, 0.5, 0.9]), 1, (classes, len(STATIONS)))
    jobs = np.exp(rng.uniform(0, np.log(most)))
    population = np.maximum(np.round(jobs * rng.dirichlet(np.full(classes, 3))), 1).astype(int)
    think = rng.choice([1e-3, jobs]) * rng.uniform(0.2, 1.5, classes)
    if classes == 1:
        truth = [exact.one_class([*demand[0], think[0]], [*servers, np.inf], population[0])]
    else:
        truth = exact.mean_value_analysis(demand, think, population)
    design = {f"stations.{name}.servers": m for name, m in zip(STATIONS, servers, strict=True)}
    for k in range(classes):
        design[f"classes.c{k + 1}.population"] = population[k]
        design |= {f"classes.c{k + 1}.route.{j}.service.mean": x for j, x in enumerate([think[k], *demand[k]])}
    return design, truth


def errors(classes, most, count, dtype="float64"):
    """By design: the mean relative error in the classes' throughputs, which is also that in their cycle times."""
    rng = np.random.default_rng(classes)
    designs, truth = zip(*(drawn(rng, classes, most) for _ in range(count)), strict=True)
    paths = [f"classes.c{k + 1}.throughput" for k in range(classes)]
    found = qnjax.sweep(network(classes), pd.DataFrame(designs).astype(float), paths, dtype=dtype, progress=False)
    return np.abs(found[paths].to_numpy() / truth - 1).mean(1)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--dtype", default="float64")
    options = parser.parse_args()
    for classes, most in ((1, 1000), (2, 1000), (4, 60)):
        error = 100 * errors(classes, most, options.count, options.dtype)
        figures = f"mean {np.nanmean(error):.2f}%, worst {np.nanmax(error):.2f}%, unsettled {np.isnan(error).sum()}"
        print(f"{classes} classes, up to {most} jobs: {figures}", flush=True)


if __name__ == "__main__":
    main()
