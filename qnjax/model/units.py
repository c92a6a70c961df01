"""Units of time as people write them: ``90 s``, ``20/h``, ``85%``, and ``Mean [s]`` in a header."""

import datetime
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from qnjax.errors import InputError, QnjaxWarning

_UNITS = {  # by the name that we write: the seconds, and the other names
    "ns": (Fraction(1, 10**9), "nsec nanosecond"),
    "us": (Fraction(1, 10**6), "μs usec microsecond"),
    "ms": (Fraction(1, 1000), "msec milli millisecond"),
    "s": (Fraction(1), "sec second"),
    "min": (Fraction(60), "minute"),
    "h": (Fraction(3600), "hr hour"),
    "d": (Fraction(86_400), "day"),
    "week": (Fraction(604_800), "wk"),
}
_NAMES = {name: name for name in _UNITS} | {
    other + plural: name for name, (_, others) in _UNITS.items() for other in others.split() for plural in ("", "s")
}
_NAMES |= {"mins": "min", "weeks": "week"}
UNIT_NAMES = ", ".join(_UNITS)

Dimension = Literal["time", "rate", "share"]


class Unit(NamedTuple):
    """A unit of time (``min``), of rate (``per min``), or the percent."""

    dimension: Dimension
    name: str  # of the unit of time; "%" for a share

    def __str__(self) -> str:
        return f"per {self.name}" if self.dimension == "rate" else self.name

    def factor(self, time_unit: str) -> Fraction:
        """What one of these is in a model that counts in `time_unit`, which must be a real unit."""
        if self.dimension == "share":
            return Fraction(1, 100)
        ratio = _UNITS[self.name][0] / _UNITS[unit_name(time_unit) or time_unit][0]
        return ratio if self.dimension == "time" else 1 / ratio


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


def unit_name(label: str | None) -> str | None:
    """Our name for the unit of time that `label` names (``h`` for ``Hours``), or None if it is only a label."""
    return _NAMES.get(_folded(label or "").removesuffix("."))


def seconds_in(label: str | None) -> float | None:
    """The seconds in the unit of time that `label` names, or None if it is only a label."""
    name = unit_name(label)
    return None if name is None else float(_UNITS[name][0])


def name_of_seconds(seconds: float | None) -> str | None:
    """Undo `seconds_in`."""
    return next((name for name in _UNITS if seconds_in(name) == seconds), None)


def parse_unit(text: str) -> Unit | None:
    """The unit in ``min``, ``min/part``, ``per hour``, ``jobs/h``, ``1/s`` or ``%``; None for any other text."""
    text = _folded(text).removeprefix("in ")
    if text in ("%", "percent", "pct"):
        return Unit("share", "%")
    over = re.fullmatch(r"(1|[^\W\d]*\.?)\s*(?:/|\bper\b)\s*([^\W\d]+\.?)", text)
    above, below = (unit_name(over[1]), unit_name(over[2])) if over else (unit_name(text), None)
    if above and not below:
        return Unit("time", above)
    return Unit("rate", below) if below and not above else None


def split_header(header: str) -> tuple[str, Unit | None]:
    """A header without its unit, and the unit: ``Mean [s]``, ``rate (per hour)``, ``duration_ms``, ``Yield %``."""
    text = unicodedata.normalize("NFKC", header).strip()
    if bracketed := re.fullmatch(r"(.+?)[\s_]*[(\[]([^()\[\]]+)[)\]]", text):
        unit = parse_unit(bracketed[2])
        return (bracketed[1], unit) if unit else (header, None)
    for pattern in (r"(.+?)[\s_,]*(%|/\s*\w+|(?<=[\s_])per[\s_]\w+)", r"(.+?)[\s_,]+(?:in[\s_])?([^\W_]+)"):
        found = re.fullmatch(pattern, text, re.IGNORECASE)
        if found and (unit := parse_unit(found[2].replace("_", " "))):
            return found[1], unit
    camel = re.fullmatch(r"(.*[a-z])(Ms|Millis|Sec|Secs|Seconds|Minutes|Hours)", text)
    return (camel[1], parse_unit(camel[2])) if camel else (header, None)


_TIMES = ("mean", "std", "low", "mode", "high", "min", "max", "samples", "mtbf", "mttr", "before_opening", "lengths")
_SHARES = ("probability", "load", "rho", "cv", "scv", "repair_scv", "speed", "spacing")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
_EXAMPLES = {
    "time": 'a time, such as "90 s" or "1.5 h"',
    "rate": 'a rate, such as "20/h"',
    "share": 'a number or "85%"',
}

Place = tuple[str | int, ...]


def dimension_of(place: Sequence[str | int]) -> Dimension | None:
    """What the number at a place in a model measures. None for counts, names and costs."""
    keys = [key for key in place if isinstance(key, str)]
    if keys[:1] == ["mix"] or (keys[:1] == ["classes"] and keys[2:3] == ["routing"]):
        return "share"
    parent, key = ["", "", *keys][-2:]
    is_size = parent == "batch" and key in ("min", "max")
    if (key in _TIMES and not is_size) or (parent, key) == ("maintenance", "every"):
        return "time"
    return "rate" if key == "rate" else "share" if key in _SHARES else None


def parse_quantity(text: str) -> tuple[Fraction, Unit] | None:
    """The number and unit in ``90 s``, ``1 h 30 min``, ``0:01:30``, ``20/h`` or ``85%``; None for any other text."""
    text = _folded(text)
    if len(text) > 80:
        return None
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)", text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + Fraction(clock[3]), Unit("time", "s")
    if (single := re.fullmatch(rf"([-+]?{_NUMBER})\s*(\D+)", text)) and (unit := parse_unit(single[2])):
        return Fraction(single[1]), unit
    terms = re.findall(rf"({_NUMBER})\s*([^\W\d]+)\s*", text)
    names = [name for _, word in terms if (name := unit_name(word))]
    if len(names) < max(len(terms), 2) or "".join(map("".join, terms)) != "".join(text.split()):
        return None
    parts = (
        Fraction(count) * Unit("time", name).factor(names[-1]) for (count, _), name in zip(terms, names, strict=True)
    )
    return sum(parts, Fraction()), Unit("time", names[-1])


def write_quantity(number: float, unit: Unit) -> str:
    """The text that `parse_quantity` reads as `number` of `unit`."""
    return f"{number!r}{'/' if unit.dimension == 'rate' else ' '}{unit.name}"


def _read(text: str, dimension: Dimension, place: str) -> tuple[Fraction, Unit]:
    quantity = parse_quantity(text)
    if quantity is None:
        known = "" if dimension == "share" else f" (with a decimal point, and one of {UNIT_NAMES})"
        raise InputError(f"should be a number, not {text!r}; it may also be {_EXAMPLES[dimension]}{known}", place)
    if quantity[1].dimension != dimension:
        raise InputError(f"should be {_EXAMPLES[dimension]}, and {text!r} is a {quantity[1].dimension}", place)
    return quantity


def _converted(number: Fraction, unit: Unit, time_unit: str | None, place: str) -> float:
    if unit.dimension != "share" and not unit_name(time_unit):
        has = f"the model's time_unit, {time_unit!r}, is only a label" if time_unit else "the model has no time_unit"
        raise InputError(f"{has}, so '{unit}' cannot be converted; set time_unit to one of {UNIT_NAMES}", place)
    return float(number * unit.factor(time_unit or ""))


def convert(value: Any, dimension: Dimension, time_unit: str | None, place: str) -> Any:
    """A time, rate or share written with a unit, as a number in `time_unit`. Anything but text is returned as it is."""
    return _converted(*_read(value, dimension, place), time_unit, place) if isinstance(value, str) else value


def convert_value(path: str, value: Any, time_unit: str | None) -> Any:
    """The value for a parameter path as a number in `time_unit`, if it is text like ``90 s``, ``20/h`` or ``85%``.

    Lists are converted item by item. Any other value is returned as it is. Raises `InputError` for a unit that does
    not fit the path, or that the model has no unit to convert to.
    """
    if isinstance(value, list | tuple) and any(isinstance(item, str) for item in value):
        return [convert_value(path, item, time_unit) for item in value]
    if not isinstance(value, str) or not re.match(r"\s*[-+]?\.?\d", value):
        return value
    with suppress(ValueError):
        float(value)
        return value
    dimension = dimension_of([key for key in path.split(".") if not key.isdigit() and key != "*"])
    if re.match(r"mix\.|classes\..+\.routing\.", path):
        dimension = "share"
    return convert(value, dimension, time_unit, path) if dimension else value


def convert_document(document: Any) -> Any:
    """A model document with each value that has a unit made a plain number in its `time_unit`. `document` is unchanged.

    Where there is no `time_unit`, the unit that most of the times are written in becomes it, with a warning.
    """
    if not isinstance(document, Mapping):
        return document
    written = {
        place: _read(text, dimension, ".".join(map(str, place)))
        for place, text in _texts(document, ())
        if len(place) > 1 and (dimension := dimension_of(place))
    }
    if not written:
        return document
    time_unit = document.get("time_unit")
    if not isinstance(time_unit, str | None):
        raise InputError(f"should be text, such as one of {UNIT_NAMES}, not {time_unit!r}", "time_unit")
    units = Counter(unit for _, unit in written.values() if unit.dimension != "share")
    if units and not time_unit:
        time_unit = max(units, key=lambda unit: (unit.dimension == "time", units[unit])).name
        document = {**document, "time_unit": time_unit}
        message = f"the model has no time_unit, so results and any plain times and rates are in {time_unit!r}"
        warnings.warn(f"{message}; set time_unit to choose", QnjaxWarning, stacklevel=2)
    numbers = {
        place: _converted(*quantity, time_unit, ".".join(map(str, place))) for place, quantity in written.items()
    }
    return _replaced(document, (), numbers)


def _texts(value: Any, place: Place) -> Iterator[tuple[Place, str]]:
    """Each text in a document that begins like a number, and each of TOML's times of day, with its place."""
    for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
        if isinstance(item, float | int):
            continue
        if isinstance(item, str | datetime.time):
            if re.match(r"\s*[-+]?\.?\d", str(item)):
                yield (*place, key), str(item)
        elif isinstance(item, Mapping | list | tuple) and len(place) < 12:  # YAML can make a table hold itself
            yield from _texts(item, (*place, key))


def _replaced(value: Any, place: Place, numbers: Mapping[Place, float]) -> Any:
    if isinstance(value, Mapping) and len(place) <= 12:
        return {key: _replaced(item, (*place, key), numbers) for key, item in value.items()}
    if isinstance(value, list | tuple) and len(place) <= 12:
        return [_replaced(item, (*place, at), numbers) for at, item in enumerate(value)]
    return numbers.get(place, value)
