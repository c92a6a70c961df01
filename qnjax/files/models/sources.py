"""Which sheet of a workbook, or file of a folder, holds which table of a model."""

import difflib
import re
import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path

from qnjax.errors import InputError, QnjaxWarning, in_file
from qnjax.files.archives import plain_name
from qnjax.files.models.columns import ORIGINAL_TABLES, TABLE_FORMS
from qnjax.files.models.guesses import Guess, Guesses
from qnjax.files.models.headings import other_spellings, own_spellings
from qnjax.files.tables.cells import REMARKS, header_key
from qnjax.files.tables.sheets import sheet_heads
from qnjax.files.text import open_text
from qnjax.model.units import split_header

Head = list[list[str]]

_HEAD_ROWS = 10
_PRIVATE = ("_", "#")
IF_PRIVATE = "if it is not part of the model, begin its name with _"
_OWN_NAMES = {header_key(table): table for table in TABLE_FORMS} | {
    **{"station": "stations", "class": "classes", "route": "routes", "service": "services", "list": "lists"}
}
_OTHER_NAMES = {  # these count where our own name is absent
    "stations": ("machines", "workstations", "workcenters", "workcentres"),
    "classes": ("products", "arrivals"),
    "routing": ("moves", "transitions", "fromto", "fromtomatrix", "fromtochart", "routingmatrix"),
}


def first_rows(path: Path, noted: bool = True) -> dict[str, Head]:
    """The first rows of each sheet of a workbook, or of each CSV file of a folder, by its name.

    The workbook counts as an input of the command if `noted`.
    """
    if not path.is_dir():
        with in_file(path):
            return sheet_heads(path, _HEAD_ROWS, noted)
    heads: dict[str, Head] = {}
    for file in sorted(path.iterdir()):
        if plain_name(file).suffix.lower() in (".csv", ".tsv") and not file.name.startswith("."):
            heads[file.name] = []
            # Only a glance, which neither judges the file nor makes it an input.
            with suppress(InputError), warnings.catch_warnings(action="ignore"), open_text(file, noted=False) as stream:
                lines = islice(stream, _HEAD_ROWS)
                heads[file.name] = [[cell.strip('" \n') for cell in re.split("[,;\t|]", line)] for line in lines]
    return heads


def _table_key(path: Path, title: str) -> str:
    return header_key(plain_name(title).stem if path.is_dir() else title)


def _original_names(path: Path, titles: Collection[str]) -> dict[str, str]:
    """The tables that release 0.1.0 would have found among `titles`."""
    names: dict[str, str] = {}
    for title in (title for title in titles if not path.is_dir() or plain_name(title).name == title):
        table = _OWN_NAMES.get(_table_key(path, title), "")
        if table in ORIGINAL_TABLES and names.setdefault(table, title) != title:
            raise InputError(f"{names[table]!r} and {title!r} are the same table; remove one", file=path)
    return names


def _has_our_header(table: str, head: Head) -> bool:
    """Whether a table has headers that only we would write."""
    if table == "maintenance":
        return any(cell.startswith("time_") and cell in own_spellings(table) for row in head for cell in row)
    return table == "other_keys" and head[:1] == [["key", "value"]]


def may_be_original(path: Path, heads: Mapping[str, Head]) -> bool:
    """Whether these tables could have been kept for release 0.1.0, which read fewer sheets and columns."""
    ours = [
        title for title, head in heads.items() if _has_our_header(_OWN_NAMES.get(_table_key(path, title), ""), head)
    ]
    return len(ours) < 2 and {"stations", "classes"} <= _original_names(path, heads).keys()


def _is_part_of_a_model(table: str, head: Head) -> bool:
    """Whether a sheet that is named like `table` is headed like it too."""
    if table not in ORIGINAL_TABLES:
        return _has_our_header(table, head)
    own, other = own_spellings(table), other_spellings(table)
    headers = {header_key(word): header for header in own for word in (*other[header], *own[header])}
    found = [headers.get(header_key(split_header(cell)[0])) for cell in head[0] if cell]
    return 2 * len(set(found) - {None}) > len(found)


def check_own_tables_kept(path: Path) -> None:
    """Refuse to write a model over a sheet or file that has the name of one of our tables, but is the user's own."""
    heads: dict[str, Head] = {}
    with suppress(InputError):  # what is no workbook has no sheets to lose
        heads = first_rows(path, noted=False) if path.exists() else {}
    for title, head in heads.items():
        table = _OWN_NAMES.get(_table_key(path, title))
        is_replaced = not path.is_dir() or title.lower() == f"{table}.csv"
        if table and is_replaced and any(map(any, head)) and not _is_part_of_a_model(table, head):
            cause = f"{title!r} was not written by qnjax, and would be lost; rename it, or write to another name"
            raise InputError(cause, file=path)


def name_tables(path: Path, heads: Mapping[str, Head], guesses: Guesses | None) -> dict[str, str]:
    """The sheet or file for each table that is there. One that looks misspelt is refused.

    Given `guesses`, a sheet that could be the user's own is noted among them.
    """
    names = _original_names(path, heads)
    keys = {title: _table_key(path, title) for title in heads if not title.startswith(_PRIVATE)}
    for known in (_OWN_NAMES, {word: table for table, words in _OTHER_NAMES.items() for word in words}):
        for title, key in keys.items():
            if (table := known.get(key)) and table not in names:
                is_certain = guesses is None or (table == "maintenance" and _has_our_header(table, heads[title]))
                if is_certain or (guesses and guesses.make(Guess(title))):
                    names[table] = title
    for title, key in keys.items():
        tables = ORIGINAL_TABLES if guesses else TABLE_FORMS
        absent = [table for table in tables if table not in names and len(key) < len(table) + 3]
        near = difflib.get_close_matches(key, absent, n=1, cutoff=0.8)
        if near and title not in names.values() and key not in _OWN_NAMES:
            raise InputError(f"unknown table {title!r}; did you mean {near[0]!r}?", file=path)
    for table in ("stations", "classes"):
        if table not in names:
            wanted = f"a file {table}.csv" if path.is_dir() else f"a sheet {table!r}"
            template = "`qnjax example` and then `qnjax convert example/shop.toml shop.xlsx` write a template"
            raise InputError(f"a model needs {wanted}; {template}", file=path)
    return names


def _is_matrix(head: Head, stations: Collection[str]) -> bool:
    """Whether stations head the columns, and also the rows below."""
    top = next((at for at, row in enumerate(head) if sum(cell in stations for cell in row) > 1), len(head))
    return any(cell in stations for row in head[top + 1 :] for cell in row[:2])


def check_unread(path: Path, unread: Mapping[str, Head], stations: Collection[str], needs_routing: bool) -> None:
    """Warn of each unread table that looks like part of the model. If it `needs_routing`, refuse one that has it."""
    values = {header_key(s) for t in TABLE_FORMS for s in sum(own_spellings(t).values(), ())} - {"station", "class"}
    values -= {"name", "value", "key", "start", "list", "step", "from", "to"}
    for title, head in unread.items():
        if title.startswith(_PRIVATE) or header_key(Path(title).stem) in REMARKS:
            continue
        rows = [{header_key(split_header(cell)[0]) for cell in row} for row in head]
        named = [len(set(row) & set(stations)) for row in head]
        is_routing = sum(named) > 1 and (_is_matrix(head, stations) or any({"from", "to"} <= row for row in rows))
        if is_routing:
            cause = f"{title!r} looks like the routing, and is not read; name it 'routing', or {IF_PRIVATE}"
            if needs_routing:
                raise InputError(cause, file=path)
            warnings.warn(f"{path}: {cause}", QnjaxWarning, stacklevel=2)
        elif any(named) and (not path.is_dir() or any(row & values for row in rows)):
            cause = f"{title!r} names stations but is not read, as a model's tables are {', '.join(TABLE_FORMS)}"
            warnings.warn(f"{path}: {cause}; {IF_PRIVATE}", QnjaxWarning, stacklevel=2)
