"""Dates and times of day written as text, read into nanoseconds since 1970.

A text is split into date, clock and zone. A column has few distinct dates and zones, so those are read one by one, and
the clocks all at once.
"""

import calendar
import datetime
import re
import zoneinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qnjax.files.tables.cells import CellError, flags, reject

SECOND = 10**9
DAY = 86_400 * SECOND
_PARTS = (
    r"^(?:(?P<date>.*?)[T\s_:]+)??(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9})\d*)?)?(?P<tail>.*)$"
)
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_TAIL = re.compile(
    r"\s*(?:(?P<half>[AaPp])\.?[Mm]\.?)?\s*"
    r"(?:(?:UTC|GMT)?(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?(?:\s*[\[(A-Z].*)?"
    r"|\[?(?P<name>[A-Za-z][\w/+-]*)\]?)?"
)
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"IST": 5.5, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
}
_NOT_A_TIME = "is not a date and time; write it like 2024-01-31 14:05:00"


def parse_dates(cells: pa.ChunkedArray, day_first: bool | None) -> tuple[np.ndarray, bool]:
    """Nanoseconds since 1970 (UTC, if the texts have zones), and whether the texts have dates or only clocks."""
    for kind in (pa.timestamp("ns"), pa.timestamp("ns", "UTC")):
        try:
            cells.slice(0, 100).cast(kind)  # Arrow is slow to fail on a long column
            if not all("1678" <= (end or "2000") < "2262" for end in pc.min_max(cells).as_py().values()):
                break  # older versions of Arrow let such years wrap round
            return np.concatenate([chunk.cast(kind).cast(pa.int64()).to_numpy() for chunk in cells.chunks]), True
        except pa.ArrowInvalid:
            continue
    dates: dict[str, int] = {}
    tails: dict[str, int] = {}
    blocks = [_split(cells.slice(at, 1 << 17).combine_chunks(), dates, tails) for at in range(0, len(cells), 1 << 17)]
    date_codes, tail_codes, times = (np.concatenate(part) for part in zip(*blocks, strict=True))
    del blocks
    reject(times < 0, cells, _NOT_A_TIME)
    halves, zones = _read_tails(list(tails), tail_codes, cells)
    if any(halves):
        half = np.array([{"": 0, "a": 1, "p": 2}[letter] for letter in halves], np.int8)[tail_codes]
        reject((half > 0) & (times >= 13 * DAY // 24), cells, "has an hour above 12 with AM or PM")
        times = np.where(half > 0, times % (DAY // 2) + (half == 2) * (DAY // 2), times)
    dated = list(dates) != [""]
    if dated:
        reject(times > DAY, cells, _NOT_A_TIME)
        times += (_day_numbers(list(dates), date_codes, cells, day_first) * DAY)[date_codes]
    return _to_utc(times, zones, tail_codes, cells), dated


def _split(texts: pa.Array, dates: dict[str, int], tails: dict[str, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Codes into `dates` and `tails`, which grow, and the time of day: 0 if there is none, -1 if it is impossible."""
    parts = _parts(texts)

    def digits(name: str, padded: int = 1) -> np.ndarray:
        field = pc.struct_field(parts, name).fill_null("")
        return pc.utf8_rpad(field, padded, "0").cast(pa.int64()).to_numpy()

    def codes(field: pa.Array, known: dict[str, int]) -> np.ndarray:
        encoded = field.dictionary_encode()
        numbers = [known.setdefault(text, len(known)) for text in encoded.dictionary.to_pylist()]
        return np.array(numbers, np.int32)[encoded.indices.to_numpy()]

    minute, second = digits("minute"), digits("second")
    clock = ((digits("hour") * 60 + minute) * 60 + second) * SECOND + digits("fraction", 9)
    return (
        codes(pc.coalesce(pc.struct_field(parts, "date"), texts), dates),
        codes(pc.struct_field(parts, "tail").fill_null(""), tails),
        np.where((minute > 59) | (second > 60), -1, clock),
    )


def _parts(texts: pa.Array) -> pa.StructArray:
    """The groups of `_PARTS`. Where all texts have the first one's shape, cutting them is several times as fast."""
    first = re.match(_PARTS, texts[0].as_py()) if texts[0].as_py().isascii() else None
    if first:
        shape = "".join(r"\d" if letter.isdigit() else rf"\x{ord(letter):02x}" for letter in first.string)
        if pc.all(pc.match_substring_regex(texts, f"^{shape}$")).as_py():
            names, raw = list(first.groupdict()), texts.cast(pa.binary())
            fields = [pc.binary_slice(raw, *first.span(name)).view(pa.string()) for name in names]
            return pa.StructArray.from_arrays(fields, names)
    return pc.extract_regex(texts, _PARTS)


def _day_numbers(dates: list[str], codes: np.ndarray, cells: pa.ChunkedArray, day_first: bool | None) -> np.ndarray:
    """Days since 1970 for each distinct date, in the one order of day and month that fits them all."""
    readings = {first: np.array([_day_number(date, first, day_first) for date in dates]) for first in (True, False)}
    misfits = {first: np.isnan(days)[codes] for first, days in readings.items()}
    reject(misfits[True] & misfits[False], cells, _NOT_A_TIME)
    if day_first is None and not misfits[True].any() and not misfits[False].any():
        differs = (readings[True] != readings[False])[codes]
        if differs.any():
            index = int(differs.argmax())
            cause = f"{cells[index].as_py()!r} could have the day or the month first, and no other cell tells"
            raise CellError(index, f"{cause}; give --day-first or --month-first (day_first = true or false)")
    first = bool(misfits[True].sum() <= misfits[False].sum()) if day_first is None else day_first
    source = "as in the rest of the column" if day_first is None else "as was asked"
    reject(misfits[first], cells, f"is not a date with the {'day' if first else 'month'} first, {source}")
    return readings[first].astype(np.int64)


def _day_number(text: str, day_first: bool, asked: bool | None) -> float:
    """Days since 1970, or NaN."""
    text = _WEEKDAY.sub("", text.lower()).removesuffix(" at").strip(" ,")
    parts = re.split(r"[\s,./\-年月日]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text).rstrip(".日"))
    if len(parts) != 3:
        return np.nan
    named = [at for at, part in enumerate(parts) if len(part) > 2 and any(m.startswith(part) for m in _MONTHS)]
    if named:
        name = parts.pop(named[0])
        month = str(next(number for number, full in enumerate(_MONTHS, 1) if full.startswith(name)))
        year, day = parts if len(parts[0]) == 4 else parts[::-1]
    elif len(parts[0]) == 4:
        year, month, day = parts
    elif len(parts[2]) == 2 and "-" in text:  # 23-11-16 could begin with its year
        return np.nan
    else:
        dotted = asked is None and "." in text  # nobody writes month.day.year
        day, month, year = parts if day_first or dotted else (parts[1], parts[0], parts[2])
    try:
        full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
        date = datetime.date(full_year, int(month), int(day))
    except (ValueError, OverflowError):
        return np.nan
    return calendar.timegm(date.timetuple()) // 86_400 if 1678 <= date.year <= 2261 else np.nan


def _read_tails(tails: list[str], codes: np.ndarray, cells: pa.ChunkedArray) -> tuple[list[str], list[str | int]]:
    """What follows each clock: "a", "p" or "", and the zone as seconds east of Greenwich or as a name."""
    matches = [_TAIL.fullmatch(tail) for tail in tails]
    reject(np.array([match is None for match in matches])[codes], cells, _NOT_A_TIME)
    halves, zones = [], []
    zone: str | int
    for match in filter(None, matches):
        zone = match["name"] or ""
        if match["sign"]:
            zone = int(match["sign"] + "1") * (int(match["hours"]) * 3600 + int(match["minutes"] or 0) * 60)
        elif str(zone).upper() in _ZONE_HOURS:
            zone = round(_ZONE_HOURS[str(zone).upper()] * 3600)
        halves.append((match["half"] or "").lower())
        zones.append(zone)
    return halves, zones


def _to_utc(times: np.ndarray, zones: list[str | int], codes: np.ndarray, cells: pa.ChunkedArray) -> np.ndarray:
    bare = np.array([zone == "" for zone in zones])[codes]
    if bare.all():
        return times
    if 2 * bare.sum() > len(bare):
        reject(~bare, cells, "has a time zone, and the other times have none")
    reject(bare, cells, "has no time zone, and the other times have one")
    times -= np.array([zone * SECOND if isinstance(zone, int) else 0 for zone in zones])[codes]
    for name in {zone for zone in zones if isinstance(zone, str)}:
        rows = np.array([zone == name for zone in zones])[codes]
        if name not in zoneinfo.available_timezones():
            reject(rows, cells, "has an unknown time zone; write its offset, such as +01:00")
        local = pd.DatetimeIndex(times[rows].view("M8[ns]"))
        times[rows] = local.tz_localize(zoneinfo.ZoneInfo(name), ambiguous="NaT", nonexistent="NaT").asi8
    unclear = times == np.iinfo(np.int64).min
    reject(unclear, cells, "falls in the hour when the clocks change; write its offset, such as +01:00")
    return times


def parse_durations(cells: pa.ChunkedArray) -> np.ndarray:
    """Seconds from texts like ``1:05:30.5`` or ``2 days 01:05:30``, with NaN for empty cells."""
    pattern = r"^(?:(?P<days>\d+) days?,? )?(?P<hours>\d+):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d(?:[.,]\d+)?)$"
    parts = pc.extract_regex(cells, pattern)
    reject(flags(cells.is_valid()) & flags(parts.is_null()), cells, "is not a duration like 1:05:30")
    total = np.zeros(len(cells))
    for name, unit in (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1)):
        digits = pc.utf8_lpad(pc.replace_substring(pc.struct_field(parts, name), ",", "."), 1, "0")
        total += unit * digits.cast(pa.float64()).to_numpy()
    return total
