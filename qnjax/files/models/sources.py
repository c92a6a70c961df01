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
from qnjax.files.models.columns import TABLE_FORMS
from qnjax.files.models.headings import own_spellings
from qnjax.files.tables.cells import REMARKS, header_key
from qnjax.files.tables.sheets import sheet_heads
from qnjax.files.text import open_text
from qnjax.model.units import split_header

Head = list[list[str]]

_HEAD_ROWS = 10
_OWN_NAMES = {header_key(table): table for table in TABLE_FORMS} | {
    **{"station": "stations", "class": "classes", "route": "routes", "service": "services", "list": "lists"}
}
_OTHER_NAMES = {  # these count where our own name is absent
    "stations": ("machines", "workstations", "workcenters", "workcentres"),
    "classes": ("products", "arrivals"),
    "routing": ("moves", "transitions", "fromto", "fromtomatrix", "fromtochart", "routingmatrix"),
}


def first_rows(path: Path) -> dict[str, Head]:
    """The first rows of each sheet of a workbook, or of each CSV file of a folder, by its name."""
    if not path.is_dir():
        with in_file(path):
            return sheet_heads(path, _HEAD_ROWS)
    heads: dict[str, Head] = {}
    for file in sorted(path.iterdir()):
        if plain_name(file).suffix.lower() in (".csv", ".tsv") and not file.name.startswith("."):
            heads[file.name] = []
            # Only a glance, which neither judges the file nor makes it an input.
            with suppress(InputError), warnings.catch_warnings(action="ignore"), open_text(file, noted=False) as stream:
                lines = islice(stream, _HEAD_ROWS)
                heads[file.name] = [[cell.strip('" \n') for cell in re.split("[,;\t|]", line)] for line in lines]
    return heads


def name_tables(path: Path, titles: Collection[str]) -> dict[str, str]:
    """The sheet or file, among `titles`, for each table that is there. One that looks misspelt is refused."""
    keys = {title: header_key(plain_name(title).stem if path.is_dir() else title) for title in titles}
    names: dict[str, str] = {}
    for title, key in keys.items():
        if key in _OWN_NAMES and names.setdefault(_OWN_NAMES[key], title) != title:
            raise InputError(f"{names[_OWN_NAMES[key]]!r} and {title!r} are the same table; remove one", file=path)
    for title, key in keys.items():
        names |= {table: title for table, others in _OTHER_NAMES.items() if key in others and table not in names}
    for title, key in keys.items():
        absent = [table for table in TABLE_FORMS if table not in names and len(key) < len(table) + 3]
        near = difflib.get_close_matches(key, absent, n=1, cutoff=0.8)
        if near and title not in names.values():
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
    """Warn of each unread table that looks like part of the model, and refuse one that looks like its lost routing."""
    values = {header_key(s) for t in TABLE_FORMS for s in sum(own_spellings(t).values(), ())} - {"station", "class"}
    values -= {"name", "value", "key", "start", "list", "step", "from", "to"}
    for title, head in unread.items():
        if title.startswith(("_", "#")) or header_key(Path(title).stem) in REMARKS:
            continue
        rows = [{header_key(split_header(cell)[0]) for cell in row} for row in head]
        named = [len(set(row) & set(stations)) for row in head]
        is_routing = sum(named) > 1 and (_is_matrix(head, stations) or any({"from", "to"} <= row for row in rows))
        remedy = "if it is not part of the model, begin its name with _"
        if is_routing and needs_routing:
            raise InputError(
                f"{title!r} looks like the routing, and is not read; name it 'routing', or {remedy}", file=path
            )
        if is_routing or (any(named) and (not path.is_dir() or any(row & values for row in rows))):
            cause = f"{title!r} names stations but is not read, as a model's tables are {', '.join(TABLE_FORMS)}"
            warnings.warn(f"{path}: {cause}; {remedy}", QnjaxWarning, stacklevel=2)
