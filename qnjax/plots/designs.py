"""A metric of a sweep against one or two axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qnjax.errors import InputError, suggest
from qnjax.plots import picture, style, sweep_charts, views
from qnjax.plots.formats import File, check_file
from qnjax.plots.lettering import level, listed, short, with_unit
from qnjax.plots.populations import wip, wip_columns
from qnjax.plots.views import Scale
from qnjax.sweeps.store.labelled import split_columns

KINDS = ("auto", "lines", "heatmap", "scatter")
_MOST_PLACES = {"lines": (2_000, len(style.COLOURS)), "heatmap": (600, 600)}
_MOST_DOTS = 20_000


def sweep(
    table: pd.DataFrame,
    metric: str | None = None,
    axes: str | Sequence[str] | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    others: str = "min",
    kind: str = "auto",
    log: bool | None = None,
    time_unit: str | None = None,
    file: File | None = None,
) -> Figure:
    """A metric against one or two axes, with the unstable designs marked. The title says what was folded or left out.

    Args:
        table: Any table of `qnjax.sweep`: whole, filtered, reduced or re-evaluated.
        metric: A column; by default the first metric, or for a sweep of a population, the picture of `wip`.
        axes: One or two columns, the horizontal one first; by default the two paths with the most values.
        at: Values at which to fix further paths.
        others: How to fold the paths that still vary: the "min", "mean" or "max" over their stable designs.
        kind: "lines", "heatmap" or "scatter". "auto" draws a grid as lines, or as a heat map if those would be more
            than eight, and a sample as a scatter.
        log: Whether the metric's scale is logarithmic; by default, if its values are over 30 times apart.
        time_unit: Named on the axis of a metric that is a time.
        file: Also save the picture here, as .png, .svg or .pdf.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: If there is nothing to draw, an argument is wrong or the file cannot be written.

    Examples:
        >>> table = qnjax.sweep(qnjax.line([0.6, 0.8]), qnjax.grid({"load": [0.5, 0.7]}), method="qna")
        >>> figure = qnjax.plots.sweep(table, "network.sojourn", "load", file="loads.png")
    """
    check_file(file)
    paths = split_columns(table)[0]
    for place, value, known in (("kind", kind, KINDS), ("others", others, tuple(views.FOLDS))):
        if value not in known:
            raise InputError(f"unknown choice {value!r}{suggest(value, known)}", place)
    table = views.fixed(table, at or {})
    if (metric, axes, kind, log) == (None, None, "auto", None) and wip_columns(table):
        return wip(table, time_unit=time_unit, file=file)
    metric = views.choose_metric(table, metric)
    shown, zipped, rest = views.choose_axes(table, axes, metric)
    if kind == "heatmap" and len(shown) < 2:
        raise InputError("a heat map needs two axes", "kind")
    label = with_unit(metric, time_unit, 44)
    figure, (panel,) = picture.start(7.5, 4.1)
    panel.set_ylabel(label)
    if table.empty:
        style.say(panel, "the table has no designs")
        panel.set(xticks=[], yticks=[])
        return picture.finish(figure, metric, [], [], file)

    values = table[metric].to_numpy(float, na_value=np.nan)
    states = views.states_of(table, metric, values)
    notes = [f"at {short(path)} = {short(level(value))}" for path, value in (at or {}).items()]
    notes += [f"in step with the axes: {listed(zipped)}"] * bool(zipped)
    single = views.single(len(table))
    x, y = [*(views.ranked(views.scale_of(table, path), values) for path in shown), single, single][:2]
    if kind == "auto":
        kind = _kind(x, y, bool(rest)) if set(shown) <= set(paths) else "scatter"
    if log and not (values[np.isfinite(values)] > 0).all():
        raise InputError(f"{metric} is not always above 0, so its scale cannot be logarithmic", "log")

    if kind == "scatter":
        rows = _some(values)
        x, y = (scale._replace(codes=scale.codes[rows]) for scale in (x, y))
        log = style.is_wide(values) if log is None else log
        keys = sweep_charts.scatter(panel, x, y, values[rows], states[rows], log, label)
        notes += [f"the dots also differ in {listed(rest)}"] * bool(rest and set(shown) <= set(paths))
        notes += [f"{len(rows):,} are drawn, chosen at random"] * (len(rows) < len(table))
    else:
        across, up = _MOST_PLACES[kind]
        cells = views.fold(views.thinned(x, across), views.thinned(y, up), values, states, others)
        log = style.is_wide(cells.values) if log is None else log
        keys = (
            sweep_charts.lines(panel, cells, log)
            if kind == "lines"
            else sweep_charts.heat_map(panel, cells, log, label)
        )
        notes += [f"the {views.FOLDS[others]} value of the stable designs over {listed(rest)}"] * bool(rest)
        for whole, part in ((x, cells.x), (y, cells.y)):
            if len(part.places) < len(whole.places):
                notes.append(f"{len(part.places):,} of the {len(whole.places):,} values of {short(whole.path)}")
    if not np.isfinite(values).any():
        style.say(panel, "every design is unstable" if (states == views.UNSTABLE).all() else "no design has a value")
    return picture.finish(figure, f"{short(metric, 50)}: {_census(table, states)}", notes, keys, file)


def _kind(x: Scale, y: Scale, folded: bool) -> str:
    """A grid fills most of its cells, and fills each several times if it has further axes. A sample does neither."""
    designs, cells = len(x.codes), len(x.places) * len(y.places)
    if folded and designs < 1.5 * cells:
        return "scatter"
    if len(y.places) <= len(style.COLOURS):
        return "lines"
    return "heatmap" if cells <= 8 * designs else "scatter"


def _some(values: np.ndarray) -> np.ndarray:
    """The rows of a scatter: all, or a random choice that has the least and the greatest value."""
    if len(values) <= _MOST_DOTS:
        return np.arange(len(values))
    finite = np.flatnonzero(np.isfinite(values))
    ends = np.unique(finite[[values[finite].argmin(), values[finite].argmax()]]) if len(finite) else finite
    rows = np.random.default_rng(0).choice(len(values), _MOST_DOTS, replace=False)
    return np.concatenate([rows[~np.isin(rows, ends)][: _MOST_DOTS - len(ends)], ends])


def _census(table: pd.DataFrame, states: np.ndarray) -> str:
    """How many designs there are, and how many have no answer."""
    total, unstable, failed = len(states), (states == views.UNSTABLE).sum(), (states == views.FAILED).sum()
    if {"designs", "ok", "unstable"} <= set(table.columns):
        total, ok, unstable = table[["designs", "ok", "unstable"]].sum()
        failed = total - ok - unstable
    counts = [f"{count:,} {name}" for count, name in ((unstable, "unstable"), (failed, "failed")) if count]
    return ", ".join([f"{total:,} design{'s' * int(total != 1)}", *counts])
