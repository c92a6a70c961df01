"""How often the simulator's intervals hold the truth.

python -m benchmarks.simulation_accuracy corpus [--visits N]       against the corpus's own simulated waits
python -m benchmarks.simulation_accuracy coverage [--seeds N]      against exact M/G/1 and M/M/m waits
python -m benchmarks.simulation_accuracy model MODEL REFERENCE     against a JSON file of arrival_rate, wait, half_width
"""

import argparse
import json
import math
import resource
import time
from pathlib import Path

import numpy as np

import qnjax
from benchmarks.simulation import corpus
from qnjax.simulation.simulate import simulate


def agreement(result, reference):
    """For each station, whether the two waits differ by no more than the 95% half-width of their difference."""
    return np.abs(result.wait - reference["wait"]) <= np.hypot(result.wait_half_width, reference["half_width"]) + 1e-9


def check_corpus(arguments):
    agreed, settled = {}, 0
    for seed, case in enumerate(corpus()):
        network = qnjax.from_dict(case["model"])
        result = simulate(network, seed=seed, precision=None, max_visits=arguments.visits, progress=False)
        settled += result.run.settled
        for group in (case["family"], "all"):
            agreed.setdefault(group, []).extend(agreement(result, case))
    for group in sorted(agreed, key=lambda group: group == "all"):
        print(f"{group:14}{sum(agreed[group]):4} of {len(agreed[group]):3} waits agree: {np.mean(agreed[group]):.1%}")
    print(f"{settled} of {len(corpus())} runs settled")


def exact_wait(rho, scv, servers):
    """Pollaczek and Khinchine's formula for one server, or Erlang's for exponential service, at mean service 1."""
    load = rho * servers
    busy = load**servers / math.factorial(servers) / (1 - rho)
    delayed = busy / (busy + sum(load**k / math.factorial(k) for k in range(servers)))
    return delayed * (1 + scv) / (2 * servers * (1 - rho))


def check_coverage(arguments):
    cases = {"M/D/1": (0.5, 0, 1), "M/E4/1": (0.7, 0.25, 1), "M/H2/1": (0.5, 4, 1), "M/M/1": (0.8, 1, 1)}
    cases |= {"M/M/4": (0.7, 1, 4), "M/M/10": (0.8, 1, 10)}
    shares = []
    for k, (name, (rho, scv, servers)) in enumerate(cases.items()):
        network, truth = (
            qnjax.line([1.0], scv, arrival_rate=rho * servers, servers=servers),
            exact_wait(rho, scv, servers),
        )
        seeds = range(k * arguments.seeds, (k + 1) * arguments.seeds)
        runs = (simulate(network, seed=seed, precision=arguments.precision, progress=False) for seed in seeds)
        wait, width = np.array([(run.wait[0], run.wait_half_width[0]) for run in runs]).T
        shares.append(np.mean(np.abs(wait - truth) <= width))
        print(
            f"{name:7} at {rho}: {shares[-1]:.1%} of {len(wait)} intervals cover; bias {wait.mean() / truth - 1:+.2%}"
        )
    print(f"all: {np.mean(shares):.1%}")


def check_model(arguments):
    reference, started = json.loads(arguments.reference.read_text()), time.perf_counter()
    result = simulate(qnjax.load(arguments.model), precision=arguments.precision)
    total, wanted = result.queue_length.sum(), np.dot(reference["arrival_rate"], reference["wait"])
    print(f"total queue length {total:.2f}, reference {wanted:.2f}: {total / wanted - 1:+.2%}")
    print(f"{agreement(result, reference).mean():.1%} of the waits agree; {result.status_name}")
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    seconds = time.perf_counter() - started
    print(f"{result.run.visits:,} visits, {seconds:.0f} s, {time.process_time():.0f} CPU s, {memory:.0f} MiB")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    of_corpus, of_coverage, of_model = (commands.add_parser(name) for name in ("corpus", "coverage", "model"))
    of_corpus.add_argument("--visits", type=float, default=8e6)
    of_corpus.set_defaults(check=check_corpus)
    of_coverage.add_argument("--seeds", type=int, default=100)
    of_coverage.add_argument("--precision", type=float, default=0.05)
    of_coverage.set_defaults(check=check_coverage)
    of_model.add_argument("model", type=Path)
    of_model.add_argument("reference", type=Path)
    of_model.add_argument("--precision", type=float, default=0.05)
    of_model.set_defaults(check=check_model)
    arguments = parser.parse_args()
    arguments.check(arguments)


if __name__ == "__main__":
    main()
