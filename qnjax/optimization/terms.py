"""The objective and the constraints of a search, as data: changing a limit or a role compiles nothing."""

from typing import Any, NamedTuple

import numpy as np

OFF, GOAL, LIMIT = 0, 1, 2


class Terms(NamedTuple):
    """For each row v of a problem's values, the term sign (T(v) - T(limit)), with T(v) = asinh((v - base) / scale).

    A search minimises the largest term whose role is GOAL, and keeps those whose role is LIMIT at or below 0. T is a
    logarithm for values well above `scale`, so terms measure relative change, whatever the units.
    """

    role: Any
    sign: Any
    limit: Any
    base: Any
    scale: Any
    """A negative scale asks for that share of the goal's size at the start of the search."""

    @classmethod
    def off(cls, rows: int) -> "Terms":
        return cls(np.full(rows, OFF, np.int32), np.ones(rows), np.zeros(rows), np.zeros(rows), np.ones(rows))

    def changed(self, rows: Any, **fields: Any) -> "Terms":
        """A copy with new values in these rows."""
        new = Terms(*map(np.array, self))
        for name, value in fields.items():
            getattr(new, name)[rows] = value
        return new

    def with_limit(self, rows: Any, sign: int, limit: float, base: float = 0.0) -> "Terms":
        """A copy that keeps these rows at most (sign 1) or at least (sign -1) at `limit`."""
        return self.changed(rows, role=LIMIT, sign=sign, limit=limit, base=base, scale=abs(limit - base) / 100 or 1.0)

    def of(self, values: Any, xp: Any = np) -> Any:
        """The terms for [..., rows] values, with NumPy or with jax.numpy. Those that are off are 0."""
        values = xp.where(self.role == OFF, self.limit, values)
        return self.sign * (
            xp.arcsinh((values - self.base) / self.scale) - xp.arcsinh((self.limit - self.base) / self.scale)
        )

    def grades(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For [..., rows] values, the largest violation (0 if none) and the goal. Both are inf for a failed design."""
        terms = self.of(values)
        failed = ~np.isfinite(terms).all(-1)
        violation = terms.max(-1, where=self.role == LIMIT, initial=0.0)
        goal = terms.max(-1, where=self.role == GOAL, initial=-np.inf)
        return np.where(failed, np.inf, violation), np.where(failed, np.inf, goal)
