"""Where a sojourn goes."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from qnjax.errors import InputError, suggest
from qnjax.methods.causes import CAUSES
from qnjax.plots import picture, style
from qnjax.plots.formats import File, check_file
from qnjax.plots.lettering import number, short, with_unit

_COLOURS = dict(zip(CAUSES, (*(style.colour(k) for k in (0, 1, 2, 3)), "0.65"), strict=True))
_SHOWN = 25


def breakdown(
    table: pd.DataFrame, *, of: str | None = None, top: int | None = None, file: File | None = None
) -> Figure:
    """A bar for each station, longest first, that splits one job's time there by cause.

    Args:
        table: The answer of `qnjax.breakdown`.
        of: The class to show. By default the average job, of all classes.
        top: Show only so many stations; by default 25. The legend counts them all.
        file: Also save the picture here, as .png, .svg or .pdf.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: If the table or the class is wrong, or the file cannot be written.

    Examples:
        >>> figure = qnjax.plots.breakdown(qnjax.breakdown(qnjax.line([0.6, 0.8]), "qna"), file="breakdown.png")
    """
    check_file(file)
    picture.require(table, pd.DataFrame, "qnjax.breakdown")
    if not {"class", "station", *CAUSES} <= set(table.columns) or "throughput" not in table.attrs or table.empty:
        raise InputError("this picture needs the answer of qnjax.breakdown, with its columns and attrs")
    rates = pd.Series({name: table.attrs["throughput"][name] for name in table["class"].unique()})
    if of is not None and of not in rates.index:
        raise InputError(f"unknown class {of!r}{suggest(of, list(rates.index))}", "of")
    rates = rates if of is None else rates[[of]]
    shares = rates / rates.sum() if rates.sum() > 0 else rates + 1 / len(rates)
    table, about = table[table["class"].isin(rates.index)], table.attrs
    times = table[list(CAUSES)].mul(table["class"].map(shares), axis=0).groupby(table["station"], sort=False).sum()
    shown = times.iloc[style.chosen_rows(times.sum(axis=1).to_numpy(), _SHOWN if top is None else top)]

    figure, (panel,) = picture.start(*style.rows_size(list(shown.index), 1))
    places, ends, sojourn = np.arange(len(shown)), np.zeros(len(shown)), times.to_numpy().sum()
    keys: picture.Keys = []
    for cause in (cause for cause in CAUSES if times[cause].any()):
        panel.barh(places, shown[cause], 0.76, left=ends, color=_COLOURS[cause])
        ends = ends + shown[cause].to_numpy()
        keys.append((Patch(color=_COLOURS[cause]), f"{cause} {times[cause].sum() / sojourn:.0%}"))
    for place, end in zip(places, ends, strict=True):
        panel.text(end + 0.01 * ends[0], float(place), number(end), color=style.INK, va="center_baseline", size=8)
    panel.set_xlim(0, 1.1 * ends[0] or 1.0)
    panel.set_xlabel(with_unit("sojourn at the station, over all of a job's visits", about.get("time_unit")))
    style.name_rows([panel], list(shown.index))
    who = short(rates.index[0]) if len(rates) == 1 else "the average job"
    name = short(about.get("name") or "Model", 40)
    title = f"{name}: the sojourn of {who} is {number(sojourn)}, by {about.get('method')}"
    notes = [f"{len(shown)} of {len(times):,} stations, which hold {ends.sum() / (sojourn or 1):.0%} of it"] * (
        len(shown) < len(times)
    )
    return picture.finish(figure, title, notes, keys, file)
