"""The simulator against the answers that JMT stored in its own model files.

    python -m benchmarks.jmt FOLDER

An answer agrees if it differs by no more than JMT's stated precision (or its interval, if that is wider) plus our 95%
half-width. JMVA's answers are exact, and get 1%. Of a what-if on one rate or population, the last step is scored.
"""

import argparse
import warnings
from pathlib import Path

import jax
import numpy as np
from defusedxml import ElementTree

import qnjax


class Answers:
    """JMT's measures, as (value, relative half-width), from a simulation."""

    def __init__(self, network, visits):
        self.network, self.run = network, qnjax.simulate(network, precision=None, max_visits=visits, progress=False)
        self.flows = qnjax.Flows(network.designs())

    def system(self, kind, job):
        owner = f"classes.{job}" if job else "network"
        rate, time = self.run[f"{owner}.throughput"], self.run[f"{owner}.sojourn"]
        value = {"Throughput": rate, "Response Time": time, "Number of Customers": rate * time}.get(kind)
        return value, self.run[f"{owner}.sojourn_half_width"] / time

    def station(self, kind, name, job):
        structure, j = self.network.structure, self.network.stations.index(name)
        chosen = structure.visits.station == j
        if job:
            chosen &= structure.visits.owner == self.network.classes.index(job)
        rates = (self.flows.visit_count[:, 0] * self.run.throughput[structure.visits.owner])[chosen]
        if not rates.sum():
            return None, 0
        service = np.average(self.flows.visit_service[0][chosen, 0], weights=rates)
        path = f"classes.{job}.stations.{name}" if job else f"stations.{name}"
        wait, rate, servers = self.run[f"{path}.wait"], rates.sum(), self.network[f"stations.{name}.servers"]
        value = {
            "Queue Time": wait,
            "Response Time": wait + service,
            "Throughput": rate,
            "Utilization": rate * service / (servers if np.isfinite(servers) else 1),
            **dict.fromkeys(("Number of Customers", "Queue Length", "Queue length"), rate * (wait + service)),
        }.get(kind)
        return value, self.run[f"{path}.wait_half_width"] / (wait if kind == "Queue Time" else wait + service)

    def measure(self, kind, name, job):
        if kind.startswith("System "):
            return self.system(kind.removeprefix("System "), job)
        return self.station(kind, name, job) if name in self.network.stations else (None, 0)


def stored_by_jmva(root):
    if len(solutions := root.findall("solutions")) == 1:
        for station in solutions[0].iter("stationresults"):
            for job in station.iter("classresults"):
                for m in job:
                    place = m.get("measureType"), station.get("station"), job.get("customerclass")
                    yield place, float(m.get("meanValue")), 0.01


def stored_by_jsim(root):
    asked = {m.get("name"): m for m in root.iterfind("sim/measure")}
    for m in root.iterfind("results/measure"):
        job, node = m.get("referenceClass", "").replace("All classes", ""), m.get("referenceStation")
        kind = asked[m.get("name")].get("type") if m.get("name") in asked else m.get("name").rpartition("_")[2]
        last = m.findall("sample")[-1] if len(m) else {}
        if value := float(m.get("finalValue") or last.get("meanValue", 0)):
            interval = (float(last.get("upperBound", 0)) - float(last.get("lowerBound", 0))) / (2 * value)
            yield (kind, node, job), value, max(float(m.get("precision")), interval)


def last_step(root, network):
    """The changes of the last step of a what-if, {} if there is none, and None if we cannot tell."""
    fields = {x.get("name"): x.get("value") for x in root.iterfind("jmodel/parametric[@enabled='true']/field")}
    if not fields:
        return {}
    if any(len(m) != int(fields["Steps"]) for m in root.iterfind("results/measure")):
        return None
    if fields["Type"] == "Number of customers":
        return {f"classes.{fields['Class']}.population": float(fields["To"])}
    paths = network.paths(f"classes.{fields['Class']}.arrivals.*.rate")
    return {path: network[path] * float(fields["To"]) / sum(network[p] for p in paths) for path in paths}


def score(path, visits):
    try:
        network = qnjax.load(path)
        root = ElementTree.parse(path).getroot()
        stored = list((stored_by_jmva if path.suffix == ".jmva" else stored_by_jsim)(root))
        if not stored or (changes := last_step(root, network)) is None:
            return "loads; no answers to score"
        answers = Answers(network.replace(changes), visits)
    except qnjax.QnjaxError as error:
        return f"{type(error).__name__}: {error.cause}"
    agreed, missed = 0, []
    for place, theirs, allowed in stored:
        ours, noise = answers.measure(*place)
        if ours is not None and theirs:
            if abs(ours / theirs - 1) <= allowed + np.nan_to_num(noise):
                agreed += 1
            else:
                missed.append(f"{' '.join(filter(None, place))} {ours:.4g} for {theirs:.4g}")
    return f"{agreed} of {agreed + len(missed)} agree" + "".join(f"; {miss}" for miss in missed)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--visits", type=float, default=1e7)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", qnjax.QnjaxWarning)
    for path in sorted(options.folder.iterdir()):
        print(f"{path.name}: {score(path, options.visits)}", flush=True)


if __name__ == "__main__":
    main()
