"""Whitt's Queueing Network Analyzer, and the Jackson network as its baseline."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp

from qnjax.formulas.erlang import erlang_c, mmm_wait
from qnjax.formulas.safe import at_least
from qnjax.methods import rules
from qnjax.methods.base import Method, Solution, check_number, pick
from qnjax.methods.decomposition import VariabilityEquations
from qnjax.model.flows import Flows


@dataclass(frozen=True, kw_only=True)
class Jackson(Method):
    """Every station as M/M/m at its pooled mean service time: all SCVs are taken as 1."""

    name: ClassVar[str] = "jackson"

    def solve(self, flows: Flows) -> Solution:
        at = flows.stations
        ones = jnp.ones_like(at.rho[:, :1])
        return Solution(
            ones, ones, mmm_wait(at.rho, at.mean, at.servers), delay_probability=erlang_c(at.rho, at.servers)
        )


@dataclass(frozen=True, kw_only=True)
class QNA(Method):
    """Pool each station's visits, solve for one arrival SCV per station, and put it in a two-moment wait.

    Each rule is a name from `qnjax.methods.rules`, or a function of the form given there.
    """

    name: ClassVar[str] = "qna"

    merge: str | rules.Merge = "hybrid"
    split: str | rules.Split = "random"
    departure: str | rules.Departure = "stationary-interval"
    wait: str | rules.Wait = "qna"
    service_scv_floor: float = 0.0
    """The departure rule sees at least this service SCV. Whitt's published QNA figures use 0.2."""

    def __post_init__(self) -> None:
        self._rules()
        check_number("service_scv_floor", self.service_scv_floor)

    def _rules(self) -> tuple[rules.Merge, rules.Split, rules.Departure, rules.Wait]:
        return (
            pick("merge", self.merge, rules.MERGES),
            pick("split", self.split, rules.SPLITS),
            pick("departure", self.departure, rules.DEPARTURES),
            pick("wait", self.wait, rules.WAITS),
        )

    def solve(self, flows: Flows) -> Solution:
        merge, split, departure, wait = self._rules()
        at = flows.stations
        floored = at._replace(scv=at_least(at.scv, self.service_scv_floor)) if self.service_scv_floor else at
        ca2, converged = VariabilityEquations(flows, merge, split, at.rho).settle(departure, floored)
        return Solution(ca2, jnp.asarray(departure(floored, ca2)), jnp.asarray(wait(at, ca2)), converged)
