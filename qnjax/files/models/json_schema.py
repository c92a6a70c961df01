"""The JSON Schema of a model file, with which editors check and complete it."""

from typing import Any

from qnjax.model.schema import Model
from qnjax.model.times import BOUNDS
from qnjax.model.units import dimension_of


def json_schema() -> dict[str, Any]:
    """The JSON Schema of a model file."""
    schema = Model.model_json_schema()
    for title, section in schema["$defs"].items():
        keys = section.get("properties", {})
        keys |= {word: dict(keys[key]) for word, key in BOUNDS.items() if key in keys}
        for key, form in keys.items():
            if dimension_of((title.lower(), key)) or key == "routing":
                _allow_units(form)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _allow_units(form: dict[str, Any]) -> None:
    """Let each number within a part of the JSON Schema also be text such as "90 s"."""
    if form.get("type") == "number":
        form |= {"type": ["number", "string"], "pattern": r"^\s*[0-9.]+.*[^0-9.\s]"}
    for inner in (*form.get("anyOf", ()), form.get("items"), form.get("additionalProperties")):
        if isinstance(inner, dict):
            _allow_units(inner)
