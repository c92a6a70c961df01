"""Families of random networks in which congestion changes the flows. Each function draws one model document."""

import numpy as np

from benchmarks.corpus import families as plain
from benchmarks.corpus.families import _round, _scv

PLACES = (0, 1, 2, 3, 5, 10, 20)


def _between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _services(model):
    """Each service, with its station, its class's name and the rate at which it is asked for if nothing is lost."""
    names = list(model["stations"])
    for name, job in model["classes"].items():
        if "route" in job:
            for step in job["route"]:
                yield step["service"], step["station"], name, job["arrival"]["rate"] * step.get("probability", 1)
        else:
            routing = np.array([[job["routing"].get(i, {}).get(j, 0) for i in names] for j in names])
            outside = [job["arrivals"].get(j, {"rate": 0})["rate"] for j in names]
            for j, rate in zip(names, np.linalg.solve(np.eye(len(names)) - routing, outside), strict=True):
                yield model["stations"][j]["service"], j, name, rate


def _load(model, station, rho=None):
    """The station's mean service time, after scaling it to this load on each server."""
    asked = [(service, rate) for service, j, _, rate in _services(model) if j == station]
    work = sum(service["mean"] * rate for service, rate in asked)
    factor = 1 if rho is None else rho * model["stations"][station]["servers"] / work
    for service, _ in asked:
        service["mean"] = _round(service["mean"] * factor)
    return factor * work / sum(rate for _, rate in asked)


def _patience(rng, mean):
    return {
        "mean": _round(mean * _between(rng, 0.2, 12)),
        "scv": float(rng.choice([0.1, 0.5, 0.5, 1, 1, 1, 1, 2, 2, 4])),
    }


def _limited(rng, keys):
    """An open network in which about half of the stations have a limit, and many of those are offered too much."""
    bases = (plain.line, plain.split_merge, plain.feedback, plain.multi_server, plain.routes, plain.reentrant)
    model = rng.choice(bases, p=(0.14, 0.12, 0.14, 0.2, 0.33, 0.07))(rng)
    chosen = rng.random(len(model["stations"])) < 0.45
    chosen[rng.integers(len(chosen))] = True
    for name in np.array(list(model["stations"]))[chosen]:
        station, mean = (
            model["stations"][name],
            _load(model, name, rng.uniform(0.6, 1.4) if rng.random() < 0.7 else None),
        )
        given = keys[rng.integers(len(keys))]
        if "capacity" in given:
            station["capacity"] = station["servers"] + int(rng.choice(PLACES[int("patience" in given) :]))
        if "patience" in given:
            station["patience"] = _patience(rng, mean)
    return model


def loss(rng):
    """Stations that drop the jobs for which they have no room."""
    return _limited(rng, [("capacity",)])


def patience(rng):
    """Stations whose waiting jobs give up."""
    return _limited(rng, [("patience",)])


def both(rng):
    """Stations with a capacity, a patience, or the two."""
    return _limited(rng, [("capacity",), ("patience",), ("capacity", "patience"), ("capacity", "patience")])


def desk(rng):
    """One station of up to 200 servers, with a capacity, a patience or both, from a light load to a heavy overload."""
    servers = 1 if rng.random() < 0.25 else round(_between(rng, 2, 200))
    rho = np.exp(rng.normal(-0.03, 0.5 / servers**0.35))
    scv = _round(_between(rng, 0.05, 20)) if rng.random() < 0.3 else _scv(rng)
    station, kind = {"servers": servers, "service": {"mean": _round(rho * servers), "scv": scv}}, rng.random()
    if kind < 0.6:
        station["capacity"] = servers + int(_between(rng, 1, 80)) - (kind < 0.4)
    if kind > 0.4:
        station["patience"] = _patience(rng, rho * servers / rng.choice([1, 4]))
    arrival = {"rate": 1.0, "scv": 1.0 if rng.random() < 0.25 else _scv(rng)}
    return {"stations": {"s1": station}, "classes": {"jobs": {"arrivals": {"s1": arrival}, "routing": {}}}}


def blocking(rng):
    """A line of two to ten stations. The first drops the jobs for which it has no room, and the others block."""
    size, rate = int(rng.integers(2, 11)), _round(rng.uniform(0.2, 1))
    servers = rng.choice([1, 1, 2, 3], size) if rng.random() < 0.75 else np.ones(size, int)
    load = rng.uniform(0.6, 1.1, size) * (1 if rng.random() < 0.7 else _between(rng, 0.5, 3))
    stations = {
        f"s{j + 1}": {
            "servers": int(m),
            "service": {"mean": _round(load[j] * m / rate), "scv": _scv(rng, 4.0)},
            "capacity": int(m + rng.choice([0, 0, 1, 1, 2, 2, 3, 5, 5, 10, 10, 20])),
        }
        | ({"when_full": "block"} if j else {})
        for j, m in enumerate(servers)
    }
    routing = {f"s{j}": {f"s{j + 1}": 1.0} for j in range(1, size)}
    jobs = {"arrivals": {"s1": {"rate": rate, "scv": _scv(rng)}}, "routing": routing}
    return {"stations": stations, "classes": {"jobs": jobs}}


def wide_blocking(rng):
    """Such lines with large pools, scrap, equal stations, and buffers that are unlimited or drop."""
    model = blocking(rng)
    stations, jobs = list(model["stations"].values()), model["classes"]["jobs"]
    rate, scv = jobs["arrivals"]["s1"]["rate"], _scv(rng, 2.0) if rng.random() < 0.4 else None
    unlimited = rng.random(len(stations)) < rng.choice([0, 0.3])
    unlimited[0], unlimited[-1] = rng.random() < 0.35, False
    level = rng.uniform(0.3, 0.6) if unlimited.any() else _between(rng, 0.6, 3)
    for station, free in zip(stations, unlimited, strict=True):
        more = int(rng.choice([0, 0, 0, 0, 3, 10]))
        station["servers"] += more
        station["capacity"] += more + (20 if rng.random() < 0.1 else 0)
        station["service"]["mean"] = _round(level * rng.uniform(0.85, 1.1) * station["servers"] / rate)
        station["service"]["scv"] = station["service"]["scv"] if scv is None else scv
        if free or (rng.random() < 0.08 and station is not stations[-1]):
            station.pop("when_full", None)
        if free:
            del station["capacity"]
    for row in jobs["routing"].values():
        row.update({name: round(rng.uniform(0.7, 1), 2) for name in row if rng.random() < 0.15})
    return model


def _close(rng, model, most):
    """Give some classes a population in place of their arrivals, and leave the others at most 80% of any station."""
    names = list(model["classes"])
    closing = names if rng.random() < 0.55 else names[: rng.integers(1, max(len(names) // 2, 1) + 1)]
    load = dict.fromkeys(model["stations"], 0.0)
    for service, j, name, rate in _services(model):
        load[j] += (name not in closing) * rate * service["mean"] / model["stations"][j]["servers"]
    jobs = _between(rng, 2, most)
    for name, job in model["classes"].items():
        if name not in closing:
            job["arrival"]["rate"] = _round(job["arrival"]["rate"] * min(1, 0.8 / max(load.values())))
            continue
        job["population"] = max(1, round(jobs / len(closing) ** 0.5 * rng.uniform(0.5, 1.5)))
        if job.pop("arrival", None) is None:
            job["start"] = next(iter(job.pop("arrivals")))
    if rng.random() < 0.25 and "route" in (first := model["classes"][names[0]]):
        model["stations"]["think"] = {"servers": "inf"}
        work = sum(step["service"]["mean"] for step in first["route"])
        for name in closing:
            think = {"mean": _round(work * _between(rng, 0.3, 5)), "scv": _scv(rng, 2.0)}
            model["classes"][name]["route"].insert(0, {"station": "think", "service": think})
    return model


def _few_classes(rng):
    while True:
        model = (plain.routes if rng.random() < 0.35 else plain.reentrant)(rng)
        if len(model["classes"]) <= 4:
            return model


def closed(rng):
    """One to four classes on fixed routes, all closed or beside open ones, with pools and perhaps a think time."""
    return _close(rng, _few_classes(rng), 25)


def conwip(rng):
    """One closed class of up to 100 jobs, on a line or under random routing."""
    model = rng.choice([plain.line, plain.line, plain.split_merge, plain.feedback, plain.multi_server])(rng)
    jobs = model["classes"]["jobs"]
    jobs["arrivals"] = {"s1": jobs["arrivals"]["s1"]}
    level = rng.choice([0.3, 0.7, 0.95])
    for name in model["stations"]:
        _load(model, name, rng.uniform(level, 1))
    return _close(rng, model, 70)


def computer(rng):
    """Closed and mixed classes of up to 100 jobs, where about half of the stations share their servers."""
    model = _close(rng, _few_classes(rng), 70)
    for station in model["stations"].values():
        if station["servers"] != "inf":
            station["discipline"] = str(rng.choice(["sharing", "fifo"]))
    return model


def with_extras(rng, model):
    """Add delays, breakdowns, setups and rework. Services shrink, so that the loads stay about as they were."""
    names = list(model["stations"])
    for name, station in model["stations"].items():
        services = [station["service"]] if "service" in station else []
        steps = [step for job in model["classes"].values() for step in job.get("route", ())]
        services += [step["service"] for step in steps if step["station"] == name]
        mean, kind = np.mean([service["mean"] for service in services]), rng.random()
        if rng.random() < 0.35 or name == names[0]:
            station["delay"] = {"mean": _round(mean * _between(rng, 0.1, 2)), "scv": float(rng.choice([0, 1]))}
        if kind < 0.25:
            repair = mean * _between(rng, 0.5, 8)
            station["breakdowns"] = {"mtbf": _round(9 * repair), "mttr": _round(repair)}
        elif kind < 0.45:
            every = int(rng.integers(3, 20))
            station["setup"] = {"mean": _round(0.1 * mean * every), "scv": 0.25, "every": every}
        for service in services:
            service["mean"] = _round(service["mean"] * (0.85 if kind < 0.45 else 0.95))
    for job in model["classes"].values():
        if len(route := job.get("route", ())) > 2 and rng.random() < 0.5:
            route[2]["rework"] = {"to": 1, "probability": 0.05}
    return model


def _extras(*bases):
    return lambda rng: with_extras(rng, rng.choice(bases)(rng))


FAMILIES = {f.__name__: f for f in (loss, patience, both, desk, blocking, wide_blocking, closed, conwip, computer)}
FAMILIES |= {
    "loss_extras": _extras(loss, patience, both),
    "blocking_extras": _extras(blocking),
    "closed_extras": _extras(closed, conwip),
}


def draw(family, number, seed):
    """Model `number` of a family. Different seeds give unrelated corpora."""
    return FAMILIES[family](np.random.default_rng([seed, 100 + list(FAMILIES).index(family), number]))
