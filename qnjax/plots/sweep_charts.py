"""The three ways to draw a sweep: lines, a heat map and a scatter. Each gives back the entries of its legend."""

from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from qnjax.plots import style
from qnjax.plots.lettering import distinct, number, short
from qnjax.plots.picture import Keys
from qnjax.plots.views import ABSENT, FAILED, OK, UNSTABLE, Cells, Scale
from qnjax.sweeps.spaces.decoders import ORDERS

_REGIONS = ((UNSTABLE, style.UNSTABLE, "unstable"), (FAILED, style.FAILED, "invalid or not converged"))
_MOST_TICKS, _FINE = 24, 20
_LANE = 0.022
_SHADES = colors.ListedColormap(colormaps["YlGnBu"](np.linspace(0.14, 1, 256)))  # without the end that is nearly white


def lines(panel: Axes, cells: Cells, log: bool) -> Keys:
    """A line for each row of cells. Where all are unstable is hatched; where only some are, each has a bar on top."""
    x, (count, length) = cells.x.places, cells.states.shape
    keys: Keys = []
    edges, across = _edges(cells.x), panel.get_xaxis_transform()
    common = cells.states.min(0)
    partly = ((cells.states == UNSTABLE) & (common != UNSTABLE)).any()
    for k, label in enumerate(_series(cells.y)):
        there = cells.states[k] != ABSENT
        dotted = length <= 30 or np.isfinite(cells.values[k]).sum() <= 2
        joined = cells.x.names is None or length > _MOST_TICKS
        look: dict[str, Any] = {"marker": style.MARKERS[k % len(style.MARKERS)] * int(dotted), "ls": "-" * joined}
        (line,) = panel.plot(x[there], cells.values[k, there], color=style.colour(k), ms=4, **look)
        keys += [(line, label)] * bool(cells.y.path)
        if partly:
            lane = 1 - _LANE * (k + np.array([0.9, 0.2]))
            _shade(panel, cells.states[k : k + 1] == UNSTABLE, edges, lane, transform=across, fc=style.colour(k), lw=0)
    for state, look, label in _REGIONS:
        if _shade(panel, common[None] == state, edges, np.array([0, 1]), transform=across, zorder=0.8, **look):
            keys.append((Patch(**look), label + " on every line" * bool(partly and state == UNSTABLE)))
    if partly:
        keys.append((Patch(color="0.45"), "bar on top: that line is unstable"))
    _place(panel, "x", cells.x)
    panel.set_xlim(edges[0], edges[-1])
    _value_axis(panel, cells.values, log, _LANE * count * bool(partly))
    return keys


def heat_map(panel: Axes, cells: Cells, log: bool, label: str) -> Keys:
    """A coloured cell for each pair of values."""
    across, up = _edges(cells.x), _edges(cells.y)
    if np.isfinite(cells.values).any():
        mesh = panel.pcolormesh(across, up, cells.values, rasterized=True, **_colouring(cells.values, log))
        _colour_bar(panel, mesh, cells.values, label)
    panel.grid(False)
    _place(panel, "x", cells.x)
    _place(panel, "y", cells.y)
    panel.set(xlim=(across[0], across[-1]), ylim=(up[0], up[-1]))
    if np.isfinite(cells.values).any() and min(cells.values.shape) >= _FINE and cells.x.names is cells.y.names is None:
        _contours(panel, cells)
    regions = (region for region in _REGIONS if _shade(panel, cells.states == region[0], across, up, **region[1]))
    return [(Patch(**look), name) for _, look, name in regions]


def scatter(panel: Axes, x: Scale, y: Scale, values: np.ndarray, states: np.ndarray, log: bool, label: str) -> Keys:
    """A dot for each design. A `y` of few values gives the dots' colours; else the metric does, and `y` is upward."""
    keys: Keys = []
    dots: dict[str, Any] = {"s": np.clip(12_000 / max(len(values), 1), 3, 30), "rasterized": len(values) > 2_000}
    across, ok = x.places[x.codes], (states <= UNSTABLE) & np.isfinite(values)
    if len(y.places) <= len(style.COLOURS):
        for k, name in enumerate(_series(y)):
            mine = ok & (y.codes == k)
            panel.scatter(across[mine], values[mine], color=style.colour(k), lw=0, **dots)
            keys += [(Patch(color=style.colour(k)), name)] * bool(y.path)
        # Designs without a value stand in a row along the top.
        up, dots["transform"] = np.full(len(values), 1 - _LANE), panel.get_xaxis_transform()
        _value_axis(panel, values[ok], log, 2 * _LANE * bool((states != OK).any()), whole=True)
    else:
        up, rows = y.places[y.codes], np.flatnonzero(ok)
        if len(rows):
            cloud = panel.scatter(across[rows], up[rows], c=values[rows], lw=0, **dots, **_colouring(values[rows], log))
            _colour_bar(panel, cloud, values[rows], label)
        _place(panel, "y", y)
    for (state, _, name), ink, marker in zip(_REGIONS, (style.ALARM, "0.5"), "x+", strict=True):
        if (mine := states == state).any():
            panel.scatter(across[mine], up[mine], color=ink, marker=marker, lw=0.6, alpha=0.6, **dots)
            keys.append((panel.scatter([], [], color=ink, marker=marker, lw=1), name))
    if "transform" in dots:
        panel.update_datalim(np.column_stack([across, up]), updatey=False)
        panel.autoscale_view(scaley=False)
    _place(panel, "x", x)
    return keys


def _contours(panel: Axes, cells: Cells) -> None:
    """A few labelled level lines, at round values that part the cells about evenly."""
    rough = np.nanquantile(cells.values, [0.15, 0.35, 0.55, 0.72, 0.85])
    levels = np.unique([float(f"{value:.2g}") for value in rough])
    levels = levels[(levels > np.nanmin(cells.values)) & (levels < np.nanmax(cells.values))]
    # A rough surface would be lost under its level lines.
    above = cells.values > rough[2]
    if len(levels) and np.diff(above, axis=0).sum() + np.diff(above, axis=1).sum() <= 4 * sum(above.shape):
        found = panel.contour(cells.x.places, cells.y.places, cells.values, levels, colors=style.INK, linewidths=0.5)
        panel.clabel(found, fmt=number, fontsize=8)


def _series(y: Scale) -> list[str]:
    prefix = "" if y.path in ORDERS else f"{short(y.path, 36)} = "
    return [prefix + label for label in distinct(y.labels(), 70)]


def _is_geometric(scale: Scale) -> bool:
    """Whether the values were spaced by ratio, so that their median is near the geometric mean of their ends."""
    places = scale.places[np.isfinite(scale.places)]
    if scale.names is not None or len(places) < 4 or not style.is_wide(places):
        return False
    return bool(np.median(places) < (np.sqrt(places[0] * places[-1]) + (places[0] + places[-1]) / 2) / 2)


def _edges(scale: Scale) -> np.ndarray:
    """The borders of the cells: halfway between the places."""
    geometric = _is_geometric(scale)
    places = np.log(scale.places) if geometric else scale.places
    steps = np.diff(places) if len(places) > 1 else np.array([0.2 * abs(places[0]) or 1.0])
    edges = np.concatenate([places[:1] - steps[0] / 2, (places[1:] + places[:-1]) / 2, places[-1:] + steps[-1] / 2])
    return np.exp(edges) if geometric else edges


def _place(panel: Axes, which: str, scale: Scale) -> None:
    """Label an axis of designs."""
    axis = getattr(panel, f"{which}axis")
    axis.set_label_text(short(scale.path, 70 if which == "x" else 44))
    if scale.names is not None and len(scale.names) <= _MOST_TICKS:
        labels = distinct(scale.labels(), 36)
        slanted = which == "x" and sum(map(len, labels)) > 60
        axis.set_ticks(scale.places, labels, **({"rotation": 40, "ha": "right", "size": 8} if slanted else {}))
    elif scale.names is not None:
        axis.set_label_text(f"{short(scale.path, 36)}, by rank")
    elif _is_geometric(scale):
        style.set_logarithmic(panel, which)
    elif len(scale.places) == 1:
        axis.set_ticks(scale.places, scale.labels())
    elif (scale.places % 1 == 0).all():
        axis.set_major_locator(ticker.MaxNLocator(integer=True))


def _shade(panel: Axes, mask: np.ndarray, across: np.ndarray, up: np.ndarray, **look: Any) -> bool:
    """Cover the true cells of [y, x] with one patch, so that its hatching has no seams. Say if there were any."""
    rows, turns = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
    if len(rows):
        left, right, low, high = across[turns[::2]], across[turns[1::2]], up[rows[::2]], up[rows[::2] + 1]
        corners = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
        panel.add_artist(PathPatch(Path.make_compound_path_from_polys(corners), snap=False, **look))
    return bool(len(rows))


def _ceiling(values: np.ndarray, share: float, reach: float) -> float:
    """Where to end a scale. Next to instability a few values are huge, and would flatten all the others."""
    most = np.quantile(values, share, method="higher")
    return float(reach * most if values.max() > reach * most > max(values.min(), 0) * reach else values.max())


def _value_axis(panel: Axes, values: np.ndarray, log: bool, headroom: float, whole: bool = False) -> None:
    """Scale the metric's axis, and keep a share of it free at the top. Unless `whole`, lines may run off it."""
    values = values[np.isfinite(values) & (values > (0 if log else -np.inf))]
    if not len(values):
        panel.set_yticks([])
        return
    ends = np.array([values.min(), values.max() if whole else _ceiling(values, 0.95, 5)])
    low, high = np.log(ends) if log else ends
    span = high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0
    ends = np.array([low - 0.05 * span, high + (0.05 + 1.3 * headroom) * span])
    panel.set_ylim(*(np.exp(ends) if log else ends))
    if log:
        style.set_logarithmic(panel, "y")


def _colouring(values: np.ndarray, log: bool) -> dict[str, Any]:
    values = values[np.isfinite(values) & (values > (0 if log else -np.inf))]
    low, high = values.min(), _ceiling(values, 0.98, 1)
    if high - low <= 1e-9 * abs(high):
        low, high = low - 0.1 * abs(low), high + (0.1 * abs(high) or 1.0)
    return {"cmap": _SHADES, "norm": (colors.LogNorm if log else colors.Normalize)(low, high)}


def _colour_bar(panel: Axes, mapped: ScalarMappable, values: np.ndarray, label: str) -> None:
    low, high = mapped.get_clim()
    beyond = "max" if np.nanmax(values) > high else "neither"
    bar = panel.figure.colorbar(mapped, ax=panel, label=label, extend=beyond, pad=0.02)
    bar.ax.tick_params(labelsize=9)
    if isinstance(mapped.norm, colors.LogNorm):
        style.label_logarithmic(bar.ax.yaxis, low, high)
    else:
        bar.formatter = ticker.ScalarFormatter(useOffset=False, useMathText=False)
