"""Reading a model from tables: an .xlsx workbook, or a folder of CSV files."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from qnjax.errors import InputError, QnjaxWarning, suggest
from qnjax.files.models import other_keys
from qnjax.files.models.guesses import Guesses
from qnjax.files.models.rows import Row, Source
from qnjax.files.models.sources import check_unread
from qnjax.files.tables.cells import header_key


@contextmanager
def model_tables(path: str | PathLike[str], guesses: Guesses | None = None) -> Iterator[dict[str, Any]]:
    """Yield the model document that the tables at `path` spell, not yet validated.

    An `InputError` from the block that names a place in the document is pointed at the row that it came from.
    """
    reader = _Reader(Source(Path(path), guesses or Guesses()))
    try:
        yield reader.document
    except InputError as error:
        raise reader.located(error) from None


class _Reader:
    """Gathers the rows into a document, and remembers the row behind each place in it."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.origins: dict[str, tuple[Row, str]] = {}  # by place: the row, and the header that the place stands for
        self.classes: dict[str, dict[str, Any]] = {}
        source.read_decimal()
        for row in _filled_down(source.rows("lists"), "list"):
            if "value" not in row.part:
                raise row.error("value", "the row needs a value")
            source.lists.setdefault(row.key("list"), []).append(row.part["value"])
        self.document = self.settings()
        source.time_unit = self.document.get("time_unit")
        self.document |= {"stations": {}, "classes": self.classes}
        for row in source.rows("stations"):
            self.put(row, "", ("stations", row.key("station")), row.part)
            if row.position == len(row.table) - 1 and header_key(row.key("station")) in ("total", "totals", "sum"):
                cause = "this row is read as a station, with a cost; remove it if it adds up the others"
                warnings.warn(str(row.error(None, cause)), QnjaxWarning, stacklevel=2)
        self.arrivals()
        self.routes()
        for row in _filled_down(self.class_rows("routing"), "from"):
            place = ("classes", row.key("class"), "routing", row.key("from"), row.key("to"))
            if "probability" not in row.part:
                raise row.error("probability", "the row needs a probability")
            self.put(row, "", place, row.part["probability"])
            if "dispatch" in row.part:
                self.agree(row, "dispatch", ("classes", row.key("class"), "dispatch", row.key("from")))
        for row in self.class_rows("services"):
            place_of_service = ("classes", row.key("class"), "service", row.key("station"))
            self.put(row, "service", place_of_service, row.part.get("service", {}))
        self.maintenance()
        for row in source.rows("other_keys"):
            try:
                other_keys.insert(self.document, row.key("key"), other_keys.read_value(row.key("value")))
            except LookupError:
                raise row.error("key", "this place is not in the model, or already has a value") from None
            self.origins[row.key("key")] = row, "value"
        lacks_routing = any(_is_routed(job) and "routing" not in job for job in self.classes.values())
        needs_routing = lacks_routing and "routing" not in source.names and source.guesses is None
        check_unread(source.path, source.unread, self.document["stations"], needs_routing)

    def maintenance(self) -> None:
        stations = self.document["stations"]
        for row in _filled_down(self.source.rows("maintenance"), "station"):
            if (name := row.key("station")) not in stations:
                raise row.error("station", f"unknown station {name!r}{suggest(name, stations)}")
            plans = stations[name].setdefault("maintenance", [])
            self.origins[f"stations.{name}.maintenance.{len(plans)}"] = row, ""
            plans.append(row.part)

    def agree(self, row: Row, key: str, place: tuple[Any, ...]) -> None:
        """Set `place` from the row's `key`, which several rows may give if they say the same."""
        earlier, _ = self.origins.get(".".join(place), (None, ""))
        if earlier is None or earlier.part.get(key) != row.part[key]:
            self.put(row, key, place, row.part[key])

    def settings(self) -> dict[str, Any]:
        rows = list(self.source.rows("model"))
        if len(rows) > 1:
            raise rows[1].error(None, "this table has one row, which describes the whole model")
        settings = dict(rows[0].part) if rows else {}
        self.origins |= {key: (rows[0], key) for key in settings}
        settings.pop("decimal", None)
        return settings

    def put(self, row: Row, header: str, place: tuple[Any, ...], value: Any) -> None:
        """Set `place` in the document, which no other row may have set."""
        table = self.document
        for depth, key in enumerate(place[:-1], 1):
            table = table.setdefault(key, {})
            if depth > 1:
                self.origins.setdefault(".".join(place[:depth]), (row, ""))
        if place[-1] in table:
            earlier, _ = self.origins[".".join(place)]
            raise row.error(None, f"row {earlier.table.rows[earlier.position]} has already given {'.'.join(place)}")
        table[place[-1]] = value
        self.origins[".".join(place)] = row, header

    def arrivals(self) -> None:
        previous = None
        for row in self.source.rows("classes"):
            station = row.keys["station"]
            name = previous if row.keys["class"] is None and None not in (station, previous) else row.key("class")
            place = ("classes", name, "arrival") if station is None else ("classes", name, "arrivals", station)
            if "arrival" in row.part or "population" not in row.part:
                self.put(row, "arrival", place, row.part.get("arrival", {}))
            elif station is not None:
                row.part.setdefault("start", station)  # where a closed class's cycle begins
            for key in [key for key in row.part if key != "arrival"]:
                self.agree(row, key, ("classes", name, key))
            previous = name

    def class_rows(self, table: str) -> Iterator[Row]:
        """Rows about a class. An empty cell repeats the class above, and a model's only class needs no name."""
        only = next(iter(self.classes)) if len(self.classes) == 1 else None
        stations = self.document["stations"] if table == "routing" else ()
        needed = table == "routing" and any(map(_is_routed, self.classes.values()))
        for row in _filled_down(self.source.rows(table, stations, needed), "class", only):
            name = row.key("class")
            if name not in self.classes:
                raise row.error("class", f"unknown class {name!r}{suggest(name, self.classes)}")
            if _is_routed(self.classes[name]) == (table == "routes"):
                has, kind = ("a", "random routing") if table == "routes" else ("no", "a fixed route")
                cause = f"{name!r} has {has} station in the table 'classes', so it has {kind} and no rows here"
                raise row.error("class", cause)
            yield row

    def routes(self) -> None:
        routes: dict[str, dict[float, Row]] = {}
        for row in self.class_rows("routes"):
            steps = routes.setdefault(row.key("class"), {})
            if "rework" in row.part and "step" not in row.columns:
                raise row.error("rework_to", "this refers to a step, so the table needs a column 'step' to number them")
            step = row.key("step") if "step" in row.columns else len(steps)
            if steps.setdefault(step, row) is not row:
                raise row.error("step", f"class {row.key('class')!r} has two steps numbered {step}")
        for name, steps in routes.items():
            positions = {step: position for position, step in enumerate(sorted(steps))}
            route = self.classes[name]["route"] = []
            for step, position in positions.items():
                row = steps[step]
                rework = row.part.get("rework", {})
                if "to" in rework:
                    if positions.get(rework["to"], len(steps)) > position:
                        raise row.error("rework_to", f"{rework['to']} is not this step or an earlier one of its route")
                    rework["to"] = positions[rework["to"]]
                route.append({"station": row.key("station"), **row.part} if row.part else row.key("station"))
                self.origins[f"classes.{name}.route.{position}"] = row, ""

    def located(self, error: InputError) -> InputError:
        """`error` at the row, and if possible the column, of the longest known beginning of its place."""
        parts = (error.place or "").split(".")
        for length in range(len(parts) if error.file in (None, self.source.path) else 0, 0, -1):
            if origin := self.origins.get(".".join(parts[:length])):
                row, stem = origin
                rest = [part for part in (stem, *parts[length:]) if part]
                header = "_".join(part for part in rest if not part.isdigit())
                if error.cause.startswith("unknown station"):
                    header = "station" if "station" in row.keys else "to" if length > 4 else "from"
                about = "" if header in row.columns else f"{header or error.place}: "
                found = row.error(header, about + error.cause)
                return type(error)(found.cause, found.place, found.file)
        return error


def _is_routed(job: dict[str, Any]) -> bool:
    """Whether a class has random routing, as opposed to a fixed route."""
    return "arrivals" in job or "start" in job


def _filled_down(rows: Iterable[Row], key: str, above: str | None = None) -> Iterator[Row]:
    """Give an empty `key` the value above it, as merged cells and ditto-style tables intend."""
    for row in rows:
        above = row.keys[key] = above if row.keys[key] is None else row.keys[key]
        yield row
