"""From the sums of the replications to the metrics and their 95% intervals."""

import numpy as np
from scipy.special import stdtrit

from qnjax.methods.metrics import PAIRS, stored_name
from qnjax.simulation.engine import named_sums
from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.replications import Round

Arrays = dict[str, dict[str, np.ndarray]]
"""Metrics by scope and name."""


def by_class(model: FlatModel, by_node: np.ndarray) -> np.ndarray:
    """Pool the streams of each class. Nodes are on axis 1."""
    first = np.searchsorted(model.network.structure.stream_owner, np.arange(len(model.network.classes)))
    return np.add.reduceat(by_node[:, model.stations : len(model.servers)], first, axis=1)


def half_width(deviations: np.ndarray) -> np.ndarray:
    """Student's 95% half-width of a mean, from its independent parts' deviations from it along the first axis."""
    count = len(deviations)
    return stdtrit(count - 1, 0.975) * np.sqrt((deviations**2).sum(0) / (count * (count - 1)))


def estimates(model: FlatModel, rounds: list[Round]) -> tuple[Arrays, Arrays]:
    """The metrics and their half-widths.

    A half-width is the larger of two: over whole replications, which are independent, and over their rounds, which
    are many. The first alone would be too narrow in a run that stopped because it was narrow.
    """
    sums, by_visit = np.stack([part.sums for part in rounds]), np.stack([part.by_visit for part in rounds])
    durations = np.repeat([[part.duration] for part in rounds], sums.shape[1], axis=1)[..., None]
    values, between = _jackknife(model, *(x.sum(0) for x in (sums, by_visit, durations)))
    _, within = _jackknife(model, *(np.concatenate(x) for x in (sums, by_visit, durations)))
    return values, {
        scope: {name: np.maximum(width, within[scope][name]) for name, width in table.items()}
        for scope, table in between.items()
    }


def _jackknife(model: FlatModel, *parts: np.ndarray) -> tuple[Arrays, Arrays]:
    """The metrics of all the parts together, and their half-widths from leaving out each part in turn."""
    cases = _metrics(model, *(x.sum(0) - np.concatenate([np.zeros_like(x[:1]), x]) for x in parts))
    values = {scope: {name: x[0] for name, x in table.items()} for scope, table in cases.items()}
    widths = {
        scope: {name: half_width((len(x) - 2) * (x[1:] - x[0])) for name, x in table.items()}
        for scope, table in cases.items()
    }
    return values, widths


@np.errstate(invalid="ignore", divide="ignore")
def _metrics(model: FlatModel, sums: np.ndarray, by_visit: np.ndarray, duration: np.ndarray) -> Arrays:
    """Each metric as [cases, rows]. What was never observed is nan, but nobody waits where nobody goes."""

    def scv(total: np.ndarray, squares: np.ndarray, count: np.ndarray) -> np.ndarray:
        return np.maximum(squares * count / total**2 - 1, 0)

    at, jobs = named_sums(sums[:, : model.stations]), named_sums(by_class(model, sums))
    unvisited = model.rate[: model.stations] == 0
    visits, servers = at["count"] + unvisited, model.numbers("servers")
    cost = (model.numbers("cost") * np.where(np.isinf(servers), 0.0, servers) * model.numbers("speed")).sum()
    utilization, in_system = at["busy"] / (duration * servers), (at["sojourn"] + at["lost_time"]) / duration
    finished = jobs["count"].sum(1, keepdims=True)
    tables = {
        "stations": {
            "arrival_rate": at["came"] / duration,
            "utilization": utilization,
            "arrival_scv": scv(at["gap_in"], at["squared_in"], at["came"]),
            "departure_scv": scv(at["gap_out"], at["squared_out"], at["left"]),
            "wait": at["wait"] / visits,
            "queue_length": (at["wait"] + at["lost_time"]) / duration,
            "in_system": in_system,
            "delay_probability": at["delayed"] / visits,
            "loss_probability": at["lost"] / (visits + at["lost"]),
            "blocked": at["blocked"] / (duration * servers),
            "batch_size": visits / (at["batches"] + unvisited),
            "_sojourn": at["sojourn"] / at["count"],
        },
        "classes": {
            "throughput": jobs["count"] / duration,
            "wait": jobs["wait"] / jobs["count"],
            "sojourn": jobs["sojourn"] / jobs["count"],
            "loss_probability": jobs["lost"] / np.maximum(jobs["count"] + jobs["lost"], 1),
        },
        "network": {
            "sojourn": jobs["sojourn"].sum(1, keepdims=True) / finished,
            "in_system": (in_system + at["away"] / duration).sum(1, keepdims=True),
            "max_utilization": utilization.max(1, keepdims=True),
            "cost": np.full((len(sums), 1), cost),
            "throughput": finished / duration,
        },
    }
    if by_visit.shape[1]:
        count, wait, delayed = np.moveaxis(by_visit, -1, 0)
        tables[PAIRS] = {"wait": wait / count, "_delay_probability": delayed / count, "_rate": count / duration}
    structure = model.network.structure
    return {
        scope: {stored_name(structure, scope, name): x for name, x in table.items()} for scope, table in tables.items()
    }
