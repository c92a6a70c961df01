"""From a validated model to its structure and its numbers. Fixed routes and random routing become one graph."""

import hashlib
import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qnjax.errors import InputError, suggest
from qnjax.model import schema
from qnjax.model.filing import Filing, dotted
from qnjax.model.floor_keys import FloorKeys
from qnjax.model.parameters import ROW_SLACK, TURN_SLACK, Parameters
from qnjax.model.structure import Law, Moves, Place, Stream, Structure, Trace, Visits
from qnjax.model.times import Service

MAX_STATIONS = 10_000
MAX_VISITS = 1_000_000
MAX_MOVES = 5_000_000

TraceReader = Callable[[schema.TraceFile, str | None], Trace]
"""Reads a trace, given its entry in the model and the model's time unit."""


def compile_model(model: schema.Model, read_trace: TraceReader | None = None) -> tuple[Structure, Parameters]:
    """The structure of `model`, and its numbers as float64 NumPy arrays."""
    return _Compiler(model, read_trace).finish()


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"the model has more than {most:,} {what}, which is the limit")


class _Compiler(Filing):
    """Walks a model once. Each method returns its part of the template, and files the numbers that it meets."""

    def __init__(self, model: schema.Model, read_trace: TraceReader | None) -> None:
        _limit(len(model.stations), MAX_STATIONS, "stations")
        _limit(sum(map(_count_moves, model.classes.values())), MAX_MOVES, "moves between visits")
        super().__init__()
        self.model, self.read_trace = model, read_trace
        self.index = {name: j for j, name in enumerate(model.stations)}
        self.keys = FloorKeys(self, model)
        self.laws: list[Law] = []
        self.streams: list[Stream] = []
        self.station_service: list[int] = []
        self.visits: list[tuple[int, ...]] = []
        self.moves: list[tuple[int, ...]] = []
        self.entries: list[tuple[int, ...]] = []
        self.closing: list[bool] = []
        self.reworks: list[tuple[int, int]] = []
        self.routing_count = sum(len(row) for job in model.classes.values() for row in (job.routing or {}).values())
        self.rework_count = sum(bool(step.rework) for job in model.classes.values() for step in job.route or ())

    def finish(self) -> tuple[Structure, Parameters]:
        model = self.model
        template = model.model_dump(exclude={"stations", "classes"}, exclude_none=True)
        template["stations"] = {name: self.station(name, station) for name, station in model.stations.items()}
        template["classes"] = {
            name: (self.fixed_route if job.route else self.random_routing)(("classes", name), owner, job)
            | self.keys.job(("classes", name), job)
            for owner, (name, job) in enumerate(model.classes.items())
        }
        digest = hashlib.sha256(json.dumps(template).encode())
        for stream in self.streams:
            digest.update(stream.trace.gaps.tobytes() if stream.trace else b"")
        station, owner, service, sampled, routed = _columns(self.visits, 5)
        structure = Structure(
            digest.hexdigest(),
            template,
            self.slots,
            tuple(model.stations),
            tuple(model.classes),
            np.array(self.station_service),
            tuple(self.laws),
            tuple(self.streams),
            Visits(station, owner, service, sampled, routed.astype(bool)),
            Moves(*_columns(self.moves, 4)),
            Moves(*_columns(self.entries, 4)),
            _columns(self.reworks, 2),
            np.flatnonzero([station.breakdowns is not None for station in model.stations.values()]),
            np.flatnonzero([station.setup is not None for station in model.stations.values()]),
            self.keys.floor(),
            self.keys.limits([job.population is not None for job in model.classes.values()], self.closing),
        )
        return structure, Parameters._make(np.array(values, float) for values in self.numbers.values())

    def find(self, name: str, place: Place) -> int:
        if name not in self.index:
            raise InputError(f"unknown station {name!r}{suggest(name, self.index)}", dotted(place))
        return self.index[name]

    def station(self, name: str, station: schema.Station) -> dict[str, Any]:
        place = ("stations", name)
        part = self.file(place, **{key: (key, getattr(station, key)) for key in ("servers", "speed", "cost")})
        self.station_service.append(len(self.laws) if station.service else -1)
        if station.service:
            part["service"] = self.service((*place, "service"), station.service)
        if station.breakdowns:
            part["breakdowns"] = self.file(
                (*place, "breakdowns"), **{k: (k, v) for k, v in station.breakdowns if k != "by"}
            )
            part["breakdowns"] |= station.breakdowns.model_dump(include={"by"}, exclude_defaults=True)
        if station.setup:
            part["setup"] = self.file((*place, "setup"), **{k: (f"setup_{k}", v) for k, v in station.setup})
        return part | self.keys.station(place, self.index[name])

    def service(self, place: Place, service: Service) -> dict[str, Any]:
        return self.time(place, "service", service, self.laws)

    def stream(self, place: Place, owner: int, arrival: schema.Arrival) -> dict[str, Any]:
        kind: Any = next((k for k in ("sources", "variability", "periodic", "trace") if getattr(arrival, k)), "renewal")
        part: dict[str, Any] = {}
        law, table, trace, mean = Law(), None, None, arrival.mean_time()
        if kind in ("renewal", "sources"):
            part, law = self.shape(place, "arrival_scv", arrival)
        if arrival.sources:
            part |= self.file(place, sources=("arrival_sources", arrival.sources))
        if arrival.periodic:
            part["periodic"] = self.file((*place, "periodic"), **{k: (f"arrival_{k}", v) for k, v in arrival.periodic})
        if arrival.variability:
            part["variability"] = arrival.variability.model_dump()
            table = np.array([arrival.variability.rho, arrival.variability.scv])
        if arrival.trace:
            if self.read_trace is None:
                raise InputError("a trace needs qnjax.load or qnjax.from_dict to read it", dotted(place))
            trace = self.read_trace(arrival.trace, self.model.time_unit)
            part["trace"] = arrival.trace.model_dump(exclude_none=True) | {"file": trace.file}
            table, mean = trace.variability, mean or 1 / trace.rate
            self.numbers["arrival_scv"].append(trace.scv)
        part |= self.keys.stream(place, len(self.streams), arrival)
        self.add_stream(Stream(dotted(place), owner, kind, law, table, trace))
        rate = arrival.rate if arrival.rate is not None else 1 / (mean or math.inf)
        return self.file(place, rate=("arrival_rate", rate)) | part

    def add_stream(self, stream: Stream) -> None:
        self.streams.append(stream)
        for field in ("arrival_scv", "arrival_sources", "arrival_spacing", "arrival_size"):
            self.numbers[field] += [1.0] * (len(self.streams) - len(self.numbers[field]))

    def cycle(self, place: Place, owner: int) -> dict[str, Any]:
        """Add the stream by which the jobs of a closed class begin a cycle."""
        self.add_stream(Stream(dotted(place), owner, "closed", Law()))
        self.numbers["arrival_rate"].append(0.0)
        return {}

    def visit(self, place: Place, owner: int, name: str, own_service: bool, sampled: int, routed: bool) -> None:
        """Add a visit. Its own service, if it has one, is the last that was filed."""
        station = self.find(name, place)
        service = len(self.laws) - 1 if own_service else self.station_service[station]
        if service < 0:
            raise InputError(f"this visit to {name!r} has no service time; give it or the station one", dotted(place))
        self.visits.append((station, owner, service, sampled, routed))
        _limit(len(self.visits), MAX_VISITS, "visits")

    def fixed_route(self, place: Place, owner: int, job: schema.JobClass) -> dict[str, Any]:
        assert job.route
        route, first, steps = job.route, len(self.visits), []
        entry = (
            {"arrival": self.stream((*place, "arrival"), owner, job.arrival)}
            if job.arrival
            else self.cycle(place, owner)
        )

        def lead_on(moves: list[tuple[int, ...]], source: int, start: int, lead: int) -> None:
            """Add a move to each step from `start` on that can be the next one taken."""
            for k in range(start, len(route)):
                moves.append((source, first + k, lead, k - start))
                if route[k].probability is None:
                    break

        lead_on(self.entries, len(self.streams) - 1, 0, -1)
        for k, step in enumerate(route):
            here, sampled, onward = (*place, "route", k), -1, -1
            part: dict[str, Any] = {"station": step.station}
            if step.service:
                part["service"] = self.service((*here, "service"), step.service)
            if step.probability is not None:
                sampled = len(self.numbers["step_probability"])
                part |= self.file(here, probability=("step_probability", step.probability))
            self.visit(here, owner, step.station, step.service is not None, sampled, True)
            part |= self.keys.visit(here, job, step.station, self.index[step.station], step)
            if step.rework:
                if step.rework.to > k:
                    raise InputError(f"rework goes back, so `to` is at most {k}", dotted((*here, "rework", "to")))
                chance = self.file((*here, "rework"), probability=("rework", step.rework.probability))
                part["rework"] = {"to": step.rework.to} | chance
                back = self.routing_count + len(self.reworks)
                self.reworks.append((first + k, first + step.rework.to))
                lead_on(self.moves, first + k, step.rework.to, back)
                onward = back + self.rework_count
            lead_on(self.moves, first + k, k + 1, onward)
            steps.append(part if len(part) > 1 else step.station)
        return entry | {"route": steps}

    def random_routing(self, place: Place, owner: int, job: schema.JobClass) -> dict[str, Any]:
        arrivals, routing, services = job.arrivals or {}, job.routing or {}, job.service or {}
        met: dict[str, Place] = {name: (*place, "service", name) for name in services}
        met |= {name: (*place, "routing", name) for name in routing if routing[name] or name not in self.index}
        met |= {to: (*place, "routing", name, to) for name, row in routing.items() for to in row}
        met |= {name: (*place, "arrivals", name) for name in arrivals}
        met |= {job.start: (*place, "start")} if job.start else {}
        names = sorted(met, key=lambda name: self.find(name, met[name]))
        visit = {name: len(self.visits) + k for k, name in enumerate(names)}
        part: dict[str, Any] = {"arrivals": {}, "routing": {}, "service": {}}
        for name in names:
            if name in services:
                part["service"][name] = self.service((*place, "service", name), services[name])
            self.visit(met[name], owner, name, name in services, -1, False)
            self.keys.visit(met[name], job, name, self.index[name], None)
        if job.start:
            self.entries.append((len(self.streams), visit[job.start], -1, 0))
            self.cycle(place, owner)
        for name, arrival in arrivals.items():
            self.entries.append((len(self.streams), visit[name], -1, 0))
            part["arrivals"][name] = self.stream((*place, "arrivals", name), owner, arrival)
        end = job.start if _ends_at_start(job) else None
        for name, row in routing.items():
            for to, probability in row.items():
                self.closing.append(to == end)
                self.moves.append((visit[name], visit[to], len(self.numbers["routing"]), 0))
                blank = self.file((*place, "routing", name), **{to: ("routing", probability)})
                part["routing"].setdefault(name, {}).update(blank)
        _check_exits((*place, "routing"), names, routing, end)
        return {key: table for key, table in part.items() if table}


def _count_moves(job: schema.JobClass) -> int:
    """How many moves a class will have: from each step, one to every step that can be the next one taken."""
    route = job.route or []
    ahead = [0] * (len(route) + 1)
    for k in reversed(range(len(route))):
        ahead[k] = 1 if route[k].probability is None else 1 + ahead[k + 1]
    back = sum(ahead[min(step.rework.to, k)] for k, step in enumerate(route) if step.rework)
    return sum(ahead[1:]) + back + sum(map(len, (job.routing or {}).values()))


def _ends_at_start(job: schema.JobClass) -> bool:
    """Whether this is a closed class whose routing has no way out, so that a move back to the start ends a cycle."""
    rows = job.routing or {}
    reached = {job.start or "", *(to for row in rows.values() for to in row)}
    return bool(job.start) and all(math.fsum(rows.get(name, {}).values()) >= 1 - TURN_SLACK for name in reached)


def _columns(rows: list[Any], width: int) -> np.ndarray:
    return np.array(rows, int).reshape(-1, width).T


def _check_exits(place: Place, names: list[str], routing: dict[str, dict[str, float]], end: str | None) -> None:
    """Refuse a row above 1, and stations from which no job can leave, or reach the `end` of its cycle."""
    totals = np.array([math.fsum(routing.get(name, {}).values()) for name in names])
    if totals.max() > 1 + ROW_SLACK:
        raise InputError(f"the row sums to {totals.max():.10g}, above 1", dotted((*place, names[totals.argmax()])))
    feeders: dict[str, list[str]] = {}
    for name, row in routing.items():
        for to in (to for to, p in row.items() if p > 0):
            feeders.setdefault(to, []).append(name)
    leaving = [name for name, total in zip(names, totals, strict=True) if total < 1 - ROW_SLACK]
    leaving += feeders.pop(end, ()) if end else ()
    stuck = dict.fromkeys(names)
    while leaving:
        stuck.pop(name := leaving.pop(), None)
        leaving += feeders.pop(name, ())
    if stuck:
        trapped = ", ".join(map(repr, list(stuck)[:10]))
        raise InputError(f"a loop with no way out: jobs at {trapped} can never leave", dotted(place))
