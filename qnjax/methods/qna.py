"""Whitt's Queueing Network Analyzer, and the Jackson network as its baseline."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp

from qnjax.formulas.erlang import erlang_c, mmm_wait
from qnjax.formulas.safe import at_least
from qnjax.methods import rules
from qnjax.methods.base import Method, Solution, check_number, pick
from qnjax.methods.congestion import dispatch as congestion
from qnjax.methods.decomposition import VariabilityEquations
from qnjax.methods.floor import keys, textbook
from qnjax.model.features import BASIC, CONGESTION, FLOOR
from qnjax.model.flows import Flows
from qnjax.model.structure import Structure


@dataclass(frozen=True, kw_only=True)
class Jackson(Method):
    """Every station as M/M/m at its pooled mean service time: all SCVs are taken as 1.

    Examples:
        >>> print(qnjax.evaluate(qnjax.line([0.6, 0.8]), qnjax.Jackson()).wait.round(2))
        [0.9 3.2]
    """

    name: ClassVar[str] = "jackson"

    def solve(self, flows: Flows) -> Solution:
        at = flows.stations
        ones = jnp.ones_like(at.rho[:, :1])
        wait, delayed = mmm_wait(at.rho, at.mean, at.servers), erlang_c(at.rho, at.servers)
        return Solution(ones, ones, wait, delay_probability=delayed, extras={"_service_scv": ones})


@dataclass(frozen=True, kw_only=True)
class Decomposition(Method):
    """A method made of rules. Each is a name from `qnjax.methods.rules`, or a function of the form given there."""

    merge: str | rules.Merge = "hybrid"
    split: str | rules.Split = "random"
    wait: str | rules.Wait = "qna"

    def __post_init__(self) -> None:
        self.chosen_rules()

    def chosen_rules(self) -> tuple[rules.Merge, rules.Split, rules.Wait]:
        return (
            pick("merge", self.merge, rules.MERGES),
            pick("split", self.split, rules.SPLITS),
            pick("wait", self.wait, rules.WAITS),
        )


@dataclass(frozen=True, kw_only=True)
class QNA(Decomposition):
    """Pool each station's visits, solve for one arrival SCV per station, and put it in a two-moment wait.

    Raises:
        InputError: An option is unknown or out of range.

    Examples:
        >>> print(qnjax.evaluate(qnjax.line([0.6, 0.8]), qnjax.QNA(departure="asymptotic")).wait.round(2))
        [0.9 3.2]
    """

    name: ClassVar[str] = "qna"
    advice: ClassVar[str] = "use the option departure=stationary-interval, or simulate"
    handles: ClassVar[frozenset[str]] = BASIC | FLOOR | CONGESTION

    departure: str | rules.Departure = "stationary-interval"
    hybrid_weight: float = 0.5
    """The weight of the asymptotic method in the departure rule "hybrid". Whitt 1984 gives no formula for it."""
    service_scv_floor: float = 0.0
    """The departure rule sees at least this service SCV. Whitt's published QNA figures use 0.2."""

    def __post_init__(self) -> None:
        check_number("hybrid_weight", self.hybrid_weight, high=1.0)
        check_number("service_scv_floor", self.service_scv_floor)
        self._departure()

    def _departure(self) -> rules.Departure:
        return pick("departure", self.departure, rules.departure_rules(self.chosen_rules()[2], self.hybrid_weight))

    def solve(self, flows: Flows) -> Solution:
        if congestion.applies(flows.structure):
            return congestion.solve(flows, self._solve_plain, self.name, textbook=True)
        if keys.on_floor(flows.structure):
            merge, split, wait = self.chosen_rules()
            return textbook.solve(flows, merge, split, self._departure(), wait, self.service_scv_floor)
        return self._solve_plain(flows)

    def footprint(self, structure: Structure) -> int:
        return super().footprint(structure) + congestion.footprint(structure)

    def _solve_plain(self, flows: Flows) -> Solution:
        (merge, split, wait), departure, at = self.chosen_rules(), self._departure(), flows.stations
        floored = at._replace(scv=at_least(at.scv, self.service_scv_floor)) if self.service_scv_floor else at
        ca2, converged = VariabilityEquations(flows, merge, split, at.rho).settle(departure, floored)
        return Solution(ca2, jnp.asarray(departure(floored, ca2)), jnp.asarray(wait(at, ca2)), converged)
