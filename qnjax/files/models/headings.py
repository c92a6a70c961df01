"""Which column of a model's table holds which key, by our own headers and by the words of the shop floor."""

import difflib
import warnings
from collections.abc import Callable, Mapping

from qnjax.errors import QnjaxWarning
from qnjax.files.models.columns import TABLE_FORMS, Field
from qnjax.files.tables.cells import REMARKS, header_key
from qnjax.files.tables.reader import Table
from qnjax.model.schema import refuse_unsupported
from qnjax.model.units import Unit, split_header

_NAMED = {"stations": "station", "classes": "class", "lists": "list"}  # where the first key may be headed "name"
_EVERYDAY = ("std", "mode", "by", "family", "start", "dispatch")  # our own headers, but also those of other things
_VAGUE = ("tools", "time", "duration", "average", "avg", "delay")
_COUNTED = ("machines", "servers", "agents", "tools")
_OTHER_WORDS = {  # by the last part of a key
    "station": ("machine", "workstation", "work center", "work centre", "tool group", "resource", "station name"),
    "class": ("product", "part", "job class", "class name"),
    "from": ("from station",),
    "to": ("to station",),
    "servers": tuple(f"{count}{things}" for things in _COUNTED for count in ("", "number of ", "no of ", "num ")),
    "mean": ("average", "avg", "mean time", "time", "duration"),
    "std": ("std dev", "stdev", "sd", "standard deviation", "sigma"),
    "low": ("min", "minimum"),
    "mode": ("most likely",),
    "high": ("max", "maximum"),
    "law": ("distribution",),
}
_WHOLE_WORDS = {
    "service_mean": ("process time", "processing time", "mean service time", "mean process time"),
    "batch_max": ("batch size", "max batch"),
    "batch_min": ("min batch",),
}


def own_spellings(name: str) -> dict[str, tuple[str, ...]]:
    """Our own headers for each column of the table `name`."""
    form = TABLE_FORMS[name]
    keys = {key: (key, "name") if _NAMED.get(name) == key else (key,) for key in form.keys}
    return keys | {field.header: field.spellings for field in form.fields}


def other_spellings(name: str) -> dict[str, tuple[str, ...]]:
    """Other words for the columns of the table `name`, which count where our own header is absent."""
    form = TABLE_FORMS[name]
    return {key: _OTHER_WORDS.get(key, ()) for key in form.keys} | {f.header: _words_for(f) for f in form.fields}


def _words_for(field: Field) -> tuple[str, ...]:
    *parents, key = field.path
    stems = [spelling.removesuffix(key) for spelling in field.spellings]
    words = [stem + word for stem in stems for word in _OTHER_WORDS.get(key, ())]
    if parents[:1] == ["arrival"] and key == "mean":  # an "arrival time" or an "average" may be many things
        return ("interarrival time", "mean interarrival time", "time between arrivals")
    alone = ["_".join(parents)] if parents and key == "mean" else []  # "delay" for "delay_mean"
    return (*words, *alone, *_WHOLE_WORDS.get(field.header, ()))


def header_unit(table: Table, column: str, field: Field) -> Unit | None:
    """The unit in the header of a `field`. There is none in ``calendar_hours``, nor where ``min`` is the least."""
    key, unit = header_key(column), table.unit(column)
    least = (spelling.removesuffix("low") + "min" for spelling in field.spellings if spelling.endswith("low"))
    return None if unit != ("share", "%") and key in map(header_key, (*field.spellings, *least)) else unit


def match_columns(table: Table, name: str, may_guess: Callable[[str], bool] = lambda _: True) -> dict[str, str]:
    """The table's own header for each of ours that it has. Refuses or warns of the columns that are left.

    `may_guess` is asked before a column is taken that could also be the user's own.
    """
    own = own_spellings(name)
    keys = {column: header_key(column) for column in table.columns}
    certain = {header_key(spelling) for options in own.values() for spelling in options}.difference(_EVERYDAY)
    columns: dict[str, str] = {}
    for spellings in (own, other_spellings(name)):
        known = {header_key(spelling): header for header, options in spellings.items() for spelling in options}
        for column, key in keys.items():
            bare, unit = split_header(column)
            is_minutes = unit and key.endswith("min") and key != "batchmin" and f"{key[:-3]}max" not in keys.values()
            header = (not is_minutes and known.get(key)) or known.get(header_key(bare))
            if not header or column in columns.values() or (header in columns and spellings is not own):
                continue
            if key not in certain and not may_guess(column):
                continue
            if header not in columns:
                columns[header] = table.column(column)
            else:
                raise table.error(None, column, f"it says the same as the column {columns[header]!r}; remove one")
    _check_other_columns(table, columns, name)
    return columns


def warn_of_vague_headers(table: Table, columns: Mapping[str, str]) -> None:
    """Say what is made of a column whose header could as well be that of something else."""
    for header, column in columns.items():
        if header_key(split_header(column)[0]) in _VAGUE:
            cause = f"this is read as {header}; head it so to confirm that, or 'notes' to leave it out"
            warnings.warn(str(table.error(None, column, cause)), QnjaxWarning, stacklevel=2)


def _check_other_columns(table: Table, columns: Mapping[str, str], form: str) -> None:
    """Refuse a column that was meant to count, and warn of any other that is not a remark."""
    known = {header_key(spelling): header for header, options in own_spellings(form).items() for spelling in options}
    later = {field.header for field in TABLE_FORMS[form].fields if not field.is_original}
    original = {key: header for key, header in known.items() if header not in later}
    for name in table.columns:
        key = header_key(name)
        if name in columns.values() or key in REMARKS:
            continue
        try:
            refuse_unsupported({"_".join(name.lower().split()): None})
        except ValueError as error:
            raise table.error(None, name, str(error)) from None
        meant, meant_before = _meant(key, known), _meant(key, original)
        hint = f"; did you mean {meant!r}?" if meant and meant not in columns and key not in known else ""
        if meant_before and meant_before not in columns:
            raise table.error(None, name, "unknown column" + (hint or f"; did you mean {meant_before!r}?"))
        homes = [other for other in TABLE_FORMS if key in map(header_key, own_spellings(other))]
        cause = f"this column belongs in the table {homes[0]!r}" if homes else "this is not a column of a model"
        if key not in known:  # otherwise it is a guess that was taken back, which has its own warning
            warnings.warn(str(table.error(None, name, f"{cause}, so it is ignored{hint}")), QnjaxWarning, 2)


def _meant(key: str, known: Mapping[str, str]) -> str | None:
    """The header that `key` may be a slip for."""
    near = difflib.get_close_matches(key, known, n=1, cutoff=0.75)
    near = near or sorted((start for start in known if len(start) > 3 and key.startswith(start)), key=len)[-1:]
    return known[near[0]] if near else None
