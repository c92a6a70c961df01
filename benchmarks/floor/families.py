"""Families of random networks with the keys of the factory floor. Each function draws one model document.

Most take a FIFO network from `benchmarks.corpus.families` and add keys to it, at about the same utilisations.
"""

import numpy as np

from benchmarks.corpus import families as fifo


def _round(x):
    return float(f"{x:.4g}")


def _between(rng, low, high):
    """Evenly in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _services(model, name):
    steps = [step for job in model["classes"].values() for step in job.get("route", ()) if step["station"] == name]
    return [owner["service"] for owner in steps or [model["stations"][name]]]


def _stretch(model, name, factor):
    for service in _services(model, name):
        service["mean"] = _round(service["mean"] * factor)


def _some(rng, model, share):
    """About this share of the stations that have a queue, and at least one."""
    names = [name for name, station in model["stations"].items() if station.get("servers") != "inf"]
    return [name for name in names if rng.random() < share] or [names[rng.integers(len(names))]]


def _shop(rng, classes=1):
    while len((model := (fifo.routes if rng.random() < 0.55 else fifo.reentrant)(rng))["classes"]) < classes:
        pass
    if rng.random() < 0.2:
        for name in _some(rng, model, 0.5):
            factor = int(rng.choice([2, 3, 5, 10]))
            model["stations"][name]["servers"] *= factor
            _stretch(model, name, factor)
    return model


def _any(rng):
    kinds = (_shop, _shop, _shop, fifo.line, fifo.line, fifo.split_merge, fifo.feedback, fifo.multi_server)
    return kinds[rng.integers(len(kinds))](rng)


def _rank(rng, model):
    levels, by_step = rng.choice([2, 3, 3, 4]), rng.random() < 0.15
    for job, rank in zip(model["classes"].values(), rng.permutation(8) % levels, strict=False):
        job["priority"] = int(rank)
        for step in job.get("route", ()) if by_step else ():
            step["priority"] = int(rng.integers(levels))
    return model


def _discipline(rng, model, discipline, share):
    for name in _some(rng, model, share):
        model["stations"][name]["discipline"] = discipline
    return model


def _batch(rng, model, name, full=0.35):
    most = int(rng.choice([2, 3, 4, 4, 5, 6, 6, 8, 10, 16]))
    least = most if rng.random() < full else int(rng.choice([1, 1, max(most // 2, 1), rng.integers(1, most)]))
    model["stations"][name]["batch"] = most if least == most else {"min": least, "max": most}
    _stretch(model, name, most * rng.choice([1, 1, rng.uniform(0.5, 1)]))
    steps = [step for job in model["classes"].values() for step in job.get("route", ()) if step["station"] == name]
    for step in steps if rng.random() < 0.25 else ():
        step |= {"family": "all", "service": dict(steps[0]["service"], mean=min(s["service"]["mean"] for s in steps))}


def _group(rng, model, share):
    for job in model["classes"].values():
        for arrival in [job["arrival"]] if "arrival" in job else job["arrivals"].values():
            if rng.random() < share:
                arrival["batch"] = int(rng.choice([2, 2, 3, 4, 5, 8]))


def _stops(rng, model, name, kinds, lost, lengths):
    """Stops of these kinds, which take about the share `lost` each and last so many services."""
    station, service = model["stations"][name], np.mean([s["mean"] for s in _services(model, name)])
    per_job = service / np.max(
        list(station["batch"].values()) if isinstance(station.get("batch"), dict) else station.get("batch", 1)
    )
    left = 1.0
    for kind in kinds:
        share, length = rng.uniform(*lost), _round(_between(rng, *lengths) * np.sqrt(service * per_job))
        time = {"mean": length, "scv": float(rng.choice([0, 0.01, 0.02, 0.02, 0.25, 1]))}
        if kind == "failure":
            scv = float(rng.choice([1, 1, 1, 1, 0.25, 2]))
            station["breakdowns"] = {
                "mtbf": _round(length * (1 / share - 1)),
                "mttr": length,
                "repair_scv": scv,
                "by": "clock",
            }
        elif kind == "clock":
            station.setdefault("maintenance", []).append({"every": _round(length / share), "time": time})
        else:  # as many jobs as a fully busy server does in that time
            station.setdefault("maintenance", []).append({"jobs": int(np.ceil(length / share / per_job)), "time": time})
        left -= share
    _stretch(model, name, left * (1 - (1 - left) * rng.uniform(0, 0.3)))


def _maintain(rng, model, share):
    for name in _some(rng, model, share):
        if model["stations"][name].get("discipline") != "sharing":
            kinds = rng.choice(["failure", "clock", "jobs"], rng.choice([1, 1, 1, 2]), replace=False)
            _stops(rng, model, name, kinds, (0.02, 0.16), (0.7, 60))
    for name in _some(rng, model, 0.3):
        mean = _services(model, name)[0]["mean"] * _between(rng, 0.3, 4)
        model["stations"][name]["delay"] = {"mean": _round(mean), "scv": float(rng.choice([0, 0.25, 1]))}
    return model


def priority(rng):
    """Classes on fixed routes, with two to four priorities by class or by step."""
    return _rank(rng, _shop(rng, 2))


def preemptive(rng):
    """The same, where most stations interrupt a service."""
    return _discipline(rng, priority(rng), "preemptive", 0.75)


def sharing(rng):
    """Any network, with processor sharing at most stations."""
    return _discipline(rng, _any(rng), "sharing", 0.6)


def batches(rng):
    """Any network, with batches at some stations and groups in some streams."""
    model = _any(rng)
    for name in _some(rng, model, 0.25):
        _batch(rng, model, name)
    _group(rng, model, 0.2)
    return model


def maintenance(rng):
    """Any network, with failures by the clock, maintenance and delays."""
    return _maintain(rng, _any(rng), 0.6)


def round_robin(rng):
    """One to three stages, each of which deals its jobs in turn to two to five stations, evenly or not."""
    stations, routing, dispatch = {}, {}, {}

    def add(name, rate, rho):
        servers = int(rng.choice([1, 1, 1, 1, 2, 4]))
        scv = float(rng.choice(fifo.SCVS[fifo.SCVS <= 4]))
        stations[name] = {"servers": servers, "service": {"mean": _round(rho * servers / rate), "scv": scv}}

    add(last := "in", 1, rng.uniform(0.2, 0.8))
    for stage in "abc"[: rng.integers(1, 4)]:
        weights = rng.integers(1, 2 if rng.random() < 0.6 else 5, rng.integers(2, 6 if stage < "c" else 3))
        routing[last] = {f"{stage}{k}": float(weight / weights.sum()) for k, weight in enumerate(weights)}
        dispatch[last] = "round-robin"
        for name, share in routing[last].items():
            add(name, share, rng.uniform(0.5, 0.92))
            routing[name] = {f"{stage}_out": 1.0}
        add(last := f"{stage}_out", 1, rng.uniform(0.3, 0.85))
    arrivals = {"in": {"rate": 1.0, "scv": float(rng.choice(fifo.SCVS))}}
    return {"stations": stations, "classes": {"jobs": {"arrivals": arrivals, "routing": routing, "dispatch": dispatch}}}


def combined(rng):
    """All the keys at once."""
    model = round_robin(rng) if rng.random() < 0.15 else _rank(rng, _shop(rng, 2))
    for name, station in model["stations"].items():
        if (kind := rng.random()) < 0.2:
            _batch(rng, model, name)
        elif kind < 0.5:
            station["discipline"] = str(rng.choice(["preemptive", "sharing", "fifo"]))
    _group(rng, model, 0.15)
    return _maintain(rng, model, 0.4)


def plant(rng):
    """A small wafer fab: long re-entrant routes through large pools, with long stops, furnaces and urgent lots."""
    size, products = int(rng.integers(14, 33)), int(rng.integers(1, 4))
    urgent, length = rng.random() < 0.75, int(rng.integers(2 * size, 5 * size))
    length = min(length, 380 // (products * (1 + urgent)))
    flow = rng.choice(size, length, p=rng.dirichlet(np.full(size, 1.5)))
    paths = [flow[rng.random(length) < rng.uniform(0.6, 1)] for _ in range(products)]
    visits = np.bincount(np.concatenate(paths), minlength=size) / products
    typical = np.exp(rng.normal(0, 0.7, size)) * _between(rng, 0.7, 4)
    servers = np.clip(np.round(visits * typical), 1, 150)
    servers[0] = np.inf if rng.random() < 0.4 else servers[0]
    scvs = np.where(rng.random(size) < 0.8, rng.uniform(0, 0.02, size), rng.uniform(0, 1, size))
    sampled, spread, release = rng.random(size) < 0.12, rng.uniform(0.1, 0.6), float(rng.choice([0, 0, 0, 0.25, 1]))
    rho = np.minimum(0.97 - 0.55 * rng.random(size) ** 2, 1 - 0.09 / np.sqrt(servers))

    def service(j):
        return (
            np.exp(rng.uniform(-spread, spread)),
            _round(scvs[j]),
            round(rng.uniform(0.1, 0.9), 2) if sampled[j] else 1.0,
        )

    model = fifo._fixed_routes(
        rng, paths, servers, rho, lambda: {"rate": _round(rng.uniform(0.5, 1)), "scv": release}, service
    )
    furnaces = rng.choice([0, 0.1, 0.1, 0.2])
    for name in _some(rng, model, 0.9):
        station = model["stations"][name]
        if rng.random() < furnaces:
            most = int(rng.integers(3, 8))
            station["batch"] = {"min": int(rng.choice([1, most - 2, most - 1, most - 1, most])), "max": most}
            _stretch(model, name, most * rng.uniform(0.85, 1))
        plans = [rng.choice(["clock", "jobs"])] * int(rng.integers(0, 4))
        _stops(rng, model, name, ["failure"], (0.005, 0.08), (1.5, 30))
        _stops(rng, model, name, plans, (0.005, 0.06), (4, 80))
        station["delay"] = {"mean": _round(_between(rng, 0.05, 1)), "scv": 0.0}
    share = _between(rng, 0.015, 0.2)
    for name, job in list(model["classes"].items()) if urgent else ():
        for k, step in enumerate(job["route"]):
            step |= {"family": f"{name} {k}"} if "batch" in model["stations"][step["station"]] else {}
        rate, job["arrival"]["rate"] = job["arrival"]["rate"], _round(job["arrival"]["rate"] * (1 - share))
        model["classes"][f"hot_{name}"] = job | {
            "arrival": {"rate": _round(rate * share), "scv": release},
            "priority": 1,
        }
    return model


def station(rng):
    """One station under Poisson arrivals, with stops or with batches that need not be full."""
    stopping = rng.random() < 0.6
    servers = 1 if rng.random() < 0.2 else round(_between(rng, 1.5, 80 if stopping else 16))
    rho, scv = 1 - rng.uniform(0.07, 0.7) / servers**0.3, float(rng.choice([0, 0, 0.02, 0.25, 0.5, 1, 2, 4]))
    stations = {"s1": {"servers": servers, "service": {"mean": _round(rho * servers), "scv": scv}}}
    model = {"stations": stations, "classes": {"jobs": {"arrivals": {"s1": {"rate": 1.0}}, "routing": {}}}}
    if stopping:
        _stops(
            rng,
            model,
            "s1",
            rng.choice(["failure", "clock", "jobs"], rng.choice([1, 1, 2, 3]), replace=False),
            (0.01, 0.13),
            (0.7, 60),
        )
    else:
        _batch(rng, model, "s1", full=0.1)
    return model


FAMILIES = {
    f.__name__: f for f in (priority, preemptive, sharing, batches, maintenance, round_robin, combined, plant, station)
}


def draw(family, number, seed):
    """Model `number` of a family. Different seeds give unrelated corpora."""
    return FAMILIES[family](np.random.default_rng([seed, 100 + list(FAMILIES).index(family), number]))
