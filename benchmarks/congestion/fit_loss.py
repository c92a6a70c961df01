"""The correction for networks that lose jobs. Each station is given the flows that the simulation offered it.

Its formula is tabulated over the factors on the peakedness and the scale, so that the descent only interpolates.
"""

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.congestion.batches import joined, numbered, on_flows, side_by_side
from benchmarks.congestion.training import first_layers, misfit, size, trainer
from benchmarks.corpus import files
from qnjax.linalg.rows import take
from qnjax.methods.congestion import lossy_stations as lossy
from qnjax.methods.congestion.flows import entry_count, with_counts

FAMILIES = ("loss", "patience", "both", "desk")

_OPEN = ("line", "split_merge", "feedback", "multi_server", "routes")
"""Families of the default method's own training corpus, whose long runs teach the waits at unlimited stations."""
_VISITS = 5  # stations with more are left out
_KNOTS = np.linspace(-2.4, 2.4, 9)


def _seen(flows, served):
    """What the method sees when the simulated rates are offered, and the tables of its formulas."""
    graph, rate = flows.structure.graph, take(flows.class_rate, flows.structure.visits.owner)
    served = flows.visit_rate if served is None else served
    offered = entry_count(flows) * rate + graph.push(flows.move_probability, served)
    thinned = with_counts(flows, offered / rate)
    view, at = lossy.look(thinned), lossy.stations_of(thinned)

    def formulas(shifts):
        z, v = view.base.peakedness * jnp.exp(shifts[0]), view.base.scale * jnp.exp(shifts[1])
        found = lossy.outcome(at, view.base._replace(peakedness=z, scale=v))
        return jnp.log(jnp.stack([found.loss / found.kept, found.wait]) + 1e-9)

    tables = jax.lax.map(formulas, np.stack(np.meshgrid(_KNOTS, _KNOTS, indexing="ij"), -1).reshape(-1, 2))
    return view, at, jnp.minimum(served / offered, 1), thinned.stations, tables


def _stations(cases, visits):
    """Arrays [..., stations], with each station's visits on an axis of their own. `visits` were simulated in a case."""
    detailed = "visit_flow" in cases[0]
    found = on_flows(side_by_side(cases), _seen, joined(cases, "visit_flow") if detailed else None)
    view, at, kept, flow, tables = jax.device_get(found)
    station, wait, case = view.station, joined(cases, "wait") / flow.mean, numbered(cases, "wait")[0]
    order, count = np.argsort(station, kind="stable"), np.bincount(station, minlength=len(wait))
    rank, limited = np.arange(_VISITS)[:, None], (at.has_capacity | at.has_patience)[:, None]
    jobs = visits * flow.rate / np.bincount(case, flow.rate[:, 0])[case, None]
    # The relative variance of a mean wait is about four relaxation times over the length of the run.
    noise = np.sqrt(4 * (1 + np.exp(tables[len(tables) // 2, 1]) * at.servers / (1 - at.rho * ~limited)) / jobs)
    rows = np.flatnonzero((count <= _VISITS) & ((noise < 0.4) & (at.rho > 0.01))[:, 0])
    visit = order[np.where(rank < count, np.cumsum(count) - count + rank, 0)[:, rows]]

    def by_visit(x):
        return np.where(rank < count[rows], x[..., visit, 0], 0)

    own = joined(cases, "visit_wait") / flow.mean[station] if detailed else wait[station]
    data = {"inputs": view.inputs, "share": view.share, "work": view.work, "kept": kept, "visit_wait": own}
    more = {"wait": wait, "noise": noise, "tables": tables, "limited": limited, "detailed": detailed + 0 * wait}
    return {name: by_visit(x) for name, x in data.items()} | {name: x[..., rows, 0] for name, x in more.items()}


def _weights(x):
    """Of the knots, in Keys's cubic interpolation."""
    d = jnp.abs(jnp.clip(x, _KNOTS[1], _KNOTS[-2]) - jnp.asarray(_KNOTS, x.dtype)[:, None]) / float(np.diff(_KNOTS)[0])
    return jnp.where(d < 1, 1 + d**2 * (1.5 * d - 2.5), jnp.where(d < 2, -0.5 * (d - 1) * (d - 2) ** 2, 0))


def errors(layers, data):
    """The loss; and the errors in the share kept, in the time at limited stations and at the others, and in a loss."""
    share, ones = data["share"], jnp.ones_like(data["wait"])[None]
    view = lossy.View(data["inputs"], share, data["work"], np.zeros(_VISITS, int), lossy.Shape(*[ones] * 7))
    shape = view.corrected(layers)
    z, v = jnp.log(shape.peakedness[0]), jnp.log(shape.scale[0])
    weights = (_weights(z)[:, None] * _weights(v)).reshape(-1, 1, len(z))
    odds, wait = jnp.exp((weights * data["tables"]).sum(0))
    kept = (1 + odds) ** -shape.loss_factor
    kept *= 1 / (1 + odds) / (data["work"] * kept).sum(0)
    wait, noise, limited = wait * shape.wait[0], data["noise"], data["limited"]
    present = share > 0
    weight = jnp.where(present, jnp.sqrt(share), 0) / jnp.sqrt(share).sum(0)
    each = wait * shape.wait_factor / (share * kept * shape.wait_factor).sum(0) * (share * kept).sum(0)

    through = (weight * size(jnp.log(kept / (data["kept"] + 1e-4)), 0.004)).sum(0) * limited
    lost = size(jnp.log((1.002 - (share * kept).sum(0)) / (1.002 - (share * data["kept"]).sum(0))), 0.05) * limited
    stay = misfit(1 + data["wait"], 1 + wait, 0.01 + noise)
    own = (weight * misfit(1 + data["visit_wait"], 1 + each, 0.01 + noise)).sum(0) * data["detailed"]
    short = misfit(0.02 + data["wait"], 0.02 + wait, 0.03 + noise)
    beyond = sum(jnp.maximum(jnp.abs(x) - _KNOTS[-2], 0) ** 2 + 0.002 * x**2 for x in (z, v))
    loss = (3 * through + 0.1 * lost + 0.5 * stay + 0.7 * own + 0.15 * short + beyond).mean()
    return loss, *(
        (x * at).sum() / at.sum() for x, at in ((through, limited), (stay, limited), (stay, ~limited), (lost, limited))
    )


def prepared(cases, visits):
    others = [case for case in files.read(files.DATA / "training.jsonl.gz") if case["family"] in _OPEN][::2]
    parts = _stations(cases, visits), _stations(others, 4e6)
    return jax.tree.map(lambda *x: np.concatenate(x, -1), *parts)


def fit(cases, visits, steps):
    data = prepared(cases, visits)
    return trainer(errors, 3 * steps, 192)(first_layers(len(data["inputs"]), lossy.OUTPUTS), data)
