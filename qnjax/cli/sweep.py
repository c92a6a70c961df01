"""`qnjax sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from qnjax.cli import options
from qnjax.cli.options import Format
from qnjax.cli.output import print_frame
from qnjax.errors import in_file


def command(
    study: Annotated[Path, typer.Argument(metavar="STUDY")],
    out: Annotated[Path | None, typer.Option(metavar="FILE")] = None,
    method: options.MethodOption = None,
    option: options.MethodOptions = None,
    changes: options.SetOption = None,
    form: options.FormatOption = Format.TABLE,
    float32: options.Float32Option = False,
) -> None:
    """Evaluate every design of a study."""
    options.start_jax()
    from qnjax.files.export import write_table
    from qnjax.files.studies import open_study
    from qnjax.files.sweep_studies import SweepFile
    from qnjax.sweeps.sweep import sweep

    opened = open_study(study, SweepFile)
    with in_file(study):
        network = opened.network.checked_replace(options.pairs("--set", changes)) if changes else opened.network
        chosen = options.open_method(method or opened.method, option)
        space = opened.spec.space(network, study.parent)
        table = sweep(network, space, opened.spec.metrics, chosen, dtype="float32" if float32 else "float64")
    if out:
        write_table(table, out)
    else:
        print_frame(table, form)
