"""`qnjax sensitivity`."""

from typing import Annotated

import typer

from qnjax.cli import design_studies, options
from qnjax.cli.options import Format
from qnjax.cli.output import cell, check_out, print_frame, print_json, times_in, write_out
from qnjax.errors import in_file

_SHOWN = 25


def command(
    model: design_studies.SourceArgument,
    metric: Annotated[
        str | None, typer.Option("--metric", metavar="METRIC", help="network.sojourn by default.")
    ] = None,
    parameter: Annotated[
        list[str] | None, typer.Option(metavar="PATH", help="Only these parameters; * matches any name. Repeatable.")
    ] = None,
    top: Annotated[
        int | None, typer.Option(min=0, help=f"Rows to show, or 0 for all. By default {_SHOWN} in a table, else all.")
    ] = None,
    method: options.MethodOption = None,
    option: options.MethodOptions = None,
    changes: options.SetOption = None,
    out: options.OutOption = None,
    form: options.FormatOption = Format.TABLE,
    float32: options.Float32Option = False,
) -> None:
    """Rank the parameters by their effect on a metric."""
    options.start_jax(float32)
    from qnjax.optimization.sensitivities import sensitivity

    asked = design_studies.open_question(
        model, "sensitivity", method, option, changes, metric=metric, parameters=parameter
    )
    check_out(out)
    with in_file(model):
        table = sensitivity(asked.network, **asked.arguments, method=asked.method, dtype=design_studies.dtype(float32))
    if out is not None:
        saved = table.head(top or len(table))
        write_out(out, saved, table.attrs | {"sensitivities": saved.to_dict("records")})
    shown, about = table.head((_SHOWN * (form is Format.TABLE) if top is None else top) or len(table)), table.attrs
    if form is Format.JSON:
        print_json(about | {"sensitivities": shown.to_dict("records")})
    else:
        part = f", the first {len(shown)} of {len(table)} parameters" * (len(shown) < len(table))
        title = f"{about['metric']} = {cell(about['value'])}: method {about['method']}"
        print_frame(shown, form, title + times_in(asked.network.time_unit) + part)
