"""`qnjax compare`."""

from typing import TYPE_CHECKING, Annotated

import typer

from qnjax.cli import options, simulate
from qnjax.cli.options import Format
from qnjax.cli.output import cell, check_out, print_frame, print_json, print_table, times_in, warn, write_out
from qnjax.errors import InfeasibleError, in_file

if TYPE_CHECKING:
    import pandas as pd


def command(
    model: options.ModelArgument,
    method: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Compare only this method. Repeatable.")
    ] = None,
    metric: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="Compare this, such as 'classes.*.sojourn_p95', not the means. Repeatable."),
    ] = None,
    seed: simulate.SeedOption = 0,
    precision: simulate.PrecisionOption = 0.02,
    max_visits: simulate.CapOption = 2e9,
    replications: simulate.ReplicationsOption = 16,
    threads: simulate.ThreadsOption = None,
    changes: options.SetOption = None,
    form: options.FormatOption = Format.TABLE,
    plot: options.PlotOption = None,
    out: options.OutOption = None,
) -> None:
    """Set every applicable method beside a simulation, station by station."""
    options.start_jax()
    from qnjax import plots
    from qnjax.simulation.compare import METRICS, compare

    plots.check_file(plot)
    check_out(out)
    network = options.open_model(model, changes)
    run = {"seed": seed, "precision": precision, "max_visits": max_visits, "replications": replications}
    with in_file(model):
        frame = compare(network, method or None, metrics=metric or METRICS, threads=threads, **run)
    facts = frame.attrs
    document = {"metrics": frame.to_dict("index"), **facts}
    if out:
        write_out(out, frame.reset_index(), document)
    if form is Format.JSON:
        print_json(document)
    elif form is Format.CSV:
        print_frame(frame.reset_index(), form)
    else:
        _print(frame, f"{network.name or 'Model'}: simulation {facts['status']}{times_in(network.time_unit)}")
    for name, reason in facts["not_applicable"].items():
        if form is Format.TABLE:
            print(cell(f"{name} does not apply: {reason}"))
        elif form is Format.CSV:
            warn(f"{name} does not apply: {reason}")
    for name, notes in facts["warnings"].items():
        for note in notes if name != "simulation" else ():
            warn(f"{name}: {note}")
    if plot:
        plots.comparison(frame, time_unit=network.time_unit, file=plot)
    if facts["status"] != "ok":
        raise InfeasibleError(simulate.unfinished(facts["warnings"]["simulation"]), file=model)


def _print(frame: "pd.DataFrame", title: str) -> None:
    errors = ["error in queue lengths, %", "", "", *(round(100 * error, 1) for error in frame.attrs["error"].values())]
    print_table(["metric", *frame.columns], [*frame.itertuples(), errors], title)
