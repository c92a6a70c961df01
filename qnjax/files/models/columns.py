"""The tables of a model and their columns. Columns come from the schema: ``service.mean`` is ``service_mean``."""

import json
import re
import typing
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from types import NoneType
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel

from qnjax.files.tables.numerals import looks_like_number
from qnjax.model import schema, times

Kind = Literal["number", "name", "keyword", "flag", "list"]

ORIGINAL_TABLES = ("stations", "classes", "routes", "routing", "services", "lists", "model")
_ORIGINAL_KEYS = (
    *("servers", "service", "speed", "cost", "breakdowns", "setup", "arrival", "probability", "rework", "value"),
    *("format", "name", "time_unit", "decimal"),
)


class Field(NamedTuple):
    """A column that holds one key of the schema."""

    path: tuple[str, ...]
    kind: Kind

    @property
    def header(self) -> str:
        return "_".join(self.path)

    @property
    def is_original(self) -> bool:
        """Whether release 0.1.0 had this column, so that no stored model has one of its own by a name like it."""
        return self.path[0] in _ORIGINAL_KEYS and self.path[-1] not in ("std", "mode", "by")

    @property
    def spellings(self) -> tuple[str, ...]:
        """The header, and a short form where that is clear: ``mean`` for ``service_mean``."""
        is_clear = len(self.path) > 1 and self.path[0] in ("service", "arrival", "breakdowns", "time")
        return (self.header, "_".join(self.path[1:])) if is_clear else (self.header,)


class TableForm(NamedTuple):
    """A table: the columns that say what a row is about, those that hold its values, and those always written."""

    keys: tuple[str, ...]
    fields: tuple[Field, ...]
    usual: tuple[str, ...]


def _leaves(annotation: Any) -> Iterator[Any]:
    """The types in an annotation, without its unions and constraints."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is list:
        yield list if list(_leaves(arguments[0])) == [float] else annotation
    elif origin in (None, dict, tuple, Literal):
        yield origin or annotation
    else:
        for argument in arguments[:1] if origin is typing.Annotated else arguments:
            yield from _leaves(argument)


def _fields(section: type[BaseModel], *prefix: str, without: tuple[str, ...] = ()) -> tuple[Field, ...]:
    kinds: dict[Any, Kind] = {float: "number", int: "number", str: "name", bool: "flag", list: "list"}
    kinds[Literal] = "keyword"
    found: list[Field] = []
    for key, info in section.model_fields.items():
        if key in without:
            continue
        leaf, *others = _leaves(info.annotation)
        if isinstance(leaf, type) and issubclass(leaf, BaseModel):
            found += [Field((*prefix, key), "number")] * (leaf is schema.Batch)  # full batches
            found += _fields(leaf, *prefix, key)
        elif leaf in kinds and set(others) <= {NoneType}:  # what fits no column goes to the table 'other_keys'
            found.append(Field((*prefix, key), kinds[leaf]))
    return tuple(found)


_SERVICE = ("service_mean", "service_scv")
TABLE_FORMS = {
    "stations": TableForm(("station",), _fields(schema.Station), ("servers", *_SERVICE, "speed", "cost")),
    "classes": TableForm(
        ("class", "station"),
        (*_fields(schema.Arrival, "arrival"), *_fields(schema.JobClass, without=("arrival",))),
        ("arrival_rate", "arrival_scv"),
    ),
    "routes": TableForm(
        ("class", "step", "station"), _fields(schema.Step, without=("station",)), (*_SERVICE, "probability")
    ),
    "routing": TableForm(
        ("class", "from", "to"), (Field(("probability",), "number"), Field(("dispatch",), "keyword")), ("probability",)
    ),
    "services": TableForm(("class", "station"), _fields(times.Service, "service"), _SERVICE),
    "maintenance": TableForm(("station",), _fields(schema.Maintenance), ("every", "jobs", "time_mean", "time_scv")),
    "lists": TableForm(("list",), (Field(("value",), "number"),), ("value",)),
    "model": TableForm(
        (),
        (
            Field(("format",), "number"),
            *_fields(schema.Model, without=("format", "stations", "classes")),
            Field(("decimal",), "keyword"),
        ),
        ("format", "name", "time_unit"),
    ),
    "other_keys": TableForm(("key", "value"), (), ()),
}

_FRAGILE = re.compile(r'^["\s]|\s$|_x00|x005F_')  # the last two are escapes within .xlsx files


def name_to_cell(name: str) -> str:
    """A name as it is written: in JSON's quotes if reading would otherwise trim it or change it."""
    is_safe = name.isprintable() and unicodedata.is_normalized("NFC", name) and not _FRAGILE.search(name)
    if name and is_safe and not ("," in name and looks_like_number(name)):  # 1,5 would suggest decimal commas
        return name
    return json.dumps(name).replace("_", r"\u005f")


def cell_to_name(text: str) -> str:
    """Undo `name_to_cell`."""
    if text.startswith('"'):
        with suppress(ValueError):
            return str(json.loads(text))
    return text
