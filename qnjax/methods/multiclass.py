"""Whitt 1994: each class keeps its own variability through the queues that it shares."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.errors import NotApplicableError
from qnjax.formulas.multiclass import PROCEDURES, Procedure
from qnjax.methods.rules import check_choice
from qnjax.methods.visits import VisitEquations, VisitMethod, shared_stations
from qnjax.model.structure import Structure

_MOST_RESPONSES = 2**26  # visits times pooled sums: about 3 GiB at the peak


@dataclass(frozen=True, kw_only=True)
class Multiclass(VisitMethod):
    """An arrival SCV for each visit, from one linear system that is of low rank at each station.

    Raises:
        InputError: An option is unknown or out of range.

    Examples:
        >>> print(qnjax.evaluate(qnjax.line([0.6, 0.8]), qnjax.Multiclass()).wait.round(2))
        [0.9 3.2]
    """

    name: ClassVar[str] = "multiclass"
    advice: ClassVar[str] = (
        "its equations diverge when routes return to stations whose visits differ much in length; "
        "use the method qna or caldentey, or the option procedure=eq36"
    )

    procedure: str = "eq13"
    """A key of `qnjax.formulas.multiclass.PROCEDURES`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("procedure", self.procedure, PROCEDURES)

    @property
    def _procedure(self) -> Procedure:
        return PROCEDURES[self.procedure]

    def _responses(self, structure: Structure) -> int:
        return len(structure.visits.station) * len(shared_stations(structure)) * (1 + self._procedure.unbounded)

    def footprint(self, structure: Structure) -> int:
        return super().footprint(structure) + 6 * self._responses(structure)

    def require_size(self, structure: Structure) -> None:
        if (size := self._responses(structure)) > _MOST_RESPONSES:
            raise NotApplicableError(
                f"the method multiclass would hold {size:,} numbers for this model's visits and shared stations, "
                f"and its limit is {_MOST_RESPONSES:,}; use qna"
            )

    def visit_scvs(self, equations: VisitEquations) -> tuple[jax.Array, jax.Array]:
        queue, zero = equations.queue, jnp.zeros_like(equations.share[:, :1])
        intercept, linear = jax.linearize(lambda *x: self._procedure.departure(queue, *x), zero, zero)
        slope, u, v = linear(zero + 1, zero), linear(zero, zero + 1), jnp.asarray(self._procedure.weight(queue))
        # A visit that has its station to itself needs no pooled sum: its term joins the slope.
        own = jnp.asarray(~np.isin(equations.station, equations.shared)[:, None])
        pools = [(u, v)]
        if self._procedure.unbounded:
            # So does that of a visit with most of the arrivals, whose slope would else amplify rounding at every step.
            own = own | (equations.share > 0.6)
            pools = [(u, jnp.where(own, 0.0, v)), (jnp.where(own, 0.0, u), jnp.where(own, v, 0.0))]
        return equations.solve_pooled(intercept, jnp.where(own, slope + u * v, slope), pools)
