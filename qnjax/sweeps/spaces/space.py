"""Spaces of designs. Each design is worked out from its number when needed, so size costs no memory."""

import html
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qnjax.errors import InputError
from qnjax.sweeps.spaces.counters import Counter
from qnjax.sweeps.spaces.decoders import ORDERS, Factor, Listed
from qnjax.sweeps.spaces.sequences import on_its_own, side_by_side

MAX_DESIGNS = 2**62
_END_ROWS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Space:
    """Designs in a fixed order, as made by `grid`, `random`, `sobol`, `orders`, `product` and `zipped`.

    A design is a value for each of some parameter paths. Each is worked out from its number when it is needed, so a
    space of billions takes no more memory than its axes. `a * b` is `product(a, b)`.

    Attributes:
        size: The number of designs, which `len` gives too.

    Raises:
        InputError: If a path is varied twice, or there are over 2^62 designs.

    Examples:
        >>> space = qnjax.grid({"load": [0.5, 0.7]}) * qnjax.grid({"stations.s1.servers": [1, 2, 3]})
        >>> space
        <Space of 6 designs over load, stations.s1.servers>
        >>> space.to_frame([5]).values.tolist()
        [[0.7, 3.0]]
    """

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

    def _repr_html_(self) -> str:
        """The first and the last designs."""
        first = range(min(_END_ROWS, self.size))
        ends = self.to_frame([*first, *range(max(self.size - _END_ROWS, len(first)), self.size)])
        shown = f"; the first and last {_END_ROWS} are shown" * (len(ends) < self.size)
        return f"<p>{html.escape(repr(self)[1:-1])}{shown}</p>{ends.to_html(float_format='{:.6g}'.format, max_cols=20)}"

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


def space_of(factor: Factor) -> Space:
    return Space(factor.size, (factor,), (1,))


def as_space(designs: Space | pd.DataFrame) -> Space:
    """A space as it is, or a DataFrame with a row for each design and a column for each path."""
    if isinstance(designs, Space):
        return designs
    if not isinstance(designs, pd.DataFrame):
        raise InputError(f"designs are a DataFrame, or a space such as qnjax.grid(...), not {type(designs).__name__}")
    if not designs.shape[1]:
        raise InputError("the table of designs has no columns; it needs one for each path")
    columns = {path: as_column(path, values) for path, values in designs.items()}
    return space_of(Listed(tuple(designs.columns), len(designs), columns))


def as_column(path: str, values: Any) -> np.ndarray:
    """The values of one path: orders as objects, and the rest as numbers, with no copy where they already are."""
    if path in ORDERS:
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
    """Every combination of the values listed for each path.

    Args:
        axes: The values of each parameter path. The last axis varies fastest.

    Returns:
        The space of designs.

    Raises:
        InputError: If there is no axis, or one is empty or not a flat list of numbers.

    Examples:
        >>> len(qnjax.grid({"load": [0.5, 0.7, 0.9], "stations.saw.servers": [1, 2]}))
        6
    """
    if not isinstance(axes, Mapping) or not axes:
        raise InputError("a grid needs a mapping from at least one path to its values")
    spaces = []
    for path, values in axes.items():
        if isinstance(values, Space) and values.paths == (path,):
            spaces.append(values)
            continue
        column = as_column(path, values).copy()
        if not len(column):
            raise InputError("an axis needs at least one value", path)
        spaces.append(space_of(Listed((path,), len(column), {path: column})))
    return product(*spaces)


def product(*spaces: Space | pd.DataFrame) -> Space:
    """Every combination of one design from each space.

    Args:
        *spaces: Spaces, or DataFrames with a column for each path. The last varies fastest.

    Returns:
        A space whose size is the product of theirs.

    Raises:
        InputError: If there is no space, or two vary the same path.

    Examples:
        >>> len(qnjax.product(qnjax.grid({"load": [0.5, 0.7]}), pd.DataFrame({"stations.saw.speed": [1, 2, 3]})))
        6
    """
    size, factors, strides = 1, (), ()  # type: tuple[int, tuple[Factor, ...], tuple[int, ...]]
    for space in map(as_space, spaces):
        size, factors = size * space.size, factors + space.factors
        strides = tuple(stride * space.size for stride in strides) + space.strides
    if not factors:
        raise InputError("a product needs at least one space")
    return Space(size, factors, strides)


def zipped(*spaces: Space | pd.DataFrame) -> Space:
    """Spaces side by side: design i takes design i of each.

    Sobol samples become the dimensions of one sequence, so that they fill their joint box evenly.

    Args:
        *spaces: Spaces, or DataFrames with a column for each path, all of one size.

    Returns:
        A space of that size.

    Raises:
        InputError: If the sizes differ, or two spaces vary the same path.

    Examples:
        >>> space = qnjax.zipped(qnjax.grid({"load": [0.5, 0.7]}), qnjax.grid({"stations.saw.speed": [1, 2]}))
        >>> space.to_frame().values.tolist()
        [[0.5, 1.0], [0.7, 2.0]]
    """
    parts = [as_space(space) for space in spaces]
    if len({part.size for part in parts}) != 1:
        raise InputError(f"zipped spaces must have one size, not {[part.size for part in parts]}")
    return Space(parts[0].size, side_by_side([p.factors for p in parts]), sum((p.strides for p in parts), ()))


def as_first_drawn(space: Space) -> Space:
    """`space` with each Sobol sample as it is on its own; the same object if none was moved by `zipped`."""
    factors = tuple(map(on_its_own, space.factors))
    return space if factors == space.factors else Space(space.size, factors, space.strides)
