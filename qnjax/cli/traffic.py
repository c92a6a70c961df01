"""`qnjax traffic`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qnjax.cli import options
from qnjax.cli.options import Format
from qnjax.cli.output import cell, print_frame, print_json, print_table
from qnjax.errors import in_file

if TYPE_CHECKING:
    from qnjax.traffic.report import TrafficReport

_PREDICTIONS = {
    "fixed_point": "predicted",
    "time_transformation": "time scale",
    "interpolation": "interpolated",
    "model_fit": "model fit",
    "two_moment": "SCV only",
}
_LEGEND = """\
scv: the variability function. error: the rough standard error of the replayed wait, in percent.
predicted: by the fixed point of the index for work. The next three are Fendick and Whitt's other
approximations; the rule of interpolation is a reconstruction. --format json has every curve in full."""


def command(
    trace: Annotated[
        Path,
        typer.Argument(metavar="TRACE", help="A table with a row for each arrival, JSON lines or a web access log."),
    ],
    time: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The arrival times, DATE+TIME or gaps:COLUMN; guessed if absent."),
    ] = None,
    service: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The service times, in their header's unit or else that of the times."),
    ] = None,
    service_scv: Annotated[
        float | None, typer.Option(help="Without --service, draw service times with this SCV. 1 if absent.")
    ] = None,
    load: Annotated[
        list[float] | None, typer.Option(metavar="RHO", help="A utilization to report on. Repeatable.")
    ] = None,
    seed: Annotated[int, typer.Option(help="For the service times that are drawn.")] = 0,
    decimal: options.DecimalOption = None,
    clock: options.ClockOption = None,
    sheet: options.SheetOption = None,
    day_first: options.DayFirstOption = None,
    form: options.FormatOption = Format.TABLE,
    plot: options.PlotOption = None,
) -> None:
    """Measure the variability of recorded arrivals, and predict and replay their wait at each load."""
    options.start_jax()
    from qnjax import plots
    from qnjax.files.records.traces import read_trace
    from qnjax.traffic.analysis import analyze_trace, check_options

    plots.check_file(plot)
    check_options(load or None, service_scv, seed, recorded=service is not None)
    recording = read_trace(
        trace, time=time, service=service, decimal=decimal, day_first=day_first, clock=clock, sheet=sheet
    )
    with in_file(trace):
        report = analyze_trace(recording, loads=load or None, service_scv=service_scv, seed=seed)
    if form is Format.JSON:
        print_json(report.to_dict())
    elif form is Format.CSV:
        print_frame(report.to_frame(), form)
    else:
        _print_tables(report)
    if plot:
        plots.traffic(report, file=plot)


def _print_tables(report: "TrafficReport") -> None:
    summary = {
        "arrivals": report.count,
        "duration": report.duration,
        "rate": report.arrival_rate,
        "scv": report.arrival_scv,
        "long-run scv": report.asymptotic_scv,
        "batch size": report.batch_size,
    }
    if report.service_mean is not None and report.utilization is not None:
        summary |= {"service mean": report.service_mean, "service scv": report.service_scv, "util": report.utilization}
    unit = "seconds" if report.time_unit else "the file's unit"
    print_table(list(summary), [list(summary.values())], f"Arrivals, with times in {unit}")

    curves = report.dispersion.merge(report.intervals.astype(float), how="left", left_on="window", right_on="jobs")
    shown = {"window": "mean gaps", "length": "time", "counts": "counts", "work": "work", "arrival": "intervals"}
    if report.service_mean is not None:
        shown |= {"service": "services", "cross": "cross"}
    print_table(list(shown.values()), curves[list(shown)].to_numpy()[::3], "Indices of dispersion, by window")

    waits = report.waits.assign(scv=report.variability["scv"], error=(100 * report.waits["relative_error"]).round(1))
    shown = {"utilization": "util", "service_mean": "service", "scv": "scv", "replay": "replayed", "error": "error"}
    shown |= _PREDICTIONS
    drawn = f"service times drawn with SCV {cell(report.service_scv)}"
    title = f"Mean wait at one server, with {drawn if report.service_mean is None else 'the service times scaled'}"
    print_table(list(shown.values()), waits[list(shown)].to_numpy(), title)
    print(_LEGEND)
