"""The one schema of a model, whatever file it comes from. Checks that span tables are in `compiler`."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from qnjax.model.calendars.keys import ArrivalPattern, Calendar
from qnjax.model.times import Numbers, Service, Time
from qnjax.model.validation import AtLeastOne, Index, Integer, NonNegative, Positive, Probability, Section, plain

FORMAT = 1

_OTHER_WORDS = {
    "finite buffers": ("capacity", ("buffer", "buffer_size", "queue_capacity", "max_queue", "blocking")),
    "priorities": ("priority", ("priorities",)),
    "preemption": ("discipline", ("preemptive",)),
    "closed classes": ("population", ("closed", "conwip", "wip")),
    "process batches": ("batch", ("batches", "batch_size")),
}


def refuse_unsupported(table: Any) -> Any:
    """Refuse another word for one of our keys, which would otherwise get a misleading suggestion."""
    for feature, (ours, keys) in _OTHER_WORDS.items():
        for key in keys:
            if isinstance(table, dict) and key in table:
                raise ValueError(f"{key!r}: qnjax does not model {feature} by this key; use {ours!r}")
    return table


class _Part(Section):
    _supported = model_validator(mode="before")(refuse_unsupported)


def _servers(value: Any) -> float:
    value = plain(value)
    if isinstance(value, str) and value.strip().lower() == "inf":
        return math.inf
    if isinstance(value, bool) or not isinstance(value, int | float) or not value > 0:
        raise ValueError(f'should be a number above 0 or "inf", not {value!r}')
    return value


Servers = Annotated[
    float,
    BeforeValidator(_servers),
    WithJsonSchema({"anyOf": [{"type": "number", "exclusiveMinimum": 0}, {"const": "inf"}]}),
]


class Variability(Section):
    """A variability function as a table: the SCV that a queue at each utilisation feels. Linear in between."""

    rho: Annotated[list[Probability], BeforeValidator(plain)]
    scv: Numbers

    @model_validator(mode="after")
    def _is_function(self) -> Self:
        if not self.rho or len(self.rho) != len(self.scv) or self.rho != sorted(set(self.rho)):
            raise ValueError("rho must increase, and scv needs one value for each rho")
        return self


class Periodic(Section):
    """Whitt's D(a, k): bursts of `size` arrivals that are `spacing` mean gaps apart."""

    spacing: Probability
    size: AtLeastOne


class TraceFile(Section):
    """Recorded arrival times."""

    file: str = Field(description="Relative to the model file")
    time: str | None = Field(None, description="The column of times; guessed if absent")
    sheet: str | None = None
    clock: str | None = Field(None, description="What bare numbers count: plain, s, ms, us, ns or excel")
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None


def _trace(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


class Arrival(Time):
    """An external stream: renewal, unless one of the last four keys is given."""

    batch: AtLeastOne | None = Field(None, description="Jobs arrive in groups of this size; `rate` counts jobs")
    sources: AtLeastOne | None = Field(None, description="So many independent renewal sources share the rate")
    variability: Variability | None = None
    periodic: Periodic | None = None
    trace: Annotated[TraceFile, BeforeValidator(_trace, json_schema_input_type=TraceFile | str)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = [key for key in ("sources", "variability", "periodic", "trace") if getattr(self, key) is not None]
        if len(kinds) > 1:
            raise ValueError(f"give {kinds[0]} or {kinds[1]}, not both")
        if kinds and kinds != ["sources"] and (self.law or self._stated_scv() is not None):
            raise ValueError(f"{kinds[0]} settles the variability of this stream; leave out scv, cv and law")
        mean = self.mean_time()
        if mean is None and self.trace is None:
            raise ValueError("give a rate or a mean")
        if mean is not None and (mean == 0 or math.isinf(1 / mean)):
            raise ValueError("the mean time between arrivals must be above 0")
        return self


class Breakdowns(Section):
    """Failures of each server. A job that one interrupts resumes after the repair."""

    mtbf: Positive = Field(description="Mean time up between failures, which is exponential")
    mttr: NonNegative = Field(description="Mean time to repair")
    repair_scv: NonNegative = 1.0
    by: Literal["work", "clock"] = Field("work", description="Whether only working time counts, or idle time too")


class Maintenance(Section):
    """A planned stop of each server. It waits for the job in service, and then goes ahead of the queue."""

    every: Positive | None = Field(None, description="Clock time from one stop to the next")
    jobs: AtLeastOne | None = Field(None, description="Jobs that a server does from one stop to the next")
    time: Service

    @model_validator(mode="after")
    def _one_trigger(self) -> Self:
        if (self.every is None) == (self.jobs is None):
            raise ValueError("give every (a time) or jobs (a count), and not both")
        return self


class Batch(Section):
    """A free server starts once `min` jobs of a family wait, and takes up to `max`."""

    min: AtLeastOne | None = Field(None, description="Full batches only, if absent")
    max: AtLeastOne

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        return self


def _batch(value: Any) -> Any:
    return value if isinstance(value, dict) else {"max": value}


BatchSize = Annotated[Batch, BeforeValidator(_batch, json_schema_input_type=Batch | float)]


class Setup(Section):
    """A setup comes before one job in `every`, at random."""

    mean: NonNegative
    scv: NonNegative = 1.0
    every: AtLeastOne = 1.0


class Station(_Part):
    """A queue and its servers."""

    servers: Servers = Field(1.0, description='Fractions are allowed; "inf" is a pure delay')
    service: Service | None = Field(None, description="Used by the visits that give none")
    speed: Positive = Field(1.0, description="Divides every service time here")
    cost: NonNegative = Field(1.0, description="The station costs cost x servers x speed")
    breakdowns: Breakdowns | None = None
    setup: Setup | None = None
    delay: Service | None = Field(None, description="A time after service that holds no server")
    maintenance: list[Maintenance] | None = None
    discipline: Literal["priority", "fifo", "preemptive", "sharing"] = "priority"
    batch: BatchSize | None = None
    capacity: AtLeastOne | None = Field(None, description="The most jobs here, those in service included")
    when_full: Literal["drop", "block"] = "drop"
    patience: Service | None = Field(None, description="A job whose service has not begun by then leaves")

    @model_validator(mode="after")
    def _possible(self) -> Self:
        plans = self.maintenance or ()
        if (share := sum((plan.time.mean_time() or 0) / plan.every for plan in plans if plan.every)) >= 1:
            raise ValueError(f"maintenance takes all the time ({share:.0%} of it)")
        if math.isinf(self.servers) and (plans or (self.breakdowns and self.breakdowns.by == "clock")):
            raise ValueError("maintenance and failures by the clock need a finite number of servers")
        if self.when_full == "block" and self.capacity is None:
            raise ValueError("when_full needs a capacity")
        return self


class Rework(Section):
    """After this step a job goes back, with some probability, to step `to` (counted from 0)."""

    to: Index
    probability: Annotated[Probability, Field(lt=1)]


class Step(_Part):
    """A step of a fixed route."""

    station: str
    service: Service | None = None
    probability: Probability | None = Field(None, description="The share of jobs that take this step")
    rework: Rework | None = None
    delay: Service | None = Field(None, description="In place of the station's")
    priority: Integer | None = Field(None, description="In place of the class's")
    batch: BatchSize | None = Field(None, description="In place of the station's")
    family: str | None = Field(None, description="Steps at one station with the same name share batches")


def _step(value: Any) -> Any:
    return {"station": value} if isinstance(value, str) else value


class JobClass(_Part):
    """A class of jobs: `arrival` and `route`, or `arrivals`, `routing` and optionally `service`.

    A closed class has a `population` in place of its arrivals.
    """

    arrival: Arrival | None = None
    route: list[Annotated[Step, BeforeValidator(_step, json_schema_input_type=Step | str)]] | None = None
    arrivals: dict[str, Arrival] | None = None
    routing: dict[str, dict[str, Probability]] | None = Field(None, description="What is left of a row leaves")
    service: dict[str, Service] | None = None
    priority: Integer = Field(0, description="Higher goes first")
    dispatch: dict[str, Literal["round-robin"]] | None = Field(None, description="Rows of routing taken in turn")
    population: Positive | None = Field(None, description="A closed class: so many jobs, in place of arrivals")
    start: str | None = Field(None, description="Where a cycle of a closed class with `routing` begins")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        fixed = self.arrival is not None or self.route is not None
        if fixed and any(x is not None for x in (self.arrivals, self.routing, self.service, self.dispatch, self.start)):
            raise ValueError("give arrival and route, or arrivals, routing and service; the two forms do not mix")
        if self.population is not None:
            if self.arrival or self.arrivals:
                raise ValueError("give a population or arrivals, not both")
            if not (self.route or self.start):
                raise ValueError("a closed class needs a route of at least one step, or a start and a routing")
        elif self.start is not None:
            raise ValueError("start needs a population")
        elif not ((self.arrival and self.route) or self.arrivals):
            raise ValueError("give an arrival and a route of at least one step, or arrivals at one station or more")
        return self


def _format(value: Any) -> Any:
    if value != FORMAT or isinstance(value, bool):
        raise ValueError(f"this release of qnjax reads format {FORMAT}, not {value!r}")
    return FORMAT


Format = Annotated[Literal[1], BeforeValidator(_format)]


class Model(_Part):
    """A queueing network. All times share one unit."""

    format: Format = 1
    name: str | None = None
    time_unit: str | None = None
    warnings: list[str] | None = Field(None, description="Reasons to doubt the model, repeated with its results")
    calendar: Calendar | None = None
    arrival_pattern: ArrivalPattern | None = None
    stations: dict[str, Station]
    classes: dict[str, JobClass]

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.stations or not self.classes:
            raise ValueError("a model needs at least one station and one class")
        if any(not name.strip() or name == "*" for name in (*self.stations, *self.classes)):
            raise ValueError('the name of a station or class cannot be blank or "*"')
        return self
