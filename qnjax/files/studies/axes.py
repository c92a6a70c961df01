"""The parts of a sweep study that say which designs to take, and the spaces that they stand for."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any, Literal

import numpy as np
from pydantic import Field, StrictBool

from qnjax.errors import InputError
from qnjax.files.studies.study import by_path, in_units
from qnjax.model import line, priorities
from qnjax.model.network import Network
from qnjax.model.validation import Count, Index, Number, Section, validate
from qnjax.sweeps.spaces import samples, space
from qnjax.sweeps.spaces.decoders import ORDERS
from qnjax.sweeps.spaces.space import Space

MAX_POINTS = 10_000_000


class Steps(Section):
    """Evenly spaced values, both ends included."""

    start: Number = Field(alias="from")
    stop: Number = Field(alias="to")
    points: Count | None = None
    step: Number | None = None
    spacing: Literal["linear", "log"] = "linear"

    def values(self) -> np.ndarray:
        if self.points is not None and self.step is not None:
            raise InputError("give points or step, not both")
        if self.spacing == "log" and (self.points is None or min(self.start, self.stop) <= 0):
            raise InputError("log spacing needs points, and ends above 0")
        start, stop = Decimal(repr(self.start)), Decimal(repr(self.stop))
        if self.points is not None:
            count, step = self.points, (stop - start) / max(self.points - 1, 1)
        elif self.step is None and not (self.start.is_integer() and self.stop.is_integer()):
            raise InputError("give points or step")
        else:
            step = Decimal(repr(1 if self.step is None else self.step))
            if step == 0 or (stop - start) / step < 0:
                raise InputError(f"a step of {step} does not lead from {self.start:g} to {self.stop:g}")
            count = math.floor((stop - start) / step + Decimal("1e-9")) + 1
        if count > MAX_POINTS:
            raise InputError(f"an axis has at most {MAX_POINTS:,} points, not {Decimal(count):.3g}")
        if self.spacing == "log":
            return np.geomspace(self.start, self.stop, count)
        # Counting in whole units of the last decimal gives 0.57 where adding up floats gives 0.5700000000000001.
        scale = 10 ** max(0, *(-int(x.normalize().as_tuple().exponent) for x in (start, step)))
        if scale <= 10**15 and max(abs(start), abs(stop), abs(step)) * scale < 2**53:
            units = int(start * scale) + int(step * scale) * np.arange(count)
            return units if scale == 1 else units / scale
        return np.linspace(self.start, float(start + step * (count - 1)), count)


class Bounds(Section):
    """The range of one path in a sample."""

    start: Number = Field(alias="from")
    stop: Number = Field(alias="to")
    whole: StrictBool = False

    def span(self) -> tuple[float, float] | range:
        if self.start > self.stop:
            raise InputError(f"the lower bound comes first, so {self.start:g} to {self.stop:g} is empty")
        if self.whole and not (self.start.is_integer() and self.stop.is_integer()):
            raise InputError("the bounds of whole numbers should be whole")
        return range(int(self.start), int(self.stop) + 1) if self.whole else (self.start, self.stop)


class Draws(Section):
    samples: Count
    seed: Index = 0


class Sample(Draws):
    """A Sobol or random sample."""

    bounds: dict[str, Any] = Field(description="By path: [low, high], or { from, to, whole }")


def grid(table: dict[str, Any], network: Network) -> Space:
    """Every combination of the axes in `table`."""
    return space.product(*_axes("grid", table, network).values())


def side_by_side(table: dict[str, Any], network: Network) -> Space:
    """The axes in `table`, which have one length, zipped."""
    axes = _axes("zip", table, network)
    if len({len(axis) for axis in axes.values()}) > 1:
        lengths = ", ".join(f"{path} has {len(axis):,}" for path, axis in axes.items())
        raise InputError(f"every path needs the same number of values, but {lengths}", "zip")
    return space.zipped(*axes.values())


def sample(kind: Literal["sobol", "random"], spec: Sample, network: Network) -> Space:
    bounds = {}
    for path, given in by_path(spec.bounds, _is_range).items():
        with within(f"{kind}.bounds.{path}"):
            if isinstance(given, list) and len(given) == 2:
                given = dict(zip(("from", "to"), given, strict=True))
            if not isinstance(given, dict):
                raise InputError("should be [low, high], or { from = 1, to = 4, whole = true }")
            bounds[path] = validate(Bounds, in_units(path, given, network)).span()
    with within(kind):
        return getattr(samples, kind)(bounds, spec.samples, seed=spec.seed)


@contextmanager
def within(section: str, drop: str | None = None) -> Iterator[None]:
    """Put `section` before the place of any error from the block. A place that is `drop` is already part of it."""
    try:
        yield
    except InputError as error:
        error.place = section if error.place in (None, drop) else f"{section}.{error.place}"
        raise


def _is_range(table: dict[str, Any]) -> bool:
    """Whether a table is one path's range. As names in an unquoted path, these words would hold tables."""
    keys = ("from", "to", "points", "step", "samples", "seed")
    return any(key in table and not isinstance(table[key], dict) for key in keys)


def _axes(section: str, table: dict[str, Any], network: Network) -> dict[str, Space]:
    if not table:
        raise InputError("name at least one path and its values", section)
    axes = {}
    for path, given in by_path(table, _is_range).items():
        with within(section):
            if path not in ORDERS:
                network.paths(path)
        with within(f"{section}.{path}", drop=path):
            axes[path] = (
                _orders(path, given, network)
                if path in ORDERS
                else space.grid({path: _numbers(in_units(path, given, network))})
            )
    return axes


def _numbers(given: Any) -> Any:
    if isinstance(given, dict):
        return validate(Steps, given).values()
    values = given if isinstance(given, list) else [given]
    for value in values:
        if value != "inf" and (isinstance(value, bool) or not isinstance(value, int | float) or value != value):
            raise InputError(f"should be numbers, or a range such as {{ from = 1, to = 2, points = 5 }}, not {value!r}")
    return [math.inf if value == "inf" else value for value in values]


def _orders(path: str, given: Any, network: Network) -> Space:
    of_line = path == "order"
    every, names = (samples.orders, network.stations) if of_line else (samples.priority_orders, network.classes)
    if given == "all":
        return every(network)
    if isinstance(given, dict):
        draws = validate(Draws, given)
        return every(network, draws.samples, seed=draws.seed)
    if of_line:
        network.require_line()
    one = not isinstance(given, list) or (given and all(name in names for name in given))
    listed = [given] if one else given
    for order in listed:
        (line if of_line else priorities).read_order(network.structure, order)
    return space.grid({path: listed})
