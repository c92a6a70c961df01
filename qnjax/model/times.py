"""The schema of a random time: a service, a delay, a stop, a patience, or the gap between arrivals."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from qnjax.model.validation import Count, NonNegative, Positive, Section, plain

LawName = Literal[
    "constant",
    "exponential",
    "gamma",
    "erlang",
    "hyperexponential",
    "lognormal",
    "uniform",
    "empirical",
    "triangular",
    "weibull",
    "pareto",
]

SCV_RANGE = {"hyperexponential": (1.0, math.inf), "uniform": (0.0, 1 / 3)}
"""Laws that exist only for some SCVs."""

FIXED_SCV = ("constant", "exponential", "erlang", "empirical", "triangular")
"""Laws whose shape settles the SCV."""

Numbers = Annotated[list[NonNegative], BeforeValidator(plain)]

BOUNDS = {"min": "low", "max": "high"}
"""Other words for the ends of a uniform or triangular law."""

_SPREADS = ("scv", "cv", "std")
_OWN_KEYS = {
    "phases": ("erlang",),
    "low": ("uniform", "triangular"),
    "mode": ("triangular",),
    "high": ("uniform", "triangular"),
    "samples": ("empirical",),
}


class Time(Section):
    """A random time: its mean (or rate), its SCV (or CV, or standard deviation), and optionally its law."""

    mean: NonNegative | None = None
    rate: NonNegative | None = Field(None, description="1 / mean")
    scv: NonNegative | None = Field(None, description="Variance over squared mean; 1 if absent")
    cv: NonNegative | None = Field(None, description="The square root of the SCV")
    std: NonNegative | None = Field(None, description="The standard deviation")
    law: LawName | None = None
    phases: Count | None = Field(None, description="Of an Erlang law")
    low: NonNegative | None = Field(None, description="Of a uniform or triangular law")
    mode: NonNegative | None = Field(None, description="Of a triangular law; rescaled if a mean or rate is given")
    high: Positive | None = Field(None, description="Of a uniform or triangular law")
    samples: Numbers | None = Field(None, description="Of an empirical law; rescaled if a mean or rate is given")

    @model_validator(mode="before")
    @classmethod
    def _three_points(cls, time: Any) -> Any:
        """`min` and `max` are `low` and `high`, and a `mode` between them makes the law triangular."""
        if not isinstance(time, dict) or time.keys().isdisjoint(("min", "mode", "max")):
            return time
        for word, key in BOUNDS.items():
            if word in time and key in time:
                raise ValueError(f"give {key} or {word}, not both")
        time = {BOUNDS.get(key, key): value for key, value in time.items()}
        return time | {"law": "triangular"} if time.get("mode") is not None and time.get("law") is None else time

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        bounded = ("high",) * (self.law == "uniform")
        for rivals in (("mean", "rate", *bounded), (*_SPREADS, *bounded)):
            if len(given := [key for key in rivals if getattr(self, key) is not None]) > 1:
                raise ValueError(f"give {given[0]} or {given[1]}, not both")
        for key, laws in _OWN_KEYS.items():
            if getattr(self, key) is not None and self.law not in laws:
                raise ValueError(f"{key} needs law = " + " or ".join(f'"{law}"' for law in laws))
        if self.law == "triangular" and not ((corners := self.corners()) and corners == sorted(corners)):
            raise ValueError("a triangular law needs low <= mode <= high (or min, mode and max)")
        if self.std and not 0 < (self.mean_time() or 0) < math.inf:
            raise ValueError("std needs a mean above 0")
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
        cv = self.cv if self.std is None else self.std / (self.mean_time() or 1.0)
        return self.scv if cv is None else cv * cv

    def corners(self) -> list[float] | None:
        """The low, mode and high of a triangular law."""
        return None if self.low is None or self.mode is None or self.high is None else [self.low, self.mode, self.high]

    def mean_time(self) -> float | None:
        """The mean, however it was given."""
        if self.mean is not None:
            return self.mean
        if self.rate is not None:
            return 1 / self.rate if self.rate else math.inf
        if corners := self.corners():
            return sum(corners) / 3
        if self.low is not None and self.high is not None:
            return (self.low + self.high) / 2
        return sum(self.samples) / len(self.samples) if self.samples else None

    def variability_scv(self) -> float:
        """The SCV, however it was given."""
        if self.samples:
            mean = sum(self.samples) / len(self.samples)
            return math.fsum((sample / mean - 1) ** 2 for sample in self.samples) / len(self.samples)
        if corners := self.corners():
            return math.fsum((3 * corner / sum(corners) - 1) ** 2 for corner in corners) / 12
        if self.low is not None and self.high is not None:
            return ((self.high - self.low) / (self.high + self.low)) ** 2 / 3
        if self.law in FIXED_SCV:
            return 0.0 if self.law == "constant" else 1 / (self.phases or 1)
        stated = self._stated_scv()
        return 1.0 if stated is None else stated


class Service(Time):
    """A time that must have a mean: a service, a delay, a stop or a patience."""

    @model_validator(mode="after")
    def _has_mean(self) -> Self:
        if self.mean_time() is None:
            raise ValueError("give a mean or a rate")
        if self.mean_time() == math.inf:
            raise ValueError("a service rate must be above 0")
        return self
