"""Throughput and cycle time against the work in process of a closed class."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qnjax.errors import InputError
from qnjax.plots import picture, style, sweep_charts, views
from qnjax.plots.formats import File, check_file
from qnjax.plots.lettering import short, with_unit
from qnjax.sweeps.store.labelled import split_columns


def wip_columns(table: pd.DataFrame) -> tuple[str, str, str, list[str]] | None:
    """The population, throughput and sojourn that `wip` draws, and any other path that varies; None if it cannot."""
    paths, answers = split_columns(table)
    varying = [path for path in paths if len(table) and len(views.scale_of(table, path).places) > 1]
    for population in (path for path in varying if path.startswith("classes.") and path.endswith(".population")):
        others = [path for path in varying if path != population]
        if len(others) > 1 or any(len(views.scale_of(table, path).places) > len(style.COLOURS) for path in others):
            continue
        for owner in (population.removesuffix(".population"), "network"):
            if {f"{owner}.throughput", f"{owner}.sojourn"} <= set(answers):
                return population, f"{owner}.throughput", f"{owner}.sojourn", others
    return None


def wip(table: pd.DataFrame, *, time_unit: str | None = None, file: File | None = None) -> Figure:
    """Throughput and cycle time against the work in process (WIP), from a sweep of a closed class's population.

    Args:
        table: A sweep with the throughput and the sojourn of that class or of the network. One more path may vary,
            with a line for each of its up to eight values.
        time_unit: Named on the axis of the cycle time.
        file: Also save the picture here, as .png, .svg or .pdf.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: If the table is no such sweep, or the file cannot be written.

    Examples:
        >>> cards = {"population": 1, "route": ["saw"]}
        >>> loop = qnjax.from_dict({"stations": {"saw": {"service": {"mean": 1}}}, "classes": {"cards": cards}})
        >>> table = qnjax.sweep(loop, qnjax.grid({"classes.cards.population": [1, 2, 3]}), method="qna")
        >>> figure = qnjax.plots.wip(table, file="wip.png")
    """
    check_file(file)
    if (columns := wip_columns(table)) is None:
        needs = "a population that varies, at most one more path with up to eight values, a throughput and a sojourn"
        raise InputError(f"this picture needs {needs}", "table")
    population, throughput, sojourn, others = columns
    x = views.thinned(views.scale_of(table, population), 2_000)
    y = views.scale_of(table, others[0]) if others else views.single(len(table))
    figure, panels = picture.start(9, 3.9, 2)
    for panel, metric, name in zip(panels, (throughput, sojourn), ("throughput", "cycle time"), strict=True):
        values = table[metric].to_numpy(float, na_value=np.nan)
        cells = views.fold(x, y, values, views.states_of(table, metric, values), "mean")
        keys = sweep_charts.lines(panel, cells, log=False)
        panel.set(xlabel=f"WIP: {short(population, 40)}", ylabel=with_unit(metric, time_unit, 44))
        panel.set_title(name, fontsize=10)
        panel.set_ylim(bottom=0)
    return picture.finish(figure, "Throughput and cycle time against work in process", [], keys, file)
