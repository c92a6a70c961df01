"""A model document run by Ciw, an independent simulator. It covers the standard laws, routes, sampled steps
and the priorities of classes.
"""

import random
import time

import ciw
import numpy as np


def law(spec):
    mean, scv = spec["mean"] if "mean" in spec else 1 / spec["rate"], spec.get("scv", 1.0)
    if scv == 0:
        return ciw.dists.Deterministic(mean)
    if scv == 1:
        return ciw.dists.Exponential(1 / mean)
    return ciw.dists.Gamma(1 / scv, mean * scv) if scv < 1 else Hyperexponential(mean, scv)


class Hyperexponential(ciw.dists.Distribution):
    """Drawn directly, because Ciw's own goes through a general phase-type law and is slower."""

    def __init__(self, mean, scv):
        self.chance = (1 + ((scv - 1) / (scv + 1)) ** 0.5) / 2
        self.rates = 2 * self.chance / mean, 2 * (1 - self.chance) / mean

    def sample(self, t=None, ind=None):
        return random.expovariate(self.rates[random.random() >= self.chance])


class NextStep(ciw.dists.Distribution):
    """The service of the step of its route that a job has reached."""

    def sample(self, t=None, ind=None):
        return ind.services.pop(0).sample()


def _fixed_route(job, stations):
    """The first step must be one that every job takes."""
    names = list(stations)
    steps = [step if isinstance(step, dict) else {"station": step} for step in job["route"]]
    laws = [law(step.get("service") or stations[step["station"]]["service"]) for step in steps]

    def route(ind, simulation):
        taken = [
            k for k, step in enumerate(steps) if "probability" not in step or random.random() < step["probability"]
        ]
        ind.services = [laws[k] for k in taken]
        return [names.index(steps[k]["station"]) + 1 for k in taken[1:]]

    arrivals = [law(job["arrival"]) if name == steps[0]["station"] else None for name in names]
    return arrivals, [NextStep() for _ in names], ciw.routing.ProcessBased(route)


def _random_routing(job, stations):
    arrivals = [law(job["arrivals"][name]) if name in job["arrivals"] else None for name in stations]
    services = [law(job.get("service", {}).get(name) or stations[name]["service"]) for name in stations]
    matrix = [[float(job.get("routing", {}).get(a, {}).get(b, 0)) for b in stations] for a in stations]
    return arrivals, services, ciw.routing.TransitionMatrix(transition_matrix=matrix)


def run(model, duration, seed=0):
    """Each station's mean wait after a tenth of the time, the visits, and the CPU seconds of the event loop alone."""
    stations = model["stations"]
    parts = {
        name: (_fixed_route if "route" in job else _random_routing)(job, stations)
        for name, job in model["classes"].items()
    }
    keys = ("arrival_distributions", "service_distributions", "routing")
    levels = sorted({job.get("priority", 0) for job in model["classes"].values()}, reverse=True)
    network = ciw.create_network(
        priority_classes={name: levels.index(job.get("priority", 0)) for name, job in model["classes"].items()},
        number_of_servers=[station.get("servers", 1) for station in stations.values()],
        **{key: {name: part[k] for name, part in parts.items()} for k, key in enumerate(keys)},
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    started = time.process_time()
    simulation.simulate_until_max_time(duration)
    seconds = time.process_time() - started
    records = simulation.get_all_records()
    node, wait = np.array([(r.node - 1, r.waiting_time) for r in records if r.arrival_date > duration / 10]).T
    node = node.astype(int)
    return np.bincount(node, wait, len(stations)) / np.bincount(node, None, len(stations)), len(records), seconds
