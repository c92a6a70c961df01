"""Many networks through the default method with few compilations: each becomes a `Plant`, padded to a shared shape."""

import collections
import functools

import jax
import numpy as np

import qnjax
from qnjax.compiling import compiler_options
from qnjax.methods.spectral.floor.evidence import evidence_of
from qnjax.methods.spectral.floor.plant import Moves, Plant, plant_of
from qnjax.methods.spectral.sources import renewal_sources

jit = functools.partial(jax.jit, compiler_options=compiler_options("cpu"))

Shape = collections.namedtuple("Shape", "visits levels stations kinds moves families streams ports")
SHAPES = Shape(32, 20, 20, 3, 64, 12, 8, 14), Shape(120, 42, 12, 2, 120, 48, 8, 0), Shape(400, 66, 33, 4, 900, 64, 8, 0)
"""A network takes the first that holds it."""

_AT_ONCE = 300  # networks that stand side by side in one model
_INDICES = {"level": "levels", "family": "families", "stream": "streams", "port": "ports", "exit": "exits"}
_BLANK = {"least": 1, "most": 1, "servers": 1, "stable": 1, **dict.fromkeys(_INDICES, -1)}


def _renamed(value, prefix, names):
    """A part of a model document, with the prefix before each of these names."""
    if isinstance(value, dict):
        return {_renamed(key, prefix, names): _renamed(part, prefix, names) for key, part in value.items()}
    if isinstance(value, list):
        return [_renamed(part, prefix, names) for part in value]
    return prefix + value if isinstance(value, str) and value in names else value


def side_by_side(models):
    merged = {"stations": {}, "classes": {}}
    for k, model in enumerate(models):
        merged["stations"] |= _renamed(model["stations"], f"{k}_", model["stations"])
        merged["classes"] |= {
            f"{k}_{name}": _renamed(job, f"{k}_", model["stations"]) for name, job in model["classes"].items()
        }
    return qnjax.from_dict(merged)


def _part(whole, stations):
    """The plant of these adjacent stations, and the rows of the whole that it keeps."""
    visit = np.flatnonzero(np.isin(whole.station[whole.visits.level], stations))
    visits = jax.tree.map(lambda x: x[visit], whole.visits)
    rows = {kind: np.setdiff1d(getattr(visits, field), -1) for field, kind in _INDICES.items()}
    rows |= {"levels": np.flatnonzero(np.isin(whole.station, stations)), "visits": visit}
    share, move = whole.stream_flow[rows["streams"]].sum(), np.isin(whole.moves.source, visit)
    indices = {field: getattr(visits, field) for field in _INDICES}
    indices = {field: np.where(x < 0, -1, np.searchsorted(rows[_INDICES[field]], x)) for field, x in indices.items()}
    tools = jax.tree.map(lambda x: x[..., stations], whole.tools)
    tools = jax.tree.map(lambda x: x[tools.lost.any(1)] if x.ndim == 2 else x, tools)
    plant = Plant(
        whole.rate * share,
        visits._replace(flow=visits.flow / share, **indices),
        Moves(whole.moves.source[move] - visit[0], whole.moves.target[move] - visit[0], whole.moves.probability[move]),
        tools._replace(last=tools.last - rows["levels"][0]),
        whole.station[rows["levels"]] - stations[0],
        whole.family_flow[rows["families"]] / share,
        whole.stream_flow[rows["streams"]] / share,
        whole.group[rows["streams"]],
        whole.jumps[np.ix_(rows["ports"], rows["exits"])],
        whole.dealt[rows["exits"]] / share,
    )
    return plant, rows


def with_plants(cases):
    """The cases, each with its `plant`, its streams' `scv`, and its visits' `owner` and `count` for one job."""
    done = []
    for start in range(0, len(cases), _AT_ONCE):
        network, first = side_by_side([case["model"] for case in cases[start : start + _AT_ONCE]]), 0
        whole, count = jax.device_get(
            jit(lambda network: (plant_of(flows := qnjax.Flows(network.designs())), flows.visit_count[:, 0]))(network)
        )
        for case in cases[start : start + _AT_ONCE]:
            plant, rows = _part(whole, first + np.arange(len(case["model"]["stations"])))
            owner, scv = network.structure.visits.owner[rows["visits"]], np.asarray(network.parameters.arrival_scv)
            done.append(
                case
                | {
                    "plant": plant,
                    "scv": scv[rows["streams"]],
                    "owner": owner - owner[0],
                    "count": count[rows["visits"]],
                }
            )
            first += len(case["model"]["stations"])
    return done


def grown(values, shape, fill=0):
    """The array, filled up at its ends to this shape."""
    return np.pad(values, [(0, new - old) for new, old in zip(shape, values.shape, strict=True)], constant_values=fill)


def shape_of(plant):
    """The least `Shape` that holds a plant, and one more station with one level."""
    (kinds, stations), (ports, exits) = plant.tools.lost.shape, plant.jumps.shape
    counts = len(plant.moves.source), len(plant.family_flow), len(plant.group)
    return Shape(len(plant.visits.flow), len(plant.station) + 1, stations + 1, kinds, *counts, max(ports, exits))


def padded(plant, shape):
    """The plant in this shape. What is added belongs to the last station, which no job reaches."""
    blank = _BLANK | {"level": shape.levels - 1, "last": shape.levels - 1}

    def table(rows, *sizes):
        return rows._make(grown(x, sizes[-x.ndim :], blank.get(name, 0)) for name, x in rows._asdict().items())

    return Plant(
        plant.rate,
        table(plant.visits, shape.visits),
        table(plant.moves, shape.moves),
        table(plant.tools, shape.kinds, shape.stations),
        grown(plant.station, [shape.levels], shape.stations - 1),
        grown(plant.family_flow, [shape.families]),
        grown(plant.stream_flow, [shape.streams]),
        grown(plant.group, [shape.streams], 1),
        grown(plant.jumps, [shape.ports] * 2),
        grown(plant.dealt, [shape.ports]),
    )


@jit
def _evidence(plant, scv, constants):
    sources = renewal_sources(plant.stream_flow[:, None], scv[:, None])
    return evidence_of(plant, sources, constants, qnjax.Spectral().frequencies)


def evidence(case, constants):
    """The `Evidence` of a case that has its plant."""
    least = shape_of(case["plant"])
    shape = next((shape for shape in SHAPES if np.all(np.greater_equal(shape, least))), least)
    found = _evidence(
        padded(case["plant"], shape), grown(case["scv"], [shape.streams], 1), constants._replace(layers=())
    )
    parts = zip(jax.device_get(found), (least.levels - 1, least.visits), strict=True)
    return found._make(jax.tree.map(lambda x, rows=rows: x[:rows], part) for part, rows in parts)
