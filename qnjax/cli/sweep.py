"""`qnjax sweep`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qnjax.cli import design_studies, options, sweep_output
from qnjax.cli.options import Format
from qnjax.errors import InfeasibleError, InputError, in_file

if TYPE_CHECKING:
    from qnjax.files.studies.study import Study
    from qnjax.files.studies.sweeps import SweepFile
    from qnjax.sweeps.spaces.space import Space

_MOST_DRAWN = 10_000_000


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def command(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A TOML, JSON or YAML study file.")],
    out: Annotated[
        Path | None,
        _flag(
            "FILE_OR_FOLDER", "Write a .csv, .parquet or .xlsx file, or else a folder that the same command resumes."
        ),
    ] = None,
    form: options.FormatOption = Format.TABLE,
    method: options.MethodOption = None,
    option: options.MethodOptions = None,
    changes: options.SetOption = None,
    metric: Annotated[list[str] | None, _flag("PATH", "Compute this instead of the study's. Repeatable.")] = None,
    where: Annotated[list[str] | None, _flag("CONDITION", "As in 'network.cost <= 20'. Repeatable.")] = None,
    best: Annotated[int | None, typer.Option(metavar="K", min=1, help="Keep only the best K designs.")] = None,
    pareto: Annotated[bool, typer.Option("--pareto", help="Keep only the Pareto front.")] = False,
    minimize: Annotated[list[str] | None, _flag("METRIC", "An objective; network.sojourn by default.")] = None,
    maximize: Annotated[list[str] | None, _flag("METRIC", "An objective. The front takes several.")] = None,
    exhaustive: design_studies.ExhaustiveOption = None,
    summary_by: Annotated[list[str] | None, _flag("PATH", "Summarise by this axis. Repeatable.")] = None,
    reevaluate: Annotated[str | None, _flag("METHOD", "Redo what is kept by a method, or by 'simulation'.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", min=0, help="Of that simulation.")] = None,
    devices: Annotated[str | None, _flag("N|all", "Use several devices.")] = None,
    scheduler: Annotated[str | None, _flag("ADDRESS", "Run on this Dask cluster.")] = None,
    float32: options.Float32Option = False,
    plot: options.PlotOption = None,
) -> None:
    """Evaluate every design of a study, and print or save the table, its best designs or a summary."""
    options.start_jax()
    from qnjax.files.studies.study import open_study
    from qnjax.files.studies.sweeps import SweepFile, run_study
    from qnjax.files.tables.writer import TABLE_SUFFIXES, check_table_path, write_table
    from qnjax.model.validation import validate
    from qnjax.sweeps.reduce.reductions import Best, Pareto

    if plot is not None:
        from qnjax import plots

        plots.check_file(plot)
    opened = open_study(study, SweepFile)
    flags = _reduction(opened.spec, best, pareto, minimize or [], maximize or [], summary_by)
    flags |= _reevaluation(opened.spec, reevaluate, seed)
    flags |= {"metrics": metric or opened.spec.metrics, "where": [*(opened.spec.where or ()), *(where or ())]}
    flags |= {} if exhaustive is None else {"exhaustive": exhaustive}
    count = int(devices) if devices and devices.isdecimal() else devices
    settings = {"dtype": "float32" if float32 else "float64", "devices": count, "client": scheduler}
    with in_file(study):
        opened = options.overridden(opened, method, option, changes)
        spec = validate(SweepFile, dict(opened.spec) | flags)
        opened = dataclasses.replace(opened, spec=spec)
        space, reduction = spec.space(opened.network, study.parent), spec.reduction()
        for path in options.pairs("--set", changes).keys() & set(space.paths):
            raise InputError("the study varies this path, so --set would have no effect", path)
        for source in (study.parent / name for name in (spec.model, spec.designs) if name):
            if out is not None and out.exists() and out.samefile(source):
                raise InputError("the study reads this, so the results would replace its input", file=out)
        folder = out if out is not None and out.suffix.lower() not in TABLE_SUFFIXES else None
        if folder is not None:
            table = _stream(opened, space, folder, form, settings, wanted=plot is not None)
        else:
            if out is not None:
                check_table_path(out, 0 if reduction or spec.where else space.size, len(space.paths))
            with sweep_output.progress(opened.method.name, whole=reduction is None) as progress:
                table = run_study(opened, space, progress=progress, **settings)
            sweep_output.note_screening(table, opened.method.name, space.size)
    if folder is None:
        shown = table.reset_index(names="design") if spec.summary is None and (reduction or spec.where) else table
        if out is None:
            sweep_output.print_sweep(shown, form, opened.network.time_unit)
        else:
            write_table(shown, out)
            sweep_output.print_saved(out, space.size, table.attrs.get("evaluated", space.size), form, shown)
        if table.empty:
            raise InfeasibleError("no design is ok" + " and meets the conditions" * bool(spec.where), file=study)
    if plot is not None:
        named = [path for path, _ in reduction._objectives()] if isinstance(reduction, Best | Pareto) else []
        plots.sweep(
            table, *[path for path in named if path in table][:2], time_unit=opened.network.time_unit, file=plot
        )


def _stream(
    study: "Study[SweepFile]", space: "Space", folder: Path, form: Format, settings: dict[str, Any], wanted: bool
) -> Any:
    """Sweep to a folder, and read the table back if it is `wanted`."""
    from qnjax.sweeps.store.folders import read_sweep, sweep_to_folder

    spec = study.spec
    if spec.reduction() or spec.reevaluate:
        why = "a folder holds a whole or filtered sweep; for this table, name a .csv, .parquet or .xlsx file"
        raise InputError(why, file=folder)
    if wanted and space.size > _MOST_DRAWN:
        raise InputError(f"at most {_MOST_DRAWN:,} designs are drawn; draw a summary, with --summary-by", "--plot")
    with sweep_output.progress(study.method.name) as progress:
        question = study.network, space, spec.metrics, study.method
        evaluated = sweep_to_folder(folder, *question, where=spec.where, progress=progress, **settings)
    sweep_output.print_saved(folder, space.size, evaluated, form)
    return read_sweep(folder) if wanted else None


def _reduction(
    spec: "SweepFile", best: int | None, pareto: bool, minimize: list[str], maximize: list[str], by: list[str] | None
) -> dict[str, Any]:
    """The sections that the flags stand for. What the flags leave open comes from the study."""
    if (best is not None) + pareto + bool(by) > 1:
        raise InputError("give only one of --best, --pareto and --summary-by")
    cleared, objectives = dict.fromkeys(("best", "pareto", "summary")), minimize + maximize
    if by:
        if objectives:
            raise InputError("a summary has no objective; --minimize and --maximize go with --best or --pareto")
        return cleared | {"summary": {"by": by}}
    if pareto or (best is None and objectives and spec.pareto):
        default = spec.pareto or {"minimize": ["network.sojourn", "network.cost"]}
        return cleared | {"pareto": {"minimize": minimize, "maximize": maximize} if objectives else default}
    if best is None and not objectives:
        return {}
    if len(objectives) > 1:
        raise InputError("the best designs are ranked by one metric; for several, give --pareto")
    section = dict(spec.best or {}) | ({} if best is None else {"count": best})
    if objectives:
        section |= {"minimize": next(iter(minimize), None), "maximize": next(iter(maximize), None)}
    return cleared | {"best": section}


def _reevaluation(spec: "SweepFile", method: str | None, seed: int | None) -> dict[str, Any]:
    section = dict(spec.reevaluate or {})
    if method is not None and method != section.get("method"):
        section = {"method": method}
    if seed is not None and section.get("method") != "simulation":
        raise InputError("goes with --reevaluate simulation; a sample's seed is in the study", "--seed")
    return {"reevaluate": section | ({} if seed is None else {"seed": seed}) or None}
