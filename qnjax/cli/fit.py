"""`qnjax fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qnjax.cli import options
from qnjax.cli.options import Format
from qnjax.cli.output import print_frame, print_json

if TYPE_CHECKING:
    from qnjax.fitting.comparison import Fit


def _column(flag: str, about: str) -> Any:
    return typer.Option(flag, metavar="COLUMN", help=about)


def command(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A CSV, Parquet or .xlsx table with a row for each visit.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="MODEL", help="Write the model here, in any format.")] = None,
    case: Annotated[str | None, _column("--case", "The job. Columns that are not named are guessed.")] = None,
    station: Annotated[str | None, _column("--station", "Where it was served.")] = None,
    start: Annotated[str | None, _column("--start", "When the service started.")] = None,
    end: Annotated[str | None, _column("--end", "When the service ended.")] = None,
    job_class: Annotated[str | None, _column("--class", 'The kind of job; "" for none.')] = None,
    resource: Annotated[str | None, _column("--resource", 'The machine or person; "" for none.')] = None,
    arrival: Annotated[str | None, _column("--arrival", 'When the job arrived; "" for none.')] = None,
    time_unit: Annotated[str | None, typer.Option(help="Of the model: s (the default), min, h or d.")] = None,
    method: options.MethodOption = None,
    option: options.MethodOptions = None,
    day_first: options.DayFirstOption = None,
    decimal: options.DecimalOption = None,
    clock: options.ClockOption = None,
    sheet: options.SheetOption = None,
    form: options.FormatOption = Format.TABLE,
) -> None:
    """Fit a model to an event log, and show its waits beside the observed ones."""
    options.start_jax()
    from qnjax.files.models.loading import check_model_path, save
    from qnjax.files.records.logs import fit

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


def _print(fitted: "Fit", form: Format) -> None:
    unit = fitted.network.time_unit
    if form is Format.JSON:
        about = {"method": fitted.method, "status": fitted.status, "time_unit": unit, "columns": fitted.columns}
        tables = {"stations": fitted.stations.to_dict("index"), "classes": fitted.classes.to_dict("index")}
        print_json(about | tables | {"warnings": fitted.warnings})
    elif form is Format.CSV:
        print_frame(fitted.stations.reset_index(), form)
    else:
        title = f"{fitted.network.name}: method {fitted.method}, status {fitted.status}" + (
            f", times in {unit}" if unit else ""
        )
        print_frame(fitted.stations.reset_index(), form, title)
        print_frame(fitted.classes.reset_index(), form)
        print("Columns: " + ", ".join(f"{role} {name!r}" for role, name in fitted.columns.items()))
        if fitted.stations["observed_wait"].isna().any():
            print("A dash: the log has no arrival times, so it does not show the wait before a case's first visit.")
