"""Names that a model file spells as numbers, such as the station in ``route: [010, 020]``."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

from qnjax.errors import InputError


def spell_names(document: dict[str, Any]) -> None:
    """Put text in place of each number that stands where a name belongs. What is malformed is left to the schema."""
    stations, classes = document.get("stations"), document.get("classes")
    if not (isinstance(stations, dict) and isinstance(classes, dict)):
        return
    _spell(document, "name", (), "name")
    for name, job in classes.items():
        route = job.get("route") if isinstance(job, dict) else None
        _spell(job, "start", stations, f"classes.{name}.start")
        for at, step in enumerate(route if isinstance(route, list) else ()):
            _spell(route, at, stations, f"classes.{name}.route.{at}")
            _spell(step, "station", stations, f"classes.{name}.route.{at}.station")
            _spell(step, "family", (), f"classes.{name}.route.{at}.family")


def _spell(table: Any, key: str | int, known: Collection[str], place: str) -> None:
    value = table[key] if isinstance(key, int) else table.get(key) if isinstance(table, dict) else None
    if type(value) not in (int, float):
        return
    equal = []
    for name in known:
        with suppress(ValueError):
            equal += [name] * (float(name) == value)
    if len(equal) > 1:
        raise InputError(f"this number could be {equal[0]!r} or {equal[1]!r}; put the name in quotes", place)
    table[key] = equal[0] if equal else str(value)
