"""The chance that a wait or a sojourn is longer than a given time."""

import jax
import jax.numpy as jnp

from qnjax.formulas.safe import Real
from qnjax.methods import inputs, tails
from qnjax.methods.result import Result
from qnjax.methods.status import Tables


def wait_tail(result: Result, t: Real) -> jax.Array:
    """P(wait > t) at each station.

    Args:
        result: From `evaluate`.
        t: A time. It may be traced, and broadcasts against the stations on the last axis.

    Returns:
        A probability for each station, in file order; 1 where it is overloaded.

    Raises:
        InputError: `result` is a simulation's; ask it for a metric such as `wait_exceeds_2` instead.

    Examples:
        >>> result = qnjax.evaluate(qnjax.line([0.5]), "qna")
        >>> print(qnjax.wait_tail(result, 1.0).round(3))  # M/M/1: 0.5 exp(-t)
        [0.184]
    """
    return _exceedance(result, "stations", "wait", t)


def sojourn_tail(result: Result, t: Real) -> jax.Array:
    """P(sojourn > t) for each class.

    Args:
        result: From `evaluate`.
        t: A time. It may be traced, and broadcasts against the classes on the last axis.

    Returns:
        A probability for each class, in file order; 1 where it visits an overloaded station.

    Raises:
        InputError: `result` is a simulation's; ask it for a metric such as `sojourn_exceeds_2` instead.

    Examples:
        >>> result = qnjax.evaluate(qnjax.line([0.5]), "qna")
        >>> print(qnjax.sojourn_tail(result, 1.0).round(3))  # M/M/1: exp(-t)
        [0.368]
    """
    return _exceedance(result, "classes", "sojourn", t)


def _exceedance(result: Result, scope: str, quantity: str, t: Real) -> jax.Array:
    def derive(tables: Tables, t: jax.Array) -> jax.Array:
        return tails.compute(tails.Statistic(scope, quantity, "exceeds_", t), result.structure, tables)

    t, rows = jnp.atleast_1d(jnp.asarray(t, float)), len(getattr(result.structure, scope))
    if rows == 1 < t.shape[-1]:  # the times then run along the last axis
        return inputs.by_design(derive, jax.tree.map(lambda x: x[..., None, :], result.tables), t[..., None])[..., 0]
    return inputs.by_design(derive, result.tables, t)
