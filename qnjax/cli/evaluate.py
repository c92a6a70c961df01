"""`qnjax evaluate`."""

from typing import Annotated

import typer

from qnjax.cli import options
from qnjax.cli.options import Format
from qnjax.cli.output import check_out, print_result, result_frame, warn, write_out
from qnjax.errors import InfeasibleError, in_file


def command(
    model: options.ModelArgument,
    method: options.MethodOption = None,
    option: options.MethodOptions = None,
    changes: options.SetOption = None,
    metric: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Also show a tail metric, such as sojourn_p95. Repeatable.")
    ] = None,
    plot: options.PlotOption = None,
    form: options.FormatOption = Format.TABLE,
    float32: options.Float32Option = False,
    out: options.OutOption = None,
) -> None:
    """Approximate the waits, queues and sojourns of one model."""
    options.start_jax(float32)
    from qnjax import plots
    from qnjax.cli.programs import evaluate_cached
    from qnjax.methods.evaluate import diagnose
    from qnjax.methods.metrics import RANGES

    plots.check_file(plot)
    check_out(out)
    chosen, network = options.open_method(method, option), options.open_model(model, changes)
    with in_file(model):
        result = evaluate_cached(network, chosen)
        shown = result.including(*(RANGES if result.has_ranges else ()), *metric or ())
    if out:
        write_out(out, result_frame(shown), shown.to_dict())
    print_result(shown, form)
    if plot:
        plots.stations(result, file=plot)
    notes = diagnose(network, result, chosen)
    if not result.ok:
        raise InfeasibleError(notes[0], file=model)
    for note in notes:
        warn(note)
