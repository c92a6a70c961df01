"""The base of every schema, and pydantic's findings put as one clear error."""

import typing
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from qnjax.errors import InputError, suggest


def plain(value: Any) -> Any:
    """NumPy and JAX values as Python's own."""
    return value.tolist() if hasattr(value, "tolist") else value


def _number(**bounds: float) -> tuple[Any, ...]:
    return Field(strict=True, allow_inf_nan=False, **bounds), BeforeValidator(plain)  # type: ignore[call-overload]


Number = Annotated[float, *_number()]  # type: ignore[valid-type]
NonNegative = Annotated[float, *_number(ge=0)]  # type: ignore[valid-type]
Positive = Annotated[float, *_number(gt=0)]  # type: ignore[valid-type]
AtLeastOne = Annotated[float, *_number(ge=1)]  # type: ignore[valid-type]
Probability = Annotated[float, *_number(ge=0, le=1)]  # type: ignore[valid-type]


def _whole(value: Any) -> Any:
    value = plain(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


Integer = Annotated[int, Field(strict=True, gt=-(2**31), lt=2**31), BeforeValidator(_whole)]
Index = Annotated[int, Field(strict=True, ge=0), BeforeValidator(_whole)]
Count = Annotated[int, Field(strict=True, ge=1), BeforeValidator(_whole)]


class Section(BaseModel):
    """A table in a file. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


S = TypeVar("S", bound=BaseModel)

_SHAPES = {"model_type": "a table", "dict_type": "a table", "list_type": "a list", "float_type": "a number"}


def validate(schema: type[S], document: object) -> S:
    """`document` as an instance of `schema`, or an InputError that names the place and the cause."""
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        found = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        more = f" (and {error.error_count() - 1} more)" if error.error_count() > 2 else ""
        raise InputError(_cause(schema, found) + more, ".".join(map(str, found["loc"])) or None) from None


def _cause(schema: type[BaseModel], found: Mapping[str, Any]) -> str:
    kind, given = found["type"], repr(plain(found["input"]))
    given = given if len(given) <= 60 else given[:57] + "..."
    if kind == "extra_forbidden":
        return "unknown key" + suggest(found["loc"][-1], _keys(schema, found["loc"][:-1]))
    if kind == "missing":
        return "this key is required"
    if kind == "value_error":
        return str(found["ctx"]["error"])
    if kind in _SHAPES:
        return f"should be {_SHAPES[kind]}, not {given}"
    return f"{found['msg'].removeprefix('Input ')}, not {given}"


def _keys(annotation: Any, place: tuple[Any, ...]) -> list[str]:
    """The keys that the schema allows at `place`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        if not place:
            return list(fields)
        return _keys(fields[place[0]].annotation, place[1:]) if place[0] in fields else []
    inner = place[1:] if typing.get_origin(annotation) in (dict, list) else place
    return [key for part in typing.get_args(annotation) for key in _keys(part, inner)]
