"""`qnjax fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qnjax.cli import options
from qnjax.cli.options import Format
from qnjax.cli.output import cell, print_frame, print_json

if TYPE_CHECKING:
    from qnjax.fitting.comparison import Fit


def _column(flag: str, about: str) -> Any:
    return typer.Option(flag, metavar="COLUMN", help=about)


def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="An event log: XES or a table, compressed or not.")],
    out: Annotated[Path | None, typer.Option(metavar="MODEL", help="Write the model here, in any format.")] = None,
    case: Annotated[str | None, _column("--case", "The job. Columns that are not named are guessed.")] = None,
    station: Annotated[str | None, _column("--station", 'The place or activity; "" for one.')] = None,
    start: Annotated[str | None, _column("--start", "When the service started.")] = None,
    end: Annotated[str | None, _column("--end", "When the service ended.")] = None,
    job_class: Annotated[str | None, _column("--class", 'The kind of job; "" for none.')] = None,
    resource: Annotated[str | None, _column("--resource", 'The machine or person; "" for none.')] = None,
    arrival: Annotated[str | None, _column("--arrival", 'When the job arrived; "" for none.')] = None,
    duration: Annotated[str | None, _column("--duration", "The service time, in place of an end.")] = None,
    lifecycle: Annotated[str | None, _column("--lifecycle", "Start, complete and so on; --end is the time.")] = None,
    calendar: Annotated[
        str | None, typer.Option(metavar="HOURS", help='Such as "Mon-Fri 8:00-17:00" or "24/7"; found if absent.')
    ] = None,
    hold_out: Annotated[bool, typer.Option(help="Score a model of the first two thirds on the rest.")] = True,
    time_unit: Annotated[str | None, typer.Option(help="Of the model: s (the default), min, h or d.")] = None,
    method: options.MethodOption = None,
    option: options.MethodOptions = None,
    day_first: options.DayFirstOption = None,
    decimal: options.DecimalOption = None,
    clock: options.ClockOption = None,
    sheet: options.SheetOption = None,
    plot: options.PlotOption = None,
    form: options.FormatOption = Format.TABLE,
) -> None:
    """Fit a model to an event log, and show its waits beside the observed ones."""
    options.start_jax()
    from qnjax import plots
    from qnjax.files.models.loading import check_model_path, save
    from qnjax.files.records.logs import fit

    plots.check_file(plot)
    if out is not None:
        check_model_path(out, log)
    fitted = fit(
        log,
        case=case,
        station=station,
        start=start,
        end=end,
        job_class=job_class,
        resource=resource,
        arrival=arrival,
        duration=duration,
        lifecycle=lifecycle,
        calendar=calendar,
        hold_out=hold_out,
        time_unit=time_unit,
        method=options.open_method(method, option),
        decimal=decimal,
        day_first=day_first,
        clock=clock,
        sheet=sheet,
    )
    if out is not None:
        save(fitted.network, out)
    _print(fitted, form)
    if plot:
        plots.fit(fitted, file=plot)


def _print(fitted: "Fit", form: Format) -> None:
    unit = fitted.network.time_unit
    if form is Format.JSON:
        about = {"method": fitted.method, "status": fitted.status, "time_unit": unit, "columns": fitted.columns}
        tables = {"stations": fitted.stations.to_dict("index"), "classes": fitted.classes.to_dict("index")}
        more = {name: getattr(fitted, name) for name in ("calendar", "activities", "held_out", "never_served")}
        print_json(about | tables | more | {"warnings": fitted.warnings})
    elif form is Format.CSV:
        print_frame(fitted.stations.reset_index(), form)
    else:
        _print_tables(fitted)


def _print_tables(fitted: "Fit") -> None:
    network, stations, hours = fitted.network, fitted.stations.reset_index(), fitted.calendar
    about = [f"method {fitted.method}", f"status {fitted.status}", f"times in {network.time_unit}"]
    title = f"{network.name}: {', '.join(about[: 3 if network.time_unit else 2])}"
    work = ["station", "visits", "servers", "service_mean", "service_scv", "observed_utilization", "utilization"]
    print_frame(stations[work].rename(columns={"utilization": "predicted_utilization"}), Format.TABLE, title)
    waits = ["station", "observed_wait", "queueing", "predicted_wait", "other_delay", *["closed_hours"] * bool(hours)]
    print_frame(stations[waits], Format.TABLE, "Per visit. Only queueing responds to capacity; the model predicts it.")
    print_frame(fitted.classes.reset_index().iloc[:, : None if hours else -2], Format.TABLE)
    if score := fitted.held_out:
        observed, predicted, within = (
            cell(score[key]) for key in ("observed_sojourn", "predicted_sojourn", "predicted_within_log")
        )
        is_cut = score["predicted_within_log"] < 0.995 * score["predicted_sojourn"]
        cut = f" The log ends with cases under way, so {within} of that can show." * is_cut
        print(
            f"Held out: a model of the first {score['fitted_cases']:,} cases predicts a mean sojourn of {predicted}"
            f" for the other {score['cases']:,}.{cut} They took {observed} ({score['error']:+.0%})."
        )
    if hours:
        print(f"Open: {hours}. Times count these hours only, except the elapsed and the closed ones.")
    for station, activities in fitted.activities.items():
        if len(activities) > 1:
            print(f"Station {station!r}: {', '.join(map(repr, activities))}")
    print("Columns: " + ", ".join(f"{role} {name!r}" for role, name in fitted.columns.items()))
    if fitted.stations["observed_wait"].isna().any():
        print("A dash: the log has no arrival times, so it does not show the wait before a case's first visit.")
