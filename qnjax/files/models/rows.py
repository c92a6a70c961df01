"""The rows of a model's tables, each as its keys and its part of the model document."""

import difflib
import math
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from qnjax.errors import InputError, QnjaxWarning, in_file, suggest
from qnjax.files.models.columns import TABLE_FORMS, Field, cell_to_name
from qnjax.files.tables.cells import REMARKS, header_key
from qnjax.files.tables.reader import Table, read_table
from qnjax.files.tables.sheets import sheet_names
from qnjax.model.schema import refuse_unsupported

_SINGULAR = {"station": "stations", "class": "classes", "route": "routes", "service": "services", "list": "lists"}
_NAMED = {"stations": "station", "classes": "class", "lists": "list"}  # where the first key may be headed "name"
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

    def __init__(self, path: Path) -> None:
        self.path = path
        self.decimal: str | None = None
        self.lists: dict[str, list[float]] = {}
        self.is_folder = path.is_dir()
        if self.is_folder:
            files = sorted(file for file in path.iterdir() if file.suffix.lower() in (".csv", ".tsv"))
            self.names = self._known({file.name: file.stem for file in files if not file.name.startswith(".")})
        else:
            with in_file(path):
                self.names = self._known({name: name for name in sheet_names(path)})

    def _known(self, titles: dict[str, str]) -> dict[str, str]:
        """The sheet or file for each table that is there. Others are ignored, unless they look misspelt."""
        names: dict[str, str] = {}
        keys = {name: _SINGULAR.get(header_key(title), header_key(title)) for name, title in titles.items()}
        for name, key in keys.items():
            if key in TABLE_FORMS and names.setdefault(key, name) != name:
                raise InputError(f"{names[key]!r} and {name!r} are the same table; remove one", file=self.path)
        for name, key in keys.items():
            near = difflib.get_close_matches(key, TABLE_FORMS.keys() - names.keys(), n=1, cutoff=0.8)
            if near and key not in TABLE_FORMS:
                raise InputError(f"unknown table {name!r}; did you mean {near[0]!r}?", file=self.path)
        for table in ("stations", "classes"):
            if table not in names:
                wanted = f"a file {table}.csv" if self.is_folder else f"a sheet {table!r}"
                raise InputError(f"a model needs {wanted}; `qnjax convert` writes a template", file=self.path)
        return names

    def rows(self, name: str) -> Iterator[Row]:
        """The rows of the table `name`: none if it is absent."""
        if name not in self.names:
            return
        layout = TABLE_FORMS[name]
        spellings: dict[str, tuple[str, ...]]
        spellings = {key: (key, "name") if _NAMED.get(name) == key else (key,) for key in layout.keys}
        spellings |= {field.header: field.spellings for field in layout.fields}
        expected = [spelling for options in spellings.values() for spelling in options]
        file, sheet = (self.path / self.names[name], None) if self.is_folder else (self.path, self.names[name])
        table = read_table(file, sheet=sheet, decimal=self.decimal, expected=expected)
        columns = {header: found for header, options in spellings.items() if (found := table.find(*options))}
        _check_other_columns(table, columns, spellings)
        keys = {
            key: self._values(table, columns.get(key), "number" if key == "step" else "name") for key in layout.keys
        }
        fields = {f: self._values(table, columns[f.header], f.kind) for f in layout.fields if f.header in columns}
        for index in range(len(table)):
            row = Row(table, index, columns, {key: values[index] for key, values in keys.items()}, {})
            for field, values in fields.items():
                if values[index] is not None:
                    self._put(row, field, values[index])
            if row.part or any(key is not None for key in row.keys.values()):  # not just a remark
                yield row

    def _values(self, table: Table, column: str | None, kind: str) -> list[Any]:
        if column is None:
            return [None] * len(table)
        if kind != "number":
            texts = table.texts(column, optional=True)
            return [cell_to_name(text) if isinstance(text, str) else None for text in texts]
        try:
            numbers = table.numbers(column, optional=True, infinite=True).tolist()
        except InputError as error:
            error.cause = error.cause.replace("(--decimal)", "in a column 'decimal' of the table 'model'")
            raise
        return [None if math.isnan(x) else int(x) if x.is_integer() and abs(x) < 1e15 else x for x in numbers]

    def _put(self, row: Row, field: Field, value: Any) -> None:
        if field.kind == "keyword":
            value = value.lower()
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
        part[field.path[-1]] = value


def _check_other_columns(table: Table, columns: Mapping[str, str], spellings: Mapping[str, tuple[str, ...]]) -> None:
    """Refuse a column that was meant to count, and warn of any other that is not a remark."""
    known = {header_key(spelling): header for header, options in spellings.items() for spelling in options}
    for name in table.columns:
        key = header_key(name)
        if name in columns.values() or key in REMARKS:
            continue
        try:
            refuse_unsupported({"_".join(name.lower().split()): None})
        except ValueError as error:
            raise table.error(None, name, str(error)) from None
        if key in known:
            raise table.error(None, name, f"it says the same as the column {columns[known[key]]!r}; remove one")
        near = difflib.get_close_matches(key, known, n=1, cutoff=0.75)
        near = near or sorted((start for start in known if len(start) > 3 and key.startswith(start)), key=len)[-1:]
        if near and known[near[0]] not in columns:
            raise table.error(None, name, f"unknown column; did you mean {known[near[0]]!r}?")
        warnings.warn(
            str(table.error(None, name, "this is not a column of a model, so it is ignored")), QnjaxWarning, 2
        )
