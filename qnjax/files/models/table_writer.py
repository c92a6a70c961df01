"""Writing a model as tables: an .xlsx workbook, or a folder of CSV files."""

from collections.abc import Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from qnjax.atomic import replacing
from qnjax.errors import InputError, in_file
from qnjax.files.models.columns import TABLE_FORMS, name_to_cell
from qnjax.files.tables.writer import check_table_path, csv_text
from qnjax.files.tables.xlsx_writer import write_sheets

Sheets = dict[str, tuple[list[str], list[list[Any]]]]


def write_model_tables(document: Mapping[str, Any], path: str | PathLike[str]) -> None:
    """Write a valid model document to a workbook if `path` ends in .xlsx, and otherwise to a folder.

    Every table is written, if only as a header: it serves as a template, and no table of an older model stays behind.
    """
    sheets = _Tables(document).sheets()
    if Path(path).suffix.lower() != ".xlsx":
        _write_folder(sheets, Path(path))
        return
    check_table_path(path, max(len(rows) for _, rows in sheets.values()))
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


class _Tables:
    """A document, spread over rows."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self.rows: dict[str, list[dict[str, Any]]] = {table: [] for table in TABLE_FORMS}
        self.list_count = 0
        self.add("model", (), document)
        for name, station in document["stations"].items():
            self.add("stations", (name,), station)
        for name, job in document["classes"].items():
            if job.get("route"):
                self.add("classes", (name, None), {"arrival": job["arrival"]})
            for number, step in enumerate(job.get("route") or ()):
                parts = {"station": step} if isinstance(step, str) else step
                self.add("routes", (name, number, parts["station"]), parts)
            for station, arrival in (job.get("arrivals") or {}).items():
                self.add("classes", (name, station), {"arrival": arrival})
            for station, row in (job.get("routing") or {}).items():
                for target, probability in row.items():
                    self.add("routing", (name, station, target), {"probability": probability})
            for station, service in (job.get("service") or {}).items():
                self.add("services", (name, station), {"service": service})

    def add(self, table: str, keys: tuple[Any, ...], part: Mapping[str, Any]) -> None:
        row = dict(zip(TABLE_FORMS[table].keys, keys, strict=True))
        for field in TABLE_FORMS[table].fields:
            value: Any = part
            for key in field.path:
                if key == "trace" and isinstance(value.get(key), str):
                    value = {key: {"file": value[key]}}
                value = value.get(key)
                if value is None:
                    break
            else:
                is_list, is_number = field.kind == "list", field.kind == "number"
                row[field.header] = (
                    self.add_list(field.path[-1], value) if is_list else float(value) if is_number else value
                )
        self.rows[table].append(
            {key: name_to_cell(cell) if isinstance(cell, str) else cell for key, cell in row.items()}
        )

    def add_list(self, key: str, values: list[float]) -> str:
        self.list_count += 1
        name = f"{key} {self.list_count}"
        self.rows["lists"] += [{"list": name, "value": float(value)} for value in values]
        return name

    def sheets(self) -> Sheets:
        sheets = {}
        for table, layout in TABLE_FORMS.items():
            rows, usual = self.rows[table], (*layout.keys, *layout.usual)
            used = {key for row in rows for key in row}.difference(usual)
            header = [*usual, *(field.header for field in layout.fields if field.header in used)]
            sheets[table] = header, [[row.get(key) for key in header] for row in rows]
        return sheets
