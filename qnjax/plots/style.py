"""What the pictures have in common: colours, scales, rows of names, and the mark of instability."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from qnjax.errors import InputError
from qnjax.plots.lettering import distinct, number

COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#6a3d9a", "#8c8c00")
"""The first six are Okabe and Ito's, which colour-blind readers can tell apart."""
MARKERS = "osD^vPX*"
INK, ALARM = "0.15", "#b2182b"
UNSTABLE: dict[str, Any] = {"facecolor": (0.7, 0.1, 0.17, 0.08), "edgecolor": "#d98c95", "hatch": "///", "lw": 0}
FAILED: dict[str, Any] = {"facecolor": "0.8", "lw": 0}
MOST_ROWS = 150
_WIDE = 30


def colour(k: int) -> str:
    return COLOURS[k % len(COLOURS)]


def is_wide(values: np.ndarray) -> bool:
    """Whether the finite values are positive, and far enough apart to need a logarithmic scale."""
    finite = values[np.isfinite(values)]
    return bool(len(finite) and finite.min() > 0 and finite.max() > _WIDE * finite.min())


def label_logarithmic(axis: Axis, low: float, high: float) -> None:
    """Plain numbers on a logarithmic axis, where matplotlib would write mathtext."""
    decades = np.log10(high / low)
    subs = (1.0,) if decades > 3 else (1.0, 2.0, 5.0)
    axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=6) if decades > 0.7 else ticker.MaxNLocator(6))
    axis.set_major_formatter(ticker.FuncFormatter(number))
    axis.set_minor_formatter(ticker.NullFormatter())


def set_logarithmic(panel: Axes, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, once positive data are drawn."""
    panel.set(**{f"{which}scale": "log"})
    panel.autoscale_view()
    axis = getattr(panel, f"{which}axis")
    label_logarithmic(axis, *axis.get_view_interval())


def say(panel: Axes, text: str) -> None:
    """Write across a panel that has nothing to show."""
    box = {"facecolor": "white", "edgecolor": "0.8", "pad": 6}
    panel.text(0.5, 0.5, text, transform=panel.transAxes, ha="center", va="center", color=ALARM, bbox=box)


def chosen_rows(weights: np.ndarray, top: int | None) -> np.ndarray:
    """Every row in order; or the `top` heaviest, heaviest first, if asked or if there are too many to read."""
    if top is not None and (isinstance(top, bool) or not isinstance(top, int | np.integer) or not 0 < top <= MOST_ROWS):
        raise InputError(f"should be a whole number from 1 to {MOST_ROWS}, not {top!r}", "top")
    if top is None and len(weights) <= MOST_ROWS:
        return np.arange(len(weights))
    return np.argsort(-weights, kind="stable")[: top or MOST_ROWS]


def rows_size(names: Sequence[str], lines: float) -> tuple[float, float]:
    """The size in inches of two panels with a row for each name, as high as so many lines of small text."""
    pitch = max(0.3 if len(names) <= 20 else 0.16, 0.16 * lines)
    return 7 + 0.07 * max(map(len, distinct(names))), 0.9 + pitch * max(len(names), 2)


def name_rows(panels: Sequence[Axes], names: Sequence[str]) -> None:
    """Label the rows of panels that share a y axis, from the top, and shade every other row."""
    panels[0].set_yticks(range(len(names)), distinct(names), fontsize=9 if len(names) <= 20 else 8)
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    for k, panel in enumerate(panels):
        panel.grid(False, axis="y")
        panel.tick_params(axis="y", length=0, pad=6)
        panel.tick_params(axis="x", labeltop=len(names) > 30)
        if k:
            panel.yaxis.set_visible(False)
        for row in range(1, len(names), 2):
            panel.axhspan(row - 0.5, row + 0.5, color="0.96", lw=0, zorder=0)


def lanes(count: int, width: float = 0.76) -> np.ndarray:
    """Offsets that set `count` series side by side within a row."""
    return (np.arange(count) - (count - 1) / 2) * width / count
