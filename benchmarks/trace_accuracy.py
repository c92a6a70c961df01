"""Predictions from a trace, beside its replay: python -m benchmarks.trace_accuracy [TRACE]

With a TRACE, every method on a line of two stations that it feeds. Without, the approximations of `qnjax traffic` on
simulated traces.
"""

import argparse
import warnings

import jax
import numpy as np
import pandas as pd

import qnjax
from qnjax.methods.registry import METHODS
from qnjax.simulation.simulate import simulate
from qnjax.traffic.predictions import APPROXIMATIONS

LINES = ((0.1, 0.3), (0.3, 0.6), (0.6, 0.3), (0.6, 0.9), (0.9, 0.6))
LOADS = (0.3, 0.5, 0.7, 0.9)
JOBS = 2_000_000


def line(trace):
    """The mean waits at two single servers, whose service times have SCVs 0.5 and 1."""
    stations = {"first": {"service": {"mean": 1.0, "scv": 0.5}}, "second": {"service": {"mean": 1.0}}}
    network = qnjax.from_dict(
        {"stations": stations, "classes": {"job": {"arrival": {"trace": trace}, "route": list(stations)}}}
    )
    gap, columns = 1 / network.structure.streams[0].trace.rate, {}
    for loads in LINES:
        design = network.replace(
            {f"stations.{k}.service.mean": rho * gap for k, rho in zip(stations, loads, strict=True)}
        )
        replayed = simulate(design, precision=None, max_visits=2e7, progress=False)
        waits = {"replay": replayed.wait, "half-width": replayed.wait_half_width}
        waits |= {method: qnjax.evaluate(design, method).wait for method in METHODS}
        columns[f"{loads[0]}, {loads[1]}"] = {name: f"{a:.3g}, {b:.3g}" for name, (a, b) in waits.items()}
    return pd.DataFrame(columns).rename_axis(columns="utilizations")


def simulated_traces(random):
    def bursty(*shape):  # SCV 5.5
        return random.exponential(np.where(random.random(shape) < 0.9, 0.5, 5.5))

    yield "Erlang-2 renewal", np.cumsum(random.gamma(2, size=JOBS))
    yield "bursty renewal", np.cumsum(bursty(JOBS))
    yield "8 bursty sources", np.sort(np.cumsum(bursty(8, JOBS // 7), axis=1), axis=None)[:JOBS]
    phases = np.repeat(np.resize([0.6, 3.0], JOBS // 20), random.geometric(np.resize([1 / 50, 1 / 10], JOBS // 20)))
    yield "modulated Poisson", np.cumsum(random.exponential(np.resize(phases, JOBS)))
    yield "batches of 4", np.repeat(np.cumsum(random.exponential(size=JOBS // 4)), 4)


def approximations():
    """The mean and the worst error of the wait over `LOADS`, with exponential service."""
    rows = {}
    for name, times in simulated_traces(np.random.default_rng(0)):
        waits = qnjax.analyze_trace(times, loads=LOADS).waits
        errors = {method: waits[method] / waits["replay"] - 1 for method in APPROXIMATIONS}
        rows[name] = {k: f"{e.abs().mean():.0%} / {e[e.abs().idxmax()]:+.0%}" for k, e in errors.items()}
    return pd.DataFrame(rows).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", nargs="?")
    trace = parser.parse_args().trace
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", qnjax.QnjaxWarning)
    print((line(trace) if trace else approximations()).to_string())


if __name__ == "__main__":
    main()
