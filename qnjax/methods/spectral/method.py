"""The method object."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.errors import InputError, NotApplicableError
from qnjax.formulas import streams
from qnjax.formulas.safe import divide
from qnjax.linalg.rows import add_by, materialize, take
from qnjax.methods import rules
from qnjax.methods.base import Method, Solution
from qnjax.methods.congestion import dispatch as congestion
from qnjax.methods.external import entry_scv, entry_stations
from qnjax.methods.floor.keys import on_floor
from qnjax.methods.metrics import RANGED
from qnjax.methods.result import Result
from qnjax.methods.spectral import classes, constants, diagnostics, kernel, ranges, single, sizing
from qnjax.methods.spectral.deterministic import paced
from qnjax.methods.spectral.floor import method as floor
from qnjax.methods.spectral.shapes import with_renewal_roots
from qnjax.methods.spectral.sources import sources_of
from qnjax.methods.spectral.stations import nodes_of
from qnjax.methods.spectral.traces import replayed
from qnjax.methods.spectral.visit_waits import shared_out
from qnjax.methods.spectral.waiting import delay_probability
from qnjax.model.features import BASIC, CONGESTION, FLOOR
from qnjax.model.flows import Flows
from qnjax.model.network import Network
from qnjax.model.structure import Structure

_PERIODIC_SPREAD = 0.25  # a precaution: no periodic stream is among the networks that the ranges come from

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
    advice: ClassVar[str] = "simulate it instead"
    # A variability function has no spectrum.
    handles: ClassVar[frozenset[str]] = BASIC - {"variability"} | FLOOR | CONGESTION

    frequencies: int = 14
    """How many the network is solved at, over both passes, and at least 12. More help at loads above 0.96."""
    full_precision: bool = False
    """Whether a sweep keeps all the digits of float64, as `evaluate` does. By default it keeps about six."""

    def __post_init__(self) -> None:
        if not isinstance(self.frequencies, int | np.integer) or not 8 <= self.frequencies <= 256:
            raise InputError(f"should be a whole number from 8 to 256, not {self.frequencies!r}", "option frequencies")
        if not isinstance(self.full_precision, bool | np.bool_):
            raise InputError(f"should be true or false, not {self.full_precision!r}", "option full_precision")
        object.__setattr__(self, "frequencies", int(self.frequencies))
        object.__setattr__(self, "full_precision", bool(self.full_precision))

    def solve(self, flows: Flows) -> Solution:
        if congestion.applies(flows.structure):
            return congestion.solve(flows, self._solve_plain, self.name)
        if on_floor(flows.structure):
            return floor.solve(flows, self.frequencies)
        solution = shared_out(flows, self._solve_plain(flows), constants.fitted().visit_layers)
        if flows.structure.feature_keys <= RANGED:
            return ranges.with_ranges(flows, solution, constants.fitted().range_factors)
        return solution

    def _solve_plain(self, flows: Flows) -> Solution:
        at, paths, nodes = flows.stations, self._paths(flows), nodes_of(flows)
        designs = max(x.shape[1] for x in jax.tree.leaves((flows.parameters, at.rho, at.scv)))
        batch, fitted = designs > 1, constants.fitted()
        rounded = batch and not self.full_precision
        frequencies = sizing.frequencies_for(flows.structure, self.frequencies)
        answer = kernel.solve(nodes, sources_of(flows), paths, fitted, frequencies, designs, batch, rounded)
        found, ca2, kinds = answer.estimate, answer.arrival_scv, {stream.kind for stream in flows.structure.streams}
        relative = paced(flows, nodes, answer.wait, fitted.jitter)
        spread = ranges.spread(found, relative, fitted.spread_layers) * ranges.stretched(nodes, frequencies)
        spread += ranges.beyond_training(at.scv, ca2)
        if "periodic" in kinds:  # its effect on one server is known, which beats an estimate from a spectrum
            share, scv = _fed_by(flows, ("periodic",))
            relative += share * (1 - nodes.pool**2) * (divide(rules.qna_wait(at, scv), at.mean) - relative)
            spread += _PERIODIC_SPREAD
        delayed = delay_probability(found, relative, fitted.delay_layers)
        wait, doubt = materialize(at.mean * relative), ranges.unseen_laws(found)
        wait, delayed, doubt = with_renewal_roots(flows, nodes.shapes, wait, delayed, doubt)
        spread += doubt
        extras = {"_pooled_scv": at.scv, "_wait_spread": spread}
        if "trace" in kinds:
            wait, delayed, more = replayed(flows, wait, delayed, spread)
            extras |= more
        for weight, known in (_fed_by(flows, ("trace", "periodic")), _fed_by(flows, ("renewal",))):
            ca2 += weight * (known - ca2)
        cd2 = jnp.asarray(streams.departure_scv(at.rho**2, ca2, at.scv, at.servers))
        return Solution(ca2, cd2, wait, delay_probability=delayed, extras=extras)

    def _paths(self, flows: Flows) -> kernel.Paths:
        if single.is_forest(flows.structure):
            return single.Forest.of(flows)
        if sizing.responses(flows.structure, self.frequencies) > _MOST_RESPONSES:
            raise NotApplicableError(
                f"{flows.size:,} stations and {len(flows.structure.streams):,} streams are too many for the method "
                "spectral, unless they form a line or tree; use the method qna or multiclass"
            )
        return single.Matrix.of(flows) if flows.structure.single_visits else classes.Mixing.of(flows)

    def footprint(self, structure: Structure) -> int:
        if on_floor(structure) and not congestion.applies(structure):
            return floor.footprint(structure, self.frequencies)
        return sizing.footprint(structure, self.frequencies, not self.full_precision) + congestion.footprint(structure)

    def cost(self, structure: Structure) -> float:
        """About how many microseconds of one core a design takes in a sweep, to within a factor of 3 or so."""
        if on_floor(structure) and not congestion.applies(structure):
            return floor.cost(structure, self.frequencies)
        return sizing.cost(structure, self.frequencies, not self.full_precision)

    def warnings(self, network: Network, result: Result) -> list[str]:
        if congestion.applies(network.structure):
            return congestion.warnings(network, result)
        if on_floor(network.structure):
            return diagnostics.sentences(network, result) + floor.warnings(network)
        return diagnostics.sentences(network, result)


def _fed_by(flows: Flows, kinds: tuple[str, ...]) -> tuple[jax.Array, jax.Array]:
    """By station: how nearly one external stream of these kinds is all that arrives, from 0 to 1, and its SCV there."""
    station, stream = entry_stations(flows), flows.structure.entries.source
    chosen = np.array([s.kind in kinds for s in flows.structure.streams])[stream, None]
    weight = chosen * divide(flows.entry_flow, take(flows.station_flow, station)) ** 8
    scv = entry_scv(flows, streams.merge_weight, streams.split_scv, flows.stations.rho, fitted=True)
    total = add_by(weight, station, flows.size)
    return total, 1 + add_by(weight * (scv - 1), station, flows.size) / (total + 1e-12)
