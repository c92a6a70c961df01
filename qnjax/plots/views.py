"""From a sweep's table to what can be drawn: one metric, the state of each design, and one or two axes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qnjax.errors import InputError
from qnjax.plots.lettering import level
from qnjax.sweeps.spaces.decoders import ORDERS
from qnjax.sweeps.store.labelled import check_column, levels_of, split_columns

OK, UNSTABLE, FAILED, ABSENT = range(4)
"""The states of a design or a cell. Of the designs in one cell, the least state stands."""
FOLDS = {"min": "least", "mean": "mean", "max": "greatest"}
_SAMPLE, _MOST_NAMED = 2**16, 64


class Roles(NamedTuple):
    """The one or two axes, the paths that move in step with one of them, and the others that vary."""

    axes: list[str]
    zipped: list[str]
    others: list[str]


class Scale(NamedTuple):
    """An axis of the picture. Design i lies at places[codes[i]], and the places rise."""

    path: str
    codes: np.ndarray
    places: np.ndarray
    names: np.ndarray | None
    """The label of each place, if the values are not all finite numbers. The places are then 1, 2, 3, ..."""

    def labels(self) -> list[str]:
        return [level(value) for value in (self.places if self.names is None else self.names)]


class Cells(NamedTuple):
    """A value and a state for each [y, x]."""

    x: Scale
    y: Scale
    values: np.ndarray
    states: np.ndarray


def fixed(table: pd.DataFrame, at: Mapping[str, Any]) -> pd.DataFrame:
    """The rows with these values. Numbers need only be close, since those of a `linspace` cannot be typed."""
    if not isinstance(at, Mapping):
        raise InputError(f"should be a mapping from path to value, not {at!r}", "at")
    for path, value in at.items():
        check_column(table, path, "at")
        codes, levels = levels_of(table[path])
        if levels.dtype == object:
            matches = levels == level(value)
        elif isinstance(value, int | float | np.number):
            matches = np.isclose(levels, value, rtol=1e-6, atol=0)
            levels = levels[np.argsort(abs(levels - float(value)))] if np.isfinite(value) else levels
        else:
            raise InputError(f"{path} should be a number, not {value!r}", "at")
        if not matches.any():
            raise InputError(f"no design has {path} = {value}; some have {', '.join(map(level, levels[:3]))}", "at")
        table = table[matches[codes]]
    return table


def choose_metric(table: pd.DataFrame, metric: str | None) -> str:
    """The column to draw. In a summary, a metric stands for its mean."""
    if metric is None:
        answers = [str(name) for name in split_columns(table)[1]]
        metric = next((name.removesuffix(".min") for name in answers if "." in name), None)
        if metric is None:
            raise InputError("the table has no metric; name the column to draw", "metric")
    if metric not in table.columns.tolist() and f"{metric}.mean" in table.columns:
        metric = f"{metric}.mean"
    check_column(table, metric, "metric")
    if len(table) and not pd.api.types.is_numeric_dtype(table[metric]):
        raise InputError(f"the column {metric!r} does not hold numbers", "metric")
    return metric


def states_of(table: pd.DataFrame, metric: str, values: np.ndarray) -> np.ndarray:
    """The state of each row: by the status that goes with the metric, by a summary's counts, or by the value."""
    status = next((name for name in (f"{metric.partition('.')[0]}.status", "status") if name in table.columns), None)
    if status:
        ok, unstable = (table[status].isin([name]).to_numpy() for name in ("ok", "unstable"))
    elif {"ok", "unstable"} <= set(table.columns):
        ok, unstable = (table[name].to_numpy() > 0 for name in ("ok", "unstable"))
    else:
        ok, unstable = np.isfinite(values), np.isinf(values)
    states = np.full(len(table), FAILED, np.int8)
    states[unstable] = UNSTABLE
    states[ok] = np.where(np.isfinite(values[ok]), OK, ABSENT)
    return states


def choose_axes(table: pd.DataFrame, axes: str | Sequence[str] | None, metric: str) -> Roles:
    """What becomes of each path that varies. By default the axes are those with the most values."""
    paths = [path for path in split_columns(table)[0] if path != metric]
    some = table.sample(_SAMPLE, replace=True, random_state=0) if len(table) > _SAMPLE else table
    scales = {path: scale_of(some, path) for path in paths}
    varying = [path for path in paths if len(scales[path].places) > 1]
    free: list[str] = []
    if axes is None:
        for path in sorted(varying, key=lambda path: (path in ORDERS, -len(scales[path].places))):
            if len(free) < 2 and not any(_in_step(scales[path], scales[other]) for other in free):
                free.append(path)
        free = free or paths[:1]
    else:
        free = list(axes) if isinstance(axes, list | tuple) else [axes]  # type: ignore[list-item]
        for path in free:
            check_column(table, path, "axes")
        if not 1 <= len(set(free)) == len(free) <= 2:
            advice = 'fix the rest with at={path: value}, or fold them with others="min", "mean" or "max"'
            raise InputError(f"a picture has one axis or two different ones; {advice}", "axes")
    shown = [scales[path] for path in free if path in scales]
    rest = [path for path in varying if path not in free]
    zipped = [path for path in rest if any(_in_step(scales[path], scale) for scale in shown)]
    return Roles(free, zipped, [path for path in rest if path not in zipped])


def _in_step(one: Scale, other: Scale) -> bool:
    """Whether two paths rise or fall together, as zipped ones do."""
    rising = np.array_equal(one.codes, other.codes)
    return rising or np.array_equal(one.codes, len(other.places) - 1 - other.codes)


def scale_of(table: pd.DataFrame, path: str) -> Scale:
    """The axis of a column. Among many numbers, the few that are not finite get the place NaN, and are not drawn."""
    column = table[path]
    if pd.api.types.is_float_dtype(column) and column.iloc[:_SAMPLE].nunique() > _SAMPLE // 2:
        levels, codes = np.unique(column.to_numpy(float), return_inverse=True)  # quicker than a hash table this large
    else:
        codes, levels = levels_of(column)
        if levels.dtype == object:
            return Scale(path, codes, np.arange(1.0, len(levels) + 1), levels)
        order = np.argsort(levels)
        codes, levels = np.argsort(order)[codes], levels[order].astype(float)
    if len(levels) <= _MOST_NAMED and not np.isfinite(levels).all():
        return Scale(path, codes, np.arange(1.0, len(levels) + 1), levels)
    return Scale(path, codes, np.where(np.isfinite(levels), levels, np.nan), None)


def single(designs: int) -> Scale:
    """The axis of a picture that lacks one: every design has the same place."""
    return Scale("", np.zeros(designs, np.int8), np.zeros(1), np.array([""], object))


def ranked(scale: Scale, values: np.ndarray) -> Scale:
    """An axis of orders, which have no sequence of their own, from that with the least value."""
    if scale.names is None or scale.names.dtype != object:
        return scale
    least = np.full(len(scale.places), np.inf)
    np.fmin.at(least, scale.codes, values)
    order = np.argsort(least, kind="stable")
    return scale._replace(codes=np.argsort(order)[scale.codes], names=scale.names[order])


def thinned(scale: Scale, most: int) -> Scale:
    """At most so many of the places, evenly chosen. Designs at the others get the code -1."""
    kept = np.flatnonzero(np.isfinite(scale.places))
    kept = kept[np.unique(np.linspace(0, len(kept) - 1, min(most, len(kept))).round().astype(int))]
    codes = np.full(len(scale.places), -1)
    codes[kept] = np.arange(len(kept))
    return Scale(scale.path, codes[scale.codes], scale.places[kept], None if scale.names is None else scale.names[kept])


def fold(x: Scale, y: Scale, values: np.ndarray, states: np.ndarray, how: str) -> Cells:
    """Each cell takes the best state of its designs, and the least, mean or greatest value of those in that state."""
    shape, kept = (len(y.places), len(x.places)), (x.codes >= 0) & (y.codes >= 0)
    cell, values, states = y.codes[kept] * shape[1] + x.codes[kept], values[kept], states[kept]
    best = np.full(shape[0] * shape[1], ABSENT, np.int8)
    np.minimum.at(best, cell, states)
    counted = (states == best[cell]) & (states <= UNSTABLE) & np.isfinite(values)
    found = pd.Series(values[counted]).groupby(cell[counted], sort=False).agg(how)
    folded = np.full(len(best), np.nan)
    folded[found.index] = found.to_numpy()
    return Cells(x, y, folded.reshape(shape), best.reshape(shape))
