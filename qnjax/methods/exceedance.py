"""The chance that a wait or a sojourn is longer than a given time."""

import jax

from qnjax.formulas.safe import Real
from qnjax.methods.result import Result
from qnjax.methods.tails import from_table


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
    return from_table("wait", "exceeds_", t, result.tables["stations"])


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
    return from_table("sojourn", "exceeds_", t, result.tables["classes"])
