"""The throughput that `optimize` loses against simulating every allocation of places: python -m benchmarks.buffers

Each line has a budget of places to share among the stations behind the first. All allocations are simulated briefly
with common random numbers. The leaders and the chosen one are then simulated at length from another seed, so that the
best is not merely the luckiest.
"""

import argparse
import itertools
import warnings

import jax
import numpy as np

import qnjax
from qnjax.compiling import compile_quickly

THROUGHPUT = "network.throughput"
SEED, LEADERS = 1601, 4


def random_line(size, random):
    """Stations that block, behind one that turns away what it has no room for; often with more demand than capacity."""
    servers = random.choice([1, 1, 1, 2], size)
    stations = {
        f"s{k + 1}": {
            "servers": int(servers[k]),
            "service": {"mean": servers[k] * random.uniform(0.6, 1), "scv": random.choice([0.1, 0.25, 0.5, 1, 2])},
            "capacity": int(servers[k]) + 2,
            "when_full": "block" if k else "drop",
        }
        for k in range(size)
    }
    jobs = {"arrival": {"rate": random.uniform(0.9, 2.0)}, "route": list(stations)}
    return qnjax.from_dict({"stations": stations, "classes": {"jobs": jobs}})


def loss(line, spare, method):
    """The share of the best simulated throughput that the chosen allocation loses, and how many there are."""
    paths, least = line.paths("stations.*.capacity")[1:], line["stations.*.servers"][1:].astype(int)
    best = qnjax.optimize(line, paths, budget=least.sum() + spare, method=method)
    shares = (share for share in itertools.product(range(spare + 1), repeat=len(paths)) if sum(share) == spare)
    allocations, chosen = [tuple(least + share) for share in shares], tuple(best.design.values())

    def simulated(allocation, seed, visits):
        changed = line.replace(dict(zip(paths, allocation, strict=True)))
        return float(qnjax.simulate(changed, seed=seed, precision=1e-6, max_visits=visits, progress=False)[THROUGHPUT])

    leaders = sorted(allocations, key=lambda allocation: -simulated(allocation, 0, 4e5))[:LEADERS]
    throughputs = {allocation: simulated(allocation, 1, 4e6) for allocation in {chosen, *leaders}}
    return 1 - throughputs[chosen] / max(throughputs.values()), len(allocations)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--lines", type=int, default=10, help="of each length")
    parser.add_argument("--lengths", type=int, nargs="+", default=[3, 4, 5])
    parser.add_argument("--method")
    arguments = parser.parse_args()
    compile_quickly()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", qnjax.QnjaxWarning)
    for size in arguments.lengths:
        random = np.random.default_rng([SEED, size])
        found = [
            loss(random_line(size, random), int(random.integers(2, 13 - size)), arguments.method)
            for _ in range(arguments.lines)
        ]
        losses, counts = np.array(found).T
        print(
            f"{size} stations, {len(losses)} lines, up to {counts.max():.0f} allocations: "
            f"loses {losses.mean():.2%} on average and {losses.max():.2%} at most",
            flush=True,
        )


if __name__ == "__main__":
    main()
