"""`qnjax breakdown`."""

from typing import Annotated

import typer

from qnjax.cli import options
from qnjax.cli.options import Format
from qnjax.cli.output import check_out, print_frame, print_json, times_in, warn, write_out
from qnjax.errors import InputError, in_file, suggest

_SHOWN = 10


def command(
    model: options.ModelArgument,
    of: Annotated[str | None, typer.Option("--class", metavar="NAME", help="Only this class.")] = None,
    top: Annotated[
        int | None,
        typer.Option(
            min=0, help=f"Stations to show for each class, or 0 for all. By default {_SHOWN} in a table, else all."
        ),
    ] = None,
    method: options.MethodOption = None,
    option: options.MethodOptions = None,
    changes: options.SetOption = None,
    plot: options.PlotOption = None,
    out: options.OutOption = None,
    form: options.FormatOption = Format.TABLE,
    float32: options.Float32Option = False,
) -> None:
    """Split each class's sojourn by station and by cause."""
    options.start_jax(float32)
    from qnjax import plots
    from qnjax.methods.causes import breakdown

    plots.check_file(plot)
    check_out(out)
    chosen, network = options.open_method(method, option), options.open_model(model, changes)
    if of is not None and of not in network.structure.classes:
        raise InputError(f"unknown class {of!r}{suggest(of, network.structure.classes)}", "--class")
    with in_file(model):
        table = breakdown(network, chosen)
    about, table = table.attrs, table if of is None else table[table["class"] == of]
    classes = table.drop(columns="station").groupby("class", sort=False, as_index=False).sum()
    rank = table.groupby("class")["total"].rank(method="first", ascending=False)
    rows = table[rank <= top] if top else table
    document = about | {"classes": classes.to_dict("records"), "stations": rows.to_dict("records")}
    if out:
        write_out(out, rows, document)
    if form is Format.JSON:
        print_json(document)
    elif form is Format.CSV:
        print_frame(rows, form)
    else:
        unit = times_in(about["time_unit"])
        print_frame(classes, form, f"{about['name'] or 'Model'}: method {about['method']}{unit}")
        for name, own in table.groupby("class", sort=False):
            shown = own.drop(columns="class").nlargest((_SHOWN if top is None else top) or len(own), "total")
            times = shown.columns.drop(["station", "visits"])
            shown[times] = shown[times].mask(shown[times].lt(1e-6 * shown["total"], axis=0), 0.0)
            print_frame(
                shown, form, f"{name}" + f": the first {len(shown)} of {len(own)} stations" * (len(shown) < len(own))
            )
    if plot:
        plots.breakdown(table, top=None if top is None else min(top or 150, 150), file=plot)
    for note in about["warnings"]:
        warn(note)
