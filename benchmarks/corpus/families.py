"""Families of random networks. Each function draws one model document."""

import numpy as np

SCVS = np.array([0, 0.1, 0.25, 0.5, 0.5, 0.25, 1, 1, 2, 4, 4, 2, 0.1, 0.5, 8])


def _round(x):
    return float(f"{x:.4g}")


def _scv(rng, most=8.0):
    """Mostly a round value. One in four is moved off it, so that a fit cannot learn the list."""
    scv = rng.choice(SCVS[most >= SCVS])
    return _round(scv * np.exp(rng.uniform(-0.5, 0.5))) if rng.random() < 0.25 else float(scv)


def _arrival(rng):
    return {"rate": _round(rng.uniform(0.2, 1)), "scv": _scv(rng)}


def _utilizations(rng, size):
    rho = rng.uniform(0.3, 0.9, size)
    rho[rng.integers(size)] = rng.uniform(0.75, 0.95)
    return rho


def _one_class(rng, routing, entries, servers):
    size = len(routing)
    routing, names = np.floor(routing * 1000) / 1000, [f"s{j + 1}" for j in range(size)]
    arrivals = {j: _arrival(rng) for j in entries}
    rate = np.linalg.solve(np.eye(size) - routing.T, [arrivals.get(j, {"rate": 0})["rate"] for j in range(size)])
    mean = _utilizations(rng, size) * servers / rate
    stations = {
        name: {"servers": int(servers[j]), "service": {"mean": _round(mean[j]), "scv": _scv(rng)}}
        for j, name in enumerate(names)
    }
    rows = {
        names[i]: {names[j]: float(row[j]) for j in np.flatnonzero(row)} for i, row in enumerate(routing) if row.any()
    }
    jobs = {"arrivals": {names[j]: arrival for j, arrival in arrivals.items()}, "routing": rows}
    return {"stations": stations, "classes": {"jobs": jobs}}


def _graph(rng, loops, servers=(1,)):
    size = int(rng.integers(3, 11))
    linked = np.zeros((size, size), bool)
    for j in range(1, size):
        linked[rng.choice(j, min(j, rng.integers(1, 3)), replace=False), j] = True
    if loops:
        for _ in range(rng.integers(1, 2 + size // 2)):
            source = rng.integers(size)
            linked[source, rng.integers(source + 1)] = True
    weights = linked * rng.uniform(0.3, 1, (size, size))
    kept = rng.uniform(0.6, 0.95, size) if loops else rng.choice([0.8, 1.0], size)
    routing = weights * (kept / np.maximum(weights.sum(1), 1e-9))[:, None]
    entries = [0, *np.flatnonzero(rng.random(size - 1) < 0.22) + 1]
    return _one_class(rng, routing, entries, rng.choice(servers, size))


def _fixed_routes(rng, routes, servers, rho, arrival, service):
    """Draw each step with `service(station)`, then scale the times of each station to its utilisation."""
    arrivals = [arrival() for _ in routes]
    steps = [[(j, *service(j)) for j in route] for route in routes]
    load = np.zeros(len(servers))
    for stream, route in zip(arrivals, steps, strict=True):
        for j, mean, _, taken in route:
            load[j] += stream["rate"] * mean * taken
    scale = rho * np.where(np.isinf(servers), rng.uniform(1, 30), servers) / np.maximum(load, 1e-9)
    stations = {f"s{j + 1}": {"servers": "inf" if np.isinf(m) else int(m)} for j, m in enumerate(servers) if load[j]}
    classes = {
        f"c{k + 1}": {
            "arrival": stream,
            "route": [
                {"station": f"s{j + 1}", "service": {"mean": _round(mean * scale[j]), "scv": scv}}
                | ({"probability": taken} if taken < 1 else {})
                for j, mean, scv, taken in route
            ],
        }
        for k, (stream, route) in enumerate(zip(arrivals, steps, strict=True))
    }
    return {"stations": stations, "classes": classes}


def _shop(rng, size, routes):
    def service(_):
        return np.exp(rng.uniform(-0.9, 0.9)), _scv(rng, 4.0), 1.0

    servers = rng.choice([1, 1, 2, 4], size)
    return _fixed_routes(rng, routes, servers, _utilizations(rng, size), lambda: _arrival(rng), service)


def line(rng):
    """Two to ten single servers in series."""
    size = int(rng.integers(2, 11))
    return _one_class(rng, np.eye(size, k=1), [0], np.ones(size))


def split_merge(rng):
    """Single servers under random routing with no loops."""
    return _graph(rng, loops=False)


def feedback(rng):
    """Single servers under random routing with loops."""
    return _graph(rng, loops=True)


def multi_server(rng):
    """Up to 20 servers a station, with or without loops."""
    return _graph(rng, loops=rng.random() < 0.5, servers=(1, 2, 3, 5, 10, 20))


def routes(rng):
    """Two to seven classes, each on a fixed route that meets no station twice."""
    size = int(rng.integers(3, 11))
    count = rng.integers(2, 8)
    return _shop(rng, size, [rng.permutation(size)[: rng.integers(2, min(size, 8) + 1)] for _ in range(count)])


def reentrant(rng):
    """One to four classes on long routes that come back to their stations."""
    size = int(rng.integers(3, 11))
    count = rng.integers(1, 5)
    return _shop(rng, size, [rng.integers(size, size=rng.integers(size, 3 * size + 1)) for _ in range(count)])


def fab(rng):
    """Regular releases on long re-entrant routes, through large tool groups, sampled steps and a pure delay."""
    size, count = int(rng.integers(12, 25)), int(rng.integers(1, 7))
    servers = np.round(np.exp(rng.uniform(0, np.log(60), size)))
    servers[0] = np.inf if rng.random() < 0.5 else servers[0]
    scvs = np.where(rng.random(size) < 0.4, rng.uniform(0, 0.08, size), np.exp(rng.uniform(-1.8, 1.2, size)))
    sampled, popularity = rng.random(size) < 0.15, rng.dirichlet(np.full(size, 1.5))
    longest = min(120, 240 // count)
    flow = rng.choice(size, longest, p=popularity)
    paths = [flow[rng.random(longest) < rng.uniform(0.5, 1)] for _ in range(count)]
    release, spread = rng.choice([0, 0, 0, 0.25, 1.0]), rng.uniform(0.1, 0.7)

    def arrival():
        return {"rate": _round(rng.uniform(0.5, 1)), "scv": float(release)}

    def service(j):
        mean = np.exp(rng.uniform(-spread, spread))
        return mean, _round(scvs[j] / mean), round(rng.uniform(0.1, 0.9), 2) if sampled[j] else 1.0

    return _fixed_routes(rng, paths, servers, 0.96 - 0.7 * rng.random(size) ** 2, arrival, service)


def wide(rng):
    """Fixed routes well outside the other families: light and heavy loads, unequal times, SCVs up to 30."""
    size, count = int(rng.integers(2, 9)), int(rng.integers(1, 6))
    paths = [rng.integers(size, size=rng.integers(1, 2 * size)) for _ in range(count)]
    servers, spread = rng.choice([1, 1, 1, 2, 3, 8, 30, np.inf], size), rng.uniform(0, 2)
    servers[paths[0][-1]] = 1

    def scv():
        return _round(np.exp(rng.uniform(0, np.log(30)))) if rng.random() < 0.2 else _scv(rng, 2.0)

    def arrival():
        return {"rate": _round(np.exp(rng.uniform(-3, 0))), "scv": scv()}

    def service(_):
        return np.exp(rng.uniform(-spread, spread)), scv(), 1.0 if rng.random() < 0.9 else 0.4

    return _fixed_routes(rng, paths, servers, rng.uniform(0.1, 0.93, size), arrival, service)


def station(rng):
    """One GI/G/m station, loaded so that it has a queue to speak of."""
    servers = (
        1 if rng.random() < 0.35 else int(np.exp(rng.uniform(np.log(2), np.log(30 if rng.random() < 0.7 else 300))))
    )
    rho = 1 - rng.uniform(0.04, 0.95) / servers**0.3
    ca2, cs2 = (_round(np.exp(rng.uniform(-3, 4))) if rng.random() < 0.4 else _scv(rng) for _ in range(2))
    service = {"mean": _round(rho * servers), "scv": cs2}
    jobs = {"arrivals": {"s1": {"rate": 1.0, "scv": ca2}}, "routing": {}}
    return {"stations": {"s1": {"servers": servers, "service": service}}, "classes": {"jobs": jobs}}


FAMILIES = {f.__name__: f for f in (line, split_merge, feedback, multi_server, routes, reentrant, fab, wide, station)}


def draw(family, number, seed):
    """Model `number` of a family. Different seeds give unrelated corpora."""
    return FAMILIES[family](np.random.default_rng([seed, list(FAMILIES).index(family), number]))
