"""Everything about a model that is static: names, the graph of visits, and where each number belongs.

Two networks with equal structures share their compiled programs.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from qnjax.linalg.graph import Graph
from qnjax.model.features import Use, uses

Place = tuple[str | int, ...]
"""The keys that lead to a value in a model document."""


class Slot(NamedTuple):
    """One number of a model: a field of `Parameters`, and a row of it."""

    field: str
    row: int


@dataclass(frozen=True, eq=False)
class Law:
    """The shape of a random time. Without a name, it follows from the SCV."""

    name: str | None = None
    samples: np.ndarray | None = None
    """Of an empirical law, scaled to mean 1."""
    corners: np.ndarray | None = None
    """The low, mode and high of a triangular law, scaled to mean 1."""


@dataclass(frozen=True, eq=False)
class Trace:
    """Recorded arrivals, and what was measured on them. Time runs in mean gaps, except in `rate`."""

    file: str
    gaps: np.ndarray
    rate: float
    scv: float
    variability: np.ndarray
    """[2, points]: utilisations, and the fitted variability function at each."""
    dispersion: np.ndarray
    """[2, points]: window lengths, and the index of dispersion for counts at each."""


@dataclass(frozen=True, eq=False)
class Stream:
    """An external stream. Its numbers are in the `arrival_*` fields of `Parameters`, at the stream's index.

    A closed class has one of the kind "closed", by which its jobs begin a cycle. Its rate is 0 until a method finds it.
    """

    place: str
    owner: int
    kind: Literal["renewal", "sources", "variability", "periodic", "trace", "closed"]
    law: Law
    variability: np.ndarray | None = None
    """[2, points]: utilisations and SCVs, for the kinds "variability" and "trace"."""
    trace: Trace | None = None


class Visits(NamedTuple):
    """A visit is a class at a step of its route, or at a station. Each class's visits are adjacent and in order."""

    station: np.ndarray
    owner: np.ndarray
    service: np.ndarray
    """The row of `service_mean`, `service_scv` and `Structure.laws`."""
    sampled: np.ndarray
    """The row of `step_probability`, or -1 where every job takes the step."""
    routed: np.ndarray
    """True for the steps of fixed routes, false under random routing."""


class Moves(NamedTuple):
    """Ways into visits: from other visits (`Structure.moves`) or from streams (`Structure.entries`).

    A move's probability is its `lead`, times the chance of skipping the `skips` sampled steps just before its
    target, times the chance of taking the target.
    """

    source: np.ndarray
    target: np.ndarray
    lead: np.ndarray
    """A row of concatenate([routing, rework, 1 - rework]), or -1 for certainty."""
    skips: np.ndarray


class Floor(NamedTuple):
    """What is static of delays, stops, priorities, batches and dispatch. `model.floor` lays out their numbers."""

    discipline: np.ndarray
    """By station."""
    by_clock: np.ndarray
    """By station: whether it has failures by the clock."""
    priority: np.ndarray
    """By visit; 0 where the station's discipline ignores it."""
    own_priority: np.ndarray
    """By visit: whether its step overrides its class's priority."""
    delay: np.ndarray
    """By visit: the row of `delay_mean`, `delay_scv` and `delay_laws`, or -1."""
    batch: np.ndarray
    """By visit: the row of `batch_max`, or -1."""
    family: np.ndarray
    """By visit: a number that those with which it shares batches have too."""
    in_turn: np.ndarray
    """By visit: whether the moves from it are taken by round robin."""
    batch_least: np.ndarray
    """For each row of `batch_max`, the row of `batch_min`, or -1 for full batches only."""
    stop_station: np.ndarray
    """The station of each row of the `stop_*` fields."""
    stop_by_jobs: np.ndarray
    grouped: np.ndarray
    """The stream of each row of `arrival_batch`."""
    delay_laws: tuple[Law, ...]
    stop_laws: tuple[Law, ...]


class Limits(NamedTuple):
    """What is static of the keys through which congestion changes the flows."""

    limited: np.ndarray
    """The station of each row of `capacity`."""
    blocks: np.ndarray
    """By station: whether a job that finds it full stays on its last server."""
    impatient: np.ndarray
    """The station of each row of `patience_mean`, `patience_scv` and `patience_laws`."""
    patience_laws: tuple[Law, ...]
    closed: np.ndarray
    """The class of each row of `population`."""
    closing: np.ndarray
    """By row of `routing`: whether it is a move back to the start that ends a cycle, and so counts as leaving."""


@dataclass(frozen=True, eq=False)
class Structure:
    digest: str
    """A fingerprint of all that follows."""
    template: dict[str, Any] = field(repr=False)
    """The model as a document, with None at each place in `slots`."""
    slots: dict[Place, Slot] = field(repr=False)
    stations: tuple[str, ...]
    classes: tuple[str, ...]
    station_service: np.ndarray = field(repr=False)
    """The row of each station's own service, or -1."""
    laws: tuple[Law, ...] = field(repr=False)
    streams: tuple[Stream, ...] = field(repr=False)
    visits: Visits = field(repr=False)
    moves: Moves = field(repr=False)
    entries: Moves = field(repr=False)
    reworks: np.ndarray = field(repr=False)
    """[2, reworks]: the visit that each row of `rework` leaves, and the one it returns to."""
    breaking: np.ndarray = field(repr=False)
    """The station of each row of `mtbf`, `mttr` and `repair_scv`."""
    set_up: np.ndarray = field(repr=False)
    """The station of each row of the `setup_*` fields."""
    floor: Floor = field(repr=False)
    limits: Limits = field(repr=False)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self.digest == other.digest

    @cached_property
    def features(self) -> tuple[Use, ...]:
        """Each use of a key beyond servers, services, renewal arrivals and routes."""
        return uses(self.template)

    @cached_property
    def feature_keys(self) -> frozenset[str]:
        return frozenset(use.key for use in self.features)

    @cached_property
    def stream_owner(self) -> np.ndarray:
        """The class of each stream."""
        return np.array([stream.owner for stream in self.streams])

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(self.visits.owner * len(self.stations) + self.visits.station, return_inverse=True)

    @property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The class and the station of each *pair*: a class with a station that it visits."""
        return np.divmod(self._pairs[0], len(self.stations))

    @property
    def visit_pair(self) -> np.ndarray:
        """The pair of each visit."""
        return self._pairs[1]

    @cached_property
    def class_stations(self) -> tuple[str, ...]:
        """The pairs' names, as they stand in a metric path."""
        return tuple(f"{self.classes[c]}.stations.{self.stations[j]}" for c, j in zip(*self.pairs, strict=True))

    @cached_property
    def graph(self) -> Graph:
        """`moves`, as a graph on the visits."""
        return Graph(len(self.visits.station), self.moves.source, self.moves.target)

    @cached_property
    def random_graph(self) -> Graph:
        """The moves of random routing, one for each row of `routing`, among the visits that are not `routed`."""
        number, chosen = np.cumsum(~self.visits.routed) - 1, ~self.visits.routed[self.moves.source]
        return Graph(int(number[-1]) + 1, number[self.moves.source[chosen]], number[self.moves.target[chosen]])

    @cached_property
    def _links(self) -> tuple[np.ndarray, np.ndarray]:
        station = self.visits.station
        pair = station[self.moves.source] * len(self.stations) + station[self.moves.target]
        return np.unique(pair, return_inverse=True)

    @cached_property
    def links(self) -> Graph:
        """The graph on the stations, with one edge for each pair that some move joins."""
        return Graph(len(self.stations), *np.divmod(self._links[0], len(self.stations)))

    @property
    def move_link(self) -> np.ndarray:
        """The edge of `links` that each move uses."""
        return self._links[1]

    @cached_property
    def single_visits(self) -> bool:
        """Whether no station has more than one visit, so that there is nothing to pool."""
        return len(np.unique(self.visits.station)) == len(self.visits.station)
