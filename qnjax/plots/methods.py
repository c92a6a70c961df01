"""The methods against simulation."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qnjax.errors import InputError
from qnjax.plots import picture, style
from qnjax.plots.formats import File, check_file
from qnjax.plots.lettering import number, short

_TRUTH = ["simulation", "half_width"]
_MOST_ERROR = 100.0
_BAND = "0.78"


def comparison(
    table: pd.DataFrame, *, top: int | None = None, time_unit: str | None = None, file: File | None = None
) -> Figure:
    """Each method's value beside the simulation's, and its relative error.

    Args:
        table: The table of `qnjax.compare`.
        top: Show only so many rows, those with the largest simulated values. By default, up to 150 in their order.
        time_unit: Named in the title.
        file: Also save the picture here, as .png, .svg or .pdf.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: If there is nothing to draw, an argument is wrong or the file cannot be written.

    Examples:
        >>> table = qnjax.compare(qnjax.line([0.6, 0.8]), ["qna"], precision=0.1)
        >>> figure = qnjax.plots.comparison(table, file="methods.png")
    """
    check_file(file)
    picture.require(table, pd.DataFrame, "qnjax.compare")
    if not set(_TRUTH) <= set(table.columns) or table.empty:
        raise InputError("this picture needs rows of qnjax.compare's table, with its simulation and half_width")
    shown = table.iloc[style.chosen_rows(table["simulation"].to_numpy(float), top)]
    methods, names = [name for name in shown.columns if name not in _TRUTH], [str(path) for path in shown.index]
    truth, width = shown[_TRUTH].to_numpy(float).T
    values, rows = shown[methods].to_numpy(float).T, np.arange(len(shown))
    scale = 100 / np.where(truth > 0, truth, np.nan)
    errors = (values - truth) * scale

    lines = (0.4 if len(names) <= 20 else 0.2) * len(methods)
    figure, (left, right) = picture.start(*style.rows_size(names, lines), 2, sharey=True)
    left.barh(rows, 2 * np.nan_to_num(width), 0.84, np.nan_to_num(truth - width), color=_BAND)
    left.vlines(truth, rows - 0.42, rows + 0.42, color=style.INK, lw=1.2)
    band = np.nan_to_num(width * scale)
    right.barh(rows, 2 * band, 0.84, -band, color=_BAND)
    right.axvline(0, color=style.INK, lw=1.2)
    keys: picture.Keys = [(Line2D([], [], color=style.INK), "simulation"), (Patch(color=_BAND), "its 95% interval")]
    for k, (method, offset) in enumerate(zip(methods, style.lanes(len(methods)), strict=True)):
        look = {"color": style.colour(k), "marker": style.MARKERS[k % len(style.MARKERS)], "ms": 4, "ls": ""}
        (dots,) = left.plot(values[k], rows + offset, clip_on=False, **look)  # type: ignore[arg-type]
        for which, fill in ((abs(errors[k]) <= _MOST_ERROR, "full"), (abs(errors[k]) > _MOST_ERROR, "none")):
            ends = errors[k, which].clip(-_MOST_ERROR, _MOST_ERROR)
            right.plot(ends, rows[which] + offset, fillstyle=fill, **look)  # type: ignore[arg-type]
        overall = table.attrs.get("error", {}).get(method)
        keys.append((dots, short(method) + ("" if overall is None else f" ({overall:.1%})")))
    _scale_values(left, truth)
    reach = 1.08 * min(np.max(abs(errors), initial=5.0, where=~np.isnan(errors)), _MOST_ERROR)
    right.set(xlim=(-reach, reach), xlabel="error, % of the simulated value")
    style.name_rows([left, right], names)

    status = table.attrs.get("status", "ok")
    notes = [
        f"the simulation is {status}" * (status != "ok"),
        f"the largest {len(shown)} of {len(table):,} rows" * (len(shown) < len(table)),
        "the legend gives each method's error in queue lengths" * bool(table.attrs.get("error")),
        f"hollow marks lie beyond {_MOST_ERROR:g}%" * bool((abs(errors) > _MOST_ERROR).any()),
    ]
    title = "Methods against simulation" + (f", times in {time_unit}" if time_unit else "")
    return picture.finish(figure, title, notes, keys, file)


def _scale_values(panel: Axes, truth: np.ndarray) -> None:
    """Values far apart get a logarithmic scale that still has a place for 0."""
    positive = truth[truth > 0]
    panel.set_xlabel("value")
    if style.is_wide(positive):
        least = 10 ** np.floor(np.log10(max(positive.min(), 1e-4 * positive.max())))
        panel.set_xscale("symlog", linthresh=least, linscale=0.6)
        panel.xaxis.set_major_formatter(ticker.FuncFormatter(number))
        panel.set_xlabel(f"value, logarithmic above {number(least)}")
    panel.set_xlim(left=0)
