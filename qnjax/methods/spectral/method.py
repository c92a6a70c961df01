"""The method object."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp

from qnjax.errors import InputError
from qnjax.formulas.safe import at_least
from qnjax.formulas.streams import departure_scv
from qnjax.methods.base import Method, Solution
from qnjax.methods.spectral import classes, closure, constants, single
from qnjax.methods.spectral.sources import sources_of
from qnjax.methods.spectral.stations import nodes_of
from qnjax.methods.spectral.workload import settle
from qnjax.model.flows import Flows
from qnjax.model.structure import Structure


@dataclass(frozen=True, kw_only=True)
class Spectral(Method):
    """Follow the spectrum of every stream through the network, and let each queue feel its own time scale."""

    name: ClassVar[str] = "spectral"

    frequencies: int = 14

    def __post_init__(self) -> None:
        if isinstance(self.frequencies, bool) or self.frequencies not in range(8, 257):
            raise InputError(f"should be a whole number from 8 to 256, not {self.frequencies!r}", "option frequencies")

    def solve(self, flows: Flows) -> Solution:
        structure, at, fitted = flows.structure, flows.stations, constants.fitted()
        nodes, sources = nodes_of(flows), sources_of(flows)
        if single.is_forest(structure):
            propagate = single.through_forest(flows)
        else:
            propagate = single.through_graph(flows) if structure.single_visits else classes.through_classes(flows)
        designs = max(x.shape[1] for x in jax.tree.leaves((flows.parameters, at.rho, at.scv)))
        felt = settle(nodes, sources, propagate, int(self.frequencies), fitted.filters, designs)
        found = closure.estimate(nodes, felt)
        wait = at.mean * found.wait * jnp.exp(closure.correction(found, fitted.layers))
        ca2 = at_least(1 + felt.foreign + felt.own, 0.0)
        return Solution(ca2, jnp.asarray(departure_scv(at.rho**2, ca2, at.scv, at.servers)), wait)

    def footprint(self, structure: Structure) -> int:
        size = len(structure.stations)
        if single.is_forest(structure):
            return size * (6 * self.frequencies + 40)
        pooled = 1 if structure.single_visits else 2
        return (
            4
            * self.frequencies
            * (pooled * size * (pooled * size + len(structure.streams)) + len(structure.visits.station))
        )
