"""Parameter paths: the name of each number of a model."""

import functools
import re
from collections.abc import Collection
from typing import NamedTuple

from qnjax.errors import InputError, suggest
from qnjax.model.structure import Structure

_ALIASES = {
    "arrival_rate": ("mean", -1),
    **{f"{kind}_mean": ("rate", -1) for kind in ("service", "delay", "stop", "patience")},
    **{f"{kind}_scv": ("cv", 2) for kind in ("arrival", "service", "delay", "stop", "patience")},
}


class Target(NamedTuple):
    """What a path sets: a row of a field of `Parameters`, or of "mix", "order" or "load", to value ** power."""

    field: str
    row: int
    power: int = 1


@functools.lru_cache(maxsize=64)
def _targets(structure: Structure) -> dict[str, Target | None]:
    """Every path of the model. One that names with dots make ambiguous has None."""
    found: dict[str, Target | None] = {}

    def add(path: str, target: Target) -> None:
        found[path] = None if path in found else target

    for place, slot in structure.slots.items():
        parent = ".".join(map(str, place[:-1]))
        add(f"{parent}.{place[-1]}", Target(*slot))
        if slot.field in _ALIASES:
            alias, power = _ALIASES[slot.field]
            add(f"{parent}.{alias}", Target(*slot, power))
    for row, name in enumerate(structure.classes):
        if row not in structure.limits.closed:
            add(f"mix.{name}", Target("mix", row))
    return found | {"order": Target("order", 0), "load": Target("load", 0)}


def parameter_paths(structure: Structure) -> dict[str, Target]:
    """The path of every number in `Parameters` that can be set, each once, in the order of the file."""
    derived = ("mix", "order", "load")
    return {path: t for path, t in _targets(structure).items() if t and t.power == 1 and t.field not in derived}


def matching(pattern: str, paths: Collection[str]) -> list[str]:
    """The paths that `pattern` stands for: itself if it is one, or else those that fit with any name for each `*`."""
    if pattern in paths:
        return [pattern]
    parts = pattern.split(".")
    if "*" not in parts:
        return []
    fits = re.compile(r"\.".join(".+" if part == "*" else re.escape(part) for part in parts), re.DOTALL).fullmatch
    return [path for path in paths if fits(path)]


def resolve(structure: Structure, pattern: str) -> dict[str, Target]:
    """The parameters that a path, with or without `*`, stands for."""
    targets = _targets(structure)
    paths = matching(pattern, targets) if isinstance(pattern, str) else []
    if not paths:
        raise InputError(_why_unknown(structure, str(pattern)), str(pattern))
    if any(targets[path] is None for path in paths):
        raise InputError("names with dots make this path stand for two parameters; rename one of them", pattern)
    return {path: target for path in paths if (target := targets[path])}


def _why_unknown(structure: Structure, path: str) -> str:
    targets = _targets(structure)
    if path.endswith((".scv", ".cv")) and f"{path.rpartition('.')[0]}.rate" in targets:
        return "the law or kind that the model gives here settles the SCV, so it cannot be set"
    step = re.fullmatch(r"classes\.(.+)\.route\.(\d+)\.(service\.(?:mean|rate|scv|cv)|probability)", path, re.DOTALL)
    if step and int(step[2]) < len(structure.template["classes"].get(step[1], {}).get("route", ())):
        key = step[3].partition(".")[0]
        return f"this step has no {key} of its own; give it one in the model to set it"
    if path.startswith("classes.") and ".routing." in path:
        return "unknown path (to vary a move, list it in the routing, if only with 0)" + suggest(path, targets)
    return "unknown path" + suggest(path, targets)
