"""Routing as a from-to matrix: a row for each station that jobs leave, and a column for each that they go to."""

import re
from collections.abc import Collection

import numpy as np

from qnjax.errors import suggest
from qnjax.files.models.columns import cell_to_name
from qnjax.files.tables.cells import REMARKS, header_key
from qnjax.files.tables.reader import Table

_EXITS = ("exit", "out", "leave", "leaves", "sink", "done", "end", "finished", "ship")
_TOTALS = ("total", "sum")


def station_of(header: str, stations: Collection[str]) -> str:
    """The station that a header names, as do ``saw``, ``To saw`` and ``saw (%)``."""
    name = cell_to_name(header)
    return name if name in stations else cell_to_name(re.sub(r"(?i)^to:?\s+|\s*[(\[]%[)\]]$", "", header))


def is_matrix(table: Table, stations: Collection[str]) -> bool:
    """Whether a table of routing has stations for headers, and not a column ``to``."""
    headers = {station_of(name, stations).casefold() for name in table.columns}
    return not (table.find("to") and table.find("from")) and any(name.casefold() in headers for name in stations)


def read_matrix(table: Table, stations: Collection[str]) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    """The columns that hold ``class``, ``from`` and ``dispatch``, and the probabilities under each station's name.

    With a column for the jobs that leave, the cells may be counts or percentages, since each row's total is known.
    """
    targets = [name for name in table.columns if station_of(name, stations) in stations]
    rest = [name for name in table.columns if name not in targets and header_key(name) not in REMARKS]
    columns = {header_key(name): name for name in rest if header_key(name) in ("class", "dispatch")}
    rest = [name for name in rest if name not in columns.values() and header_key(name) not in _TOTALS]
    exits = [name for name in rest if header_key(name) in set(_EXITS).difference(map(header_key, stations))]
    rest = [name for name in rest if name not in exits]
    if not rest:
        raise table.error(None, None, "a from-to matrix needs a first column that names the station of each row")
    if len(rest) > 1:
        raise table.error(None, rest[1], f"unknown station {rest[1]!r}{suggest(rest[1], stations)}")
    if header_key(rest[0]) in ("to", "tofrom", "tostation"):
        cause = (
            "each row must be a station that jobs leave; if so head this column 'from', and if not transpose the matrix"
        )
        raise table.error(None, rest[0], cause)
    if not targets:
        raise table.error(None, rest[0], f"unknown station {rest[0]!r}{suggest(rest[0], stations)}")
    cells = {
        name: table.entries(name, percent="%" in rest[0] or name.endswith(("(%)", "[%]")))
        for name in (*targets, *exits)
    }
    totals, largest = sum(cells.values()), np.max(list(cells.values()), axis=0)
    scale = np.ones(len(table))
    if exits and largest.max(initial=0) > 1:
        scale, values = np.where(totals > 0, totals, 1.0), np.array(list(cells.values()))
        if (values > 1).sum() == 1 and ((values > 0) & (values < 1)).any() and not np.any(abs(totals - 100) < 1.1):
            cause = "a probability is at most 1, and the other cells are probabilities rather than counts"
            raise table.error(int(largest.argmax()), None, cause)
    elif exits and (wrong := (np.abs(totals - 1) > 0.011) & (totals > 0)).any():
        row = int(wrong.argmax())
        raise table.error(row, None, f"with {exits[0]!r}, the row should sum to 1, not {np.asarray(totals)[row]:g}")
    elif (largest > scale).any():
        cause = (
            "a probability is at most 1; write 70% with its sign, or for counts add a column 'exit' of jobs that leave"
        )
        raise table.error(int((largest > scale).argmax()), None, cause)
    return columns | {"from": rest[0]}, {name: cells[name] / scale for name in targets}
