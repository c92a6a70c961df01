"""Which column of an event log holds what. The headers of pm4py, Disco and bupaR are among the usual ones."""

from collections.abc import Mapping

from qnjax.files.tables.reader import Table
from qnjax.fitting.lifecycles import COMPLETE, START, transition


def _timed(events: str) -> list[str]:
    forms = ("{}", "{} time", "{} timestamp", "{} at", "{} datetime", "{} date", "{} ts", "time {}", "t {}")
    return [form.format(event) for event in events.split(", ") for form in forms]


def _named(things: str) -> list[str]:
    forms = ("{} id", "{}", "{} name", "{} no", "{} number")
    return [form.format(thing) for thing in things.split(", ") for form in forms]


_MOMENTS = ["time:timestamp", "timestamp", "time", "datetime", "event time", "event timestamp", "ts", "date"]
USUAL_HEADERS = {  # the likeliest first
    "case": _named("case, case:concept, job, lot, order, work order, ticket, trace, request, patient, customer, item")
    + _named("call, claim, application, incident"),
    "station": _named("station, workstation, work center, work centre, tool group, machine group, activity, concept")
    + _named("node, queue, task, operation, machine, stage, step, event")
    + ["handling"],
    "start": _timed(
        "start, service start, started, begin, track in, answered, call answered, call started, call start"
    ),
    "end": _timed("end, service end, complete, completed, completion, finish, finished, ended, stop, track out")
    + _timed("departure, call ended, call end, time:timestamp"),
    "class": _named("class, job class, customer class, product, product type, job type, case type, family"),
    "resource": _named("resource, org:resource, server, machine, tool, operator, worker, agent, employee, performer"),
    "arrival": _timed("arrival, arrived, release, released, enabled, queued, enqueued, call started, call start"),
    "duration": ["duration", "service time", "service duration", "processing time", "service length", "handle time"],
    "lifecycle": [
        *("lifecycle:transition", "lifecycle", "lifecycle id", "transition", "registration type", "event type"),
        *("status", "state", "event", "action"),
    ],
    "instance": ["concept:instance", "activity instance id", "activity instance", "handling id"],
}
EXPECTED = [*(name for names in USUAL_HEADERS.values() for name in names), *_MOMENTS]


def tell_columns(table: Table, given: Mapping[str, str | None]) -> dict[str, str]:
    """The column for each role that has one. A role that is `given` as "" has none.

    With a lifecycle column, "end" is the time of each row. Without a start or a duration, it is the only time.
    """
    if not len(table):
        raise table.error(None, None, "the log has no rows below its header")
    columns = {role: table.column(name) for role, name in given.items() if name}

    def candidates(role: str, headers: list[str] | None = None) -> list[str]:
        found = (table.find(header) for header in headers or USUAL_HEADERS[role])
        is_open = given.get(role) is None and role not in columns
        return [name for name in found if name and name not in columns.values()] if is_open else []

    def guess(role: str, headers: list[str] | None = None) -> None:
        if found := candidates(role, headers):
            columns[role] = found[0]

    for role in ("case", "start", "end"):
        guess(role)
    if not {"start", "end"} <= set(columns):
        pairs = [name for name in candidates("lifecycle") if {START, COMPLETE} <= _transitions(table, name)]
        if "lifecycle" not in columns and ("start" in columns or not pairs):
            guess("duration")
        if pairs and "duration" not in columns:
            columns["lifecycle"] = pairs[0]
        if "lifecycle" in columns and "start" in columns:
            columns["end"] = columns.pop("start")
        if not {"start", "end"} & set(columns):
            guess("start" if "duration" in columns else "end", _MOMENTS)
    for role in ("station", "class", "resource", "arrival", *["instance"] * ("lifecycle" in columns)):
        guess(role)
    _check(table, columns, given)
    return {role: columns[role] for role in USUAL_HEADERS if role in columns}


def _transitions(table: Table, name: str) -> set[int | None]:
    """The kinds of change that a column names, if most of its words name one."""
    kinds = [transition(word) for word in table.texts(name, optional=True).categories[:100]]
    return set(kinds) if 2 * kinds.count(None) < len(kinds) else set()


def _check(table: Table, columns: dict[str, str], given: Mapping[str, str | None]) -> None:
    unused = [name for name in table.columns if name not in columns.values()]

    def missing(role: str, more: str = "") -> Exception:
        cause = f"cannot tell which column holds the {role} of each visit; name it with --{role}{more}"
        return table.error(None, None, f"{cause} (unused: {', '.join(map(repr, unused[:20])) or 'none'})")

    if "end" not in columns and not {"start", "duration"} <= set(columns):
        raise missing("end", ", or its length with --duration")
    if columns.get("start") == columns.get("end"):
        raise table.error(
            None, columns["end"], "a service time needs two columns, one for its start and one for its end"
        )
    if {"start", "end"} <= set(columns) and (extra := {"duration", "lifecycle"} & set(columns)):
        raise table.error(None, columns[extra.pop()], "a log with a start and an end in each row has no use for this")
    if "case" not in columns and given.get("case") is None and {"station", "lifecycle"} & set(columns):
        raise missing("case", ', or give --case "" if each row is a job of its own')
    if "station" not in columns and given.get("station") is None and unused:
        once = len(table.texts(columns["case"]).categories) if "case" in columns else len(table)
        if once < max(2, 0.9 * len(table) / (3 if "lifecycle" in columns else 1)):
            raise missing("station", ', or give --station "" if there is only one')
