"""The spectral method from arrays to arrays. `evaluate`, sweeps and the fit of the constants all run this."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp

from qnjax.formulas.safe import divide
from qnjax.linalg.rows import materialize, single_precision
from qnjax.methods.spectral import closure
from qnjax.methods.spectral.constants import Constants
from qnjax.methods.spectral.single import Spectra
from qnjax.methods.spectral.sources import Sources
from qnjax.methods.spectral.stations import Filters, Nodes
from qnjax.methods.spectral.workload import settle


class Paths(Protocol):
    """How jobs move, as a tuple of arrays: `single.Forest`, `single.Matrix` or `classes.Mixing`."""

    def propagate(self, nodes: Nodes, filters: Filters, spectrum: jax.Array) -> Spectra:
        """From the stations, their filters and `Sources.spectrum` to the spectra that arrive at each station."""

    def feed(self, sent: jax.Array) -> jax.Array:
        """For each station, the sum over the links into it of `sent` at their source, times their squared share."""


class Answer(NamedTuple):
    """[stations, designs]."""

    estimate: closure.Estimate
    """The wait before its correction, and all that the correction reads."""
    wait: jax.Array
    """In units of the station's mean service time."""
    arrival_scv: jax.Array


def solve(
    nodes: Nodes,
    sources: Sources,
    paths: Paths,
    constants: Constants,
    frequencies: int,
    designs: int,
    unroll: bool,
    rounded: bool = False,
) -> Answer:
    """Settle the spectra, and turn what each station feels of them into its wait. `unroll` is as in `settle`.

    With `rounded`, all that makes a wait differ from that of M/G/1 or M/M/m is worked out in float32. So those cases
    keep their precision, and the others keep about six digits.
    """
    exact = nodes
    if rounded:
        nodes, sources, paths = single_precision((nodes._replace(spare=nodes.idle), sources, paths))
    felt = settle(nodes, sources, paths.propagate, frequencies, constants.filters, designs, unroll)
    found = closure.estimate(nodes, felt, lambda x: divide(paths.feed(nodes.flow * x), nodes.flow), exact)
    return Answer(found, corrected(found, constants), closure.arrival_scv(nodes, felt).astype(found.wait.dtype))


def corrected(found: closure.Estimate, constants: Constants) -> jax.Array:
    """The wait with its fitted factor."""
    return found.wait * materialize(jnp.exp(closure.correction(found, constants.layers, constants.shape_layers)))
