"""A search under a costly method, in which a corrected quick one takes the steps and the costly one judges them.

Each round measures the gap between the two at the best design so far and one small step away in each variable. The
corrected quick method then has the costly one's values and slopes there, so a design that it cannot improve is a
local optimum of the costly one. That is never differentiated.
"""

from dataclasses import dataclass, replace

import jax
import numpy as np

from qnjax.methods.base import Method
from qnjax.model.design import Designs
from qnjax.optimization.batches import tile_size
from qnjax.optimization.corrections import Correction
from qnjax.optimization.program import Outcome, SearchProgram, allowance
from qnjax.optimization.terms import LIMIT, Terms
from qnjax.optimization.variables import Box
from qnjax.sweeps import tuning
from qnjax.sweeps.job import precision
from qnjax.threads import map_in_threads

GAIN = 2e-4
"""A round that changes the objective by a smaller share than this is the last."""

_ROUNDS, _RETRIES, _LEVELLINGS = 10, 4, 8
_STEP = 0.02
_MARGIN = 2e-5  # kept from a limit: well above the rounding of a batch, by which `evaluate` may differ


@dataclass(frozen=True)
class Corrected:
    """A quick program with a correction, in the place of a `SearchProgram`."""

    program: SearchProgram
    correction: Correction

    @property
    def method(self) -> Method:
        return self.program.method

    def values(self, designs: Designs, box: Box, points: np.ndarray, tile: int | None = None) -> np.ndarray:
        return self.program.values(designs, box, points, correction=self.correction)

    def solve(self, designs: Designs, box: Box, start: np.ndarray, terms: Terms) -> Outcome:
        return self.program.solve(designs, box, start, terms, correction=self.correction)


class Steered:
    """Takes the place of the `exact` program, whose last rows are the stations' waits. Every value is that one's."""

    def __init__(self, exact: SearchProgram, guide: Method, blank: Correction) -> None:
        self.exact, self.method = exact, exact.method
        self.quick = Corrected(replace(exact, method=guide), blank)
        self.blank, self.evaluations = blank, 0

    def values(self, designs: Designs, box: Box, points: np.ndarray, tile: int | None = None) -> np.ndarray:
        """As `SearchProgram.values`, on all cores. Every call has one `tile`, so that it compiles once."""
        tile, dtype = tile_size(designs.structure, self.method), designs.parameters.speed.dtype

        def part(start: int) -> np.ndarray:
            with precision(dtype):
                return self.exact.values(designs, box, points[start : start + tile], tile)

        starts = range(0, len(points), tile)
        first = [] if self.evaluations and len(starts) > 1 else [part(0)]  # compiles in the caller's thread
        self.evaluations += len(points)
        rest = map_in_threads(part, starts[len(first) :], tuning.threads(jax.default_backend()))
        return np.concatenate([*first, *rest])

    def solve(self, designs: Designs, box: Box, start: np.ndarray, terms: Terms) -> Outcome:
        """Search from a stable point."""
        before = self.evaluations
        if self.quick.correction is self.blank:
            for _ in range(2):
                found = self.quick.solve(designs, box, start, terms)
                start = found.point
                self._correct(designs, box, start, sloped=False)
        best, converged = self._step(designs, box, start, terms), False
        for _ in range(_ROUNDS):
            if not np.isfinite(grade := best.terms.grades(best.values))[1]:
                break
            self._correct(designs, box, best.point, sloped=True)
            near, anchored = box, self.quick
            for _ in range(_RETRIES):
                self.quick = anchored
                found = self._step(designs, near, best.point, best.terms)
                gain = _gain(grade, found.terms.grades(found.values))
                if gain > -GAIN / 10:
                    break
                near = _around(
                    box, best.point, abs(box.coordinates(found.point) - anchored.correction.anchor).max() / 3
                )
            if gain > 0:
                best = found
            elif near is box:
                best = best._replace(slopes=found.slopes)
            if gain < GAIN:
                converged = found.converged and gain > -GAIN
                break
        return best._replace(converged=converged, evaluations=self.evaluations - before)

    def _step(self, designs: Designs, box: Box, start: np.ndarray, terms: Terms) -> Outcome:
        """The corrected method's best design, with its levels mended until the exact one finds it on the limits."""
        for _ in range(_LEVELLINGS):
            inexact = (terms.role == LIMIT) & (abs(self.quick.correction.shift) > allowance())
            inside, aim = (terms._replace(limit=terms.limit * (1 - k * _MARGIN * terms.sign * inexact)) for k in (1, 3))
            found = self.quick.solve(designs, box, start, aim)
            values, start = self.values(designs, box, found.point[None])[0], found.point
            gaps = self.quick.correction.gaps(values, found.values)
            if not np.isfinite(gaps[terms.role > 0]).all():
                break
            self._shift(np.nan_to_num(gaps, posinf=0.0, neginf=0.0))
            binding = inexact & (found.slopes != 0)
            kept = inside._replace(scale=found.terms.scale).grades(values)[0] <= allowance()
            if (kept or not found.feasible) and (abs(gaps[binding]) < 2 * _MARGIN).all():
                break
        return found._replace(values=values, terms=terms._replace(scale=found.terms.scale))

    def _shift(self, gaps: np.ndarray) -> None:
        correction = self.quick.correction
        self.quick = replace(self.quick, correction=correction._replace(shift=correction.shift + gaps))

    def _correct(self, designs: Designs, box: Box, point: np.ndarray, sloped: bool) -> None:
        """Match the exact method's waits and values at a point and, if `sloped`, its slopes by forward differences."""
        anchor, stations = box.coordinates(point), len(self.blank.waits)
        moving = np.flatnonzero((box.low < box.high) & sloped)
        above, below = (box.coordinates(box.high) - anchor)[moving], (anchor - box.coordinates(box.low))[moving]
        steps = np.where(above >= np.minimum(below, _STEP), np.minimum(above, _STEP), -np.minimum(below, _STEP))

        def beside(steps: np.ndarray, moving: np.ndarray) -> np.ndarray:
            return box.point(anchor + steps[:, None] * np.eye(len(point))[moving])

        def rough(correction: Correction, points: np.ndarray) -> np.ndarray:
            return replace(self.quick, correction=correction).values(designs, box, points)

        points = np.concatenate([point[None], beside(steps, moving)])
        exact, waits = self.values(designs, box, points), rough(self.blank, point[None])[0, -stations:]
        if not (np.isfinite(exact[0, -stations:]).all() and np.isfinite(waits).all()):
            return
        if len(failed := np.flatnonzero(~np.isfinite(exact[1:, -stations:]).all(1))):  # a step into overload
            steps[failed] /= -10
            points[1 + failed] = beside(steps[failed], moving[failed])
            exact[1 + failed] = self.values(designs, box, points[1 + failed])
        floor = 1e-6 * exact[0, -stations:].max() + 1e-30
        fitted = self.blank._replace(
            waits=(exact[0, -stations:] + floor) / (waits + floor),
            scale=np.clip(np.nan_to_num(abs(exact[0])) / 100, 1e-12, 1e30),
            anchor=anchor,
        )
        gaps, slopes = fitted.gaps(exact, rough(fitted, points)), np.zeros_like(fitted.slopes)
        with np.errstate(invalid="ignore"):
            slopes[:, moving] = (gaps[1:] - gaps[0]).T / steps
        shift, slopes = (np.where(np.isfinite(x) & (abs(x) > 10 * allowance()), x, 0.0) for x in (gaps[0], slopes))
        self.quick = replace(self.quick, correction=fitted._replace(shift=shift, slopes=slopes))


def _gain(old: tuple[np.ndarray, np.ndarray], new: tuple[np.ndarray, np.ndarray]) -> float:
    """How much better a design is: in its violation while either breaks a limit, and else in its goal."""
    if old[0] > allowance() >= new[0]:
        return np.inf
    if new[0] > allowance() >= old[0]:
        return -np.inf
    return float(old[0] - new[0] if old[0] > allowance() else old[1] - new[1])


def _around(box: Box, point: np.ndarray, radius: float) -> Box:
    z = box.coordinates(point)
    return box._replace(low=np.minimum(box.point(z - radius), point), high=np.maximum(box.point(z + radius), point))
