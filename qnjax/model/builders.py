"""Networks from arrays, for those who have no file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnjax.errors import InputError
from qnjax.model.network import Network, build


def line(
    service_mean: ArrayLike,
    service_scv: ArrayLike = 1.0,
    *,
    arrival_rate: float = 1.0,
    arrival_scv: float = 1.0,
    servers: ArrayLike = 1,
    cost: ArrayLike = 1.0,
    names: Sequence[str] | None = None,
) -> Network:
    """Stations in series, named s1, s2, ... unless `names` is given, with one class `jobs` on a fixed route.

    Args:
        service_mean: The mean service time of each station. The other arguments may give one value for all.
        arrival_rate: Jobs for each unit of time.
        service_scv: The SCV (variance over squared mean) of the service times.
        arrival_scv: The SCV of the times between arrivals.
        servers: How many servers a station has.
        cost: The cost of one server.
        names: The stations' names; s1, s2, ... by default.

    Returns:
        The network.

    Raises:
        InputError: An argument has the wrong shape, or a number is out of range.

    Examples:
        >>> qnjax.line([0.6, 0.9], [1.0, 0.5], arrival_scv=2.0).stations
        ('s1', 's2')
    """
    stations = _stations(service_mean, service_scv, servers, cost, names)
    jobs = {"arrival": {"rate": arrival_rate, "scv": arrival_scv}, "route": list(stations)}
    return build({"stations": stations, "classes": {"jobs": jobs}})


def from_arrays(
    arrival_rate: ArrayLike,
    routing: ArrayLike,
    service_mean: ArrayLike,
    *,
    arrival_scv: ArrayLike = 1.0,
    service_scv: ArrayLike = 1.0,
    servers: ArrayLike = 1,
    cost: ArrayLike = 1.0,
    names: Sequence[str] | None = None,
) -> Network:
    """One class `jobs` with random routing: routing[i, j] is the chance of going from station i to station j.

    The other arguments have a value for each station, or one for all. Zeros in `arrival_rate` and `routing` are
    left out of the structure, so they have no path.

    Args:
        arrival_rate: The rate at which jobs enter each station from outside.
        routing: The matrix. What is left of a row leaves the network.
        service_mean: The mean service time of each station.
        service_scv: The SCV (variance over squared mean) of the service times.
        arrival_scv: The SCV of the times between arrivals.
        servers: How many servers a station has.
        cost: The cost of one server.
        names: The stations' names; s1, s2, ... by default.

    Returns:
        The network.

    Raises:
        InputError: An argument has the wrong shape, or a number is out of range.

    Examples:
        >>> qnjax.from_arrays([1.0, 0.0], [[0.0, 1.0], [0.2, 0.0]], [0.5, 0.6]).paths("classes.jobs.routing.*.*")
        ['classes.jobs.routing.s1.s2', 'classes.jobs.routing.s2.s1']
    """
    stations = _stations(service_mean, service_scv, servers, cost, names)
    labels, n = list(stations), len(stations)
    rates, scvs = _array("arrival_rate", arrival_rate, (n,)), _array("arrival_scv", arrival_scv, (n,))
    matrix = _array("routing", routing, (n, n))
    jobs = {
        "arrivals": {labels[j]: {"rate": rates[j], "scv": scvs[j]} for j in np.flatnonzero(rates)},
        "routing": {labels[i]: {labels[j]: row[j] for j in np.flatnonzero(row)} for i, row in enumerate(matrix)},
    }
    return build({"stations": stations, "classes": {"jobs": jobs}})


def _array(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError("should be concrete numbers; set traced ones afterwards, with replace", name) from None
    if array.shape not in ((), shape):
        raise InputError(f"should be one number or have shape {shape}, not {array.shape}", name)
    return np.broadcast_to(array, shape)


def _stations(
    mean: ArrayLike, scv: ArrayLike, servers: ArrayLike, cost: ArrayLike, names: Sequence[str] | None
) -> dict[str, Any]:
    n = len(mean) if np.iterable(mean) else 1  # type: ignore[arg-type]
    labels = [f"s{j + 1}" for j in range(n)] if names is None else list(names)
    if len(labels) != n or len(set(labels)) != n:
        raise InputError(f"should be {n} different names, one for each service mean", "names")
    given = {"service_mean": mean, "service_scv": scv, "servers": servers, "cost": cost}
    means, scvs, counts, costs = (_array(name, values, (n,)) for name, values in given.items())
    return {
        name: {"servers": counts[j], "cost": costs[j], "service": {"mean": means[j], "scv": scvs[j]}}
        for j, name in enumerate(labels)
    }
