"""The tables `[sensitivity]`, `[optimize]` and `[order]` of a study file. Their keys are the functions' arguments."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, StrictBool, StrictInt, WrapValidator

from qnjax.errors import InputError, in_file
from qnjax.files import documents
from qnjax.files.studies.study import StudyFile, by_path
from qnjax.model.validation import Count, Index, Number, Section, validate


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _joined(table: Any) -> Any:
    return by_path(table) if isinstance(table, dict) else table


def _bounded(vary: Any) -> Any:
    """Paths with no bounds, or a table of paths, as such a table."""
    if isinstance(vary := _listed(vary), list) and all(isinstance(path, str) for path in vary):
        return {path: {} for path in vary}
    if not isinstance(vary, dict):
        raise ValueError(f"should be a path, a list of paths, or a table of their bounds, not {vary!r}")
    return by_path(vary, lambda table: not any(isinstance(value, dict | list) for value in table.values()))


def _number_unless_text(value: Any, as_number: Callable[[Any], float]) -> Any:
    return value if isinstance(value, str) else as_number(value)


Measured = Annotated[Number, WrapValidator(_number_unless_text), PlainSerializer(lambda value: value)]
"""A number, or a text with a unit, which the search converts."""


class Bounds(Section):
    low: Measured | None = Field(None, alias="from")
    high: Measured | None = Field(None, alias="to")


class Span(Section):
    """Evenly spaced values, with both ends."""

    low: Number = Field(alias="from")
    high: Number = Field(alias="to")
    points: Annotated[Count, Field(le=10_000)]


def spread(budgets: Any) -> Any:
    """A `Span` as a list. Anything else is left as it is."""
    if not isinstance(budgets, dict):
        return budgets
    span = validate(Span, budgets)
    return np.linspace(span.low, span.high, span.points).tolist()


Limits = Annotated[dict[str, Measured], BeforeValidator(_joined)]


class SensitivityTable(Section):
    metric: str | None = None
    parameters: Annotated[list[str], BeforeValidator(_listed)] | None = None


class _Goal(Section):
    minimize: str | None = None
    maximize: str | None = None
    exhaustive: StrictBool | None = None


class OptimizeTable(_Goal):
    vary: Annotated[dict[str, Bounds], BeforeValidator(_bounded)] | None = None
    budget: Number | None = None
    target: Measured | None = None
    budgets: Annotated[list[Number], BeforeValidator(spread)] | None = Field(
        default=None, description="For a trade-off curve"
    )
    at_most: Limits | None = None
    at_least: Limits | None = None
    whole: StrictBool | None = None


class OrderTable(_Goal):
    before: list[Any] | None = Field(
        default=None, description='Each is a list of stations, or a text such as "cut > weld"'
    )
    fixed: dict[str, StrictInt] | None = None
    search: str | None = None
    starts: Count | None = None
    seed: Index | None = None


class QuestionFile(StudyFile):
    """A study that asks one or more questions of design. Each command reads its own table."""

    sensitivity: SensitivityTable = SensitivityTable()
    optimize: OptimizeTable = OptimizeTable()
    order: OrderTable = OrderTable()

    def arguments(self, table: str) -> dict[str, Any]:
        """What a table says, as keyword arguments."""
        found = getattr(self, table).model_dump(exclude_none=True)
        if "vary" in found:
            found["vary"] = {path: (ends.get("low"), ends.get("high")) for path, ends in found["vary"].items()}
        return found


def is_study(path: str | PathLike[str]) -> bool:
    """Whether a file is a study, which names its model, and not a model."""
    if not Path(path).is_file() or Path(path).suffix.lower() not in documents.SUFFIXES:
        return False
    with in_file(path):
        document = documents.read_document(path)
        if "model" not in document and document.keys() & {"sensitivity", "optimize", "order"}:
            raise InputError('a study names its model, as in model = "shop.toml"')
    return "model" in document
