"""`qnjax optimize`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from qnjax.cli import design_studies, options
from qnjax.cli.options import Format
from qnjax.cli.output import cell, print_frame, print_json, times_in, warn
from qnjax.errors import InfeasibleError, InputError, in_file

if TYPE_CHECKING:
    import pandas as pd

    from qnjax.optimization.answers import Optimum
    from qnjax.optimization.tradeoffs import Tradeoff
    from qnjax.optimization.verification import Verified

_WIDEST = 12  # the most design columns that a curve shows in a terminal


def command(
    model: design_studies.SourceArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WHAT[=LOW:HIGH]",
            help="speed, servers, capacity, population, batch, maintenance or a path, with any bounds. Repeatable.",
        ),
    ] = None,
    budget: Annotated[
        float | None, typer.Option(metavar="COST", help="The most cost; or places or population, if only those vary.")
    ] = None,
    target: Annotated[str | None, typer.Option(metavar="SOJOURN", help="Find the least cost for this sojourn.")] = None,
    budgets: Annotated[
        str | None, typer.Option(metavar="FROM:TO:POINTS", help="Draw up a trade-off curve. Or a list: 10,12,15.")
    ] = None,
    minimize: design_studies.MinimizeOption = None,
    maximize: design_studies.MaximizeOption = None,
    at_most: Annotated[list[str] | None, typer.Option(metavar="METRIC=LIMIT", help="Repeatable.")] = None,
    at_least: Annotated[list[str] | None, typer.Option(metavar="METRIC=LIMIT", help="Repeatable.")] = None,
    whole: Annotated[bool | None, typer.Option("--whole/--fractional", help="Counts are whole by default.")] = None,
    exhaustive: design_studies.ExhaustiveOption = None,
    method: options.MethodOption = None,
    option: options.MethodOptions = None,
    changes: options.SetOption = None,
    verify: Annotated[
        bool,
        typer.Option("--verify", help="Simulate the answer. If that breaks a limit, correct for the gap and retry."),
    ] = False,
    precision: design_studies.PrecisionOption = 0.02,
    seed: design_studies.SeedOption = None,
    out: design_studies.OutOption = None,
    plot: options.PlotOption = None,
    form: options.FormatOption = Format.TABLE,
    float32: options.Float32Option = False,
) -> None:
    """Find the speeds, servers or other parameters that best use a budget, or meet a target at least cost."""
    options.start_jax(float32)
    from qnjax import plots
    from qnjax.optimization.capacity import optimize
    from qnjax.optimization.tradeoffs import tradeoff

    asked = design_studies.open_question(
        model,
        "optimize",
        method,
        option,
        changes,
        vary=dict(map(_variable, vary or ())),
        budget=budget,
        target=None if target is None else _measured(target),
        budgets=None if budgets is None else _budgets(budgets),
        minimize=minimize,
        maximize=maximize,
        at_most=options.pairs("--at-most", at_most),
        at_least=options.pairs("--at-least", at_least),
        whole=whole,
        exhaustive=exhaustive,
    )
    arguments: dict[str, Any] = asked.arguments | {"method": asked.method, "dtype": design_studies.dtype(float32)}
    if "vary" not in arguments:
        raise InputError("say what may change: --vary speed, --vary servers, or a parameter path", file=model)
    asked.check_outputs(out, plot, precision)
    if "budgets" in arguments:
        if verify or out or arguments.keys() & {"budget", "target"}:
            raise InputError("a curve has many designs, so it takes no budget, target, --verify or --out", "budgets")
        with in_file(model):
            curve = tradeoff(asked.network, **arguments)
        _print_curve(curve, form, asked.network.time_unit)
        if plot:
            plots.tradeoff(curve, file=plot)
        return
    with in_file(model):
        best = optimize(asked.network, **arguments)
    verified, failure = None, None
    if verify:
        from qnjax.optimization.verification import keep_limits

        verified, failure = design_studies.simulating(keep_limits, best, precision, seed)
        best = verified.optimum if verified else best
    facts: dict[str, Any] = {
        "design": best.design,
        "given": {"design": best.compare()["given"][list(best.design)].to_dict()},
        "constraints": [constraint._asdict() for constraint in best.constraints],
        "converged": best.converged,
        "evaluations": best.evaluations,
        "relaxed_value": best.relaxed_value,
        "guide": best.guide,
    }
    if verified:
        facts |= _note_corrections(verified)
        failure = InfeasibleError("; ".join(verified.broken), "--verify") if verified.broken else None
    checked = verified.table if verified else None
    design_studies.conclude(best, asked, form, facts=facts, tables=_tables(best), out=out, checked=checked)
    if plot:
        plots.stations({"given": best.given_result, "best": best.result}, file=plot)
    if failure:
        raise failure


def _note_corrections(verified: "Verified") -> dict[str, Any]:
    """Say how the limits were corrected, and give the same as keys of the JSON."""
    for limit in verified.corrected:
        warn(
            f"the simulation broke the limit on {limit.metric}, so this design was chosen with it corrected to"
            f" {cell(limit.limit)} ({verified.rounds} designs were simulated)"
        )
    corrected = [{"metric": limit.metric, "kind": limit.kind, "limit": limit.limit} for limit in verified.corrected]
    return {"limits_kept": not verified.broken, "corrected_limits": corrected}


def _variable(text: str) -> tuple[str, Any]:
    path, equals, bounds = text.rpartition("=")
    if not equals or (":" not in bounds and "." in bounds.strip("0123456789.:+-eE")):  # the sign is part of a name
        return text, None
    try:
        low, high = (_measured(end) if end.strip() else None for end in bounds.split(":"))
    except ValueError:
        raise InputError(
            f"bounds have the form =LOW:HIGH, where either may be left out, not {text!r}", "--vary"
        ) from None
    return path, (low, high)


def _measured(text: str) -> float | str:
    """A number, or else the text, which may have a unit."""
    try:
        return float(text)
    except ValueError:
        return text


def _budgets(text: str) -> list[float]:
    from qnjax.files.studies.optimization import spread

    try:
        if ":" in text:
            return spread(dict(zip(("from", "to", "points"), map(float, text.split(":")), strict=True)))
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"should be FROM:TO:POINTS (1 to 10,000), or a list such as 10,12,15, not {text!r}", "--budgets"
        ) from None


def _tables(best: "Optimum") -> list[tuple[str | None, "pd.DataFrame"]]:
    import pandas as pd

    state = "converged" if best.converged else "not converged"
    relaxed = "" if best.relaxed_value is None else f"; fractions would give {cell(best.relaxed_value)}"
    steered = f", steered by {best.guide}" * bool(best.guide)
    title = f"Best {best.objective}: {cell(best.value)}, {state} in {best.evaluations:,} evaluations{steered}{relaxed}"
    limits = [(None, pd.DataFrame(best.constraints))] if best.constraints else []
    return [(title, best.compare().reset_index()), *limits]


def _print_curve(curve: "Tradeoff", form: Format, time_unit: str | None) -> None:
    if form is Format.JSON:
        about = {"method": curve.method, "objective": curve.objective, "least_budget": curve.least_budget}
        print_json(about | {"curve": curve.table.to_dict("records")})
        return
    hidden = list(curve.paths) if form is Format.TABLE and len(curve.paths) > _WIDEST else []
    title = f"Method {curve.method}{times_in(time_unit)}; stability needs a budget of {cell(curve.least_budget)}"
    print_frame(curve.table.drop(columns=hidden), form, title + "; --format csv shows the designs" * bool(hidden))
