"""Writing a model as tables: an .xlsx workbook, or a folder of CSV files."""

import functools
import json
from collections.abc import Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from qnjax.atomic import replacing
from qnjax.errors import InputError, in_file
from qnjax.files.models.columns import TABLE_FORMS, Field, name_to_cell
from qnjax.files.models.other_keys import spread
from qnjax.files.models.sources import check_own_tables_kept
from qnjax.files.tables.writer import check_table_path, csv_text
from qnjax.files.tables.xlsx_writer import write_sheets
from qnjax.model.times import BOUNDS
from qnjax.model.units import Place, parse_quantity, write_quantity

Sheets = dict[str, tuple[list[str], list[list[Any]]]]


def write_model_tables(document: Mapping[str, Any], path: str | PathLike[str]) -> None:
    """Write a valid model document to a workbook if `path` ends in .xlsx, and otherwise to a folder.

    Every table is written, if only as a header: it serves as a template, and no table of an older model stays behind.
    """
    check_own_tables_kept(Path(path))
    sheets = _Tables(document).sheets()
    if Path(path).suffix.lower() != ".xlsx":
        _write_folder(sheets, Path(path))
        return
    check_table_path(path, max(len(rows) for _, rows in sheets.values()), sheets=sheets)
    with in_file(path), replacing(path) as temporary:
        write_sheets(sheets, temporary)


def _write_folder(sheets: Sheets, folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make this folder: {error.strerror}", file=folder) from None
    existing = {file.name.lower(): file for file in folder.iterdir()}
    with ExitStack() as stack:  # no file is replaced until all are written
        for name, (header, rows) in sheets.items():
            text = csv_text(pd.DataFrame(rows, columns=header))
            temporary = stack.enter_context(replacing(existing.get(f"{name}.csv", folder / f"{name}.csv")))
            temporary.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # Excel needs the mark


@functools.cache
def _by_path(table: str) -> dict[tuple[str, ...], Field]:
    return {field.path: field for field in TABLE_FORMS[table].fields}


def _named(row: dict[str, Any]) -> dict[str, Any]:
    return {key: name_to_cell(cell) if isinstance(cell, str) else cell for key, cell in row.items()}


def _number(value: Any) -> float | str:
    """A number, or one with its unit as text."""
    if not isinstance(value, str) or (quantity := parse_quantity(value)) is None:
        return float(value)
    number, unit = quantity
    if unit.dimension == "share":
        return float(number / 100)
    return write_quantity(int(number) if number.denominator == 1 else float(number), unit)


class _Tables:
    """A document, spread over rows. Each value is taken out as it is written, and what is left goes by its path."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self.rows: dict[str, list[dict[str, Any]]] = {table: [] for table in TABLE_FORMS}
        self.list_count = 0
        model = json.loads(json.dumps(document))  # a copy, in which no two places share a table
        for name, station in model.pop("stations").items():
            for number, plan in enumerate(station.pop("maintenance", None) or ()):
                self.add("maintenance", (name,), plan, ("stations", name, "maintenance", number))
            self.add("stations", (name,), station, ("stations", name))
        for name, job in model.pop("classes").items():
            self.add_class(name, job)
        self.add("model", (), model, ())

    def add_class(self, name: str, job: dict[str, Any]) -> None:
        place = ("classes", name)
        route, arrivals, routing, services = (
            job.pop(key, None) or {} for key in ("route", "arrivals", "routing", "service")
        )
        for number, step in enumerate(route):
            parts = {"station": step} if isinstance(step, str) else step
            self.add("routes", (name, number, parts.pop("station")), parts, (*place, "route", number))
        for station, row in routing.items():
            for target, probability in row.items():
                move = {"probability": probability, "dispatch": (job.get("dispatch") or {}).pop(station, None)}
                self.add("routing", (name, station, target), move, (*place, "routing", station, target))
        for station, service in services.items():
            self.add("services", (name, station), service, (*place, "service", station), "service")
        first = len(self.rows["classes"])
        for station, arrival in arrivals.items():
            self.add("classes", (name, station), arrival, (*place, "arrivals", station), "arrival")
        self.add("classes", (name, None), job, place)
        if arrivals:  # the class's own keys go on the row of its first stream
            self.rows["classes"][first] = self.rows["classes"].pop() | self.rows["classes"][first]

    def add(self, table: str, keys: tuple[Any, ...], part: dict[str, Any], place: Place, under: str = "") -> None:
        """Write `part`, which is at `place` in the document, as a row. Its columns may begin with `under`."""
        row = dict(zip(TABLE_FORMS[table].keys, keys, strict=True))
        fields = _by_path(table)

        def take(value: Any, path: tuple[str, ...], place: Place) -> None:
            if path[-1:] == ("trace",) and isinstance(value, str):
                value = {"file": value}
            if isinstance(value, dict):
                for key, item in value.items():
                    ours = BOUNDS[key] if key in BOUNDS and (*path, key) not in fields else key
                    take(item, (*path, ours), (*place, key))
            elif value is not None and path in fields:
                row[fields[path].header] = self.cell(fields[path], value)
            elif value is not None:
                self.rows["other_keys"] += [_named({"key": at, "value": text}) for at, text in spread(place, value)]

        take(part, (under,) if under else (), place)
        self.rows[table].append(_named(row))

    def cell(self, field: Field, value: Any) -> Any:
        if field.kind == "list":
            self.list_count += 1
            name = f"{field.path[-1]} {self.list_count}"
            self.rows["lists"] += [{"list": name, "value": _number(item)} for item in value]
            return name
        return _number(value) if field.kind == "number" else value

    def sheets(self) -> Sheets:
        sheets = {}
        for table, layout in TABLE_FORMS.items():
            rows, usual = self.rows[table], (*layout.keys, *layout.usual)
            used = {key for row in rows for key in row}.difference(usual)
            header = [*usual, *(field.header for field in layout.fields if field.header in used)]
            sheets[table] = header, [[row.get(key) for key in header] for row in rows]
        return sheets
