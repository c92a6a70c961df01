"""Compiling the keys of the factory floor, and those that limit a station's room or a class's population."""

import math
from typing import Any

import numpy as np

from qnjax.errors import InputError, suggest
from qnjax.model import schema
from qnjax.model.filing import Filing, dotted
from qnjax.model.parameters import TURN_SLACK
from qnjax.model.structure import Floor, Law, Limits, Place


class FloorKeys:
    """Is told of each station, stream and visit in turn. Keys at their defaults stay out of the template."""

    def __init__(self, filing: Filing, model: schema.Model) -> None:
        self.filing, self.stations = filing, list(model.stations.values())
        self.laws: dict[str, list[Law]] = {"delay": [], "stop": [], "patience": []}
        self.station_rows: list[tuple[int, int]] = []
        self.stops: list[tuple[int, bool]] = []
        self.least_rows: list[int] = []
        self.grouped: list[int] = []
        self.families: dict[object, int] = {}
        self.visits: list[tuple[int, ...]] = []

    def station(self, place: Place, number: int) -> dict[str, Any]:
        station = self.stations[number]
        part, rows = self._delay_and_batch(place, station, (-1, -1))
        self.station_rows.append(rows)
        part |= station.model_dump(include={"discipline", "when_full"}, exclude_defaults=True)
        for k, plan in enumerate(station.maintenance or ()):
            here, key = (*place, "maintenance", k), "every" if plan.jobs is None else "jobs"
            self.stops.append((number, key == "jobs"))
            stop = self.filing.file(here, **{key: ("stop_period", getattr(plan, key))})
            stop["time"] = self.filing.time((*here, "time"), "stop", plan.time, self.laws["stop"])
            part.setdefault("maintenance", []).append(stop)
        if station.capacity is not None:
            part |= self.filing.file(place, capacity=("capacity", station.capacity))
        if station.patience:
            part["patience"] = self.filing.time(
                (*place, "patience"), "patience", station.patience, self.laws["patience"]
            )
        return part

    def _delay_and_batch(
        self, place: Place, owner: schema.Station | schema.Step, inherited: tuple[int, int]
    ) -> tuple[dict[str, Any], tuple[int, int]]:
        """The part of the template, and the rows of the delay and of the batch that then hold."""
        part, (delay, batch) = dict[str, Any](), inherited
        if owner.delay:
            delay = len(self.laws["delay"])
            part["delay"] = self.filing.time((*place, "delay"), "delay", owner.delay, self.laws["delay"])
        if owner.batch is not None:
            batch, least, most = len(self.least_rows), owner.batch.min, owner.batch.max
            self.least_rows.append(-1 if least is None else len(self.filing.numbers["batch_min"]))
            if least is None:
                part |= self.filing.file(place, batch=("batch_max", most))
            else:
                part["batch"] = self.filing.file((*place, "batch"), min=("batch_min", least), max=("batch_max", most))
        return part, (delay, batch)

    def stream(self, place: Place, number: int, arrival: schema.Arrival) -> dict[str, Any]:
        if arrival.batch is None:
            return {}
        self.grouped.append(number)
        return self.filing.file(place, batch=("arrival_batch", arrival.batch))

    def job(self, place: Place, job: schema.JobClass) -> dict[str, Any]:
        rows = job.routing or {}
        for name in job.dispatch or {}:
            here = dotted((*place, "dispatch", name))
            if name not in rows:
                raise InputError(f"the routing has no row for {name!r}{suggest(name, rows)}", here)
            if abs((total := math.fsum(rows[name].values())) - 1) > TURN_SLACK:
                raise InputError(f"round robin needs a row of the routing that sums to 1, not {total:.10g}", here)
        part = job.model_dump(include={"priority", "start"}, exclude_defaults=True)
        part |= {"dispatch": dict(job.dispatch)} if job.dispatch else {}
        return part | (self.filing.file(place, population=("population", job.population)) if job.population else {})

    def visit(
        self, place: Place, job: schema.JobClass, name: str, station: int, step: schema.Step | None
    ) -> dict[str, Any]:
        part, rows = dict[str, Any](), self.station_rows[station]
        if step is not None:
            part, rows = self._delay_and_batch(place, step, rows)
            part |= {key: value for key in ("priority", "family") if (value := getattr(step, key)) is not None}
        family = self.families.setdefault((station, part.get("family", len(self.visits))), len(self.families))
        ordered = self.stations[station].discipline in ("priority", "preemptive")
        priority = part.get("priority", job.priority) if ordered else 0
        self.visits.append((priority, "priority" in part, *rows, family, name in (job.dispatch or ())))
        return part

    def floor(self) -> Floor:
        priority, own, delay, batch, family, in_turn = np.array(self.visits, int).reshape(-1, 6).T
        stop_station, by_jobs = np.array(self.stops, int).reshape(-1, 2).T
        return Floor(
            np.array([station.discipline for station in self.stations]),
            np.array([bool(station.breakdowns and station.breakdowns.by == "clock") for station in self.stations]),
            priority,
            own.astype(bool),
            delay,
            batch,
            family,
            in_turn.astype(bool),
            np.array(self.least_rows, int),
            stop_station,
            by_jobs.astype(bool),
            np.array(self.grouped, int),
            tuple(self.laws["delay"]),
            tuple(self.laws["stop"]),
        )

    def limits(self, closed: list[bool], closing: list[bool]) -> Limits:
        return Limits(
            np.flatnonzero([station.capacity is not None for station in self.stations]),
            np.array([station.when_full == "block" for station in self.stations]),
            np.flatnonzero([station.patience is not None for station in self.stations]),
            tuple(self.laws["patience"]),
            np.flatnonzero(closed),
            np.array(closing, bool),
        )
