"""From the sums of the replications to the metrics and their 95% intervals."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from qnjax.simulation.engine import SUMS
from qnjax.simulation.flat_model import FlatModel

Arrays = dict[str, dict[str, np.ndarray]]
"""Metrics by scope and name."""


def by_class(model: FlatModel, by_node: np.ndarray) -> np.ndarray:
    """Pool the streams of each class. Nodes are on axis 1."""
    first = np.searchsorted(model.network.structure.stream_owner, np.arange(len(model.network.classes)))
    return np.add.reduceat(by_node[:, model.stations :], first, axis=1)


def half_width(deviations: np.ndarray) -> np.ndarray:
    """Student's 95% half-width of a mean, from its independent parts' deviations from it along the first axis."""
    count = len(deviations)
    return stdtrit(count - 1, 0.975) * np.sqrt((deviations**2).sum(0) / (count * (count - 1)))


def estimates(model: FlatModel, sums: np.ndarray, durations: np.ndarray) -> tuple[Arrays, Arrays]:
    """The metrics and their half-widths, from sums [rounds, replications, nodes, SUMS] and each round's duration.

    A half-width is the larger of two: over whole replications, which are independent, and over their rounds, which
    are many. The first alone would be too narrow in a run that stopped because it was narrow.
    """
    replications = sums.shape[1]
    values, between = _jackknife(model, sums.sum(0), np.full(replications, durations.sum()))
    _, within = _jackknife(model, sums.reshape(-1, *sums.shape[2:]), np.repeat(durations, replications))
    return values, {
        scope: {name: np.maximum(width, within[scope][name]) for name, width in table.items()}
        for scope, table in between.items()
    }


def _jackknife(model: FlatModel, sums: np.ndarray, durations: np.ndarray) -> tuple[Arrays, Arrays]:
    """The metrics of all the parts together, and their half-widths from leaving out each part in turn."""
    total, time = sums.sum(0, keepdims=True), durations.sum()
    cases = _metrics(model, np.concatenate([total, total - sums]), np.append(time, time - durations)[:, None])
    values = {scope: {name: x[0] for name, x in table.items()} for scope, table in cases.items()}
    widths = {
        scope: {name: half_width((len(sums) - 1) * (x[1:] - x[0])) for name, x in table.items()}
        for scope, table in cases.items()
    }
    return values, widths


@np.errstate(invalid="ignore", divide="ignore")
def _metrics(model: FlatModel, sums: np.ndarray, duration: np.ndarray) -> Arrays:
    """Each metric as [cases, rows]. What was never observed is nan, but nobody waits where nobody goes."""

    def named(part: np.ndarray) -> dict[str, Any]:
        return dict(zip(SUMS, np.moveaxis(part, -1, 0), strict=True))

    def scv(total: np.ndarray, squares: np.ndarray, count: np.ndarray) -> np.ndarray:
        return np.maximum(squares * count / total**2 - 1, 0)

    at, jobs = named(sums[:, : model.stations]), named(by_class(model, sums))
    visits = np.where(model.rate[: model.stations] > 0, at["count"], 1.0)
    servers = model.numbers("servers")
    cost = (model.numbers("cost") * np.where(np.isinf(servers), 0.0, servers) * model.numbers("speed")).sum()
    utilization = (at["sojourn"] - at["wait"]) / (duration * servers)
    return {
        "stations": {
            "arrival_rate": at["count"] / duration,
            "utilization": utilization,
            "arrival_scv": scv(at["gap_in"], at["squared_in"], at["count"]),
            "departure_scv": scv(at["gap_out"], at["squared_out"], at["left"]),
            "wait": at["wait"] / visits,
            "queue_length": at["wait"] / duration,
            "in_system": at["sojourn"] / duration,
            "delay_probability": at["delayed"] / visits,
        },
        "classes": {
            "throughput": jobs["count"] / duration,
            "wait": jobs["wait"] / jobs["count"],
            "sojourn": jobs["sojourn"] / jobs["count"],
        },
        "network": {
            "sojourn": jobs["sojourn"].sum(1, keepdims=True) / jobs["count"].sum(1, keepdims=True),
            "in_system": at["sojourn"].sum(1, keepdims=True) / duration,
            "max_utilization": utilization.max(1, keepdims=True),
            "cost": np.full((len(sums), 1), cost),
        },
    }
