"""`qnjax simulate`."""

from dataclasses import asdict
from typing import Annotated

import typer

from qnjax.cli import options
from qnjax.cli.options import Format
from qnjax.cli.output import cell, check_out, print_result, result_frame, write_out
from qnjax.errors import InfeasibleError, in_file

SeedOption = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same answer.")]
PrecisionOption = Annotated[
    float, typer.Option(metavar="SHARE", help="Run until each 95% half-width is at most this share of its estimate.")
]
CapOption = Annotated[float, typer.Option(metavar="N", help="Stop after so many visits, such as 1e8, precise or not.")]
ReplicationsOption = Annotated[int, typer.Option(metavar="N", help="How many independent runs.")]
ThreadsOption = Annotated[int | None, typer.Option(metavar="N", help="How many at once; by default one for each core.")]


def command(
    model: options.ModelArgument,
    seed: SeedOption = 0,
    precision: PrecisionOption = 0.02,
    max_visits: CapOption = 2e9,
    replications: ReplicationsOption = 16,
    threads: ThreadsOption = None,
    changes: options.SetOption = None,
    metric: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Also show a metric, such as wait_p95. Repeatable.")
    ] = None,
    form: options.FormatOption = Format.TABLE,
    plot: options.PlotOption = None,
    out: options.OutOption = None,
) -> None:
    """Estimate the waits, queues and sojourns of one model by simulation."""
    options.start_jax()
    from qnjax import plots
    from qnjax.simulation.result import check_names
    from qnjax.simulation.simulate import simulate

    plots.check_file(plot)
    check_out(out)
    network = options.open_model(model, changes)
    check_names(metric or ())
    with in_file(model):
        result = simulate(
            network, seed=seed, precision=precision, max_visits=max_visits, replications=replications, threads=threads
        )
    run, shown = result.run, result.including(*metric or ())
    if out:
        write_out(out, result_frame(shown), shown.to_dict() | {"run": asdict(run)})
    print_result(shown, form, {"run": asdict(run)})
    if form is Format.TABLE:
        lengths = f"each observed for {cell(run.duration)} after a warm-up of {cell(run.warm_up)}"
        print(f"Half-widths are 95%. Seed {seed}: {run.visits:,} visits in {run.replications} replications, {lengths}.")
    if plot:
        plots.stations(result, file=plot)
    if not result.ok:
        raise InfeasibleError(unfinished(run.warnings), file=model)


def unfinished(notes: tuple[str, ...] | list[str]) -> str:
    """What to say of a run that reached its cap."""
    return f"not_converged: {'; '.join(notes)}; raise --max-visits or --precision"
