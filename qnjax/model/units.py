"""Units of time as people write them: ``90 s``, ``20/h``, ``85%``, and ``Mean [s]`` in a header."""

import re
import unicodedata
from fractions import Fraction
from typing import Literal, NamedTuple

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
