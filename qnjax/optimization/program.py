"""The compiled side of a design problem: its values at many points, and a search from one or many."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.linalg.rows import take
from qnjax.methods.base import Method
from qnjax.methods.measure import measure
from qnjax.methods.status import Status
from qnjax.model.assign import assign
from qnjax.model.design import Designs
from qnjax.optimization.batches import compiled, in_tiles, tile_size
from qnjax.optimization.bounds import CAPACITY
from qnjax.optimization.corrections import Correction
from qnjax.optimization.quantities import PARAMETERS, Quantity
from qnjax.optimization.solver import Descent, descend
from qnjax.optimization.terms import Terms
from qnjax.optimization.variables import Box, Coordinates, parameter_values

_FEW_VISITS = 32


class Outcome(NamedTuple):
    """The end of a search, on the host."""

    point: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    terms: Terms
    """With the goal's scale filled in."""
    converged: bool
    evaluations: int

    @property
    def feasible(self) -> bool:
        return bool(self.terms.grades(self.values)[0] <= allowance())


def allowance() -> float:
    """The violation that is put down to rounding, at the current precision."""
    return 1e-11 if jax.dtypes.canonicalize_dtype(float) == np.float64 else 2e-6


@dataclass(frozen=True)
class SearchProgram:
    """All that decides what is compiled, beside the structure of the model.

    Its values are a row for each variable in `capped`, and then the rows of each quantity.
    """

    layout: Coordinates
    method: Method
    capped: tuple[int, ...]
    quantities: tuple[Quantity, ...]
    only_stable: bool = False
    """Whether every value is infinite unless the design is ok, as is needed where utilisations do not tell."""

    def trace(self, designs: Designs, box: Box, points: jax.Array, correction: Correction | None) -> jax.Array:
        """[rows, designs] values at [variables, designs] points."""
        x = parameter_values(self.layout, box, points)
        designs = assign(designs, {t: k for k, t in enumerate(self.layout.targets)}, x)
        tables, status = measure(designs, self.method if correction is None else correction.method(self.method))
        blocks = [take(x, np.array(self.capped, int))]
        for quantity in self.quantities:
            if quantity.scope == PARAMETERS:
                blocks.append(quantity.among(designs.parameters))
            else:
                blocks.append(quantity.read(designs.structure, self.method.name, tables, status))
        values = jnp.concatenate([jnp.broadcast_to(block, (len(block), x.shape[1])) for block in blocks])
        if correction is not None:
            values = correction.apply(values, jnp.log(points - box.origin[:, None]))
        return jnp.where(status == int(Status.OK), values, jnp.inf) if self.only_stable else values

    def values(
        self,
        designs: Designs,
        box: Box,
        points: np.ndarray,
        tile: int | None = None,
        correction: Correction | None = None,
    ) -> np.ndarray:
        """[designs, rows] values at [designs, variables] points."""
        tile = tile or tile_size(designs.structure, self.method)
        return in_tiles(lambda part: _values(self, designs, box, part, correction), points.T, tile).T

    def solve(
        self,
        designs: Designs,
        box: Box,
        start: np.ndarray,
        terms: Terms,
        enough: float = -np.inf,
        correction: Correction | None = None,
    ) -> Outcome:
        """Search from a stable point."""
        solve = _solve_small if len(designs.structure.visits.station) <= _FEW_VISITS else _solve
        found = solve(self, designs, box, _corners(box, start), terms, enough, correction)
        return _outcome(box, terms, jax.device_get(found))

    def solve_each(self, designs: Designs, box: Box, start: np.ndarray, terms: list[Terms]) -> list[Outcome]:
        """`solve` for each of `terms`, side by side in one vmap."""
        stacked = Terms(*map(np.stack, zip(*terms, strict=True)))
        found = jax.device_get(_solve_each(self, designs, box, _corners(box, start), stacked))
        return [_outcome(box, own, Descent(*(x[k] for x in found))) for k, own in enumerate(terms)]


def _corners(box: Box, start: np.ndarray) -> np.ndarray:
    return np.stack([box.coordinates(point) for point in (start, box.low, box.high)])


def _outcome(box: Box, terms: Terms, found: Descent) -> Outcome:
    values, slopes, scale = (np.asarray(x, float) for x in (found.values, found.slopes, found.scale))
    terms = terms._replace(scale=scale)
    return Outcome(box.point(found.z), values, slopes, terms, bool(found.converged), int(found.evaluations))


def _trace_solve(
    program: SearchProgram,
    designs: Designs,
    box: Box,
    corners: jax.Array,
    terms: Terms,
    enough: Any,
    correction: Correction | None,
) -> Descent:
    def function(z: jax.Array) -> jax.Array:
        x = box.origin + jnp.exp(z)
        x += jax.lax.stop_gradient(jnp.clip(x, box.low, box.high) - x)  # rounding must not cross a bound
        return program.trace(designs, box, x[:, None], correction)[:, 0]

    # Capacities act almost independently. Flows interact, and learning how takes a longer memory.
    remembered = 8 if all(target.field in CAPACITY for target in program.layout.targets) else 40
    return descend(function, corners[0], corners[1], corners[2], terms, enough, remembered)


def _trace_solve_each(program: SearchProgram, designs: Designs, box: Box, corners: jax.Array, terms: Terms) -> Descent:
    return jax.vmap(lambda own: _trace_solve(program, designs, box, corners, own, -jnp.inf, None))(terms)


_values, _solve, _solve_each = (compiled(f, static=1) for f in (SearchProgram.trace, _trace_solve, _trace_solve_each))
_solve_small = compiled(_trace_solve, static=1, hasty=True)
