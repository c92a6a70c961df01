"""`qnjax optimize`."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qnjax.cli import design_studies, options
from qnjax.cli.options import Format
from qnjax.cli.output import cell, print_frame, print_json
from qnjax.errors import InputError, in_file

if TYPE_CHECKING:
    import pandas as pd

    from qnjax.optimization.answers import Optimum
    from qnjax.optimization.tradeoffs import Tradeoff

_COSTLY = 500_000  # a method's footprint from which a search is slow
_WIDEST = 12  # the most design columns that a curve shows in a terminal


def command(
    model: design_studies.SourceArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WHAT[=LOW:HIGH]", help="speed, servers or a parameter path, with any bounds. Repeatable."
        ),
    ] = None,
    budget: Annotated[float | None, typer.Option(metavar="COST", help="Find the least sojourn for this cost.")] = None,
    target: Annotated[
        float | None, typer.Option(metavar="SOJOURN", help="Find the least cost for this sojourn.")
    ] = None,
    budgets: Annotated[
        str | None, typer.Option(metavar="FROM:TO:POINTS", help="Draw up a trade-off curve. Or a list: 10,12,15.")
    ] = None,
    minimize: design_studies.MinimizeOption = None,
    maximize: design_studies.MaximizeOption = None,
    at_most: Annotated[list[str] | None, typer.Option(metavar="METRIC=LIMIT", help="Repeatable.")] = None,
    at_least: Annotated[list[str] | None, typer.Option(metavar="METRIC=LIMIT", help="Repeatable.")] = None,
    whole: Annotated[bool | None, typer.Option("--whole/--fractional", help="Servers are whole by default.")] = None,
    method: options.MethodOption = None,
    option: options.MethodOptions = None,
    changes: options.SetOption = None,
    verify: design_studies.VerifyOption = False,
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
        target=target,
        budgets=None if budgets is None else _budgets(budgets),
        minimize=minimize,
        maximize=maximize,
        at_most=options.pairs("--at-most", at_most),
        at_least=options.pairs("--at-least", at_least),
        whole=whole,
    )
    arguments: dict[str, Any] = asked.arguments | {"method": asked.method, "dtype": design_studies.dtype(float32)}
    if "vary" not in arguments:
        raise InputError("say what may change: --vary speed, --vary servers, or a parameter path", file=model)
    asked.check_outputs(out, plot, precision)
    if asked.method.footprint(asked.network.structure) > _COSTLY:
        print(
            f"note: under {asked.method.name}, a search of a model this large can take many minutes."
            " --method qna is much faster, and --verify checks its answer.",
            file=sys.stderr,
        )
    if "budgets" in arguments:
        if verify or out or arguments.keys() & {"budget", "target"}:
            raise InputError("a curve has many designs, so it takes no budget, target, --verify or --out", "budgets")
        with in_file(model):
            curve = tradeoff(asked.network, **arguments)
        _print_curve(curve, form)
        if plot:
            plots.tradeoff(curve, file=plot)
        return
    with in_file(model):
        best = optimize(asked.network, **arguments)
    facts = {
        "design": best.design,
        "given": {"design": best.compare()["given"][list(best.design)].to_dict()},
        "constraints": [constraint._asdict() for constraint in best.constraints],
        "converged": best.converged,
        "evaluations": best.evaluations,
        "relaxed_value": best.relaxed_value,
    }
    simulation = {"precision": precision, "seed": seed or 0} if verify else None
    design_studies.conclude(best, asked, form, facts=facts, tables=_tables(best), out=out, simulation=simulation)
    if plot:
        plots.stations({"given": best.given_result, "best": best.result}, file=plot)


def _variable(text: str) -> tuple[str, Any]:
    path, equals, bounds = text.rpartition("=")
    if not equals or "." in bounds.strip("0123456789.:+-eE"):  # the sign is part of a name
        return text, None
    try:
        low, high = (float(end) if end.strip() else None for end in bounds.split(":"))
    except ValueError:
        raise InputError(
            f"bounds have the form =LOW:HIGH, where either may be left out, not {text!r}", "--vary"
        ) from None
    return path, (low, high)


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
    relaxed = "" if best.relaxed_value is None else f"; fractional servers would give {cell(best.relaxed_value)}"
    title = f"Best {best.objective}: {cell(best.value)}, {state} in {best.evaluations:,} evaluations{relaxed}"
    limits = [(None, pd.DataFrame(best.constraints))] if best.constraints else []
    return [(title, best.compare().reset_index()), *limits]


def _print_curve(curve: "Tradeoff", form: Format) -> None:
    if form is Format.JSON:
        about = {"method": curve.method, "objective": curve.objective, "least_budget": curve.least_budget}
        print_json(about | {"curve": curve.table.to_dict("records")})
        return
    hidden = list(curve.paths) if form is Format.TABLE and len(curve.paths) > _WIDEST else []
    title = f"Method {curve.method}; stability needs a budget of {cell(curve.least_budget)}"
    print_frame(curve.table.drop(columns=hidden), form, title + "; --format csv shows the designs" * bool(hidden))
