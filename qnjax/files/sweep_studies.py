"""Sweep studies: a model, its designs, the metrics, and what to keep."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from qnjax.errors import InputError, in_file
from qnjax.files import axes
from qnjax.files.designs import read_designs
from qnjax.files.studies import StudyFile, open_study
from qnjax.model.network import Network
from qnjax.sweeps.spaces import Space, as_space, product

Texts = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


class SweepFile(StudyFile):
    """A sweep. Its sources of designs multiply, in the order in which they stand here: the grid varies fastest."""

    metrics: Texts | None = None
    designs: str | None = Field(None, description="A table with a column for each path, relative to this file")
    zip: dict[str, Any] | None = Field(None, description="By path, values that are taken side by side")
    sobol: axes.Sample | None = None
    random: axes.Sample | None = None
    grid: dict[str, Any] | None = Field(None, description="By path: a list, or { from, to, points or step, spacing }")

    def space(self, network: Network, folder: Path) -> Space:
        parts = []
        if self.designs is not None:
            table = read_designs(folder / self.designs, paths=network.paths())
            with in_file(folder / self.designs):
                for path in table.columns:
                    network.paths(path)
                parts.append(as_space(table))
        if self.zip is not None:
            parts.append(axes.side_by_side(self.zip, network))
        if self.sobol is not None:
            parts.append(axes.sample("sobol", self.sobol))
        if self.random is not None:
            parts.append(axes.sample("random", self.random))
        if self.grid is not None:
            parts.append(axes.grid(self.grid, network))
        if not parts:
            raise InputError('a sweep needs designs: give [grid], [sobol], [random], [zip] or designs = "table.csv"')
        return product(*parts)
