"""Many networks padded to one shape, so that one compiled program runs the spectral method on them all.

Compiling each of a thousand structures would take an hour. Padding adds only idle stations, streams and steps, which
the method ignores; tests/spectral checks that a packed network gets the waits that `qnjax.evaluate` gives it. The one
difference is that GI/M/1 with a named law keeps its estimate, where `evaluate` has the exact root.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.transforms.mixtures import named_mixture
from qnjax.methods.spectral import Spectral, classes, closure, constants, deterministic, kernel, ranges, single, waiting
from qnjax.methods.spectral.shapes import Shapes, shape_of
from qnjax.methods.spectral.sizing import RETURNING
from qnjax.methods.spectral.sources import renewal_sources
from qnjax.methods.spectral.stations import make_nodes, visit_spreads
from qnjax.model.flows import Stations


def _spreads(length, scv):
    """`visit_spreads` on one shape, so that it compiles once."""
    found = jax.jit(visit_spreads)(*(np.resize(x * 1.0, 256) for x in (length, scv)))
    return {key: np.asarray(x)[: len(scv)] for key, x in zip(("variance", "third"), found, strict=True)}


@jax.jit(static_argnums=0)
def _shapes_of(name, scv):
    return shape_of(named_mixture(name, scv[:, None]), scv[:, None])[..., 0]


def _shapes(cases):
    """The shape of each named law in these cases, by name and SCV."""

    def named(part):
        if isinstance(part, dict) and "law" in part:
            yield part["law"], part["scv"]
        elif isinstance(part, dict | list):
            for inner in part.values() if isinstance(part, dict) else part:
                yield from named(inner)

    laws, found = set(named([case["model"] for case in cases])), {}
    for name in {name for name, _ in laws}:
        scvs = [scv for law, scv in laws if law == name]
        shapes = np.asarray(_shapes_of(name, np.resize(np.array(scvs, float), -(-len(scvs) // 4096) * 4096)))
        found |= {(name, scv): shape for scv, shape in zip(scvs, shapes, strict=False)}
    return found


def _random_routing(model, names):
    (jobs,) = model["classes"].values()
    arrivals = [jobs["arrivals"].get(name, {"rate": 0.0, "scv": 1.0}) for name in names]
    routing = np.array([[jobs["routing"].get(a, {}).get(b, 0.0) for a in names] for b in names])
    rate = np.linalg.solve(np.eye(len(names)) - routing, [arrival["rate"] for arrival in arrivals])
    mean, scv = np.array([[model["stations"][name]["service"][key] for name in names] for key in ("mean", "scv")])
    services = [model["stations"][name]["service"] for name in names]
    links = {"routing": routing, "door": np.diag([1.0 * (name in jobs["arrivals"]) for name in names])}
    return arrivals, services, np.eye(len(names)), rate, mean, scv, links | _spreads(np.ones_like(scv), scv)


def _fixed_routes(model, names):
    arrivals = [jobs["arrival"] for jobs in model["classes"].values()]
    rows = [
        (names.index(step["station"]), -1 if k else c, step.get("probability", 1), step["service"], rate)
        for c, jobs in enumerate(model["classes"].values())
        for rate in [jobs["arrival"]["rate"]]
        for k, step in enumerate(jobs["route"])
    ]
    station, stream, taken, services, rates = map(np.array, zip(*rows, strict=True))
    means, scvs = (np.array([service[key] for service in services]) for key in ("mean", "scv"))
    rate = np.bincount(station, rates * taken)
    share = rates * taken / rate[station]
    mean = np.bincount(station, share * means)
    scv = np.maximum(np.bincount(station, share * means**2 * (1 + scvs)) / mean**2 - 1, 0)
    steps = {"station": station, "stream": stream, "taken": taken * 1.0, "share": share, "step_scv": scvs * 1.0}
    total = sum(arrival["rate"] for arrival in arrivals)
    length, links = means / mean[station], np.zeros((len(names), len(names)))
    last = np.zeros(len(names))  # where the jobs between two steps were served last
    door, owner, unserved = np.zeros((len(names), len(arrivals))), np.maximum.accumulate(stream), 0.0
    for k, j in enumerate(station):
        unserved = unserved if stream[k] < 0 else 1.0
        door[j, owner[k]] += unserved * taken[k]
        unserved *= 1 - taken[k]
        last *= stream[k] < 0
        links[j] += taken[k] * last
        last *= 1 - taken[k]
        last[j] += rates[k] * taken[k]
    steps |= {"longer": length - 1, "step_mean": means * total, "routing": links / rate, "door": door}
    steps |= {key: np.bincount(station, share * x) for key, x in _spreads(length, scvs).items()}
    second = (np.arange(len(names))[:, None] == station) * share * length**2 * (1 + scvs) / (1 + scv[:, None])
    return arrivals, services, second, rate, mean, scv, steps


def _arrays(case, shapes):
    model, names = case["model"], list(case["model"]["stations"])
    routed = "route" in next(iter(model["classes"].values()))
    arrivals, services, second, rate, mean, scv, more = (_fixed_routes if routed else _random_routing)(model, names)
    entering, entering_scv = np.array([[arrival[key] for arrival in arrivals] for key in ("rate", "scv")])
    per_server = 1 / np.array([float(station["servers"]) for station in model["stations"].values()])
    if shapes:
        of_services, of_streams = (
            np.array([shapes.get((time.get("law"), time["scv"]), np.zeros(3)) for time in times])
            for times in (services, arrivals)
        )
        at_door = more["door"] ** 2 * entering / rate[:, None] @ of_streams
        more |= {"service_shape": second @ of_services, "stream_shape": of_streams, "door_shape": at_door}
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
    shapes = _shapes(cases)
    found = [_arrays(case, shapes) for case in cases]

    def padded(key):
        shape = np.max([arrays[key].shape for arrays in found], axis=0)
        return np.stack([np.pad(a[key], [(0, n) for n in shape - a[key].shape]) for a in found])

    return {key: padded(key) for key in found[0]}


class Found(NamedTuple):
    """What the kernel finds before any network of constants has a say. Arrays end in [stations, cases], or are flat."""

    estimate: closure.Estimate
    effect: deterministic.Effect
    arrival_scv: jax.Array
    scv: jax.Array
    load: jax.Array
    """The mean number of jobs in service."""

    def wait(self, fitted):
        """In mean service times."""
        return self.effect.factor * kernel.corrected(self.estimate, fitted) + self.effect.added


def _nodes(a):
    rho, servers = a["flow"] * a["mean"] * a["per_server"], 1 / jnp.where(a["per_server"] > 0, a["per_server"], 1)
    at = Stations(a["flow"], a["mean"], a["scv"], rho, servers)
    nodes = make_nodes(a["flow"], 1.0, at, a["per_server"], rho < 1, (a["variance"], a["third"]))
    return nodes._replace(shapes=Shapes(a["service_shape"], a["door_shape"])) if "door_shape" in a else nodes


def effect(a, jitter):
    """`deterministic.effect`, on arrays whose last axis is the batch."""
    alone = ((a["routing"] > 0).sum(1) + (a["door"] > 0).sum(1) == 1)[:, None]

    def through(chances, pace):
        fed = alone & (chances > 0)
        weights = fed, fed * deterministic.regularity(1 - chances), fed, fed
        return deterministic.Pace._make((weight * x).sum(1) for weight, x in zip(weights, pace, strict=True))

    def follow(step, entering, numbers):
        def advance(_, pace):
            return jax.tree.map(jnp.add, entering, through(a["routing"], step(pace, *numbers)))

        return jax.lax.fori_loop(0, 9, advance, entering)

    entering = through(a["door"], deterministic.released(a["entering"], a["entering_scv"]))
    return deterministic.effect(_nodes(a), entering, follow, jitter)


def _solve(a, fitted, returning):
    nodes = _nodes(a)
    if "station" not in a:
        paths = single.Matrix(a["routing"], jnp.eye(len(nodes.rho))[:, :, None])
    else:
        jobs = classes.VisitMix(a["share"], a["longer"], a["step_mean"], a["step_scv"])
        none = -1 + 0 * a["stream"][:, 0]
        steps = classes.Steps(jobs, a["taken"], 0 * a["taken"], a["station"][:, 0], a["stream"][:, 0], none, none)
        paths = classes.Mixing(steps, None, 0, a["routing"])
    sources = renewal_sources(a["entering"], a["entering_scv"], 1.0, a.get("stream_shape"))
    frequencies = Spectral().frequencies + RETURNING * returning
    found, _, scv = kernel.solve(nodes, sources, paths, fitted, frequencies, nodes.rho.shape[1], False)
    return Found(found, effect(a, fitted.jitter), scv, a["scv"], a["flow"] * a["mean"])


def batch_last(packed):
    return {key: jnp.moveaxis(x, 0, -1) for key, x in packed.items()}


def solve(packed, fitted, returning=False):
    """What is `Found` for each case. `returning` says that their routes come back to a station."""
    if "station" not in packed:
        return _solve(batch_last(packed), fitted, returning)
    each = jax.lax.map(lambda a: _solve({key: x[..., None] for key, x in a.items()}, fitted, returning), packed)
    return jax.tree.map(lambda x: jnp.moveaxis(x[..., 0], 0, -1), each)


_compiled_solve = jax.jit(solve, static_argnums=2)


def stations(cases, fitted):
    """What is `Found` for the stations of all these cases, end to end along the last axis."""
    groups, parts, owners = {}, [], []
    for k, case in enumerate(cases):
        routes = [[step["station"] for step in jobs.get("route", ())] for jobs in case["model"]["classes"].values()]
        returning = any(len(set(route)) < len(route) for route in routes)
        groups.setdefault((returning, any(routes), len(case["wait"]) > 10), []).append(k)
    for (returning, *_), members in groups.items():
        found = jax.device_get(_compiled_solve(pack([cases[k] for k in members]), fitted, returning))
        row, place = np.array([(row, j) for row, k in enumerate(members) for j in range(len(cases[k]["wait"]))]).T
        parts.append(jax.tree.map(lambda x, row=row, place=place: x[..., place, row], found))
        owners.append(np.array(members)[row])
    if any(part.estimate.shapes is not None for part in parts):
        parts = [part._replace(estimate=_with_shapes(part.estimate)) for part in parts]
    order = np.argsort(np.concatenate(owners), kind="stable")
    return jax.tree.map(lambda *x: np.concatenate(x, -1)[..., order], *parts)


def _with_shapes(found):
    none = np.zeros((closure.SHAPE_TRAITS, len(found.wait)), found.wait.dtype)
    return found._replace(shapes=none) if found.shapes is None else found


@jax.jit
def _metrics(found, mean, fitted):
    wait = found.wait(fitted)
    spread = ranges.spread(found.estimate, wait, fitted.spread_layers)
    spread += ranges.beyond_training(found.scv, found.arrival_scv)
    low, high = ranges.wait_range(wait * mean, mean, spread, fitted.range_factors[0])
    return {
        "wait": wait * mean,
        "delay_probability": waiting.delay_probability(found.estimate, wait, fitted.delay_layers),
        "queue_length": wait * found.load,
        "in_system": (wait + 1) * found.load,
        "arrival_rate": found.load / mean,
        "arrival_scv": found.arrival_scv,
        "_pooled_scv": found.scv,
        "_wait_spread": spread,
        "_wait_low": low,
        "_wait_high": high,
    }


def evaluate(cases, fitted=None, found=None):
    """The station metrics of each case under the spectral method. `found` spares solving them again."""
    fitted = fitted or constants.fitted()
    found = found or stations(cases, fitted)
    rates = np.concatenate([case["arrival_rate"] for case in cases])
    flat = jax.device_get(_metrics(found, found.load / rates, fitted))
    ends = np.cumsum([0, *(len(case["wait"]) for case in cases)])
    return [{name: x[start:end] for name, x in flat.items()} for start, end in itertools.pairwise(ends)]
