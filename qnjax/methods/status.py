"""What became of a design, and the form in which its metrics are held."""

from enum import IntEnum

import jax

Tables = dict[str, dict[str, jax.Array]]
"""Metrics by scope ("stations", "classes", "class_stations", "network") and name."""


class Status(IntEnum):
    """What became of a design. As text it is the word in a sweep's `status` column.

    Examples:
        >>> str(qnjax.Status.NOT_CONVERGED)
        'not_converged'
    """

    OK = 0
    UNSTABLE = 1
    """A station is overloaded. Its wait is infinite, and so are the waits and sojourns of the jobs that visit it."""
    INVALID = 2
    """A number is out of range, or some jobs never leave. No metric is a number."""
    NOT_CONVERGED = 3
    """The method found no solution. Only rates, utilisations and cost are numbers."""

    def __str__(self) -> str:
        return self.name.lower()
