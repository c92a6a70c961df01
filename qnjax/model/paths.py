"""Parameter paths: the name of each number of a model."""

import functools
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from qnjax.errors import InputError, QnjaxWarning, suggest
from qnjax.model.structure import Structure

_ALIASES = {
    "arrival_rate": ("mean", -1),
    **{f"{kind}_mean": ("rate", -1) for kind in ("service", "delay", "stop", "patience")},
    **{f"{kind}_scv": ("cv", 2) for kind in ("arrival", "service", "delay", "stop", "patience")},
}

DEVIATIONS = {f"{kind}_std": kind for kind in ("arrival", "service", "delay", "stop", "patience")}
"""The derived fields that set an SCV from a standard deviation, and the kind of time of each."""


class Target(NamedTuple):
    """What a path sets: a row of a field of `Parameters`, or of a derived one such as "load", to value ** power."""

    field: str
    row: int
    power: int = 1


def _places(structure: Structure) -> Iterator[tuple[tuple[str, ...], Target]]:
    """The keys of every path of the model, and what it sets."""
    for place, slot in structure.slots.items():
        keys = tuple(map(str, place))
        yield keys, Target(*slot)
        if slot.field in _ALIASES:
            alias, power = _ALIASES[slot.field]
            yield (*keys[:-1], alias), Target(*slot, power)
        if slot.field in _ALIASES and slot.field.endswith("_scv"):
            yield (*keys[:-1], "std"), Target(slot.field.replace("_scv", "_std"), slot.row)
    for row, name in enumerate(structure.classes):
        yield ("classes", name, "priority"), Target("priority", row)
        if row not in structure.limits.closed:
            yield ("mix", name), Target("mix", row)
    yield from (((name,), Target(name, 0)) for name in ("order", "load"))


@functools.lru_cache(maxsize=64)
def _targets(structure: Structure) -> dict[str, Target | None]:
    """Every path of the model. One that names with dots make ambiguous has None."""
    found: dict[str, Target | None] = {}
    for keys, target in _places(structure):
        path = ".".join(keys)
        found[path] = None if path in found else target
    return found


@functools.lru_cache(maxsize=8)
def _keys(structure: Structure) -> dict[str, tuple[str, ...]]:
    return {".".join(keys): keys for keys, _ in _places(structure)}


def parameter_paths(structure: Structure) -> dict[str, Target]:
    """The path of every number in `Parameters` that can be set, each once, in the order of the file."""
    derived = ("mix", "order", "load", "priority", *DEVIATIONS)
    return {path: t for path, t in _targets(structure).items() if t and t.power == 1 and t.field not in derived}


def matching(pattern: str, paths: Collection[str]) -> list[str]:
    """The paths that `pattern` stands for: itself if it is one, or else those that fit with any text for each `*`."""
    if pattern in paths:
        return [pattern]
    parts = pattern.split(".")
    if "*" not in parts:
        return []
    fits = re.compile(r"\.".join(".+" if part == "*" else re.escape(part) for part in parts), re.DOTALL).fullmatch
    return [path for path in paths if fits(path)]


def _fits(parts: Sequence[str], keys: Sequence[str]) -> bool:
    """Whether a pattern's parts fit these keys, with each `*` for exactly one key, whatever dots that holds."""
    for key in keys:
        size = 1 if list(parts[:1]) == ["*"] else key.count(".") + 1
        if list(parts[:1]) != ["*"] and ".".join(parts[:size]) != key:
            return False
        parts = parts[size:]
    return not parts


def _one_name_each(structure: Structure, pattern: str, paths: list[str]) -> list[str]:
    """Those of `paths` in which each `*` is one name. If there is none, all of them, with a warning."""
    parts, keys = pattern.split("."), _keys(structure)
    if strict := [path for path in paths if _fits(parts, keys[path])]:
        return strict
    warnings.warn(
        f"{pattern}: a * stands for one name, and here it takes several, as in {paths[0]}; write a * for each",
        QnjaxWarning,
        stacklevel=4,
    )
    return paths


def resolve(structure: Structure, pattern: str) -> dict[str, Target]:
    """The parameters that a path, with or without `*`, stands for."""
    targets = _targets(structure)
    paths = matching(pattern, targets) if isinstance(pattern, str) else []
    if paths and pattern not in targets:
        paths = _one_name_each(structure, pattern, paths)
    if not paths:
        raise InputError(_why_unknown(structure, str(pattern)), str(pattern))
    if any(targets[path] is None for path in paths):
        raise InputError("names with dots make this path stand for two parameters; rename one of them", pattern)
    return {path: target for path in paths if (target := targets[path])}


def _why_unknown(structure: Structure, path: str) -> str:
    targets = _targets(structure)
    if path.endswith((".scv", ".cv", ".std")) and f"{path.rpartition('.')[0]}.rate" in targets:
        return "the law or kind that the model gives here settles the SCV, so it cannot be set"
    step = re.fullmatch(r"classes\.(.+)\.route\.(\d+)\.(service\.(?:mean|rate|scv|cv)|probability)", path, re.DOTALL)
    if step and int(step[2]) < len(structure.template["classes"].get(step[1], {}).get("route", ())):
        key = step[3].partition(".")[0]
        return f"this step has no {key} of its own; give it one in the model to set it"
    if re.search(r"\.batch\.(min|max)$", path) and path[:-4] in targets:
        return f"these are full batches, whose size is {path[:-4]}; give the model a min and a max to set them apart"
    if path.endswith(".batch") and f"{path}.max" in targets:
        return f"this batch has two sizes, {path}.min and {path}.max"
    if path.startswith("classes.") and ".routing." in path:
        return "unknown path (to vary a move, list it in the routing, if only with 0)" + suggest(path, targets)
    return "unknown path" + suggest(path, targets)
