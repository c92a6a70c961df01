"""Which column of a table holds the dates for which column of times of day."""

from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from qnjax.errors import InputError
from qnjax.files.tables import split_dates


class _Table(Protocol):
    columns: tuple[str, ...]

    def find(self, *aliases: str) -> str | None: ...
    def column(self, name: str) -> str: ...
    def head(self, name: str) -> pa.ChunkedArray: ...
    def cells(self, name: str) -> pa.ChunkedArray: ...
    def error(self, index: int | None, name: str | None, cause: str) -> InputError: ...


class DateColumns(NamedTuple):
    """The dates that a table keeps apart from its times."""

    table: _Table

    def pair(self, name: str) -> tuple[str | None, str] | None:
        """The columns that ``DATE+TIME`` or ``+TIME`` names, or None for any other name."""
        day, plus, time = (part.strip() for part in name.partition("+"))
        is_pair = (
            plus and name not in self.table.columns and self.table.find(time) and (not day or self.table.find(day))
        )
        return (self.table.find(day) if day else None, self.table.column(time)) if is_pair else None

    def halves(self, name: str) -> tuple[str | None, str]:
        """The column of the dates, if they are kept apart, and that of the times, given either."""
        if pair := self.pair(name):
            return pair
        name = self.table.column(name)
        head = self.table.head(name)
        if not (split_dates.holds_clocks(head) or split_dates.holds_days(name, head)):
            return None, name
        heads = {other: self.table.head(other) for other in self.table.columns if self.table.columns.count(other) == 1}
        clocks = [other for other, cells in heads.items() if split_dates.holds_clocks(cells)]
        if name not in clocks:
            own = split_dates.same_event(name, clocks)
            return (name, own[0]) if len(own) == 1 else (None, name)
        days = [other for other, cells in heads.items() if split_dates.holds_days(other, cells)]
        likely = split_dates.dates_for(name, days, clocks)
        if len(likely) == 1 or not days:
            return likely[0] if days else None, name
        cause = f"these times have no dates, and {' or '.join(map(repr, likely or days))} may hold them"
        raise self.table.error(
            None, name, f"{cause}; name the column as '{(likely or days)[0]}+{name}', or as '+{name}' for no dates"
        )

    def joined(self, day: str, name: str) -> pa.ChunkedArray:
        """The timestamps, as text, from the dates in the column `day` and the times in `name`."""
        cells, month, year = self.table.cells, self.table.find("month"), self.table.find("year")
        days = split_dates.compose(cells(year) if year else None, cells(month), cells(day)) if month else cells(day)
        return split_dates.join(days, cells(name))

    def check_unbroken(self, name: str, values: np.ndarray) -> None:
        """Refuse the plain times `values` of the column `name` if they start again each day."""
        table = self.table
        named = [] if self.pair(name) else [day for day in table.columns if split_dates.names_days(day)]
        for day in split_dates.dates_for(name, named, ()):
            if split_dates.holds_days(day, table.head(day)) and split_dates.start_again(values, table.cells(day)):
                cause = f"these numbers start again with each {day!r}; write them as times of day, such as 14:05"
                raise table.error(None, name, f"{cause}, or name the column as '+{name}' for no dates")
