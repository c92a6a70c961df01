"""How one metric answers to every parameter, from one reverse pass."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from qnjax.errors import InfeasibleError, InputError
from qnjax.methods.base import Method
from qnjax.methods.evaluate import diagnose, require_network
from qnjax.methods.measure import measure
from qnjax.methods.registry import get_method
from qnjax.model.assign import assign, plan
from qnjax.model.design import Designs
from qnjax.model.network import Network
from qnjax.model.parameters import Parameters
from qnjax.model.paths import Target
from qnjax.optimization import quantities
from qnjax.optimization.batches import base_designs, compiled, concrete_result
from qnjax.optimization.quantities import Objective, Quantity
from qnjax.sweeps.job import precision


def sensitivity(
    network: Network,
    metric: Objective = "network.sojourn",
    *,
    parameters: str | Sequence[str] | None = None,
    method: str | Method | None = None,
    dtype: Any = "float64",
) -> pd.DataFrame:
    """Find the slope of a metric y in each parameter x, with all else held.

    Args:
        network: The model.
        metric: A metric's path, or a function of the `Result`.
        parameters: Paths, with or without `*`. By default, every parameter.
        method: A method's name or a `Method`; by default "spectral".
        dtype: "float64" or "float32", whatever JAX's setting.

    Returns:
        A row for each parameter, the largest elasticity first, with the columns `parameter`, `value`, `derivative`
        (dy/dx), `elasticity` (x/y dy/dx) and, for speeds and servers, `per_cost`: the change in y for one more unit of
        `network.cost` spent there. Its `attrs` hold the metric's name and value, and the method's name.

    Raises:
        InfeasibleError: If the metric is not finite, as a sojourn is not under overload.
        InputError: If a path is wrong.

    Examples:
        >>> table = qnjax.sensitivity(qnjax.line([0.5, 0.8]), parameters="stations.*.speed", method="jackson")
        >>> table.parameter[0], round(float(table.derivative[0]), 6)
        ('stations.s2.speed', -20.0)
    """
    require_network(network)
    chosen, quantity = get_method(method), quantities.one(network.structure, metric)
    patterns = [parameters] if isinstance(parameters, str) else parameters
    with precision(dtype):
        paths = network.paths() if patterns is None else [path for p in patterns for path in network.paths(p)]
        if "order" in paths:
            raise InputError("an order has no derivative; use best_order", "order")
        values = {path: float(network[path]) for path in paths}
        values = {path: value for path, value in values.items() if np.isfinite(value)}  # not the servers of a delay
        if not values:
            raise InputError("name at least one parameter with a finite value", "parameters")
        rows, x = plan(network.structure, list(values)), np.array(list(values.values()))
        y, slopes = jax.device_get(
            _slopes(tuple(rows.items()), quantity, chosen, base_designs(network, servers_vary=True), x)
        )
        if not np.isfinite(y):
            notes = diagnose(network, concrete_result(network, chosen), chosen)
            raise InfeasibleError("; ".join([f"it is {y} here, so it has no derivative", *notes[:1]]), quantity.name)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {
            "derivative": slopes,
            "elasticity": slopes * x / (y or np.nan),
            "per_cost": slopes / _prices(network, rows),
        }
    table = pd.DataFrame({"parameter": list(values), "value": x} | {name: c + 0.0 for name, c in columns.items()})
    table = table.iloc[np.argsort(-abs(slopes * x), kind="stable")].reset_index(drop=True)
    table.attrs = {"metric": quantity.name, "value": float(y), "method": chosen.name}
    return table


def _trace_slopes(
    rows: tuple[tuple[Target, int], ...], quantity: Quantity, method: Method, designs: Designs, x: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The metric and its slopes. Each path is set alone, so that `load`, say, does not undo the change in a speed."""

    def metric(parameters: Parameters) -> jax.Array:
        measured = measure(replace(designs, parameters=parameters), method)
        return quantity.read(designs.structure, method.name, *measured)[0, 0]

    def assigned(group: dict[Target, int], x: jax.Array) -> Parameters:
        return assign(designs, group, x[:, None]).parameters

    y, gradient = jax.value_and_grad(metric)(designs.parameters)
    groups: dict[Any, dict[Target, int]] = {}
    for target, k in rows:  # the paths of a group leave each other alone
        key = "plain" if target.field in Parameters._fields else target if target.field == "mix" else target.field
        if target.field != "priority":  # only the order of priorities counts
            groups.setdefault(key, {})[target] = k
    x = jnp.asarray(x, float)
    pulls = (jax.vjp(partial(assigned, group), x)[1] for group in groups.values())
    return y, sum((pull(gradient)[0] for pull in pulls), jnp.zeros_like(x))


_slopes = compiled(_trace_slopes, static=3)


def _prices(network: Network, rows: dict[Target, int]) -> np.ndarray:
    """What one more unit of each parameter costs; not a number for those that are not bought."""
    p, prices = network.parameters, np.full(len(rows), np.nan)
    for (field, row, _), k in rows.items():
        if field in ("speed", "servers") and p.cost[row] > 0 and np.isfinite(p.servers[row]):
            prices[k] = p.cost[row] * (p.servers if field == "speed" else p.speed)[row]
    return prices
