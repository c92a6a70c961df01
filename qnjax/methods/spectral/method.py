"""The method object."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.errors import InputError, NotApplicableError
from qnjax.formulas import streams
from qnjax.formulas.safe import divide
from qnjax.linalg.native import calls
from qnjax.linalg.rows import add_by, materialize, take
from qnjax.methods import rules
from qnjax.methods.base import Method, Solution
from qnjax.methods.external import entry_scv, entry_stations
from qnjax.methods.result import Result
from qnjax.methods.spectral import classes, constants, diagnostics, kernel, single
from qnjax.methods.spectral.deterministic import irregularity
from qnjax.methods.spectral.sources import sources_of
from qnjax.methods.spectral.stations import nodes_of
from qnjax.model.features import BASIC
from qnjax.model.flows import Flows
from qnjax.model.network import Network
from qnjax.model.structure import Structure

_KNOWN = ("trace", "periodic")
"""Streams whose effect on one server is known as a variability function, which beats an estimate from a spectrum."""

_MOST_RESPONSES = 2**26  # complex numbers in the response of one design: 1 GiB, and a minute or two of elimination


@dataclass(frozen=True, kw_only=True)
class Spectral(Method):
    """Follow the spectrum of every stream through the network, and let each queue feel its own time scales.

    This is qnjax's own method: docs/background/spectral.md derives it, and docs/background/accuracy.md measures it.
    It is exact for Jackson networks and M/G/1.
    Its cost grows with the number of stations in a line or tree, and with their cube otherwise.

    Raises:
        InputError: An option is unknown or out of range.

    Examples:
        >>> print(qnjax.evaluate(qnjax.line([0.6, 0.8]), qnjax.Spectral(frequencies=20)).wait.round(2))
        [0.9 3.2]
    """

    name: ClassVar[str] = "spectral"
    handles: ClassVar[frozenset[str]] = BASIC - {"variability"} | {"delay"}  # a variability function has no spectrum

    frequencies: int = 10
    """How many the network is solved at. The cost is in proportion; more move a wait by about 1%."""
    full_precision: bool = False
    """Whether a sweep keeps all the digits of float64, as `evaluate` does. By default it keeps about six."""

    def __post_init__(self) -> None:
        if not isinstance(self.frequencies, int | np.integer) or not 8 <= self.frequencies <= 256:
            raise InputError(f"should be a whole number from 8 to 256, not {self.frequencies!r}", "option frequencies")
        if not isinstance(self.full_precision, bool | np.bool_):
            raise InputError(f"should be true or false, not {self.full_precision!r}", "option full_precision")
        object.__setattr__(self, "frequencies", int(self.frequencies))
        object.__setattr__(self, "full_precision", bool(self.full_precision))

    @property
    def revision(self) -> str:
        """Changes whenever a release changes the method's numbers, so that stored results are never mixed."""
        return f"{kernel.REVISION}-{constants.digest()}"

    def solve(self, flows: Flows) -> Solution:
        at, paths, nodes = flows.stations, self._paths(flows), nodes_of(flows)
        designs = max(x.shape[1] for x in jax.tree.leaves((flows.parameters, at.rho, at.scv)))
        batch, fitted = designs > 1, constants.fitted()
        rounded = batch and not self.full_precision
        answer = kernel.solve(nodes, sources_of(flows), paths, fitted, self.frequencies, designs, batch, rounded)
        wait, ca2 = materialize(at.mean * answer.wait * irregularity(flows)), answer.arrival_scv

        share, scv = _fed_by(flows, _KNOWN)
        if any(stream.kind in _KNOWN for stream in flows.structure.streams):
            wait += share * (1 - nodes.pool**2) * (rules.qna_wait(at, scv) - wait)
        for weight, known in ((share, scv), _fed_by(flows, ("renewal",))):
            ca2 += weight * (known - ca2)
        cd2 = jnp.asarray(streams.departure_scv(at.rho**2, ca2, at.scv, at.servers))
        return Solution(ca2, cd2, wait, extras={"_pooled_scv": at.scv})

    def _paths(self, flows: Flows) -> kernel.Paths:
        if single.is_forest(flows.structure):
            return single.Forest.of(flows)
        if self._responses(flows.structure) > _MOST_RESPONSES:
            raise NotApplicableError(
                f"{flows.size:,} stations and {len(flows.structure.streams):,} streams are too many for the method "
                "spectral, unless they form a line or tree; use the method qna or multiclass"
            )
        return single.Matrix.of(flows) if flows.structure.single_visits else classes.Mixing.of(flows)

    def _responses(self, structure: Structure) -> int:
        outputs = len(structure.stations) * (1 if structure.single_visits else 2) + structure.reworks.shape[1]
        return self.frequencies * outputs * (outputs + len(structure.streams))

    def footprint(self, structure: Structure) -> int:
        size, steps = len(structure.stations), len(structure.visits.station)
        rows = size * (2 * self.frequencies + 10)
        if single.is_forest(structure):
            return rows
        if not self._native(structure):
            return rows + 4 * (self._responses(structure) + self.frequencies * steps)
        if structure.single_visits:
            return rows + len(structure.links.source)
        return rows + self.frequencies * steps * 3 + self._responses(structure) // self.frequencies

    def cost(self, structure: Structure) -> float:
        """About how many microseconds of one core a design takes in a sweep, to within a factor of 3 or so."""
        size, steps = len(structure.stations), len(structure.visits.station)
        pointwise = 0.2 * size + (0 if structure.single_visits else 0.1 * steps)
        if single.is_forest(structure):
            products = 0.0
        elif structure.single_visits:
            products = size**2 * min(size, structure.links.band.before + structure.links.band.after + 2)
        else:
            products = 3 * size**3 + 4 * size * steps
        return self.frequencies / 10 * (pointwise + products * (0.002 if self._native(structure) else 0.03))

    def _native(self, structure: Structure) -> bool:
        """Whether a sweep hands this network's solve to `linalg.native`."""
        suited = structure.single_visits or structure.visits.routed.all()
        return bool(suited) and not self.full_precision and jax.default_backend() == "cpu" and calls.available()

    def warnings(self, network: Network, result: Result) -> list[str]:
        return diagnostics.sentences(network, result)


def _fed_by(flows: Flows, kinds: tuple[str, ...]) -> tuple[jax.Array, jax.Array]:
    """By station: how nearly one external stream of these kinds is all that arrives, from 0 to 1, and its SCV there."""
    station, stream = entry_stations(flows), flows.structure.entries.source
    chosen = np.array([s.kind in kinds for s in flows.structure.streams])[stream, None]
    weight = chosen * divide(flows.entry_flow, take(flows.station_flow, station)) ** 8
    scv = entry_scv(flows, streams.merge_weight, streams.split_scv, flows.stations.rho, fitted=True)
    total = add_by(weight, station, flows.size)
    return total, 1 + add_by(weight * (scv - 1), station, flows.size) / (total + 1e-12)
