"""Caldentey 2001: departure SCVs from the exact interference between the classes at a station."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.errors import NotApplicableError
from qnjax.formulas.interference import CASES, interference_from_variance, pair_interference
from qnjax.formulas.multiclass import split_departure_scv
from qnjax.formulas.safe import at_least
from qnjax.linalg.rows import add_by, take
from qnjax.methods.fixed_point import fixed_point
from qnjax.methods.rules import check_choice
from qnjax.methods.visits import VisitEquations, VisitMethod
from qnjax.model.structure import Structure

_TERMS = {"jensen": 64, "inversion": 3200}  # transforms evaluated for each pair of visits, where that is not 1
_MOST_TERMS = 2**23


def _pairs(station: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All ordered pairs of different visits to one station."""
    order, counts = np.argsort(station, kind="stable"), np.bincount(station)
    peers = counts[station]
    tagged = np.repeat(np.arange(len(station)), peers)
    rank = np.arange(len(tagged)) - (np.cumsum(peers) - peers)[tagged]
    other = order[(np.cumsum(counts) - counts)[station[tagged]] + rank]
    return tagged[tagged != other], other[tagged != other]


@dataclass(frozen=True, kw_only=True)
class Caldentey(VisitMethod):
    """cd2_i = p_i cd2 + cn2_i at each visit, with cn2_i from Proposition 1. The SCVs are a fixed point.

    Each visit's arrivals are taken to be a renewal stream with the standard law of their SCV, and the pooled
    departure SCV cd2 uses the asymptotic merge.

    Raises:
        InputError: An option is unknown or out of range.

    Examples:
        >>> print(qnjax.evaluate(qnjax.line([0.6, 0.8]), qnjax.Caldentey()).wait.round(2))
        [0.9 3.2]
    """

    name: ClassVar[str] = "caldentey"
    advice: ClassVar[str] = "use the method qna, or multiclass with procedure=eq11"

    case: str = "closed"
    """How one class's counts in another's gaps are found: a key of `qnjax.formulas.interference.CASES`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("case", self.case, CASES)

    def _terms(self, structure: Structure) -> int:
        counts = np.bincount(structure.visits.station)
        return int(counts @ (counts - 1)) * _TERMS.get(self.case, 1)

    def footprint(self, structure: Structure) -> int:
        return super().footprint(structure) + 4 * self._terms(structure)

    def require_size(self, structure: Structure) -> None:
        if (terms := self._terms(structure)) > _MOST_TERMS:
            raise NotApplicableError(
                f"the method caldentey with case={self.case} needs {terms:,} terms for the pairs of visits that share "
                f"a station, and its limit is {_MOST_TERMS:,}; use {'case=closed' if self.case in _TERMS else 'qna'}"
            )

    def visit_scvs(self, equations: VisitEquations) -> tuple[jax.Array, jax.Array]:
        queue, p = equations.queue, equations.share
        tagged, other = _pairs(equations.station)
        slope = (1 - p) ** 2 + p**2 * (1 - queue.rho**2)

        def step(ca2: jax.Array) -> jax.Array:
            """Hold the other visits of each station at `ca2`, and solve along the routes exactly."""
            ca2 = at_least(ca2, 0.0)
            terms = pair_interference(*(take(x, rows) for rows in (tagged, other) for x in (p, ca2)), case=self.case)
            cn2 = interference_from_variance(p, ca2, 0.0) + add_by(jnp.asarray(terms), tagged, len(p))
            cd2 = split_departure_scv(p, queue.departures(queue.asymptotic(equations.total(p * ca2))), cn2)
            return equations.solve(cd2 - slope * ca2, slope)

        return fixed_point(step, jnp.ones_like(p[:, :1]))
