"""Printing: results to standard output, warnings and progress to standard error. Users' names stay plain text."""

import json
import math
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qnjax.atomic import check_writable, replacing
from qnjax.cli.options import Format
from qnjax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from qnjax.methods.result import Result

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_HEADINGS = {
    "arrival_rate": "rate",
    "utilization": "util",
    "departure_scv": "dep scv",
    "wait": "wait",
    "wait_low": "low",
    "wait_high": "high",
    "queue_length": "queue",
    "in_system": "in system",
    "delay_probability": "P(wait)",
    "loss_probability": "P(loss)",
    "batch_size": "batch",
}
_ARRIVAL_SCV = {
    "simulation": ("gap scv", "the SCV of the times between arrivals, as measured"),
    "jackson": ("arr scv", "taken as 1 by this method"),
}
_FELT_SCV = (
    "felt scv",
    "the SCV of a steady stream that would cause the same wait; not that of the gaps between arrivals",
)


def warn(message: str) -> None:
    print(f"warning: {_CONTROL.sub(' ', message)}", file=sys.stderr)


def cell(value: Any) -> str:
    """A value for a table: numbers to four digits or to the unit, and a dash for what is not a number."""
    if isinstance(value, tuple | list):
        return " > ".join(map(cell, value))
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return _CONTROL.sub(" ", str(value))


def times_in(time_unit: str | None) -> str:
    """The end of a title that names the model's unit, if it has one."""
    return f", times in {time_unit}" if time_unit else ""


def print_table(headings: Sequence[str], rows: Iterable[Sequence[Any]], title: str | None = None) -> None:
    """Print rows under headings, numbers to the right. Nothing is cut to fit the terminal."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    body = [[value.item() if hasattr(value, "item") else value for value in row] for row in rows]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, heading in enumerate(headings):
        numeric = any(isinstance(row[k], int | float) for row in body)
        table.add_column(Text(cell(heading)), justify="right" if numeric else "left", no_wrap=True)
    for row in body:
        table.add_row(*(Text(cell(value)) for value in row))
    console = Console(width=1_000_000, highlight=False)
    if title:
        console.print(Text(cell(title), style="bold"))
    console.print(table)
    console.print()


def strict(value: Any) -> Any:
    """`value` in JSON's own types, with None for NaN and infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: Any) -> None:
    print(_json(document))


def _json(document: Any) -> str:
    return json.dumps(strict(document), indent=1, allow_nan=False)


def print_frame(frame: "pd.DataFrame", form: Format, title: str | None = None) -> None:
    """Print the columns of a DataFrame; as JSON, a list of rows."""
    if form is Format.CSV:
        from qnjax.files.tables.writer import csv_text

        sys.stdout.write(csv_text(frame))
    elif form is Format.JSON:
        print_json(frame.to_dict("records"))
    else:
        print_table(list(frame.columns), frame.itertuples(index=False), title)


def print_result(result: "Result", form: Format, more: dict[str, Any] | None = None) -> None:
    """Print a result. `more` adds keys to the JSON. The CSV has a row for each station, each class and the network."""
    if form is Format.JSON:
        print_json(result.to_dict() | (more or {}))
    elif form is Format.CSV:
        print_frame(result_frame(result), form)
    else:
        _print_tables(result)


def result_frame(result: "Result") -> "pd.DataFrame":
    """A row for each station, each class and the network, and for each class at a station where their waits differ."""
    import pandas as pd

    frames = {scope: result.to_frame(scope) for scope in result.scopes}
    return pd.concat(frames, names=["scope", "name"]).reset_index().assign(status=result.status_name)


def check_out(path: Path | None) -> None:
    """Refuse now, before the work, an `--out` that `write_out` could not write."""
    if path is None:
        return
    if path.suffix.lower() == ".json":
        check_writable(path)
    elif path.suffix.lower() in (".csv", ".xlsx", ".parquet"):
        from qnjax.files.tables.writer import check_table_path

        check_table_path(path)
    else:
        raise InputError("cannot tell the format from the name; use .csv, .json, .xlsx or .parquet", file=path)


def write_out(path: Path, frame: "pd.DataFrame", document: Any = None) -> None:
    """Write what `--format csv` prints or, to a .json file, what `--format json` prints: `document`, or the rows."""
    if path.suffix.lower() == ".json":
        with replacing(path) as temporary:
            text = _json(frame.to_dict("records") if document is None else document)
            temporary.write_text(text + "\n", encoding="utf-8")
    else:
        from qnjax.files.tables.writer import write_table

        write_table(frame, path)


def _print_tables(result: "Result") -> None:
    structure = result.structure
    unit = structure.template.get("time_unit")
    about = [f"method {result.method}", f"status {result.status_name}", *([f"times in {unit}"] if unit else [])]
    title = f"{structure.template.get('name', 'Model')}: {', '.join(about)}"
    marks = {result.bottleneck: "<- bottleneck"}
    marks |= {name: "<- overloaded" + ", bottleneck" * (name in marks) for name in result.unstable_stations}
    stations = result.columns("stations")
    rows = zip(
        structure.stations, *stations.values(), (marks.get(name, "") for name in structure.stations), strict=True
    )
    label, meaning = _ARRIVAL_SCV.get(result.method, _FELT_SCV)
    headings = _HEADINGS | {"arrival_scv": label}
    print_table(["station", *(headings.get(name, name) for name in stations), ""], rows, title)
    classes, network = result.columns("classes"), result.columns("network")
    if calendar := structure.template.get("calendar"):
        from qnjax.model.calendars.keys import elapsed

        for table in (classes, network):
            table["elapsed_sojourn"] = elapsed(structure.template, table["sojourn"])
        print(f"Times count open hours ({cell(calendar['hours'])}); elapsed_sojourn counts the closed ones too.\n")
    print_table(["class", *classes], zip(structure.classes, *classes.values(), strict=True))
    print_table(["", *network], zip(["network"], *network.values(), strict=True))
    if "arrival_scv" in stations:
        print(f"{label}: {meaning}.")
    if "wait_low" in stations:
        print("low, high: 9 times in 10, a simulation of this model finds a mean between them.")
