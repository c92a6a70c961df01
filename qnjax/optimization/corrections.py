"""A quick method, corrected so that near one design it gives what a costly one does."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.linalg.rows import take
from qnjax.methods.base import Method, Solution
from qnjax.model.flows import Flows


class Correction(NamedTuple):
    """Each station's wait is multiplied by `waits`. Then each value v of a problem becomes T^-1(T(v) + gap), with

        T(v) = asinh(v / scale),    gap = shift + slopes tanh(z - anchor),

    at the coordinates z. The factors give the values the right curvature, and the gap gives them the right level and
    slopes at the anchor. Far from there the gap levels off, so that a search cannot run away along it.
    """

    waits: Any
    """[stations]."""
    scale: Any
    shift: Any
    """Each is [rows]."""
    slopes: Any
    """[rows, variables]."""
    anchor: Any

    @classmethod
    def neutral(cls, stations: int, rows: int, variables: int) -> "Correction":
        return cls(np.ones(stations), np.ones(rows), np.zeros(rows), np.zeros((rows, variables)), np.zeros(variables))

    def method(self, guide: Method) -> Method:
        """`guide` with the corrected waits, for use within one trace."""
        return _Rescaled(guide=guide, factors=jnp.asarray(self.waits)[:, None])

    def apply(self, values: jax.Array, z: jax.Array) -> jax.Array:
        """Corrected [rows, designs] values at [variables, designs] coordinates."""
        gap = self.shift[:, None] + jnp.matmul(self.slopes, jnp.tanh(z - self.anchor[:, None]), precision="highest")
        return self.scale[:, None] * jnp.sinh(jnp.arcsinh(values / self.scale[:, None]) + gap)

    def gaps(self, exact: np.ndarray, rough: np.ndarray) -> np.ndarray:
        """The gaps that would turn [..., rows] rough values into the exact ones."""
        with np.errstate(invalid="ignore"):
            return np.arcsinh(exact / self.scale) - np.arcsinh(rough / self.scale)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Rescaled(Method):
    guide: Method
    factors: jax.Array

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.guide.name

    @property
    def handles(self) -> frozenset[str]:  # type: ignore[override]
        return self.guide.handles

    def solve(self, flows: Flows) -> Solution:
        found, factors = self.guide.solve(flows), flows.arrange(self.factors)
        by_visit = take(factors, flows.structure.visits.station)
        visit_wait = None if found.visit_wait is None else by_visit * found.visit_wait
        return replace(found, wait=factors * found.wait, visit_wait=visit_wait)
