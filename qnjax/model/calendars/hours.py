"""Opening hours as text, such as "Mon-Fri 08:00-12:00 13:00-17:00; Sat 09:00-12:00", and as minutes of the week."""

import re
from itertools import groupby

import numpy as np

DAY, WEEK = 1440, 7 * 1440
ALWAYS = "24/7"
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"daily": "mon-sun", "weekdays": "mon-fri", "weekends": "sat-sun", ALWAYS: "mon-sun 0-24"}
_CLOCK = r"(\d{1,2})(?:[:.]([0-5]\d))? ?(am|pm)?"
_PART = re.compile(rf"{_CLOCK} ?- ?{_CLOCK}|([a-z]+)(?: ?- ?([a-z]+))?|([^\s,;]+)")
_EXAMPLE = 'write hours such as "Mon-Fri 08:00-17:00; Sat 09:00-12:00", or "24/7"'


def parse_hours(text: str) -> np.ndarray:
    """Whether each minute of the week, from Monday 00:00, is open. Raises ValueError with the cause.

    Times without days hold every day, and days without times are open throughout. 22:00-06:00 runs into the next day.
    """
    spelt = re.sub("[\u2013\u2014]| to ", "-", text.lower())
    for word, meaning in _GROUPS.items():
        spelt = spelt.replace(word, meaning)
    is_open = np.zeros(WEEK, bool)
    for rule in spelt.split(";"):
        days: list[int] = []
        spans: list[tuple[int, int]] = []
        for part in _PART.finditer(rule):
            if part[9]:
                raise ValueError(f"cannot read {part[9]!r}; {_EXAMPLE}")
            if part[7] and spans:
                if not days:
                    raise ValueError(f"put the days before their times; {_EXAMPLE}")
                _open(is_open, days, spans)
                days, spans = [], []
            if part[7]:
                first, last = _day(part[7]), _day(part[8] or part[7])
                days += [(first + k) % 7 for k in range((last - first) % 7 + 1)]
            else:
                spans.append(_span(part))
        if days or spans:
            _open(is_open, days, spans)
    if not is_open.any():
        raise ValueError(f"no hour is open; {_EXAMPLE}")
    return is_open


def _span(part: re.Match[str]) -> tuple[int, int]:
    """When it opens and closes. What may be on the 12-hour clock, such as 9-5 or 1-5pm, must say so."""
    opens, closes = _minute(*part.group(1, 2, 3)), _minute(*part.group(4, 5, 6))
    is_bare = [not part[k + 2] and part[k][0] != "0" and int(part[k]) <= 12 for k in (1, 4)]
    may_open_later = is_bare[0] and part[6] and (closes - opens) % DAY > DAY // 2
    may_close_later = is_bare[1] and closes <= opens < closes + DAY // 2
    if may_open_later or may_close_later:
        raise ValueError(f"{part[0].strip()!r} can be read in two ways; add am and pm, or {_EXAMPLE}")
    return opens, closes


def _open(is_open: np.ndarray, days: list[int], spans: list[tuple[int, int]]) -> None:
    for day in days or range(7):
        for opens, closes in spans or [(0, DAY)]:
            is_open[(day * DAY + np.arange(opens, closes + DAY * (closes <= opens))) % WEEK] = True


def _day(word: str) -> int:
    for number, name in enumerate(_DAYS):
        if len(word) > 1 and name.startswith(word):
            return number
    raise ValueError(f"{word!r} is not a day; {_EXAMPLE}")


def _minute(hour: str, minute: str | None, half: str | None) -> int:
    total = 60 * (int(hour) % 12 + 12 * (half == "pm") if half else int(hour)) + int(minute or 0)
    if total > DAY or (half and int(hour) > 12):
        raise ValueError(f"{hour}:{minute or '00'} is not a time of day")
    return total


def runs(flags: np.ndarray) -> np.ndarray:
    """[runs, 2]: where each run of True begins, and where it has ended."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def format_hours(is_open: np.ndarray) -> str:
    """The inverse of `parse_hours`."""
    if is_open.all():
        return ALWAYS
    times = [
        " ".join("-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in span) for span in runs(day))
        for day in is_open.reshape(7, DAY)
    ]
    rules = []
    for spans, alike in groupby(range(7), times.__getitem__):
        names = [_DAYS[day][:3].title() for day in alike]
        rules += [f"{'-'.join(dict.fromkeys((names[0], names[-1])))} {spans}"] * bool(spans)
    return "; ".join(rules)
