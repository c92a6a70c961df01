"""Instants that a table keeps in two columns: a date, and a time of day."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qnjax.files.tables.cells import CellError, header_key

_CLOCK = r"^\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([A-Za-z+\-].*)?$"
_MIDNIGHT = r"[T ]0?0:00(:00([.,]0+)?)?Z?$"
_DATE = r"^(\w{3,9},? )?(\d{1,4}[-/. ]\w{1,9}[-/. ]+\d{1,4}\.?|\w{3,9} \d{1,2},? \d{4}|\d{4}年\d+月\d+日)$"
_DATE_WORDS = "date|day|datum|fecha|data|jour|tag|dt"
_TIME_WORDS = "timeofday|time|uhrzeit|zeit|hora|heure|clock|tm"
_OF_THE_ROW = ("", "work", "working", "shift", "log", "event", "production", "business", "calendar", "visit", "call")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_WEEKDAY = f"(?i)^({'|'.join(_WEEKDAYS)})[a-z]*\\.?$"
_EXCEL_1970, _FIRST_MONDAY = 25_569, 4


def _head(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    return cells.drop_null().slice(0, 1000).cast(pa.string())


def _mostly(texts: pa.ChunkedArray, pattern: str, share: float = 0.5) -> bool:
    return (pc.sum(pc.match_substring_regex(texts, pattern)).as_py() or 0) > share * len(texts)


def holds_clocks(cells: pa.ChunkedArray) -> bool:
    """Whether the cells are times of day without dates."""
    return pa.types.is_time(cells.type) or (pa.types.is_string(cells.type) and _mostly(_head(cells), _CLOCK))


def names_days(name: str) -> bool:
    """Whether a header says that its column holds dates or numbered days."""
    return re.search(f"^({_DATE_WORDS})|({_DATE_WORDS})$", header_key(name)) is not None


def holds_days(name: str, cells: pa.ChunkedArray) -> bool:
    """Whether the cells are dates without times of day, or under a header such as ``day`` numbers or weekdays."""
    if pa.types.is_nested(cells.type) or pa.types.is_binary(cells.type):
        return False
    texts = pc.replace_substring_regex(_head(cells), _MIDNIGHT, "")
    is_counted = names_days(name) and (_stem(name) in _OF_THE_ROW or "date" in header_key(name))
    return _mostly(texts, _DATE, 0.9) or (is_counted and _mostly(texts, rf"^\d{{1,8}}$|{_WEEKDAY}", 0.9))


def _stem(name: str) -> str:
    words = f"{_TIME_WORDS}|{_DATE_WORDS}"
    return re.sub(f"^({words})(of)?|({words})$", "", header_key(name))


def same_event(name: str, others: Collection[str]) -> list[str]:
    """Those of `others` whose headers differ from `name` only in a word such as ``date`` or ``time``."""
    return [other for other in others if _stem(other) == _stem(name)]


def dates_for(clock: str, days: Collection[str], clocks: Collection[str]) -> list[str]:
    """The columns among `days` that may date the column `clock`: its own, the row's, or another clock's."""
    of_row = [day for day in days if _stem(day) in _OF_THE_ROW]
    return same_event(clock, days) or of_row or [day for day in days if same_event(day, clocks)]


def compose(year: pa.ChunkedArray | None, month: pa.ChunkedArray, day: pa.ChunkedArray) -> pa.ChunkedArray:
    """Dates from a column for each of their parts, if `day` holds days of the month. Otherwise `day` itself."""
    if not _mostly(_head(day), r"^\d\d?$", 0.9):
        return day
    if year is None:
        raise CellError(0, "the table has a column of days and one of months; add one of years")
    return pc.binary_join_element_wise(
        *(pc.fill_null_forward(part.cast(pa.string())) for part in (year, month, day)), "-"
    )


def start_again(values: np.ndarray, days: pa.ChunkedArray) -> bool:
    """Whether plain times start again each day: most days then cover most of the range of them all."""
    by_day = pd.Series(values).groupby(days.cast(pa.string()).to_numpy())
    spans = by_day.max() - by_day.min()
    return len(spans) > 1 and spans.quantile(0.5, "lower") > 0.6 * (np.nanmax(values) - np.nanmin(values))


def join(days: pa.ChunkedArray, clocks: pa.ChunkedArray) -> pa.ChunkedArray:
    """Timestamps as text. An empty date repeats the one above, as where each day is written once."""
    texts = pc.replace_substring_regex(pc.fill_null_forward(days.cast(pa.string())), _MIDNIGHT, "")
    texts = pc.replace_substring_regex(texts, r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3")
    if pc.all(pc.match_substring_regex(texts, _WEEKDAY)).as_py():
        weekdays = pc.index_in(pc.utf8_lower(pc.utf8_slice_codeunits(texts, 0, 3)), pa.array(_WEEKDAYS))
        if (back := np.diff(weekdays.fill_null(0).to_numpy()) < 0).any():
            raise CellError(int(back.argmax()) + 1, "the weekdays start again here, in an unknown week; give the dates")
        texts = pc.add(weekdays, np.int32(_FIRST_MONDAY)).cast(pa.string())
    if pc.all(pc.match_substring_regex(texts, r"^\d{1,5}$")).as_py():
        counts = texts.cast(pa.int32())
        since_1970 = pc.subtract(counts, np.int32(_EXCEL_1970 if pc.min(counts).as_py() > _EXCEL_1970 else 0))
        texts = since_1970.cast(pa.date32()).cast(pa.string())
    return pc.binary_join_element_wise(texts.fill_null("(no date)"), clocks.cast(pa.string()), " ")
