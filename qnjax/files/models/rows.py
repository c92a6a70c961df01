"""The rows of a model's tables, each as its keys and its part of the model document."""

import math
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from qnjax.errors import InputError, QnjaxWarning, suggest
from qnjax.files.models.columns import ORIGINAL_TABLES, TABLE_FORMS, Field, cell_to_name
from qnjax.files.models.guesses import Guess, Guesses
from qnjax.files.models.headings import (
    header_unit,
    match_columns,
    other_spellings,
    own_spellings,
    warn_of_vague_headers,
)
from qnjax.files.models.matrices import is_matrix, read_matrix, station_of
from qnjax.files.models.sources import IF_PRIVATE, first_rows, may_be_original, name_tables
from qnjax.files.tables.reader import Table, read_table
from qnjax.model.units import Unit, dimension_of, unit_name, write_quantity

_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Row(NamedTuple):
    """A row: the cells that say what it is about, and the rest nested as the schema is."""

    table: Table
    position: int
    columns: Mapping[str, str]  # the table's own header for each of ours that it has
    keys: dict[str, Any]
    part: dict[str, Any]

    def error(self, header: str | None, cause: str) -> InputError:
        """An error about this row, or about its cell under `header`."""
        return self.table.error(self.position, self.columns.get(header or ""), cause)

    def key(self, header: str) -> Any:
        """A key that must be there."""
        if self.keys[header] is None:
            raise self.error(header, f"the row needs a value under {header!r}")
        return self.keys[header]


class Source:
    """The tables in a workbook or a folder."""

    def __init__(self, path: Path, guesses: Guesses) -> None:
        self.path = path
        self.decimal: str | None = None
        self.time_unit: str | None = None
        self.lists: dict[str, list[Any]] = {}
        heads = first_rows(path)
        self.guesses = guesses if may_be_original(path, heads) else None
        self.names = name_tables(path, heads, self.guesses)
        known = {*self.names.values(), *(guess.title for guess in guesses.withdrawn)}
        self.unread = {title: head for title, head in heads.items() if title not in known}

    def read_decimal(self) -> None:
        """Take the decimal mark from the table 'model', if it states one. Every number may depend on it."""
        table = self._table("model") if "model" in self.names else None
        if table and (column := table.find("decimal")):
            self.decimal = self._values(table, column, "name")[0]
            if self.decimal not in (None, ".", ","):
                raise table.error(0, column, "it must be '.' or ','")

    def _table(self, name: str, stations: Collection[str] = ()) -> Table:
        spellings = (*own_spellings(name).values(), *other_spellings(name).values(), stations)
        file, sheet = (self.path / self.names[name], None) if self.path.is_dir() else (self.path, self.names[name])
        return read_table(file, sheet=sheet, decimal=self.decimal, expected=[s for some in spellings for s in some])

    def rows(self, name: str, stations: Collection[str] = (), needed: bool = False) -> Iterator[Row]:
        """The rows of the table `name`: none if it is absent. Given the `stations`, it may be a matrix of moves.

        Moves that are `needed` are refused if they have no header, since all of them would be ignored.
        """
        if name not in self.names:
            return
        table, title = self._table(name, stations), self.names[name]
        if len(table) and self.guesses and Guess(title) in self.guesses.made:
            surely = "head its times 'time_mean'" if name == "maintenance" else f"name it {name!r}"
            surely = f"to say that it is, {surely}; " * (name != "other_keys")
            message = f"{self.path}: {title!r} is read as the model's table {name!r}; {surely}{IF_PRIVATE}"
            warnings.warn(message, QnjaxWarning, stacklevel=2)
        if needed and len(table) and table.unnamed == table.columns:
            forms = "from, to and probability, or for a matrix 'from' and then the stations"
            raise table.error(None, None, f"found no header; it holds {forms} ({', '.join([*stations][:3])}, ...)")
        try:
            yield from self._moves(table, stations) if is_matrix(table, stations) else self._rows(table, name)
        except InputError as error:
            error.cause = error.cause.replace("(--decimal)", "in a column 'decimal' of the table 'model'")
            raise

    def _moves(self, table: Table, stations: Collection[str]) -> Iterator[Row]:
        """A from-to matrix, as a row for each of its cells that is not 0."""
        columns, shares = read_matrix(table, stations)
        names = {key: self._values(table, columns.get(key), "name") for key in ("class", "from", "dispatch")}
        job = None
        for index, (own, origin, dispatch) in enumerate(zip(*names.values(), strict=True)):
            job = own or job
            if origin not in stations and (origin or "").lower() in ("total", "sum"):
                continue
            for target, share in ((target, float(column[index])) for target, column in shares.items() if column[index]):
                keys = {"class": job, "from": origin, "to": station_of(target, stations)}
                row = Row(table, index, columns | {"probability": target}, keys, {"probability": share})
                row.key("from")
                if dispatch:
                    self._put(row, Field(("dispatch",), "keyword"), dispatch)
                yield row

    def _rows(self, table: Table, name: str) -> Iterator[Row]:
        guesses, layout = self.guesses or Guesses(), TABLE_FORMS[name]
        columns = match_columns(table, name, lambda column: guesses.make(Guess(self.names[name], column)))
        if self.guesses and name in ORIGINAL_TABLES:
            warn_of_vague_headers(table, columns)
        units = {f: header_unit(table, columns[f.header], f) for f in layout.fields if f.header in columns}
        for field, unit in units.items():
            if unit and name != "lists" and unit.dimension != dimension_of((name, *field.path)):
                raise table.error(None, columns[field.header], f"{field.header} cannot be given in '{unit}'")
        keys = {
            key: self._values(table, columns.get(key), "number" if key == "step" else "name") for key in layout.keys
        }
        fields = {f: self._values(table, columns[f.header], f.kind, unit) for f, unit in units.items()}
        self._warn_of_plain_times(table, columns, units, fields)
        for index in range(len(table)):
            row = Row(table, index, columns, {key: values[index] for key, values in keys.items()}, {})
            for field, values in fields.items():
                if values[index] is not None:
                    self._put(row, field, values[index])
            if row.part or any(key is not None for key in row.keys.values()):  # not just a remark
                yield row

    def _warn_of_plain_times(
        self, table: Table, columns: Mapping[str, str], units: Mapping[Field, Unit | None], fields: Mapping[Field, Any]
    ) -> None:
        """A plain ``std dev`` beside ``mean (s)`` counts in the model's unit, which may well not be what is meant."""
        if not (ours := unit_name(self.time_unit)):
            return
        others = {
            f.path[:-1]: f for f, unit in units.items() if unit and unit.dimension == "time" and unit.name != ours
        }
        for field, values in fields.items():
            is_plain = dimension_of(field.path) == "time" and any(x and isinstance(x, int | float) for x in values)
            if is_plain and (other := others.get(field.path[:-1])):
                cause = (
                    f"this has no unit, so it is in {ours!r}, unlike {columns[other.header]!r}; add one to its header"
                )
                warnings.warn(str(table.error(None, columns[field.header], cause)), QnjaxWarning, stacklevel=2)

    def _values(self, table: Table, column: str | None, kind: str, header: Unit | None = None) -> list[Any]:
        if column is None:
            return [None] * len(table)
        if kind != "number":
            texts = table.texts(column, optional=True)
            return [cell_to_name(text) if isinstance(text, str) else None for text in texts]
        numbers, codes, units = table.measures(column)
        units[0] = units[0] and header
        values = [
            None if math.isnan(x) else int(x) if x.is_integer() and abs(x) < 1e15 else x for x in numbers.tolist()
        ]
        pairs = zip(values, (units[code] for code in codes), strict=True)
        return [write_quantity(value, unit) if unit and value is not None else value for value, unit in pairs]

    def _put(self, row: Row, field: Field, value: Any) -> None:
        if field.kind == "keyword":
            value = re.sub(r"(?<=\w)[ _](?=robin)", "-", value.lower())
        elif field.kind == "flag":
            if value.lower() not in _FLAGS:
                raise row.error(field.header, f"{value!r} should be true or false")
            value = _FLAGS[value.lower()]
        elif field.kind == "list":
            if value not in self.lists:
                raise row.error(field.header, f"the table 'lists' has no list {value!r}{suggest(value, self.lists)}")
            value = self.lists[value]
        part = row.part
        for key in field.path[:-1]:
            part = part.setdefault(key, {})
            if not isinstance(part, dict):
                raise row.error(field.header, f"give {key} or {field.header}, not both")
        part[field.path[-1]] = value
