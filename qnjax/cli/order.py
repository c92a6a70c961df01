"""`qnjax order`."""

from typing import Annotated

import typer

from qnjax.cli import design_studies, options
from qnjax.cli.options import Format
from qnjax.errors import in_file

_SEARCHES = {
    "enumeration": "trying every order",
    "subsets": "an exact search over subsets",
    "gradient": "gradient descent and local search",
    "local": "local search",
}


def command(
    model: design_studies.SourceArgument,
    before: Annotated[
        list[str] | None, typer.Option(metavar='"A > B"', help="These stations keep this sequence. Repeatable.")
    ] = None,
    fix: Annotated[
        list[str] | None, typer.Option(metavar="STATION=POSITION", help="0 is first, and -1 is last. Repeatable.")
    ] = None,
    minimize: design_studies.MinimizeOption = None,
    maximize: design_studies.MaximizeOption = None,
    search: Annotated[
        str | None, typer.Option(help="auto (the default), enumeration, subsets, gradient or local.")
    ] = None,
    exhaustive: design_studies.ExhaustiveOption = None,
    starts: Annotated[int | None, typer.Option(help="Of the searches gradient and local. 16 by default.")] = None,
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
    """Find the order of a line's stations with the least sojourn."""
    options.start_jax(float32)
    from qnjax import plots
    from qnjax.optimization.ordering.best import best_order

    flags = {"minimize": minimize, "maximize": maximize, "search": search, "starts": starts, "seed": seed}
    flags["exhaustive"] = exhaustive
    asked = design_studies.open_question(
        model, "order", method, option, changes, before=before, fixed=options.pairs("--fix", fix), **flags
    )
    asked.check_outputs(out, plot, precision)
    with in_file(model):
        best = best_order(asked.network, **asked.arguments, method=asked.method, dtype=design_studies.dtype(float32))
    facts = {
        "order": best.order,
        "proven_optimal": best.proven_optimal,
        "search": best.search,
        "evaluations": best.evaluations,
        "given": {"order": best.given_order},
        "worst": {"order": best.worst_order, "value": best.worst_value},
    }
    proven = "proven" if best.proven_optimal else "not proven"
    title = f"Found by {_SEARCHES[best.search]}: {proven} best for {best.result.method}"
    tables = [(title, best.compare().rename_axis("design").reset_index())]
    checked, failure = None, None
    if verify:
        from qnjax.optimization.verification import verify as simulate_both

        checked, failure = design_studies.simulating(simulate_both, best, precision, asked.arguments.get("seed"))
    design_studies.conclude(best, asked, form, facts=facts, tables=tables, out=out, checked=checked)
    if plot:
        plots.orders(best, file=plot)
    if failure:
        raise failure
