"""Spaces of designs. A space is a rule from an index to a design, so its size costs no memory."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qnjax.errors import InputError
from qnjax.model.line import order_names
from qnjax.model.network import Network
from qnjax.sweeps.spaces.counters import MAX_RADIX, Counter
from qnjax.sweeps.spaces.decoders import Factor, Listed, Orders, Sampled

MAX_DESIGNS = 2**62
_MAX_LEVELS = 2**19


@dataclass(frozen=True, eq=False, repr=False)
class Space:
    """Designs in a fixed order. `a * b` is `product(a, b)`."""

    size: int
    factors: tuple[Factor, ...]
    strides: tuple[int, ...]
    """Design i takes entry (i // stride) % factor.size of each factor."""

    def __post_init__(self) -> None:
        if len(set(self.paths)) < len(self.paths):
            raise InputError("is varied twice", next(path for path in self.paths if self.paths.count(path) > 1))
        if self.size > MAX_DESIGNS:
            raise InputError(f"the space has about 10^{math.log10(self.size):.0f} designs; the limit is 2^62")

    @property
    def paths(self) -> tuple[str, ...]:
        return tuple(path for factor in self.factors for path in factor.paths)

    def __len__(self) -> int:
        return self.size

    def __mul__(self, other: "Space | pd.DataFrame") -> "Space":
        return product(self, other)

    def __repr__(self) -> str:
        return f"<Space of {self.size:,} designs over {', '.join(self.paths)}>"

    def counters(self) -> tuple[tuple[Counter, ...], ...]:
        """For each factor, its counters on the index of the whole space."""
        return tuple(
            tuple(Counter(max(stride * own.stride, 1), own.radix) for own in factor.counters())
            for factor, stride in zip(self.factors, self.strides, strict=True)
        )

    def columns(self, indices: np.ndarray | range) -> dict[str, Any]:
        """The designs at these indices, as an array for each path."""
        found: dict[str, Any] = {}
        for factor, counters in zip(self.factors, self.counters(), strict=True):
            found |= factor.columns([counter.of(indices) for counter in counters])
        return found

    def to_frame(self, indices: Iterable[int] | None = None) -> pd.DataFrame:
        """The designs at these indices, or all of them, with a column for each path."""
        chosen = range(self.size) if indices is None else np.fromiter(indices, np.int64)
        if isinstance(chosen, np.ndarray) and ((chosen < 0) | (chosen >= self.size)).any():
            raise InputError(f"the designs are numbered from 0 to {self.size - 1}", "indices")
        return pd.DataFrame(self.columns(chosen), index=chosen, copy=False)


def _of(factor: Factor) -> Space:
    return Space(factor.size, (factor,), (1,))


def as_space(designs: Space | pd.DataFrame) -> Space:
    """A space as it is, or a DataFrame with a row for each design and a column for each path."""
    if isinstance(designs, Space):
        return designs
    if not isinstance(designs, pd.DataFrame):
        raise InputError(f"designs are a DataFrame, or a space such as qnjax.grid(...), not {type(designs).__name__}")
    if not designs.shape[1]:
        raise InputError("the table of designs has no columns; it needs one for each path")
    columns = {path: _column(path, values) for path, values in designs.items()}
    return _of(Listed(tuple(designs.columns), len(designs), columns))


def _column(path: str, values: Any) -> np.ndarray:
    """The values of one path: orders as objects, and the rest as numbers, with no copy where they already are."""
    if path == "order":
        items = [item if isinstance(item, str) or not np.iterable(item) else tuple(item) for item in values]
        return np.fromiter(items, object, len(items))
    if isinstance(values, pd.Series) and not isinstance(values.dtype, np.dtype):
        values = values.astype(object).where(values.notna(), np.nan)
    if not hasattr(values, "dtype") and np.iterable(values) and not isinstance(values, str | Mapping):
        values = list(values)
    try:
        array = np.atleast_1d(values)
        if array.ndim == 1 and array.dtype.kind in "iufOU":
            return array if array.dtype.kind in "iuf" else array.astype(float)
    except (TypeError, ValueError):
        for row, value in enumerate(values if np.iterable(values) and not isinstance(values, str) else [values]):
            try:
                float(value)
            except (TypeError, ValueError):
                raise InputError(f"entry {row} should be a number, not {value!r}", str(path)) from None
    raise InputError("should be a flat list of numbers", str(path))


def grid(axes: Mapping[str, Any]) -> Space:
    """Every combination of the values listed for each path. The last axis varies fastest.

    >>> len(grid({"load": [0.5, 0.7, 0.9], "stations.saw.servers": [1, 2]}))
    6
    """
    if not isinstance(axes, Mapping) or not axes:
        raise InputError("a grid needs a mapping from at least one path to its values")
    spaces = []
    for path, values in axes.items():
        if isinstance(values, Space) and values.paths == (path,):
            spaces.append(values)
            continue
        column = _column(path, values).copy()
        if not len(column):
            raise InputError("an axis needs at least one value", path)
        spaces.append(_of(Listed((path,), len(column), {path: column})))
    return product(*spaces)


def product(*spaces: Space | pd.DataFrame) -> Space:
    """Every combination of one design from each space. The last varies fastest."""
    size, factors, strides = 1, (), ()  # type: tuple[int, tuple[Factor, ...], tuple[int, ...]]
    for space in map(as_space, spaces):
        size, factors = size * space.size, factors + space.factors
        strides = tuple(stride * space.size for stride in strides) + space.strides
    if not factors:
        raise InputError("a product needs at least one space")
    return Space(size, factors, strides)


def zipped(*spaces: Space | pd.DataFrame) -> Space:
    """Spaces of one size side by side: design i takes design i of each."""
    parts = [as_space(space) for space in spaces]
    if len({part.size for part in parts}) != 1:
        raise InputError(f"zipped spaces must have one size, not {[part.size for part in parts]}")
    return Space(parts[0].size, sum((p.factors for p in parts), ()), sum((p.strides for p in parts), ()))


def _check_sample(samples: int, seed: int) -> None:
    for name, value, low, high in (("samples", samples, 1, MAX_RADIX), ("seed", seed, 0, 2**63)):
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= value <= high:
            raise InputError(f"should be a whole number from {low} to {high:,}, not {value!r}", name)


def _key(seed: int, paths: Iterable[str]) -> np.ndarray:
    """A random key. The paths enter it, so that samples of different paths are independent under one seed."""
    return np.random.SeedSequence([seed, *"\n".join(paths).encode()]).generate_state(2)


def _box(bounds: Mapping[str, Any]) -> tuple[np.ndarray, ...]:
    """The lows, widths and levels of `Sampled`."""
    if not isinstance(bounds, Mapping) or not bounds:
        raise InputError("a sample needs a mapping from at least one path to its (low, high)")
    rows = []
    for path, span in bounds.items():
        if isinstance(span, range) and 0 < len(span) <= _MAX_LEVELS:
            rows.append((span.start, span.step, len(span)))
            continue
        ends = np.zeros(0) if path == "order" or isinstance(span, range) else _column(str(path), span)
        if len(ends) != 2 or not (np.isfinite(ends).all() and ends[0] <= ends[1]):
            raise InputError(f"should be (low, high), or a range of up to {_MAX_LEVELS:,} whole numbers", path)
        rows.append((ends[0], ends[1] - ends[0], 0))
    low, width, levels = np.array(rows, float).T[:, :, None]
    return low, width, levels.astype(np.uint32)


def random(bounds: Mapping[str, Any], samples: int, *, seed: int = 0) -> Space:
    """Independent uniform draws. Each path has a (low, high), or a `range` of whole numbers."""
    _check_sample(samples, seed)
    low, width, levels = _box(bounds)
    return _of(Sampled(tuple(bounds), int(samples), low, width, levels, _key(seed, bounds)))


def sobol(bounds: Mapping[str, Any], samples: int, *, seed: int = 0) -> Space:
    """A scrambled Sobol sequence, which covers `bounds` (as for `random`) most evenly at powers of two."""
    from scipy.stats import qmc

    _check_sample(samples, seed)
    low, width, levels = _box(bounds)
    if len(bounds) > qmc.Sobol.MAXDIM:
        raise InputError(f"a Sobol sequence has at most {qmc.Sobol.MAXDIM:,} paths")
    engine = qmc.Sobol(len(bounds), seed=int(seed))

    def point(index: int) -> np.ndarray:
        if index > engine.num_generated:
            engine.fast_forward(index - engine.num_generated)
        return (engine.random(1).T * 2.0**32).astype(np.uint32)

    # Point 2^(b+1) - 1 has the Gray code 2^b, so it differs from the first point by direction b alone.
    first = point(0)
    directions = np.array([point(2 ** (b + 1) - 1) ^ first for b in range(max(int(samples - 1).bit_length(), 1))])
    return _of(Sampled(tuple(bounds), int(samples), low, width, levels, first, directions))


def orders(network: Network, samples: int | None = None, *, seed: int = 0) -> Space:
    """Every order of the stations of a line, or `samples` orders drawn at random, with replacement."""
    network.require_line()
    names = order_names(network.structure)
    if samples is not None:
        _check_sample(samples, seed)
        return _of(Orders(names, int(samples), _key(seed, ["order"])))
    if math.factorial(len(names)) > MAX_DESIGNS:
        raise InputError(f"{len(names)} stations have too many orders to list; ask for a number of samples", "order")
    return _of(Orders(names, math.factorial(len(names))))
