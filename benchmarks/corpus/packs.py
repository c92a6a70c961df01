"""Many networks padded to one shape, so that one compiled program runs the spectral method on them all.

Compiling each of a thousand structures would take an hour. Padding adds only idle stations, streams and steps, which
the method ignores; tests/spectral checks that a packed network gets the waits that `qnjax.evaluate` gives it. The one
difference is that a station which nothing irregular reaches keeps its small wait, where `evaluate` has the true 0.
"""

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.methods.spectral import Spectral, classes, constants, kernel, single
from qnjax.methods.spectral.sources import renewal_sources
from qnjax.methods.spectral.stations import make_nodes, visit_spreads
from qnjax.model.flows import Stations


def _spreads(length, scv):
    """`visit_spreads` on one shape, so that it compiles once."""
    found = jax.jit(visit_spreads)(*(np.resize(x * 1.0, 256) for x in (length, scv)))
    return {key: np.asarray(x)[: len(scv)] for key, x in zip(("variance", "third"), found, strict=True)}


def _random_routing(model, names):
    (jobs,) = model["classes"].values()
    arrivals = [jobs["arrivals"].get(name, {"rate": 0.0, "scv": 1.0}) for name in names]
    routing = np.array([[jobs["routing"].get(a, {}).get(b, 0.0) for a in names] for b in names])
    rate = np.linalg.solve(np.eye(len(names)) - routing, [arrival["rate"] for arrival in arrivals])
    mean, scv = np.array([[model["stations"][name]["service"][key] for name in names] for key in ("mean", "scv")])
    return arrivals, rate, mean, scv, {"routing": routing} | _spreads(np.ones_like(scv), scv)


def _fixed_routes(model, names):
    arrivals = [jobs["arrival"] for jobs in model["classes"].values()]
    rows = [
        (names.index(step["station"]), -1 if k else c, step.get("probability", 1), *step["service"].values(), rate)
        for c, jobs in enumerate(model["classes"].values())
        for rate in [jobs["arrival"]["rate"]]
        for k, step in enumerate(jobs["route"])
    ]
    station, stream, taken, means, scvs, rates = map(np.array, zip(*rows, strict=True))
    rate = np.bincount(station, rates * taken)
    share = rates * taken / rate[station]
    mean = np.bincount(station, share * means)
    scv = np.maximum(np.bincount(station, share * means**2 * (1 + scvs)) / mean**2 - 1, 0)
    steps = {"station": station, "stream": stream, "taken": taken * 1.0, "share": share, "step_scv": scvs * 1.0}
    total = sum(arrival["rate"] for arrival in arrivals)
    length, links = means / mean[station], np.zeros((len(names), len(names)))
    last = np.zeros(len(names))  # where the jobs between two steps were served last
    for k, j in enumerate(station):
        last *= stream[k] < 0
        links[j] += taken[k] * last
        last *= 1 - taken[k]
        last[j] += rates[k] * taken[k]
    steps |= {"longer": length - 1, "step_mean": means * total, "routing": links / rate}
    steps |= {key: np.bincount(station, share * x) for key, x in _spreads(length, scvs).items()}
    return arrivals, rate, mean, scv, steps


def _arrays(case):
    model, names = case["model"], list(case["model"]["stations"])
    routed = "route" in next(iter(model["classes"].values()))
    arrivals, rate, mean, scv, more = (_fixed_routes if routed else _random_routing)(model, names)
    entering, entering_scv = np.array([[arrival[key] for arrival in arrivals] for key in ("rate", "scv")])
    per_server = 1 / np.array([float(station["servers"]) for station in model["stations"].values()])
    return more | {
        "flow": rate / entering.sum(),
        "mean": mean * entering.sum(),
        "scv": scv,
        "per_server": per_server,
        "entering": entering / entering.sum(),
        "entering_scv": entering_scv,
        "queue": rate * case["wait"],
        "noise": rate * case["half_width"] / 2,
    }


def pack(cases):
    """Arrays [cases, ...] for cases that all have fixed routes, or all have one class under random routing."""
    found = [_arrays(case) for case in cases]

    def padded(key):
        shape = np.max([arrays[key].shape for arrays in found], axis=0)
        return np.stack([np.pad(a[key], [(0, n) for n in shape - a[key].shape]) for a in found])

    return {key: padded(key) for key in found[0]}


def _solve(a, fitted):
    """The kernel's answer, with queue lengths for waits, on arrays whose last axis is the batch."""
    rho, servers = a["flow"] * a["mean"] * a["per_server"], 1 / jnp.where(a["per_server"] > 0, a["per_server"], 1)
    at = Stations(a["flow"], a["mean"], a["scv"], rho, servers)
    nodes = make_nodes(a["flow"], 1.0, at, a["per_server"], rho < 1, (a["variance"], a["third"]))
    if "station" not in a:
        paths = single.Matrix(a["routing"], jnp.eye(len(rho))[:, :, None])
    else:
        jobs = classes.VisitMix(a["share"], a["longer"], a["step_mean"], a["step_scv"])
        none = -1 + 0 * a["stream"][:, 0]
        steps = classes.Steps(jobs, a["taken"], 0 * a["taken"], a["station"][:, 0], a["stream"][:, 0], none, none)
        paths = classes.Mixing(steps, None, 0, a["routing"])
    sources, load = renewal_sources(a["entering"], a["entering_scv"]), a["flow"] * a["mean"]
    found, wait, scv = kernel.solve(nodes, sources, paths, fitted, Spectral().frequencies, rho.shape[1], False)
    return kernel.Answer(found._replace(wait=found.wait * load), wait * load, scv)


def solve(packed, fitted):
    """The `kernel.Answer` of each case, with cases on the last axis and queue lengths in place of waits."""
    if "station" not in packed:
        return _solve({key: jnp.moveaxis(x, 0, -1) for key, x in packed.items()}, fitted)
    each = jax.lax.map(lambda a: _solve({key: x[..., None] for key, x in a.items()}, fitted), packed)
    return jax.tree.map(lambda x: jnp.moveaxis(x[..., 0], 0, -1), each)


@jax.jit
def _metrics(packed, fitted):
    _, queue, arrival_scv = solve(packed, fitted)
    rho = packed["flow"] * packed["mean"] * packed["per_server"]
    return {"queue_length": queue.T, "arrival_scv": arrival_scv.T, "utilization": rho, "_pooled_scv": packed["scv"]}


def evaluate(cases):
    """The station metrics of each case under the spectral method."""
    shapes, tables = {}, {}
    for k, case in enumerate(cases):
        routed = "route" in next(iter(case["model"]["classes"].values()))
        shapes.setdefault((routed, len(case["wait"]) > 10), []).append(k)
    for members in shapes.values():
        found = jax.device_get(_metrics(pack([cases[k] for k in members]), constants.fitted()))
        for row, k in enumerate(members):
            table = {name: values[row, : len(cases[k]["wait"])] for name, values in found.items()}
            tables[k] = table | {"wait": table["queue_length"] / cases[k]["arrival_rate"]}
    return [tables[k] for k in range(len(cases))]
