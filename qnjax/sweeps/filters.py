"""Conditions on metrics, such as "network.cost <= 20"."""

import math
import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.errors import InputError
from qnjax.methods import metrics as metric_paths
from qnjax.methods.metrics import Metric
from qnjax.methods.status import Status
from qnjax.model.structure import Structure
from qnjax.sweeps.spaces.decoders import ORDERS

RELATIONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_CONDITION = re.compile(r"(.+?)\s*(<=|>=|<|>)\s*([^<>\s]+)", re.DOTALL)

Tests = tuple[tuple[int, str], ...]
"""The static part of some conditions: the row of each one's metric, and its relation."""


class Condition(NamedTuple):
    path: str
    relation: str
    limit: float

    def __str__(self) -> str:
        return f"{self.path} {self.relation} {self.limit!r}"


def find_metrics(structure: Structure, pattern: str) -> dict[str, Metric]:
    """The metrics that a path stands for, with advice if it names a parameter."""
    if isinstance(pattern, str) and (pattern in ("load", *ORDERS) or pattern.endswith((".servers", ".speed"))):
        example = "network.max_utilization" if pattern == "load" else "network.cost"
        raise InputError(f"this is a parameter, and a metric is needed here, such as {example}", pattern)
    return metric_paths.resolve(structure, pattern)


def read_conditions(structure: Structure, where: str | Sequence[str] | None) -> tuple[Condition, ...]:
    """One condition for each metric that the texts name."""
    found = []
    for text in () if where is None else where if isinstance(where, list | tuple) else [where]:
        match = _CONDITION.fullmatch(text.strip()) if isinstance(text, str) else None
        try:
            limit = float(match[3]) if match and not re.search(r"[<>]=?\s*[\d.]+\s", match[1]) else math.nan
        except ValueError:
            limit = math.nan
        if match is None or math.isnan(limit):
            form = "a metric, one of < <= > >=, and a number, as in 'network.cost <= 20'"
            raise InputError(f"each condition is {form}, not {text!r}", "where")
        found += [Condition(path, match[2], limit) for path in find_metrics(structure, match[1])]
    return tuple(found)


def passes(metrics: jax.Array, status: jax.Array, tests: Tests, limits: jax.Array) -> jax.Array:
    """[designs]: which are `ok` and meet every condition."""
    keep = status == int(Status.OK)
    for relation, compare in RELATIONS.items():
        if chosen := [k for k, test in enumerate(tests) if test[1] == relation]:
            values = metrics[jnp.array([tests[k][0] for k in chosen])]
            keep &= compare(values, limits[jnp.array(chosen), None]).all(0)
    return keep
