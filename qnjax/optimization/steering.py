"""A search under a costly method, in which a corrected quick one takes the steps and the costly one judges them.

Each round measures the gap between the two at the best design so far and one small step away in each variable. The
corrected quick method then has the costly one's values and slopes there, so a design that it cannot improve is a
local optimum of the costly one. That is never differentiated.
"""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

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
"""A round that can hope for a smaller relative gain in the objective is the last."""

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
        self._compiled: Future[np.ndarray] | None = None

    def compile(self, designs: Designs, box: Box, point: np.ndarray) -> Future[np.ndarray]:
        """Begin to compile the exact program on another core, unless that has been done."""
        if self._compiled is None:
            pool = ThreadPoolExecutor(1)
            self._compiled = pool.submit(self._tile, designs, box, point[None])
            pool.shutdown(wait=False)
        return self._compiled

    def _tile(self, designs: Designs, box: Box, points: np.ndarray) -> np.ndarray:
        with precision(designs.parameters.speed.dtype):
            return self.exact.values(designs, box, points)

    def values(self, designs: Designs, box: Box, points: np.ndarray, tile: int | None = None) -> np.ndarray:
        """As `SearchProgram.values`, on all cores. Every call has the same tile, so that it compiles once."""
        self.compile(designs, box, points[0]).result()
        self.evaluations += len(points)
        tile = tile_size(designs.structure, self.method)
        tiles = (points[start : start + tile] for start in range(0, len(points), tile))
        threads = tuning.threads(jax.default_backend())
        return np.concatenate([*map_in_threads(partial(self._tile, designs, box), tiles, threads)])

    def solve(self, designs: Designs, box: Box, start: np.ndarray, terms: Terms) -> Outcome:
        """Search from a stable point."""
        before = self.evaluations
        if self.quick.correction is self.blank:
            for _ in range(2):
                found = self.quick.solve(designs, box, start, terms)
                start = found.point
                self._correct(designs, box, start, sloped=False)
        best, converged = self._step(designs, box, start, terms)[0], False
        for _ in range(_ROUNDS):
            if not np.isfinite(best.terms.grades(best.values)[1]):
                break
            best, hoped, gained = self._round(designs, box, best)
            # A small gain that came as forecast leaves only its square to be found.
            if hoped < GAIN or (hoped < 10 * GAIN and abs(gained - hoped) < hoped / 5) or gained <= 0:
                converged = best.converged and (gained > 0 or hoped < 5 * GAIN)
                break
        return best._replace(converged=converged, evaluations=self.evaluations - before)

    def _round(self, designs: Designs, box: Box, best: Outcome) -> tuple[Outcome, float, float]:
        """The best design after one more step, the gain that the corrected method foresaw, and the one that came.

        A step that brings much less than foreseen is tried again at half the length.
        """
        self._correct(designs, box, best.point, sloped=True)
        old, near, anchored, hopes, gained = best, box, self.quick, [], 0.0
        for _ in range(_RETRIES):
            self.quick = anchored
            found, foreseen = self._step(designs, near, old.point, old.terms)
            hopes.append(_gain(old, foreseen))
            if (gain := _gain(old, found)) > gained:
                best, gained = found, gain
            elif hopes[0] < GAIN:
                best = old._replace(slopes=found.slopes, converged=found.converged)
            if hopes[0] < GAIN or gain > hopes[-1] / 2:
                break
            near = _around(box, old.point, abs(box.coordinates(found.point) - anchored.correction.anchor).max() / 2)
        self.quick = anchored
        return best, hopes[0], gained

    def _step(self, designs: Designs, box: Box, start: np.ndarray, terms: Terms) -> tuple[Outcome, Outcome]:
        """The corrected method's best design with its exact values, and what that method made of it at first.

        The levels are mended until the exact method finds the design on the limits that bind.
        """
        first = None
        for _ in range(_LEVELLINGS):
            inexact = (terms.role == LIMIT) & (abs(self.quick.correction.shift) > allowance())
            inside, aim = (terms._replace(limit=terms.limit * (1 - k * _MARGIN * terms.sign * inexact)) for k in (1, 3))
            found = self.quick.solve(designs, box, start, aim)
            values, start = self.values(designs, box, found.point[None])[0], found.point
            first = first or found._replace(terms=terms._replace(scale=found.terms.scale))
            gaps = self.quick.correction.gaps(values, found.values)
            if not np.isfinite(gaps[terms.role > 0]).all():
                break
            self._shift(np.nan_to_num(gaps, posinf=0.0, neginf=0.0))
            binding = inexact & (found.slopes != 0)
            kept = inside._replace(scale=found.terms.scale).grades(values)[0] <= allowance()
            if (kept or not found.feasible) and (abs(gaps[binding]) < 2 * _MARGIN).all():
                break
        assert first
        return found._replace(values=values, terms=terms._replace(scale=found.terms.scale)), first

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


def _gain(before: Outcome, after: Outcome) -> float:
    """How much better a design is: in its violation while either breaks a limit, and else in its goal."""
    old, new = (outcome.terms.grades(outcome.values) for outcome in (before, after))
    if old[0] > allowance() >= new[0]:
        return 1.0
    if new[0] > allowance() >= old[0]:
        return -1.0
    return float(old[0] - new[0] if old[0] > allowance() else old[1] - new[1])


def _around(box: Box, point: np.ndarray, radius: float) -> Box:
    z = box.coordinates(point)
    return box._replace(low=np.minimum(box.point(z - radius), point), high=np.maximum(box.point(z + radius), point))
