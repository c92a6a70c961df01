"""The factors that spaces are made of. Each turns the digits of a design's index into parameter values.

A factor is a pytree, so that other values of the same shape reuse a compiled sweep.
"""

import gc
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from qnjax.errors import InputError
from qnjax.model import line, priorities
from qnjax.model.structure import Structure
from qnjax.sweeps.spaces.counters import Counter

ORDERS = ("order", priorities.ORDER)
"""The paths whose values are sequences of names."""

_STATIC = {"static": True}
_BLOCK = 2**15  # designs decoded at a time for the columns of a table


class Values(NamedTuple):
    """[numeric paths, designs] and, if the factor sets it, the order as [positions, designs]."""

    numbers: jax.Array | None
    order: jax.Array | None = None


class Factor(ABC):
    paths: tuple[str, ...]
    size: int

    def counters(self) -> list[Counter]:
        """The digits that `decode` needs, of the factor's own index."""
        return [Counter(1, max(self.size, 1))]

    def bind(self, structure: Structure) -> "Factor":
        """This factor as a pytree of arrays that `decode` can use on this model."""
        return self

    @abstractmethod
    def decode(self, digits: list[jax.Array]) -> Values:
        """The values of a tile of designs, on the device."""

    def columns(self, digits: list[np.ndarray]) -> dict[str, Any]:
        """The same values by path, for a table."""
        return self.label(self.values(digits))

    def values(self, digits: list[np.ndarray]) -> Values:
        """`decode` in float64, for any number of designs, on the host."""
        count = len(digits[0])
        padded = [np.pad(digit.astype(np.int32), (0, -count % _BLOCK or _BLOCK * (count == 0))) for digit in digits]
        with jax.enable_x64(True):
            blocks = [_decode(self, [d[k : k + _BLOCK] for d in padded]) for k in range(0, len(padded[0]), _BLOCK)]
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, :count], *blocks)

    def label(self, values: Values) -> dict[str, Any]:
        return dict(zip(self.paths, np.asarray(values.numbers), strict=True))


@jax.jit
def _decode(factor: Factor, digits: list[jax.Array]) -> Values:
    return factor.decode(digits)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Listed(Factor):
    """Designs that are written out: an axis of a grid, or a table."""

    paths: tuple[str, ...] = field(metadata=_STATIC)
    size: int = field(metadata=_STATIC)
    data: Any
    """By path, the columns as they were given; once bound, `Values`."""

    def bind(self, structure: Structure) -> "Listed":
        numbers = list(numeric_columns(structure, {path: self.data[path] for path in self.paths}).values())
        order = order_positions(structure, self.data["order"]) if "order" in self.paths else None
        return Listed(self.paths, self.size, Values(np.array(numbers, float) if numbers else None, order))  # type: ignore[arg-type]

    def decode(self, digits: list[jax.Array]) -> Values:
        def pick(table: jax.Array) -> jax.Array:
            return table.at[:, digits[0]].get(mode="promise_in_bounds", wrap_negative_indices=False)

        return jax.tree.map(pick, self.data)

    def columns(self, digits: list[np.ndarray]) -> dict[str, Any]:
        return {path: self.data[path].take(digits[0]) for path in self.paths}


def numeric_paths(structure: Structure, paths: Sequence[str]) -> list[str]:
    """The paths of the rows of `Values.numbers`: a priority for each class in place of their order."""
    stand_for = {"order": [], priorities.ORDER: [f"classes.{name}.priority" for name in structure.classes]}
    return [numeric for path in paths for numeric in stand_for.get(path, [path])]


def numeric_columns(structure: Structure, columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The values of each of `numeric_paths`. What is no order of the classes makes its design invalid."""
    found = dict(columns)
    if priorities.ORDER in columns:
        paths = numeric_paths(structure, [priorities.ORDER])

        def read(order: Any) -> list[float]:
            by_path = priorities.read_order(structure, order)
            return [by_path[path] for path in paths]

        found |= zip(paths, _read_each(columns[priorities.ORDER], read, np.full(len(paths), np.nan)), strict=True)
    return {path: found[path] for path in numeric_paths(structure, list(columns))}


def order_positions(structure: Structure, orders: np.ndarray) -> np.ndarray:
    """[positions, designs] for a column of orders. One that is no order of the line makes its design invalid."""
    invalid = np.full(len(line.line_stations(structure)), -1, np.int32)
    return _read_each(orders, lambda order: line.read_order(structure, order), invalid)


def _read_each(orders: np.ndarray, read: Callable[[Any], Any], invalid: np.ndarray) -> np.ndarray:
    """[rows, designs], reading each distinct order once. If none can be read, that is an error."""
    keys = [tuple(np.asarray(order).tolist()) if isinstance(order, list | np.ndarray) else order for order in orders]
    codes, distinct = pd.factorize(np.fromiter(keys, object, len(keys)), use_na_sentinel=False)
    table, errors = np.tile(invalid[:, None], len(distinct)), []
    for k, order in enumerate(distinct):
        try:
            table[:, k] = read(order)
        except InputError as error:
            errors.append(error)
    if errors and len(errors) == len(distinct):
        raise errors[0]
    return table[:, codes]


def _random_bits(key: jax.Array, index: jax.Array, count: int) -> jax.Array:
    """[count, designs] random words that depend only on the key and each design's index."""
    stream = jax.random.wrap_key_data(key, impl="threefry2x32")
    return jax.vmap(lambda k: jax.random.bits(jax.random.fold_in(stream, k), (count,), jnp.uint32), out_axes=1)(index)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Sampled(Factor):
    """Points of a box: a Sobol sequence if there are `directions`, and independent draws if not."""

    paths: tuple[str, ...] = field(metadata=_STATIC)
    size: int = field(metadata=_STATIC)
    low: np.ndarray
    width: np.ndarray
    levels: np.ndarray
    """Each is [paths, 1]. A path takes `levels` evenly spaced values, or any value where that is 0."""
    seed: np.ndarray
    """A random key; for Sobol, the first point as [paths, 1] words."""
    directions: np.ndarray | None = None
    """[bits, paths, 1]: what each bit of the index's Gray code flips."""
    alone: tuple[np.ndarray, np.ndarray] | None = None
    """Of a Sobol sample that was moved aside for another: the `seed` and `directions` that it has on its own."""

    def decode(self, digits: list[jax.Array]) -> Values:
        if self.directions is None:
            words = _random_bits(jnp.asarray(self.seed), digits[0], len(self.paths))
        else:
            gray, words = digits[0] ^ (digits[0] >> 1), jnp.asarray(self.seed)
            for bit, flip in enumerate(self.directions):
                words = words ^ jnp.where(gray >> bit & 1, flip, np.uint32(0))
        # Whole numbers come from 24 bits and integer arithmetic, so that every precision gives the same design.
        high, low, levels = words >> 20, (words >> 8) & 0xFFF, jnp.asarray(self.levels, jnp.uint32)
        level = (high * levels + (low * levels >> 12)) >> 12
        fraction = words.astype(self.low.dtype) * 2.0**-32
        return Values(self.low + self.width * jnp.where(levels > 0, level.astype(fraction.dtype), fraction))

    def label(self, values: Values) -> dict[str, Any]:
        found = super().label(values)
        return {path: found[path].astype(int if n else float) for path, n in zip(found, self.levels[:, 0], strict=True)}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Orders(Factor):
    """Orders of some names: all of them in lexicographic order, or a sample if there is a key."""

    names: tuple[str, ...] = field(metadata=_STATIC)
    size: int = field(metadata=_STATIC)
    key: np.ndarray | None = None
    paths: tuple[str, ...] = field(default=("order",), metadata=_STATIC)
    as_priorities: bool = field(default=False, metadata=_STATIC)
    """Whether `decode` gives the priority of each name: 0 for the last."""

    def counters(self) -> list[Counter]:
        if self.key is not None:
            return super().counters()
        return [Counter(math.factorial(left - 1), left) for left in range(len(self.names), 0, -1)]

    def bind(self, structure: Structure) -> "Orders":
        if self.paths == (priorities.ORDER,):
            if structure.classes != self.names:
                raise InputError("these orders were made for other classes", priorities.ORDER)
            return replace(self, as_priorities=True)
        if line.order_names(structure) != self.names:
            raise InputError("these orders were made for another line", "order")
        return self

    def decode(self, digits: list[jax.Array]) -> Values:
        if self.key is None:
            order = unrank(jnp.stack(digits))
        else:
            left = np.arange(len(self.names), 0, -1, dtype=np.uint32)[:, None]
            order = unrank((_random_bits(jnp.asarray(self.key), digits[0], len(left)) % left).astype(jnp.int32))
        return Values(line.invert(order[::-1]).astype(float)) if self.as_priorities else Values(None, order)

    def label(self, values: Values) -> dict[str, Any]:
        order, names = np.asarray(values.order), np.array(self.names, object)
        collecting = gc.isenabled()
        gc.disable()  # the collector would walk the millions of new tuples again and again
        try:
            return {self.paths[0]: np.fromiter(zip(*(names[row] for row in order), strict=True), object, len(order.T))}
        finally:
            if collecting:
                gc.enable()


def unrank(code: jax.Array) -> jax.Array:
    """The permutations with these Lehmer codes ([positions, designs]): each digit picks among those not yet placed."""
    position = jnp.arange(len(code))[:, None]

    def lift(step: jax.Array, order: jax.Array) -> jax.Array:
        k = len(code) - 2 - step
        return order + ((position > k) & (order >= code[k][None])).astype(order.dtype)

    return jax.lax.fori_loop(0, len(code) - 1, lift, code)
