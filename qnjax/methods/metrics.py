"""Metric paths: the name of each number in a result."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax

from qnjax.errors import InputError, NotApplicableError, suggest
from qnjax.methods import inputs, tails
from qnjax.methods.status import Tables
from qnjax.model.features import BASIC
from qnjax.model.paths import matching
from qnjax.model.structure import Structure

STANDARD = {
    "stations": (
        "arrival_rate",
        "utilization",
        "arrival_scv",
        "departure_scv",
        "wait",
        "queue_length",
        "in_system",
        "delay_probability",
    ),
    "classes": ("throughput", "wait", "sojourn"),
    "network": ("sojourn", "in_system", "max_utilization", "cost"),
}
"""The metrics that every method gives. A `*` in the place of a metric's name stands for these."""


_LOSING = ("capacity", "patience")
OPTIONAL: dict[str, dict[str, tuple[str, ...]]] = {
    "stations": {"loss_probability": _LOSING, "blocked": ("when_full",), "batch_size": ("batch",)},
    "classes": {"loss_probability": _LOSING},
    "network": {"throughput": (*_LOSING, "population")},
}
"""More metrics that every result has. Tables show each only if the model uses one of these keys."""

RANGES = {"wait_low": "wait", "wait_high": "wait", "sojourn_low": "sojourn", "sojourn_high": "sojourn"}
"""The ends of the ranges in which a simulation should find a wait or a sojourn. Tables show them only if asked."""

RANGED = (BASIC - {"arrival_pattern"}) | {"delay"}
"""The keys with which the default method gives them."""

PAIRS = "class_stations"
"""The scope of `classes.NAME.stations.NAME.wait`. Its rows are `Structure.pairs`."""


def stored_name(structure: Structure, scope: str, name: str) -> str:
    """The key of a metric in a result's tables: with an underscore before it if tables should not show it."""
    keys = OPTIONAL.get(scope, {}).get(name)
    return f"_{name}" if name in RANGES or (keys and structure.feature_keys.isdisjoint(keys)) else name


class Metric(NamedTuple):
    """One number of a result. `row` counts stations or classes in file order, and is 0 for the network."""

    scope: str
    row: int
    name: str


def resolve(structure: Structure, pattern: str) -> dict[str, Metric]:
    """The metrics that a path, with or without `*`, stands for. `column` checks their names."""
    if not isinstance(pattern, str):
        raise InputError(f"a metric is named by a path such as 'network.sojourn', not by {pattern!r}")
    scope, _, rest = pattern.partition(".")
    if scope not in STANDARD:
        known = [f"{scope}.{'' if scope == 'network' else '*.'}{n}" for scope in STANDARD for n in STANDARD[scope]]
        raise InputError("unknown metric" + suggest(pattern, known), pattern)
    if scope == "network":
        owners, name = {"": 0}, rest
    else:
        rows = {owner: row for row, owner in enumerate(getattr(structure, scope))}
        # Owners may hold dots, and so may a metric such as wait_p99.9: try the shortest metric name first.
        cuts = [(rest[:k], rest[k + 1 :]) for k in range(len(rest) - 1, -1, -1) if rest[k] == "."]
        cuts = [cut for cut in cuts if not cut[1].isdigit()]
        if not cuts:
            raise InputError(f"a metric path has the form {scope}.NAME.METRIC", pattern)
        owner, name = cuts[0]
        owners = {f"{found}.": rows[found] for found in matching(owner, rows)}
        if not owners and scope == "classes" and ".stations." in owner:
            rows = {pair: row for row, pair in enumerate(structure.class_stations)}
            if not (pairs := matching(owner, rows)):
                raise InputError(f"no such class visits such a station{suggest(owner, rows)}", pattern)
            name = "wait" if name == "*" else name
            return {f"classes.{pair}.{name}": Metric(PAIRS, rows[pair], name) for pair in pairs}
        if not owners:
            kind = "station" if scope == "stations" else "class"
            raise InputError(f"unknown {kind} {owner!r}{suggest(owner, rows)}", pattern)
    names = STANDARD[scope] if name == "*" else (name,)
    return {f"{scope}.{owner}{name}": Metric(scope, row, name) for owner, row in owners.items() for name in names}


def derivation(scope: str, name: str) -> Callable[[Structure, Tables], jax.Array] | None:
    """How a metric that is not stored follows from the tables of `measure`; None if there is no such metric."""
    if statistic := tails.derived(scope, name):
        return partial(tails.compute, statistic)
    return _station_sojourn if (scope, name) == ("stations", "sojourn") else None


def _station_sojourn(structure: Structure, tables: Tables) -> jax.Array:
    flows = inputs.flows_of(structure, tables[inputs.MODEL])
    return tables["stations"]["wait"] + flows.restore(flows.stations.mean)


def column(
    structure: Structure, tables: Tables, scope: str, name: str, path: str | None = None, *, rows_last: bool = False
) -> Any:
    """A metric for all the rows of a scope: as it is stored, or derived from those that are.

    The tables are those of `measure`, or if `rows_last` those of a `Result`.
    """
    table = tables.get(scope, {})
    if name in table:
        return table[name]
    if (name in RANGES or name in OPTIONAL.get(scope, ())) and f"_{name}" in table:
        return table[f"_{name}"]
    if RANGES.get(name) == ("wait" if scope == "stations" else "sojourn"):
        key = min(structure.feature_keys - RANGED, default=None)
        why = f"no range is known for models with the key {key!r}" if key else "only the method spectral gives a range"
        raise NotApplicableError(f"{why}; simulate gives a confidence interval", path or name)
    if inputs.MODEL in tables and (derive := derivation(scope, name)):
        return inputs.by_design(partial(derive, structure), tables) if rows_last else derive(structure, tables)
    shown = [known for known in table if not known.startswith("_")]
    raise InputError(f"unknown metric {name!r}{suggest(name, shown)}", path or scope)
