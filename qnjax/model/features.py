"""Which features a model uses, and the one place that refuses those that a method or an engine does not handle.

Features are read off the model's keys: every key that is not listed here as plain is one. So a key that joins the
schema is refused everywhere until something declares that it handles it.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

from qnjax.errors import NotApplicableError

BASIC = frozenset(
    ("breakdowns", "setup", "probability", "rework", "sources", "periodic", "trace", "variability", "arrival_pattern")
)
"""The features of FIFO networks with unlimited room, which `Flows` and the external streams take care of."""

FLOOR = frozenset(
    ("delay", "maintenance", "breakdowns.by", "priority", "discipline", "batch", "family", "arrival.batch", "dispatch")
)
"""The features of the factory floor. They leave the flows as they are."""

CONGESTION = frozenset(("capacity", "when_full", "patience", "population", "start"))
"""The features through which congestion changes the flows."""

_TIME = ("mean", "rate", "scv", "law", "phases", "samples", "low", "mode", "high")
_PLAIN = {
    "model": ("format", "name", "time_unit", "warnings", "calendar", "stations", "classes"),
    "station": ("servers", "speed", "cost", "service"),
    "class": ("arrival", "arrivals", "route", "routing", "service"),
    "step": ("station", "service"),
    "arrival": _TIME,
    "breakdowns": ("mtbf", "mttr", "repair_scv"),
}


class Use(NamedTuple):
    """One use of a feature. `key` is the model's key, with its table before it where the key alone is ambiguous."""

    key: str
    place: str
    """The table that holds the key."""
    station: str | None = None


def uses(template: Mapping[str, Any]) -> tuple[Use, ...]:
    """Every use of a feature in a model document, in the order of the file."""
    return tuple(_walk(template))


def _walk(template: Mapping[str, Any]) -> Iterator[Use]:
    yield from _keys("model", template, "")
    for name, station in template["stations"].items():
        yield from _keys("station", station, f"stations.{name}", name)
        yield from _keys("breakdowns", station.get("breakdowns", {}), f"stations.{name}.breakdowns", name)
    for name, job in template["classes"].items():
        yield from _keys("class", job, f"classes.{name}")
        yield from _keys("arrival", job.get("arrival", {}), f"classes.{name}.arrival")
        for station, arrival in job.get("arrivals", {}).items():
            yield from _keys("arrival", arrival, f"classes.{name}.arrivals.{station}", station)
        for k, step in enumerate(job.get("route", ())):
            if not isinstance(step, str):
                yield from _keys("step", step, f"classes.{name}.route.{k}", step["station"])


def _keys(kind: str, table: Mapping[str, Any], place: str, station: str | None = None) -> Iterator[Use]:
    for key in table:
        if key not in _PLAIN[kind]:
            ambiguous = kind in ("arrival", "breakdowns") and key not in BASIC
            yield Use(f"{kind}.{key}" if ambiguous else key, place, station)


def refuse(features: Collection[Use], handled: Collection[str], who: str, advice: Callable[[Use], str]) -> None:
    """Raise NotApplicableError at the first feature that is not `handled`. `advice` says what to use instead."""
    for use in features:
        if use.key not in handled:
            where = f" at the station {use.station!r}" if use.station else ""
            raise NotApplicableError(f"{who} does not take the key {use.key!r}{where}; {advice(use)}", use.place)
