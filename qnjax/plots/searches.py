"""What the optimisers found: a trade-off curve, and the spread over the orders of a line."""

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from qnjax.optimization.ordering.best import Ordering
from qnjax.optimization.tradeoffs import Tradeoff
from qnjax.plots import picture, style
from qnjax.plots.formats import File, check_file
from qnjax.plots.lettering import level, listed, number, short, with_unit


def tradeoff(curve: Tradeoff, *, file: File | None = None) -> Figure:
    """The best objective against its cost, with the given design, and the costs at which no design is stable.

    Args:
        curve: The answer of `qnjax.tradeoff`.
        file: Also save the picture here, as .png, .svg or .pdf.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: If there is nothing to draw, an argument is wrong or the file cannot be written.

    Examples:
        >>> curve = qnjax.tradeoff(qnjax.line([1.0, 4.0]), "speed", [4, 6, 8], method="jackson")
        >>> figure = qnjax.plots.tradeoff(curve, file="budgets.png")
    """
    check_file(file)
    picture.require(curve, Tradeoff, "qnjax.tradeoff")
    table = curve.table[curve.table["status"] != "infeasible"].sort_values(curve.budgeted)
    cost, value = table[curve.budgeted].to_numpy(float), table[curve.objective].to_numpy(float)
    doubtful = (table["status"] != "ok").to_numpy()

    figure, (panel,) = picture.start(7, 3.9)
    # Between two designs with whole counts, more money buys nothing.
    whole = all((table[path] % 1 == 0).all() and not path.endswith(".speed") for path in curve.paths)
    (line,) = panel.plot(cost, value, color=style.colour(0), drawstyle="steps-post" if whole else "default")
    line.set(marker="o" if len(cost) <= 60 else "", markersize=4)
    keys: picture.Keys = [(line, "best design")]
    if doubtful.any():
        keys.append((panel.plot(cost[doubtful], value[doubtful], "x", color=style.ALARM, ms=8)[0], "not converged"))
    if np.isfinite(curve.given_value):
        (given,) = panel.plot(curve.given_cost, curve.given_value, "D", color=style.colour(1))
        keys.append((given, f"given: {number(curve.given_value)} at {number(curve.given_cost)}"))
    low, high = panel.get_xlim()
    if curve.least_budget > max(low - (high - low), 0):  # further off, it would squeeze the curve
        low = min(low, curve.least_budget - 0.06 * (high - curve.least_budget))
        keys.append((panel.axvspan(low, curve.least_budget, **style.UNSTABLE), "no stable design"))
    panel.set(xlim=(low, high), xlabel=curve.budgeted, ylabel=with_unit(curve.objective, curve.given.time_unit, 44))
    if style.is_wide(np.append(value, curve.given_value)):
        style.set_logarithmic(panel, "y")

    spoilt = len(curve.table) - len(table)
    notes = [
        f"varying {listed(curve.paths, 1)}",
        f"stability needs {number(curve.least_budget)}",
        f"no design for {spoilt} of {len(curve.table)} budgets" * bool(spoilt),
        "the given design is unstable" * bool(np.isinf(curve.given_value)),
    ]
    title = f"{short(curve.given.name or 'Trade-off', 40)}: what a budget buys, by {curve.method}"
    return picture.finish(figure, title, notes, keys, file)


def orders(ordering: Ordering, *, file: File | None = None) -> Figure:
    """A histogram of the objective over the orders of a line, with the best, given and worst orders marked.

    Args:
        ordering: The answer of `qnjax.best_order`.
        file: Also save the picture here, as .png, .svg or .pdf.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: If there is nothing to draw, an argument is wrong or the file cannot be written.

    Examples:
        >>> ordering = qnjax.best_order(qnjax.line([0.8, 0.8, 0.8], [4.0, 1.0, 0.0]), method="qna")
        >>> figure = qnjax.plots.orders(ordering, file="orders.png")
    """
    check_file(file)
    picture.require(ordering, Ordering, "qnjax.best_order")
    marks = ordering.compare()
    spread = np.asarray(ordering.spread, float)
    spread, ends = spread[np.isfinite(spread)], marks[ordering.objective].to_numpy(float)
    known = np.append(spread, ends[np.isfinite(ends)])
    low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    alike = high - low <= 1e-6 * abs(high)  # any difference is rounding
    pad = 0.05 * (abs(high) or 1.0) * alike

    figure, (panel,) = picture.start(7.5, 3.5)
    bins = 21 if alike else int(np.clip(2 * np.sqrt(len(spread)), 12, 60))
    panel.hist(spread, bins, range=(low - pad, high + pad), color="#b9d3e6", edgecolor="white", lw=0.5)
    keys: picture.Keys = []
    looks = zip((style.colour(2), style.INK, style.ALARM), ("-", "--", ":"), strict=True)
    for (name, value, order), (ink, dashes) in zip(marks.itertuples(), looks, strict=True):
        keys.append(
            (panel.axvline(value, color=ink, ls=dashes, lw=2), f"{name}, {value:.4g}: {short(level(order), 70)}")
        )
    panel.set(xlabel=with_unit(ordering.objective, ordering.given.time_unit), ylabel="orders")
    panel.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    panel.use_sticky_edges = False
    panel.set_ylim(bottom=0)

    notes = [
        f"{len(spread):,} order{'s' * (len(spread) != 1)} shown",
        "the order makes no difference" * bool(alike),
        "the best is proven" if ordering.proven_optimal else "the best is not proven",
    ]
    title = f"{short(ordering.given.name or 'Line', 40)}: the spread over orders, by {ordering.result.method}"
    return picture.finish(figure, title, notes, keys, file)
