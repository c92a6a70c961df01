"""The default method beside replays of traces into pools: python -m benchmarks.trace_pools [TRACE ...]

Each trace, those generated here and those named, feeds 1 to 64 servers at loads of 0.3 to 0.9: directly, and behind
another pool. The replays are written here in plain terms, and share no code or random numbers with the method.
"""

import argparse
import heapq
import itertools
import tempfile
from pathlib import Path

import jax
import numba
import numpy as np
import pandas as pd

import qnjax
from qnjax.compiling import compile_quickly
from qnjax.methods.spectral.diagnostics import SHORT, WIDE

SERVERS, LOADS, SCVS = (1, 3, 8, 20, 64), (0.3, 0.5, 0.72, 0.9), (0.0, 0.5, 1.0, 2.0)
JOBS, REPLAYED = 20_000, 200_000


def generated(rng):
    def poisson(rates, length):
        return np.sort(
            np.concatenate([length * (k + rng.random(rng.poisson(r * length))) for k, r in enumerate(rates)])
        )

    yield "daily cycle", poisson(1 + 0.6 * np.sin(np.arange(200) * np.pi / 20), JOBS / 200)
    yield "busy spells", poisson(np.where(rng.random(100) < 0.1, 3.0, 0.8), JOBS / 100)
    yield "heavy-tailed gaps", np.cumsum(rng.lognormal(0, 1.7, JOBS))
    yield "batches", np.repeat(np.cumsum(rng.exponential(size=JOBS // 6)), rng.geometric(1 / 6, JOBS // 6))
    yield "nearly regular", np.cumsum(rng.gamma(4, size=JOBS))


@numba.njit(cache=True)
def departures(arrivals, services, servers):
    free, done = [0.0] * servers, np.empty(len(arrivals))
    for job in np.argsort(arrivals, kind="mergesort"):
        done[job] = max(arrivals[job], free[0]) + services[job]
        heapq.heapreplace(free, done[job])
    return done


def replay(gaps, design, rng):
    """The mean waits at the two pools, and the 95th percentile of the sojourn, after a first round."""
    start = times = np.cumsum(np.tile(gaps, 1 + REPLAYED // len(gaps)))
    waits = []
    for servers, mean, scv in design.reshape(2, 3):
        if scv > 1:
            share = (1 + ((scv - 1) / (scv + 1)) ** 0.5) / 2
            services = rng.exponential(size=len(times)) / np.where(rng.random(len(times)) < share, share, 1 - share)
        else:
            services = rng.gamma(1 / scv, size=len(times)) if scv else np.ones(len(times))
        services *= mean / services.mean()
        done = departures(times, services, int(servers))
        waits.append((done - services - times)[len(gaps) :].mean())
        times = done
    return [*waits, np.quantile((times - start)[len(gaps) :], 0.95)]


def compare(path, rng):
    """A row for each design and quantity: the replay, the method's value, and for a wait its range."""
    stations = {name: {"service": {"mean": 0.5, "scv": 1.0}} for name in "ab"}
    jobs = {"arrival": {"trace": str(path), "rate": 1.0}, "route": ["a", "b"]}
    network = qnjax.from_dict({"stations": stations, "classes": {"jobs": jobs}})
    pools = list(itertools.product(SERVERS, LOADS))
    pairs = [pair for _ in range(2) for pair in zip(pools, rng.permutation(pools), strict=True)]
    designs = np.array([[x for m, rho in pair for x in (m, m * rho, rng.choice(SCVS))] for pair in pairs])
    paths = [f"stations.{name}.{key}" for name in "ab" for key in ("servers", "service.mean", "service.scv")]
    metrics = ["stations.*.wait", "stations.*.wait_low", "stations.*.wait_high", "classes.jobs.sojourn_p95"]
    found = qnjax.sweep(network, pd.DataFrame(designs, columns=paths), metrics=metrics)
    gaps = np.append(network.structure.streams[0].trace.gaps, 1.0)
    first, second, sojourn = np.array([replay(gaps, design, rng) for design in designs]).T
    tables = {"sojourn_p95": {"replay": sojourn, "value": found[metrics[-1]], "floor": 0.0}}
    for label, name, truth in (("first pool", "a", first), ("second pool", "b", second)):
        columns = {key: found[f"stations.{name}.wait{end}"] for key, end in _ENDS.items()}
        tables[label] = {"replay": truth, "floor": SHORT * found[f"stations.{name}.service.mean"], **columns}
    return pd.concat({label: pd.DataFrame(table) for label, table in tables.items()})


_ENDS = {"value": "", "low": "_low", "high": "_high"}


def summary(table):
    ratio = (table["value"] + table["floor"]) / (table["replay"] + table["floor"])
    off, warned = (ratio > 2) | (ratio < 0.5), table["high"] + table["floor"] > WIDE * (table["low"] + table["floor"])
    covered = (table["low"] - 1e-6 <= table["replay"]) & (table["replay"] <= table["high"] + 1e-6)
    return pd.Series(
        {
            "median error, %": 100 * abs(ratio - 1).median(),
            "least ratio": ratio.min(),
            "most": ratio.max(),
            "off by 2": off.sum(),
            "with no warning": (off & ~warned).sum(),
            "warned, %": 100 * warned.mean(),
            "in range, %": 100 * covered[table["low"].notna()].mean(),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("traces", nargs="*", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    compile_quickly()
    jax.config.update("jax_enable_x64", True)
    rng, paths = np.random.default_rng(options.seed), {}
    with tempfile.TemporaryDirectory() as folder:
        for name, times in generated(rng):
            paths[name] = Path(folder) / f"{name}.csv"
            np.savetxt(paths[name], times, header="time", comments="")
        paths |= {path.name: path for path in options.traces}
        table = pd.concat({name: compare(path, rng) for name, path in paths.items()})
    for levels in ([1, 0], 1):
        print(table.groupby(level=levels).apply(summary).round(2).to_string())


if __name__ == "__main__":
    main()
