"""The numbers that a question is about: metrics by path, or a user's function of the result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.errors import InputError
from qnjax.linalg.rows import take
from qnjax.methods import metrics
from qnjax.methods.result import Result
from qnjax.methods.status import Tables
from qnjax.model.parameters import Parameters
from qnjax.model.structure import Structure

PARAMETERS = "parameters"
"""The scope of a quantity whose rows are those of a field of `Parameters`."""

Objective = str | Callable[[Result], Any]
"""A metric path, whose matches are summed if it has a `*`, or a JAX function from a result to one number."""


@dataclass(frozen=True)
class Quantity:
    """Rows of one metric, their sum, or a function of the result. Equal quantities share compiled programs."""

    name: str
    scope: str = ""
    metric: str = ""
    rows: tuple[int, ...] = (0,)
    summed: bool = False
    function: Callable[[Result], Any] | None = None

    @property
    def size(self) -> int:
        return 1 if self.summed else len(self.rows)

    def read(self, structure: Structure, method: str, tables: Tables, status: jax.Array) -> jax.Array:
        """[size, designs or 1], from what `measure` gives."""
        if self.function is None:
            values = take(metrics.column(structure, tables, self.scope, self.metric, self.name), np.array(self.rows))
            return values.sum(0, keepdims=True) if self.summed else values
        batch = Result(structure, method, tables, status[0])
        width = max(leaf.shape[-1] for leaf in jax.tree.leaves(batch))
        batch = jax.tree.map(lambda x: jnp.broadcast_to(x, (*x.shape[:-1], width)), batch)
        return jax.vmap(self._call, in_axes=-1)(batch)[None]

    def of(self, result: Result) -> float:
        """The value of a quantity of one row in a concrete result."""
        if self.function is not None:
            return float(self._call(result))
        column = np.asarray(result.column(self.scope, self.metric, self.name))
        return float(column[list(self.rows)].sum())

    def among(self, parameters: Parameters) -> Any:
        """The same for a quantity that is made of parameters, as [size, ...]."""
        values = getattr(parameters, self.metric)[np.array(self.rows)]
        return values.sum(0, keepdims=True) if self.summed else values

    def _call(self, result: Result) -> jax.Array:
        assert self.function
        value = jnp.asarray(self.function(result), float)
        if value.size != 1:
            raise InputError(f"should give one number, not an array of shape {value.shape}", self.name)
        return value.reshape(())


def each(structure: Structure, pattern: str) -> Quantity:
    """A row for each station or class that a metric path matches."""
    found = list(metrics.resolve(structure, pattern).values())
    if len({metric.name for metric in found}) > 1:
        raise InputError("name one metric here; only the station or class may be a *", pattern)
    return Quantity(pattern, found[0].scope, found[0].name, tuple(metric.row for metric in found))


def one(structure: Structure, objective: Objective) -> Quantity:
    """The one number that an objective stands for."""
    if callable(objective):
        name = getattr(objective, "__name__", "<lambda>")
        return Quantity("objective" if name == "<lambda>" else name, function=objective)
    found = each(structure, objective)
    return Quantity(found.name, found.scope, found.metric, found.rows, summed=True)


def choose_goal(minimize: Objective | None, maximize: Objective | None, default: str) -> tuple[Objective, int]:
    """The objective, and the sign that makes it one to minimise."""
    if minimize is not None and maximize is not None:
        raise InputError("give minimize or maximize, not both")
    return (maximize, -1) if maximize is not None else (default if minimize is None else minimize, 1)
