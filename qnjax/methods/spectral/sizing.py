"""The frequencies, the memory and the time that one design takes."""

import jax

from qnjax.linalg.native import calls
from qnjax.methods.spectral.single import is_forest
from qnjax.methods.spectral.workload import passes
from qnjax.model.structure import Structure

_FULL_LANES = 3 * 2**16  # the largest footprint at which a tile fills a native kernel, which costs no more when full

RETURNING = 4
"""More frequencies where a route comes back to a station, as the echo of a long route has more detail."""


def frequencies_for(structure: Structure, frequencies: int) -> int:
    return frequencies + RETURNING * (len(structure.class_stations) < len(structure.visits.station))


def responses(structure: Structure, frequencies: int) -> int:
    """The complex numbers in the response of one design."""
    outputs = len(structure.stations) * (1 if structure.single_visits else 2) + structure.reworks.shape[1]
    return passes(frequencies_for(structure, frequencies))[1] * outputs * (outputs + len(structure.streams))


def footprint(structure: Structure, frequencies: int, rounded: bool) -> int:
    """`Method.footprint`. `rounded` is as in `kernel.solve`."""
    fine, steps = passes(frequencies_for(structure, frequencies))[1], len(structure.visits.station)
    rows = len(structure.stations) * (fine + 1) * (2 if rounded else 4)
    if is_forest(structure):
        return rows
    if not (_native(structure, rounded) and jax.default_backend() == "cpu" and calls.available()):
        return rows + 4 * (responses(structure, frequencies) + fine * steps)
    if structure.single_visits:
        return rows
    return min(rows + 3 * fine * steps + responses(structure, frequencies) // fine, _FULL_LANES)


def cost(structure: Structure, frequencies: int, rounded: bool) -> float:
    """`Spectral.cost`, from a count of the complex products at each frequency."""
    size, steps = len(structure.stations), len(structure.visits.station)
    pointwise, products = 0.2 * size, 0
    if not structure.single_visits:
        pointwise, products = pointwise + 0.1 * steps, 3 * size**3 + 4 * size * steps
    elif not is_forest(structure):
        band = structure.links.band
        products = size**2 * (min(size, band.before + band.after + 2) if _native(structure, rounded) else size)
    each = pointwise + products * (0.002 if _native(structure, rounded) else 0.02)
    return frequencies_for(structure, frequencies) / 14 * each


def _native(structure: Structure, rounded: bool) -> bool:
    """Whether a sweep on a CPU hands this network's solve to `linalg.native`."""
    suited = structure.single_visits or bool(structure.visits.routed.all())
    return suited and rounded
