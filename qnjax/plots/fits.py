"""A fitted model beside its log."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from qnjax.fitting.comparison import Fit
from qnjax.plots import picture, style
from qnjax.plots.formats import File, check_file
from qnjax.plots.lettering import distinct, short, with_unit

_LOG, _MODEL, _DELAY, _CLOSED = style.colour(0), style.colour(1), style.colour(4), "0.78"


def fit(fitted: Fit, *, top: int | None = None, file: File | None = None) -> Figure:
    """Utilisation, wait and sojourn in the log and in the model, with the log's wait split by its cause.

    Args:
        fitted: The answer of `qnjax.fit`.
        top: Show only so many of the busiest stations, busiest first. By default, up to 150 in the model's order.
        file: Also save the picture here, as .png, .svg or .pdf.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: If an argument is wrong or the file cannot be written.

    Examples:
        >>> start = np.arange(50) * 2.0
        >>> log = pd.DataFrame({"case": range(50), "station": "desk", "start": start, "end": start + 1})
        >>> figure = qnjax.plots.fit(qnjax.fit(log, method="qna"), file="fit.png")
    """
    check_file(file)
    picture.require(fitted, Fit, "qnjax.fit")
    table, unit = fitted.stations, fitted.network.time_unit
    table = table.iloc[style.chosen_rows(table["utilization"].to_numpy(), top)]
    classes = fitted.classes.nlargest(max(len(table), 8), "cases")
    sojourns, names = classes[["observed_sojourn", "predicted_sojourn"]].to_numpy(), distinct(classes.index, 20)
    if score := fitted.held_out:
        sojourns = np.vstack([sojourns, [score["observed_sojourn"], score["predicted_within_log"]]])
        names.append("held-out cases")

    width, height = style.rows_size([*table.index, *names[len(table) :]], 2)
    figure, (busy, waits, stays) = picture.start(width + 3, max(height, 2.0), 3)
    _pairs(busy, {_LOG: table["observed_utilization"].to_numpy()}, table["utilization"].to_numpy())
    parts = {_LOG: "queueing", _DELAY: "other_delay", _CLOSED: "closed_hours"}
    _pairs(
        waits, {colour: table[name].to_numpy() for colour, name in parts.items()}, table["predicted_wait"].to_numpy()
    )
    _pairs(stays, {_LOG: sojourns[:, 0]}, sojourns[:, 1])
    busy.set_xlim(0, max(busy.get_xlim()[1], 1))
    waits.sharey(busy)
    style.name_rows([busy, waits], list(table.index))
    style.name_rows([stays], names)
    busy.set_xlabel("utilization")
    waits.set_xlabel(with_unit("wait per visit", unit))
    stays.set_xlabel(with_unit("sojourn", unit))

    labels = {_LOG: "log (of the wait: queueing)", _DELAY: "log: other delay", _CLOSED: "log: closed", _MODEL: "model"}
    keys: picture.Keys = [(Patch(color=c), text) for c, text in labels.items() if fitted.calendar or c != _CLOSED]
    if np.isinf(sojourns).any():
        keys.append((Patch(**style.UNSTABLE), "unstable"))
    notes = [f"sojourns count the open hours: {short(fitted.calendar, 80)}"] * bool(fitted.calendar)
    notes += ["only queueing responds to capacity; the model copies the other delay"]
    title = f"{short(fitted.network.name or 'The log', 60)}, and its model by {fitted.method}"
    return picture.finish(figure, title, notes, keys, file)


def _pairs(panel: Axes, observed: dict[str, np.ndarray], predicted: np.ndarray) -> None:
    """In each row, the parts of what was `observed`, by colour and end to end, above what is `predicted`."""
    upper, lower = np.arange(len(predicted)) + style.lanes(2)[:, None]
    reached = np.zeros(len(predicted))
    for colour, part in observed.items():
        panel.barh(upper, np.nan_to_num(part), 0.38, left=reached, color=colour)
        reached = reached + np.nan_to_num(part)
    finite = np.where(np.isfinite(predicted), predicted, 0.0)
    limit = 1.05 * max(reached.max(), finite.max()) or 1.0
    panel.barh(lower, finite, 0.38, color=_MODEL)
    panel.barh(lower[np.isinf(predicted)], limit, 0.38, **style.UNSTABLE)
    panel.set_xlim(0, limit)
    panel.locator_params(axis="x", nbins=4)  # six-digit seconds need the room
