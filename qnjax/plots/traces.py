"""A trace's dispersion and variability curves, and the waits that follow from them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qnjax.plots import picture, style
from qnjax.plots.formats import File, check_file
from qnjax.plots.lettering import number
from qnjax.traffic.report import TrafficReport


def traffic(report: TrafficReport, *, file: File | None = None) -> Figure:
    """Three panels: the indices of dispersion by window, the variability function, and the wait at one server.

    Args:
        report: The answer of `qnjax.analyze_trace`.
        file: Also save the picture here, as .png, .svg or .pdf.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: If there is nothing to draw, an argument is wrong or the file cannot be written.

    Examples:
        >>> report = qnjax.analyze_trace(np.arange(1000) * 2.0, loads=[0.6], service_scv=0)
        >>> figure = qnjax.plots.traffic(report, file="traffic.png")
    """
    check_file(file)
    picture.require(report, TrafficReport, "qnjax.analyze_trace")
    figure, (indices, variability, waits) = picture.start(11, 3.6, 3)

    curve = report.dispersion
    _curve(indices, curve["window"], curve["counts"], "for counts", 0, curve["relative_error"])
    _curve(indices, curve["window"], curve["work"], "for work", 1, curve["relative_error"])
    indices.set(xlabel="window, in mean gaps", ylabel="index of dispersion")
    if len(curve):
        style.set_logarithmic(indices, "x")

    _curve(variability, report.variability["utilization"], report.variability["scv"], "variability function", 0)
    variability.set(xlabel="utilization", ylabel="SCV that gives the same wait", xlim=(0, 1))
    for panel in (indices, variability):
        panel.axhline(report.arrival_scv, color=style.INK, ls="--", lw=1, label="SCV of the gaps")

    curve = report.waits
    _curve(waits, curve["utilization"], curve["replay"], "replayed", 0, curve["relative_error"])
    _curve(waits, curve["utilization"], curve["fixed_point"], "from the index for work", 1)
    waits.plot(curve["utilization"], curve["two_moment"], color=style.INK, ls="--", lw=1, label="from the SCVs alone")
    unit = f" ({report.time_unit})" if report.time_unit else ""
    waits.set(xlabel="utilization", ylabel=f"mean wait at one server{unit}", xlim=(0, 1))

    for panel in figure.axes:
        if style.is_wide(np.concatenate([np.asarray(line.get_ydata(), float) for line in panel.lines])):
            style.set_logarithmic(panel, "y")
        else:
            panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
        panel.legend(fontsize=8, frameon=False, loc="best")
    rate = f"{number(report.arrival_rate)} per {report.time_unit or 'unit of time'}"
    drawn = f"service times are drawn with SCV {number(report.service_scv)}"
    notes = [drawn if report.service_mean is None else "service times are the recorded ones, scaled to each load"]
    title = f"{report.count:,} arrivals at {rate}, with SCV {number(report.arrival_scv)}"
    return picture.finish(figure, title, [*notes, "bands are rough standard errors"], [], file)


def _curve(panel: Axes, x: np.ndarray, y: np.ndarray, label: str, k: int, error: np.ndarray | None = None) -> None:
    panel.plot(x, y, color=style.colour(k), marker=style.MARKERS[k], ms=2.5, label=label)
    if error is not None:
        panel.fill_between(x, y / (1 + error), y * (1 + error), color=style.colour(k), alpha=0.18, lw=0)
