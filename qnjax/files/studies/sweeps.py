"""Sweep studies: a model, its designs, the metrics, and what to keep."""

from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from qnjax.errors import InputError, in_file, suggest
from qnjax.files.studies import axes
from qnjax.files.studies.design_tables import read_designs
from qnjax.files.studies.study import Study, StudyFile, open_study
from qnjax.methods.base import Method
from qnjax.methods.registry import METHODS, get_method
from qnjax.model.network import Network
from qnjax.model.validation import Count, Index, Positive, Section
from qnjax.sweeps import reevaluation
from qnjax.sweeps.job import make_job
from qnjax.sweeps.reduce.reductions import Best, Pareto, Reduction, Summary
from qnjax.sweeps.run.devices import Devices
from qnjax.sweeps.run.engine import Engine
from qnjax.sweeps.run.scheduling import Progress
from qnjax.sweeps.spaces.decoders import numeric_paths
from qnjax.sweeps.spaces.space import Space, as_space, product
from qnjax.sweeps.sweep import sweep

Texts = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


class BestSection(Section):
    count: Count = 1
    minimize: str | None = None
    maximize: str | None = None


class ParetoSection(Section):
    minimize: Texts = Field([])
    maximize: Texts = Field([])


class SummarySection(Section):
    by: Texts = Field([])


class ReevaluateSection(Section):
    method: str = Field(description='Another method, or "simulation"')
    options: dict[str, Any] = Field({}, description="Of the method")
    seed: Index = 0
    precision: Positive = Field(0.02, lt=1)
    max_visits: Positive = 2e9

    def chosen(self) -> str | Method:
        with axes.within("reevaluate"):
            if self.method not in (known := [reevaluation.SIMULATION, *METHODS]):
                raise InputError(f"unknown method {self.method!r}{suggest(self.method, known)}", "method")
            if self.method == reevaluation.SIMULATION and self.options:
                raise InputError("a simulation takes seed, precision and max_visits, beside method", "options")
            return self.method if self.method == reevaluation.SIMULATION else get_method(self.method, **self.options)


class SweepFile(StudyFile):
    """A sweep. Its sources of designs multiply, in the order in which they stand here: the grid varies fastest."""

    metrics: Texts | None = None
    designs: str | None = Field(None, description="A table with a column for each path, relative to this file")
    zip: dict[str, Any] | None = Field(None, description="By path, values that are taken side by side")
    sobol: axes.Sample | None = None
    random: axes.Sample | None = None
    grid: dict[str, Any] | None = Field(None, description="By path: a list, or { from, to, points or step, spacing }")
    where: Texts | None = Field(None, description='Conditions such as "network.cost <= 20"')
    best: BestSection | None = None
    pareto: ParetoSection | None = None
    exhaustive: StrictBool | None = Field(
        None, description="Whether the best and the front are found with no screening"
    )
    summary: SummarySection | None = None
    reevaluate: ReevaluateSection | None = None

    @model_validator(mode="after")
    def _one_reduction(self) -> "SweepFile":
        if sum(section is not None for section in (self.best, self.pareto, self.summary)) > 1:
            raise ValueError("a sweep has only one of [best], [pareto] and [summary]")
        return self

    def reduction(self) -> Reduction | None:
        if self.best is not None:
            return Best(**dict(self.best))
        if self.pareto is not None:
            return Pareto(**dict(self.pareto))
        return None if self.summary is None else Summary(self.summary.by)

    def space(self, network: Network, folder: Path) -> Space:
        parts = []
        if self.designs is not None:
            table = read_designs(folder / self.designs, paths=network.paths(), time_unit=network.time_unit)
            with in_file(folder / self.designs):
                for path in numeric_paths(network.structure, table.columns):
                    network.paths(path)
                parts.append(as_space(table))
        if self.zip is not None:
            parts.append(axes.side_by_side(self.zip, network))
        if self.sobol is not None:
            parts.append(axes.sample("sobol", self.sobol, network))
        if self.random is not None:
            parts.append(axes.sample("random", self.random, network))
        if self.grid is not None:
            parts.append(axes.grid(self.grid, network))
        if not parts:
            raise InputError('a sweep needs designs: give [grid], [sobol], [random], [zip] or designs = "table.csv"')
        return product(*parts)


def sweep_study(
    path: str | PathLike[str],
    *,
    dtype: Any = "float64",
    devices: Devices = None,
    client: Any = None,
    progress: Progress = True,
) -> pd.DataFrame:
    r"""Run the sweep that a study file describes.

    Args:
        path: The study file, which names a model, the designs and what to keep.
        dtype: "float64" or "float32", whatever JAX's setting.
        devices: A count, "all" or a list of JAX devices. The default is JAX's default device.
        client: A Dask client, or the address of a scheduler, to spread the work over a cluster.
        progress: Whether long runs show progress on standard error, or a function of (designs done, designs in all).

    Returns:
        The table that `qnjax sweep` gives.

    Raises:
        InputError: If the study or its model is wrong. The message names the file and the place.

    Examples:
        >>> from pathlib import Path
        >>> qnjax.save(qnjax.line([0.6, 0.8]), "line.toml")
        >>> lines = ['model = "line.toml"', 'method = "qna"', "grid.load = [0.5, 0.7]"]
        >>> _ = Path("study.toml").write_text("\n".join(lines))
        >>> qnjax.sweep_study("study.toml")["network.sojourn"].round(2).tolist()
        [2.56, 3.93]
    """
    study = open_study(path, SweepFile)
    with in_file(path):
        space = study.spec.space(study.network, study.path.parent)
        return run_study(study, space, dtype=dtype, devices=devices, client=client, progress=progress)


def run_study(study: Study[SweepFile], space: Space, *, progress: Progress, **options: Any) -> pd.DataFrame:
    """Sweep `space` as the study says, and re-evaluate what is kept if it asks for that."""
    spec, network, reduction = study.spec, study.network, study.spec.reduction()
    if again := spec.reevaluate:  # its mistakes are found before the sweep, not after
        method = again.chosen()
        if isinstance(reduction, Summary):
            raise InputError("a summary has no designs to re-evaluate", "reevaluate")
        if isinstance(method, Method):
            Engine(make_job(network, space.to_frame([0]), spec.metrics, method))
        elif isinstance(reduction, Best):
            reevaluation.check_simulated(min(reduction.count, space.size))
        elif not (reduction or spec.where):
            reevaluation.check_simulated(space.size)
    options |= {"where": spec.where, "reduce": reduction, "exhaustive": spec.exhaustive, "progress": progress}
    table = sweep(network, space, spec.metrics, study.method, **options)
    if not again:
        return table
    settings = again.model_dump(include={"seed", "precision", "max_visits"})
    return reevaluation.reevaluate(network, table, method, progress=bool(progress), **settings)
