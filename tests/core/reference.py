"""QNA written out again in dense NumPy, straight from a model document, to check the package against."""

import numpy as np
from scipy.special import gammaincc, gammaln


def erlang_c(m, load):
    loss = np.exp(m * np.log(load) - load - gammaln(m + 1)) / gammaincc(m + 1, load)
    return loss / (1 - load / m * (1 - loss))


def visits(model):
    """Visits as (station, class, mean, scv), the matrix of moves among them, and entries as (visit, rate, scv)."""
    names, rows, moves, entries = list(model["stations"]), [], [], []

    def add(station, owner, service):
        service = service or model["stations"][station]["service"]
        mean = service["mean"] / model["stations"][station].get("speed", 1)
        rows.append((names.index(station), owner, mean, service.get("scv", 1)))

    for owner, job in enumerate(model["classes"].values()):
        first = len(rows)
        if "route" not in job:
            for station in names:
                add(station, owner, job.get("service", {}).get(station))
            for a, row in job.get("routing", {}).items():
                moves += [(first + names.index(a), first + names.index(b), p) for b, p in row.items()]
            entries += [(first + names.index(s), a["rate"], a.get("scv", 1)) for s, a in job["arrivals"].items()]
            continue
        steps = [{"station": step} if isinstance(step, str) else step for step in job["route"]]
        taken = np.array([step.get("probability", 1.0) for step in steps])
        onward = [
            [(first + k, taken[k] * np.prod(1 - taken[start:k])) for k in range(start, len(steps))]
            for start in range(len(steps) + 1)
        ]
        rate, scv = job["arrival"]["rate"], job["arrival"].get("scv", 1)
        entries += [(v, rate * p, p * scv + 1 - p) for v, p in onward[0]]
        for k, step in enumerate(steps):
            add(step["station"], owner, step.get("service"))
            rework = step.get("rework", {"to": 0, "probability": 0})
            moves += [(first + k, v, p * (1 - rework["probability"])) for v, p in onward[k + 1]]
            moves += [(first + k, v, p * rework["probability"]) for v, p in onward[rework["to"]]]
    matrix = np.zeros((len(rows), len(rows)))
    for a, b, p in moves:
        matrix[a, b] += p
    return np.array(rows).T, matrix, np.array(entries).T


def qna(model):
    """Station waits and class sojourns. Every station must be visited."""
    (station, owner, mean, scv), moves, (door, rate0, scv0) = visits(model)
    m = np.array([s.get("servers", 1) for s in model["stations"].values()], float)
    at, door = np.eye(len(m))[station.astype(int)], door.astype(int)
    outside = np.bincount(door, rate0, len(mean))
    flow = np.linalg.solve(np.eye(len(mean)) - moves.T, outside)
    lam, lam0 = flow @ at, outside @ at
    tau = flow * mean @ at / lam
    cs2, rho = flow * mean**2 * (1 + scv) @ at / lam / tau**2 - 1, lam * tau / m
    q = at.T @ (flow[:, None] * moves) @ at / lam[:, None]

    def hybrid(shares, scvs):
        w = 1 / (1 + 4 * (1 - rho) ** 2 * (1 / np.maximum((shares**2).sum(0), 1e-300) - 1))
        return w * (shares * scvs).sum(0) + 1 - w

    c02 = hybrid(rate0[:, None] * at[door] / np.maximum(lam0, 1e-300), scv0[:, None])
    ca2 = np.ones(len(m))
    for _ in range(2000):
        cd2 = 1 + rho**2 * (cs2 - 1) / np.sqrt(m) + (1 - rho**2) * (ca2 - 1)
        ca2 = hybrid(np.vstack([lam0, lam[:, None] * q]) / lam, np.vstack([c02, q * cd2[:, None] + 1 - q]))
    g = np.where((m == 1) & (ca2 < 1), np.exp(-2 * (1 - rho) * (1 - ca2) ** 2 / (3 * rho * (ca2 + cs2))), 1)
    wait = erlang_c(m, m * rho) * tau / (m * (1 - rho)) * (ca2 + cs2) / 2 * g
    owner = owner.astype(int)
    return wait, np.bincount(owner, flow * (at @ wait + mean)) / np.bincount(owner, outside)


def random_model(seed, stations=5, steps=7):
    """Two fixed routes with sampled steps and rework, and a class with random routing that visits every station."""
    rng, names = np.random.default_rng(seed), [f"s{j}" for j in range(stations)]

    def service():
        return {"mean": rng.uniform(0.2, 1), "scv": rng.uniform(0, 3)}

    def arrival():
        return {"rate": rng.uniform(0.02, 0.08), "scv": rng.uniform(0, 4)}

    def step(k):
        found = {"station": str(rng.choice(names))}
        if rng.random() < 0.6:
            found["service"] = service()
        if rng.random() < 0.5:
            found["probability"] = rng.uniform(0.1, 0.9)
        if rng.random() < 0.3:
            found["rework"] = {"to": int(rng.integers(k + 1)), "probability": rng.uniform(0, 0.3)}
        return found

    rows = rng.dirichlet(np.ones(stations + 3), stations)
    roaming = {
        "arrivals": {name: arrival() for name in names[:2]},
        "routing": {a: dict(zip(names, row, strict=False)) for a, row in zip(names, rows, strict=True)},
        "service": {names[1]: service()},
    }
    routed = {name: {"arrival": arrival(), "route": [step(k) for k in range(steps)]} for name in "ab"}
    return {
        "stations": {
            name: {"servers": float(rng.choice([1, 1, 2, 3.5])), "speed": rng.uniform(0.8, 1.5), "service": service()}
            for name in names
        },
        "classes": {"a": routed["a"], "roaming": roaming, "b": routed["b"]},
    }
