"""Lines: networks in which every job passes the same stations once each, so that they can be put in another order."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.errors import InputError, NotApplicableError, suggest
from qnjax.linalg.rows import positions, put, take
from qnjax.model.features import BASIC
from qnjax.model.features import refuse as refuse_features
from qnjax.model.structure import Structure

SEPARATOR = " > "
"""Between the names of an order that is written as text."""


@functools.lru_cache(maxsize=64)
def line_visits(structure: Structure) -> np.ndarray:
    """[classes, positions]: each class's visits along the line. Raises NotApplicableError if this is no line."""
    visits, moves, entries = structure.visits, structure.moves, structure.entries
    following = np.full(len(visits.station), -1)
    following[moves.source] = moves.target
    branches = np.bincount(moves.source, minlength=len(following)) > 1
    rows: list[list[int]] = []

    def refuse(why: str) -> NotApplicableError:
        return NotApplicableError(f"the model is not a line, so it has no order: {why}")

    if (visits.sampled >= 0).any() or structure.reworks.size:
        raise refuse("it has sampled steps or rework")
    for owner, name in enumerate(structure.classes):
        row = list(entries.target[visits.owner[entries.target] == owner])
        if len(row) > 1:
            raise refuse(f"class {name!r} enters at more than one station")
        seen = set()
        while row[-1] >= 0:
            station = structure.stations[visits.station[row[-1]]]
            if station in seen:
                raise refuse(f"class {name!r} visits {station!r} more than once")
            if branches[row[-1]]:
                raise refuse(f"class {name!r} can go more than one way from {station!r}")
            seen.add(station)
            row.append(following[row[-1]])
        rows.append(row[:-1])
        if not np.array_equal(visits.station[rows[0]], visits.station[rows[-1]]):
            raise refuse(f"classes {structure.classes[0]!r} and {name!r} take different routes")
    if np.size(rows) < len(following):
        raise refuse("its routing names stations that no job reaches")
    return np.array(rows)


def require_movable(structure: Structure) -> None:
    """Raise NotApplicableError if the model has a key whose numbers would not move with its station."""
    refuse_features(structure.features, BASIC | {"delay"}, "reordering a line", lambda _: "write each order as a model")


def line_stations(structure: Structure) -> np.ndarray:
    """The stations of a line, first to last."""
    return structure.visits.station[line_visits(structure)[0]]


def order_names(structure: Structure) -> tuple[str, ...]:
    """The names of a line's stations, first to last."""
    return tuple(structure.stations[j] for j in line_stations(structure))


def split_names(text: str, known: Sequence[str]) -> list[str]:
    """The names in an order that is written as text."""
    mark = next((mark for mark in (SEPARATOR, ">") if mark in text), ",")
    return [part if part in known else part.strip() for part in text.split(mark)]


def read_order(structure: Structure, order: Any) -> np.ndarray:
    """An order as positions in the model's own line. It may be names, indices of stations, or names in one text."""
    names = order_names(structure)
    if isinstance(order, str):
        order = split_names(order, names)
    if not isinstance(order, Sequence | np.ndarray | jax.Array) or np.ndim(order) != 1:
        raise InputError(f"should list the stations of the line, not {order!r}", "order")
    found = []
    for item in order:
        name = item if isinstance(item, str) else dict(enumerate(structure.stations)).get(np.asarray(item).item())
        if name not in names:
            raise InputError(f"{item!r} is not a station of the line{suggest(item, names)}", "order")
        found.append(names.index(name))
    if sorted(found) != list(range(len(names))):
        raise InputError(f"should list each of the {len(names)} stations of the line once", "order")
    return np.array(found)


def trace_order(structure: Structure, stations: jax.Array) -> jax.Array:
    """`read_order` for traced indices of stations. One that is not on the line gives -1."""
    line = line_stations(structure)
    require_movable(structure)
    if stations.shape != line.shape:
        raise InputError(f"should list each of the {len(line)} stations of the line once", "order")
    place = jnp.asarray(positions(line, len(structure.stations)))
    return place.at[stations.astype(int)].get(mode="fill", fill_value=-1, wrap_negative_indices=False)


def arrange(values: jax.Array, rows: np.ndarray, order: jax.Array) -> jax.Array:
    """`values`, with the rows along each line of `rows` ([lines, positions]) moved into `order`."""
    lines = take(values, rows.ravel()).reshape(*rows.shape, -1)
    moved = jnp.take_along_axis(lines, order.astype(jnp.int32)[None], axis=1, mode="clip")
    return put(values, rows.ravel(), moved.reshape(rows.size, -1))


def invert(order: jax.Array) -> jax.Array:
    """The inverse of each permutation in [positions, designs]."""
    place = jnp.arange(len(order), dtype=jnp.int32)
    return jnp.where(order[:, None] == place[:, None], place[:, None, None], 0).sum(0)


def is_permutation(order: jax.Array) -> jax.Array:
    """For each design, whether every position occurs."""
    return (order[:, None] == jnp.arange(len(order), dtype=order.dtype)[:, None]).any(0).all(0)
