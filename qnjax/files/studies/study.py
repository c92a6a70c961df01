"""Study files: a model, a method, and a question about them."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import Field

from qnjax.errors import InputError, in_file
from qnjax.files.documents import read_document
from qnjax.files.models.loading import load
from qnjax.methods.base import Method
from qnjax.methods.registry import get_method
from qnjax.model.network import Network
from qnjax.model.schema import Format
from qnjax.model.units import convert_value
from qnjax.model.validation import Section, validate


class StudyFile(Section):
    """What every kind of study has."""

    format: Format = 1
    name: str | None = None
    model: str = Field(description="Relative to this file")
    method: str | None = None
    options: dict[str, Any] = Field({}, description="Of the method")
    set: dict[str, Any] = Field({}, description="Changes to the model, by path")


S = TypeVar("S", bound=StudyFile)


@dataclass(frozen=True)
class Study(Generic[S]):
    """A study file, with its model loaded and changed, and its method made."""

    path: Path
    spec: S
    network: Network
    method: Method


def open_study(path: str | PathLike[str], schema: type[S]) -> Study[S]:
    """Read a study of the kind that `schema` describes."""
    with in_file(path):
        document = read_document(path)
        if "stations" in document and "model" not in document:
            raise InputError('this is a model; a study names its model, as in model = "shop.toml"')
        spec = validate(schema, document)
        network = load(Path(path).parent / spec.model)
        if spec.set:
            network = network.checked_replace(by_path(spec.set))
        return Study(Path(path), spec, network, get_method(spec.method, **spec.options))


def in_units(path: str, given: Any, network: Network) -> Any:
    """A path's value, list or range, with whatever is written with a unit as a number in the model's."""
    if isinstance(given, dict):
        return given | {key: in_units(path, given[key], network) for key in given.keys() & {"from", "to", "step"}}
    return convert_value(path, given, network.time_unit)


def by_path(table: dict[str, Any], is_value: Callable[[dict[str, Any]], bool] = lambda _: False) -> dict[str, Any]:
    """A table keyed by paths. TOML reads a path without quotes as nested tables, so those are joined again."""
    found = {}
    for key, value in table.items():
        nested = isinstance(value, dict) and value and not is_value(value)
        for path, item in (
            {f"{key}.{k}": v for k, v in by_path(value, is_value).items()} if nested else {key: value}
        ).items():
            if path in found:
                raise InputError("is given twice", path)
            found[path] = item
    return found
