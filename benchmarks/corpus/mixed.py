"""Draw networks whose times follow named laws, and simulate their waits and percentiles.

    python -m benchmarks.corpus.mixed PLAN [OUT]

The plans share no network: `training` and `shops` are for the fits, `ranges` for
setting the width of the ranges, and `test` for scoring.
"""

import argparse
import itertools
from typing import NamedTuple

import numpy as np

from benchmarks.corpus import families, files, lean

MIXES = ("lognormal", "any", "standard")
"""Lognormal services and gamma arrivals, a law drawn for each time, and no named law."""


class Plan(NamedTuple):
    seed: int
    families: dict
    """By family: how many networks, and a factor on the visits of each."""
    runs: list
    """Taken in turn: a mix of laws, and the visits that are simulated."""


_LONG = ("lognormal", 2.4e7)
_SCORING = Plan(
    13,
    dict.fromkeys(("line", "split_merge", "feedback", "multi_server", "routes", "reentrant"), (26, 1))
    | {"station": (60, 0.25), "paced": (18, 0.2), "wide": (18, 0.5), "fab": (6, 0.5)},
    [_LONG, ("any", 1e7), _LONG, _LONG, ("standard", 1e7), _LONG],
)
PLANS = {
    "training": Plan(
        11,
        {"line": (210, 1), "split_merge": (150, 1), "feedback": (150, 1), "multi_server": (150, 1)}
        | {"routes": (270, 1), "reentrant": (360, 1), "station": (600, 0.2), "paced": (120, 0.2)}
        | {"wide": (75, 0.4), "fab": (21, 0.5), "pool": (420, 0.06)},
        [(mix, 5e6) for mix in MIXES],
    ),
    "shops": Plan(
        17,
        {"reentrant": (1500, 1), "routes": (900, 1), "feedback": (360, 1), "multi_server": (420, 1)}
        | {"split_merge": (180, 1), "line": (180, 1), "fab": (90, 1)},
        [("standard", 3e6), ("standard", 3e6), ("lognormal", 3e6)],
    ),
    "ranges": _SCORING._replace(seed=19),
    "test": _SCORING,
}


def paced(rng):
    """Two to six nearly constant single servers in series, mostly fed by the clock."""
    model = families.line(rng)
    names = list(model["stations"])[:6]
    arrival = {"rate": 1.0, "scv": float(rng.choice([0, 0, 0, 0.02, 0.2, 1, 3]))}
    scvs, means = rng.choice([0, 0, 0, 0.01, 0.03, 0.1, 0.3], len(names)), 0.98 - 0.5 * rng.random(len(names)) ** 2
    stations = {
        name: {"servers": 1, "service": {"mean": round(float(mean), 3), "scv": float(scv)}}
        for name, mean, scv in zip(names, means, scvs, strict=True)
    }
    routing = {a: {b: 1.0} for a, b in itertools.pairwise(names)}
    return {"stations": stations, "classes": {"jobs": {"arrivals": {"s1": arrival}, "routing": routing}}}


def pool(rng):
    """One pool of servers with bursty arrivals, at which few jobs wait."""
    servers, scv = int(np.exp(rng.uniform(np.log(3), np.log(300)))), round(float(np.exp(rng.uniform(0, 3))), 2)
    rho = max(1 - rng.uniform(0.3, 2.2) * scv**0.4 / servers**0.5, rng.uniform(0.1, 0.4))
    service = {"mean": round(rho * servers, 3), "scv": float(rng.choice([0, 0, 0.1, 0.3, 1, 3]))}
    jobs = {"arrivals": {"s1": {"rate": 1.0, "scv": scv}}, "routing": {}}
    return {"stations": {"s1": {"servers": servers, "service": service}}, "classes": {"jobs": jobs}}


def _any_law(rng, scv):
    """Pareto's law only where simulation can find a mean wait."""
    laws = [None, "gamma", "lognormal", "weibull"] + ["uniform"] * (scv <= 1 / 3) + ["pareto"] * (scv <= 0.3)
    return laws[rng.integers(len(laws))]


def draw(family, number, seed, mix):
    """Model `number` of a family, with this mix of laws."""
    rng, own = np.random.default_rng([seed, number, len(family)]), {"paced": paced, "pool": pool}
    model = own[family](rng) if family in own else families.draw(family, number, seed)
    classes = model["classes"].values()
    services = [part["service"] for part in model["stations"].values() if "service" in part]
    services += [step["service"] for jobs in classes for step in jobs.get("route", ())]
    arrivals = [a for jobs in classes for a in ([jobs["arrival"]] if "route" in jobs else jobs["arrivals"].values())]
    for times, usual in ((services, "lognormal"), (arrivals, "gamma")):
        for time in times:
            law = {"lognormal": usual, "any": _any_law(rng, time["scv"])}.get(mix)
            time.update({"law": law} if law else {})
    return model


def case(family, number, plan):
    """None if the network is unstable, as re-entrant ones can be at utilisations below 1."""
    mix, visits = plan.runs[number % len(plan.runs)]
    model = draw(family, number, plan.seed, mix)
    if found := lean.simulated(model, visits * plan.families[family][1], [plan.seed, number]):
        rounded = {key: [float(f"{x:.4g}") for x in values] for key, values in found.items()}
        return {"name": f"{family}_{number + 1}", "family": family, "mix": mix, "model": model} | rounded
    return None


def path_of(plan):
    return files.DATA / f"mixed_{plan}.jsonl.gz"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("plan", choices=PLANS)
    parser.add_argument("out", nargs="?", help="a .jsonl or .jsonl.gz file; by default the committed one")
    options = parser.parse_args()
    plan, cases = PLANS[options.plan], []
    for family, (count, _) in plan.families.items():
        cases += filter(None, (case(family, number, plan) for number in range(count)))
        files.write(options.out or path_of(options.plan), cases)
        print(f"{family}: {len(cases)}", flush=True)


if __name__ == "__main__":
    main()
