"""What a budget limits, and what is made best when the user does not say."""

import re
from collections.abc import Mapping
from typing import Any

from qnjax.errors import InputError
from qnjax.model.units import Dimension, convert, convert_value
from qnjax.optimization.bounds import CAPACITY
from qnjax.optimization.quantities import Objective, choose_goal
from qnjax.optimization.variables import Variables

COST, PEAK = "network.cost", "network.max_utilization"
SOJOURN, THROUGHPUT = "network.sojourn", "network.throughput"
TOTALS = {"total.capacity": "capacity", "total.population": "population"}
"""The sums of the capacities, and of the populations, that a search varies."""

_DIMENSIONS: dict[Dimension, str] = {
    "time": r"(wait|sojourn)(_p[\d.]+|_std|_low|_high)?",
    "rate": "throughput|arrival_rate",
    "share": r"\w*probability|\w*utilization|blocked|\w+_exceeds_[\d.]+",
}

Limits = dict[int, dict[str, float]]
"""By sign: 1 for upper limits and -1 for lower ones."""


def budgeted(variables: Variables) -> str:
    """What a budget limits: the cost or, where only places or only circulating jobs vary, their number."""
    return next((name for name, field in TOTALS.items() if set(variables.fields) == {field}), COST)


def limit_in_units(path: str, limit: Any, time_unit: str | None) -> Any:
    """A limit as a number, if it is written with a unit, as in "20 s", "90/h" or "5%"."""
    if not isinstance(path, str) or not isinstance(limit, str) or not re.match(r"\s*\.?\d", limit):
        return limit
    for dimension, names in _DIMENSIONS.items():
        if re.search(rf"\.({names})$", path):
            return convert(limit, dimension, time_unit, path)
    return convert_value(path, limit, time_unit)


def gather_limits(
    at_most: Mapping[str, float] | None, at_least: Mapping[str, float] | None, short: Mapping[str, float | None]
) -> Limits:
    """The limits of a question. `short` holds more upper ones, or None."""
    for name, table in (("at_most", at_most), ("at_least", at_least)):
        if table is not None and not isinstance(table, Mapping):
            raise InputError(f"should map metric paths to limits, not be {table!r}", name)
    upper = {path: bound for path, bound in short.items() if bound is not None}
    for path in upper.keys() & (at_most or {}).keys():
        raise InputError("has two upper limits", path)
    return {1: upper | dict(at_most or {}), -1: dict(at_least or {})}


def goal_of(
    variables: Variables, limits: Limits, minimize: Objective | None, maximize: Objective | None
) -> tuple[Objective, int]:
    """The objective, and the sign that makes it one to minimise."""
    spent, limited = budgeted(variables), any(limits.values())
    if spent == COST:
        bought = set(variables.fields) <= set(CAPACITY)
        default = (COST if bought and limited and COST not in limits[1] else SOJOURN), 1
    else:
        bought = True
        wants_more = limits[-1] or any(str(path).endswith((".loss_probability", ".blocked")) for path in limits[1])
        default = (spent, 1) if wants_more and spent not in limits[1] else (THROUGHPUT, -1)
    goal = default if minimize is None and maximize is None else choose_goal(minimize, maximize, SOJOURN)
    if bought and goal == default and not limited and variables.open_ended.any():
        raise InputError(
            f"more {TOTALS.get(spent, 'capacity')} is always better: give a budget, a target or upper bounds"
        )
    return goal
