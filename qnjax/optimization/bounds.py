"""Which parameters `vary` names, and the bounds of each."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qnjax.errors import InputError, suggest
from qnjax.model.network import Network
from qnjax.model.parameters import RANGES, Range
from qnjax.model.paths import Target, parameter_paths, resolve
from qnjax.model.priorities import ORDER
from qnjax.model.times import SCV_RANGE
from qnjax.model.units import convert_value

Vary = str | Sequence[str] | Mapping[str, Sequence[float | str | None] | None]
"""Parameter paths, or a mapping from each to its (low, high). Each of `WORDS` stands for all such numbers."""

CAPACITY = ("speed", "servers")
WORDS = (*CAPACITY, "capacity", "population", "batch", "maintenance")
REACH = 1e6
"""Where no bound is given, a parameter stays within this factor of its given size."""

_SWEPT = "priorities are chosen by a sweep of priority_order"


def asked_for(network: Network, vary: Vary) -> dict[str, tuple[float, float]]:
    """Each path, spelled out, with the user's bounds. A later entry overrides an earlier one."""
    if not isinstance(vary, Mapping):
        listed = [vary] if isinstance(vary, str) else vary
        if not isinstance(listed, Sequence) or not all(isinstance(path, str) for path in listed):
            raise InputError(f"should be a path, a list of paths, or a mapping to bounds, not {vary!r}", "vary")
        vary = dict.fromkeys(listed)
    found = {}
    for pattern, bounds in vary.items():
        for path, (field, row, _) in _named(network, pattern).items():
            delay = field in CAPACITY and np.isinf(network.parameters.servers[row])
            if delay and path == pattern and field == "servers":
                raise InputError("a pure delay has no servers to count; give it a finite number first", path)
            if not delay or path == pattern:
                found[path] = _bounds(pattern, convert_value(path, bounds, network.time_unit))
    if not found:
        raise InputError("nothing is left to vary: name a parameter, and not those of pure delays", "vary")
    return found


def _named(network: Network, pattern: str) -> dict[str, Target]:
    """The parameters that a path or one of `WORDS` stands for."""
    structure = network.structure
    if pattern in WORDS:
        fields = {"batch": ("batch_min", "batch_max"), "maintenance": ("stop_period",)}.get(pattern, (pattern,))
        found = {path: target for path, target in parameter_paths(structure).items() if target.field in fields}
        # A batch's `max` is what the machine holds. What is left to choose is how many jobs it waits for.
        found = {path: t for path, t in found.items() if t.field != "batch_max" or not other_end(network, t)}
        if not found:
            raise InputError(f"the model has no {pattern} to vary; give it one to start from", "vary")
        return found
    if isinstance(pattern, str) and "." not in pattern and pattern != "load":
        why = {"order": "an order is found by best_order, or qnjax order", ORDER: _SWEPT}.get(pattern, "unknown choice")
        raise InputError(f"{why}: give {', '.join(WORDS)} or a path, not {pattern!r}{suggest(pattern, WORDS)}", "vary")
    found = resolve(structure, pattern)
    if any(target.field == "priority" for target in found.values()):
        raise InputError(_SWEPT, pattern)
    return found


def other_end(network: Network, target: Target) -> Target | None:
    """The `min` that goes with a batch's `max`, or the reverse."""
    least = network.structure.floor.batch_least
    if target.field == "batch_min":
        return Target("batch_max", int(np.flatnonzero(least == target.row)[0]))
    return (
        Target("batch_min", int(least[target.row])) if target.field == "batch_max" and least[target.row] >= 0 else None
    )


def within_reason(
    network: Network, varied: tuple[Target, ...], target: Target, counted: bool, bounds: tuple[float, float]
) -> tuple[float, float]:
    """The user's bounds, with those that the numbers which stay as they are imply."""
    (low, high), p, limited = bounds, network.parameters, network.structure.limits.limited
    if (other := other_end(network, target)) and other not in varied:
        end = float(getattr(p, other.field)[other.row])
        low, high = (low, min(high, end)) if target.field == "batch_min" else (max(low, end), high)
    if target.field == "capacity" and low == -math.inf and Target("servers", limited[target.row]) not in varied:
        low = min(float(np.nan_to_num(p.servers[limited[target.row]], posinf=1.0)), high)
    if target.field == "servers" and high == math.inf and target.row in limited:
        row = int(np.flatnonzero(limited == target.row)[0])
        high = high if Target("capacity", row) in varied else max(float(p.capacity[row]), low)
    return min(1.0, high) if counted and low == -math.inf else low, high


def _bounds(pattern: str, bounds: Any) -> tuple[float, float]:
    try:
        low, high = (None, None) if bounds is None else bounds
        ends = -math.inf if low is None else low, math.inf if high is None else high
        if all(isinstance(end, numbers.Real) and not isinstance(end, bool) for end in ends) and ends[0] <= ends[1]:
            return float(ends[0]), float(ends[1])
    except (TypeError, ValueError):
        pass
    raise InputError(f"bounds should be (low, high), with low at most high, not {bounds!r}", pattern)


def finite_ends(
    network: Network, path: str, target: Target, given: float, bounds: tuple[float, float]
) -> tuple[float, ...]:
    """The finite bounds of one variable, and the origin of its coordinate."""
    allowed = RANGES.get(target.field, Range() if target.field.endswith("_std") else Range(high=1.0, open_high=False))
    if target.field in ("service_scv", "arrival_scv"):
        structure = network.structure
        law = structure.laws[target.row] if target.field == "service_scv" else structure.streams[target.row].law
        allowed = Range(*(end ** (1 / target.power) for end in SCV_RANGE.get(law.name or "", (0.0, math.inf))))
    size = given or (bounds[1] if 0 < bounds[1] < math.inf else 1.0)
    low, high = max(bounds[0], allowed.low), min(bounds[1], allowed.high - 1e-6 * (target.field == "rework"))
    if low <= 0 and (allowed.open_low or target.power < 0):
        low = min(size, high) / REACH
    if high == math.inf:
        high = max(size, low) * REACH
    if not (low <= high < math.inf and (high > 0 or (high == 0 and not allowed.open_low and target.power > 0))):
        raise InputError(f"no value that it may take lies between {bounds[0]:g} and {bounds[1]:g}", path)
    return low, high, -1.0 if allowed.high <= 1 else -0.01 * size if low == 0 else 0.0
