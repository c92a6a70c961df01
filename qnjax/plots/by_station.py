"""Utilisation and wait, station by station."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from qnjax.errors import InputError
from qnjax.methods.result import Result
from qnjax.plots import picture, style
from qnjax.plots.formats import File, check_file
from qnjax.plots.lettering import distinct, number, short, with_unit

_ROOM = 1.2  # for the number at the end of a bar


def stations(result: Result | Mapping[str, Result], *, top: int | None = None, file: File | None = None) -> Figure:
    """Bars of utilisation and of wait per visit. Overloaded stations are marked, and a simulation has 95% intervals.

    Args:
        result: Of `evaluate` or `simulate`; or several by name, such as {"given": a, "best": b}, to set side by side.
        top: Show only so many of the busiest stations, busiest first. By default, up to 150 in file order.
        file: Also save the picture here, as .png, .svg or .pdf.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: If there is nothing to draw, an argument is wrong or the file cannot be written.

    Examples:
        >>> figure = qnjax.plots.stations(qnjax.evaluate(qnjax.line([0.6, 0.8]), "qna"), file="stations.png")
    """
    check_file(file)
    results = _by_name(result)
    first = next(iter(results.values()))
    names, template = first.structure.stations, first.structure.template
    tables = [one.to_frame().loc[list(names)] for one in results.values()]
    rows = style.chosen_rows(np.fmax.reduce([table["utilization"].to_numpy() for table in tables]), top)
    tables, shown = [table.iloc[rows] for table in tables], [names[row] for row in rows]
    busy, waits = (np.array([table[name] for table in tables]) for name in ("utilization", "wait"))
    errors = np.array([table.get("wait_half_width", np.zeros(len(rows))) for table in tables])

    figure, (left, right) = picture.start(*style.rows_size(shown, len(tables)), 2, sharey=True)
    _bars(left, busy, np.zeros_like(busy), np.max(busy, initial=1.0, where=np.isfinite(busy)))
    _bars(right, waits, errors, np.max(waits + np.nan_to_num(errors), initial=0.0, where=np.isfinite(waits)) or 1.0)
    left.axvline(1.0, color=style.ALARM, lw=0.8, ls="--", zorder=0.9)
    left.set_xlabel("utilization")
    right.set_xlabel(with_unit("wait per visit", template.get("time_unit")))
    if not np.isfinite(waits).any():
        right.set_xticks([])
    style.name_rows([left, right], shown)

    keys: picture.Keys = []
    if len(results) > 1:
        keys += [(Patch(color=style.colour(k)), label) for k, label in enumerate(distinct(results))]
    if np.isinf(waits).any():
        keys.append((Patch(**style.UNSTABLE), "unstable: the queue grows without end"))
    methods = ", ".join(dict.fromkeys(one.method for one in results.values()))
    notes = [f"{short(name)} is {one.status_name}" for name, one in results.items() if not one.ok]
    notes += [f"the busiest {len(rows)} of {len(names):,} stations"] * (len(rows) < len(names))
    notes += ["whiskers are 95% intervals"] * bool((errors > 0).any())
    return picture.finish(figure, f"{short(template.get('name') or 'Stations', 60)}, by {methods}", notes, keys, file)


def _by_name(result: Result | Mapping[str, Result]) -> dict[str, Result]:
    results = dict(result) if isinstance(result, Mapping) and result else {"the result": result}
    found: dict[str, Result] = {}
    for name, one in results.items():
        if not isinstance(one, Result):
            raise InputError(f"this picture needs the answer of evaluate or simulate, not {type(one).__name__}")
        if not one._is_single():
            raise InputError("this picture needs single results, not traced or batched ones; see qnjax.plots.sweep")
        found[str(name)] = one
    if len({frozenset(one.structure.stations) for one in found.values()}) > 1:
        raise InputError("results that are drawn together must have the same stations")
    return found


def _bars(panel: Axes, values: np.ndarray, errors: np.ndarray, limit: float) -> None:
    """Bars for [series, stations], each with its number. The longest reaches `limit`; infinite ones span the panel."""
    count, rows = values.shape
    height, halo = 0.76 / count, {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 0.3}
    look: dict[str, Any] = {"va": "center_baseline", "size": 8 if rows <= 20 else 7, "bbox": halo, "in_layout": False}
    for k, offset in enumerate(style.lanes(count)):
        places, endless = np.arange(rows) + offset, np.isinf(values[k])
        lengths = np.where(np.isfinite(values[k]), values[k], 0.0)
        widths = np.where(np.isfinite(values[k] + errors[k]), errors[k], 0.0)
        panel.barh(places, lengths, height, color=style.colour(k))
        panel.barh(places[endless], _ROOM * limit, height, **style.UNSTABLE)
        if widths.any():
            panel.errorbar(lengths, places, xerr=widths, fmt="none", color=style.INK, elinewidth=1)
        for place, end, value in zip(places, lengths + widths, values[k], strict=True):
            text = number(value) if np.isfinite(value) else "unstable" if np.isinf(value) else "no value"
            ink = style.INK if np.isfinite(value) else style.ALARM
            panel.text(end + 0.015 * limit, place, text, color=ink, **look)
    panel.set_xlim(0, _ROOM * limit)
