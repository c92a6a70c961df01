"""The one schema of a model, whatever file it comes from. Checks that span tables are in `compiler`."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from qnjax.model.validation import AtLeastOne, Count, Index, NonNegative, Positive, Probability, Section, plain

FORMAT = 1

LawName = Literal["constant", "exponential", "gamma", "erlang", "hyperexponential", "lognormal", "uniform", "empirical"]

SCV_RANGE = {"hyperexponential": (1.0, math.inf), "uniform": (0.0, 1 / 3)}
"""Laws that exist only for some SCVs."""

FIXED_SCV = ("constant", "exponential", "erlang", "empirical")
"""Laws whose shape settles the SCV."""

_UNSUPPORTED = {
    "finite buffers": ("buffer", "buffer_size", "capacity", "queue_capacity", "max_queue", "blocking"),
    "priorities and other disciplines than FIFO": ("priority", "priorities", "discipline", "preemptive"),
    "closed classes": ("population", "closed", "conwip", "wip"),
    "process batches": ("batch", "batches", "batch_size"),
}


def refuse_unsupported(table: Any) -> Any:
    for feature, keys in _UNSUPPORTED.items():
        for key in keys:
            if isinstance(table, dict) and key in table:
                raise ValueError(f"{key!r}: qnjax does not model {feature}; its networks are open, FIFO and unlimited")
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
Numbers = Annotated[list[NonNegative], BeforeValidator(plain)]


class Time(_Part):
    """A random time: its mean (or rate), its SCV (or CV), and optionally its law."""

    mean: NonNegative | None = None
    rate: NonNegative | None = Field(None, description="1 / mean")
    scv: NonNegative | None = Field(None, description="Variance over squared mean; 1 if absent")
    cv: NonNegative | None = Field(None, description="The square root of the SCV")
    law: LawName | None = None
    phases: Count | None = Field(None, description="Of an Erlang law")
    low: NonNegative | None = Field(None, description="Of a uniform law")
    high: Positive | None = Field(None, description="Of a uniform law")
    samples: Numbers | None = Field(None, description="Of an empirical law; rescaled if a mean or rate is given")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for a, b in (
            ("mean", "rate"),
            ("scv", "cv"),
            ("high", "mean"),
            ("high", "rate"),
            ("high", "scv"),
            ("high", "cv"),
        ):
            if getattr(self, a) is not None and getattr(self, b) is not None:
                raise ValueError(f"give {a} or {b}, not both")
        for key, law in (("phases", "erlang"), ("low", "uniform"), ("high", "uniform"), ("samples", "empirical")):
            if getattr(self, key) is not None and self.law != law:
                raise ValueError(f'{key} needs law = "{law}"')
        if self.law == "erlang" and self.phases is None:
            raise ValueError("an Erlang law needs phases")
        if self.law == "empirical" and not any(self.samples or ()):
            raise ValueError("an empirical law needs samples, at least one of them above 0")
        if (self.low is None) != (self.high is None) or (self.low or 0) > (self.high or 0):
            raise ValueError("a uniform law needs low <= high, or a mean and an SCV")
        scv, stated = self.variability_scv(), self._stated_scv()
        if stated is not None and not math.isclose(scv, stated, rel_tol=1e-3):
            raise ValueError(f"this {self.law} law has SCV {scv:.6g}, not {stated:.6g}")
        low, high = SCV_RANGE.get(self.law or "", (0.0, math.inf))
        if not (low <= scv <= high + 1e-12 and math.isfinite(scv)):
            raise ValueError(
                f"the SCV of a {self.law or 'time'} law lies between {low:.4g} and {high:.4g}, not {scv:g}"
            )
        return self

    def _stated_scv(self) -> float | None:
        return self.scv if self.cv is None else self.cv * self.cv

    def mean_time(self) -> float | None:
        """The mean, however it was given."""
        if self.mean is not None:
            return self.mean
        if self.rate is not None:
            return 1 / self.rate if self.rate else math.inf
        if self.low is not None and self.high is not None:
            return (self.low + self.high) / 2
        return sum(self.samples) / len(self.samples) if self.samples else None

    def variability_scv(self) -> float:
        """The SCV, however it was given."""
        if self.samples:
            mean = sum(self.samples) / len(self.samples)
            return math.fsum((sample / mean - 1) ** 2 for sample in self.samples) / len(self.samples)
        if self.low is not None and self.high is not None:
            return ((self.high - self.low) / (self.high + self.low)) ** 2 / 3
        if self.law in FIXED_SCV:
            return 0.0 if self.law == "constant" else 1 / (self.phases or 1)
        stated = self._stated_scv()
        return 1.0 if stated is None else stated


class Service(Time):
    """A service time."""

    @model_validator(mode="after")
    def _has_mean(self) -> Self:
        if self.mean_time() is None:
            raise ValueError("give a mean or a rate")
        if self.mean_time() == math.inf:
            raise ValueError("a service rate must be above 0")
        return self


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
    """Failures strike a server while it works. The job resumes after the repair."""

    mtbf: Positive = Field(description="Mean working time between failures, which is exponential")
    mttr: NonNegative = Field(description="Mean time to repair")
    repair_scv: NonNegative = 1.0


class Setup(Section):
    """A setup comes before one job in `every`, at random."""

    mean: NonNegative
    scv: NonNegative = 1.0
    every: AtLeastOne = 1.0


class Station(_Part):
    """A FIFO queue with unlimited room."""

    servers: Servers = Field(1.0, description='Fractions are allowed; "inf" is a pure delay')
    service: Service | None = Field(None, description="Used by the visits that give none")
    speed: Positive = Field(1.0, description="Divides every service time here")
    cost: NonNegative = Field(1.0, description="The station costs cost x servers x speed")
    breakdowns: Breakdowns | None = None
    setup: Setup | None = None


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


def _step(value: Any) -> Any:
    return {"station": value} if isinstance(value, str) else value


class JobClass(_Part):
    """A class of jobs: `arrival` and `route`, or `arrivals`, `routing` and optionally `service`."""

    arrival: Arrival | None = None
    route: list[Annotated[Step, BeforeValidator(_step, json_schema_input_type=Step | str)]] | None = None
    arrivals: dict[str, Arrival] | None = None
    routing: dict[str, dict[str, Probability]] | None = Field(None, description="What is left of a row leaves")
    service: dict[str, Service] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        fixed = self.arrival is not None or self.route is not None
        if fixed and any(part is not None for part in (self.arrivals, self.routing, self.service)):
            raise ValueError("give arrival and route, or arrivals, routing and service; the two forms do not mix")
        if not ((self.arrival and self.route) or self.arrivals):
            raise ValueError("give an arrival and a route of at least one step, or arrivals at one station or more")
        return self


def _format(value: Any) -> Any:
    if value != FORMAT or isinstance(value, bool):
        raise ValueError(f"this release of qnjax reads format {FORMAT}, not {value!r}")
    return FORMAT


Format = Annotated[Literal[1], BeforeValidator(_format)]


class Model(_Part):
    """An open queueing network. All times share one unit."""

    format: Format = 1
    name: str | None = None
    time_unit: str | None = None
    stations: dict[str, Station]
    classes: dict[str, JobClass]

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.stations or not self.classes:
            raise ValueError("a model needs at least one station and one class")
        if any(not name.strip() or name == "*" for name in (*self.stations, *self.classes)):
            raise ValueError('the name of a station or class cannot be blank or "*"')
        return self


def json_schema() -> dict[str, Any]:
    """The JSON Schema of a model file."""
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **Model.model_json_schema()}
