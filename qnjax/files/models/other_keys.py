"""The table ``other_keys``, which holds by path whatever has no column, so that no key of a model is ever dropped."""

import json
import re
from collections.abc import Iterator
from typing import Any

from qnjax.model.units import Place

_KEY = r'"(?:[^"\\]|\\.)*"|[^."]+'


def spread(place: Place, value: Any) -> Iterator[tuple[str, str]]:
    """A path and a text for each value within `value`. A list of numbers is one value."""
    is_nested = isinstance(value, list) and not all(isinstance(item, int | float) for item in value)
    if value and (isinstance(value, dict) or is_nested):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from spread((*place, key), item)
    else:
        keys = (key if isinstance(key, int) or key.isidentifier() else json.dumps(key) for key in place)
        is_plain = isinstance(value, str) and value and read_value(value) == value
        yield ".".join(map(str, keys)), value if is_plain else json.dumps(value)


def read_value(text: str) -> Any:
    """JSON, or else plain text."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def insert(document: dict[str, Any], path: str, value: Any) -> None:
    """Set what `spread` wrote. Raises `LookupError` if the path cannot be followed, or has a value already."""
    if not re.fullmatch(rf"(?:{_KEY})(?:\.(?:{_KEY}))*", path):
        raise LookupError(path)
    keys = [read_value(key) if key[0] == '"' or key.isdigit() else key for key in re.findall(_KEY, path)]
    table: Any = document
    for key, below in zip(keys, [*keys[1:], None], strict=True):
        if not isinstance(table, list if isinstance(key, int) else dict):
            raise LookupError(path)
        new = value if below is None else [] if isinstance(below, int) else {}
        if isinstance(table, list) and key == len(table):
            table.append(new)
        elif isinstance(table, dict) and key not in table:
            table[key] = new
        elif below is None:
            raise LookupError(path)
        elif isinstance(table, list) and isinstance(table[key], str):  # a step that was only a station's name
            table[key] = {"station": table[key]}
        table = table[key]
