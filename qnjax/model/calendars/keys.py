"""The keys of a model that runs in working time: its calendar, and the pattern in which its jobs arrive."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from qnjax.model.calendars.hours import parse_hours
from qnjax.model.validation import NonNegative, Positive, Section, plain

MOST_SPELLS = 400


def _readable(text: str) -> str:
    parse_hours(text)
    return text


class Calendar(Section):
    """The model's times count open hours only. Elapsed time is `before_opening` + `stretch` x working time."""

    hours: Annotated[str, AfterValidator(_readable)] = Field(description='Such as "Mon-Fri 08:00-17:00"')
    stretch: Positive | None = Field(None, description="By default, the hours of the week over those that are open")
    before_opening: NonNegative | None = Field(None, description="The mean time from an arrival until it is open")


class ArrivalPattern(Section):
    """Spells that repeat, such as the hours of a working day. Every external stream follows them."""

    lengths: Annotated[list[NonNegative], BeforeValidator(plain)] = Field(
        description="Of the spells. In one of length 0 the jobs come at once, as do those that wait for the opening"
    )
    shares: Annotated[list[NonNegative], BeforeValidator(plain)] = Field(
        description="Of the arrivals in each spell, to any scale"
    )

    @model_validator(mode="after")
    def _is_cycle(self) -> Self:
        if len(self.lengths) != len(self.shares) or len(self.lengths) > MOST_SPELLS:
            raise ValueError(f"give one share for each length, for at most {MOST_SPELLS} spells")
        if not (0 < sum(self.lengths) < np.inf and 0 < sum(self.shares) < np.inf):
            raise ValueError("some spell needs a length above 0, and some spell a share above 0")
        return self


class Cycle(NamedTuple):
    """An arrival pattern as a change of clock: what a steady stream brings by `steady[k]` has come by `actual[k]`.

    Both run from 0 to the period, and the change is linear in between. So every stream keeps its mean rate.
    """

    steady: np.ndarray
    actual: np.ndarray

    @classmethod
    def of(cls, template: Mapping[str, Any]) -> "Cycle | None":
        """That of a model document, if it has a pattern."""
        if not (pattern := template.get("arrival_pattern")):
            return None
        shares, actual = (np.cumsum([0.0, *pattern[key]]) for key in ("shares", "lengths"))
        return cls(shares / shares[-1] * actual[-1], actual)

    @property
    def period(self) -> float:
        return float(self.actual[-1])

    def arrive(self, times: np.ndarray) -> np.ndarray:
        """When the jobs come that a steady stream would bring at `times`."""
        within = times % self.period
        return times - within + np.interp(within, self.steady, self.actual)


def elapsed(template: Mapping[str, Any], sojourn: Any) -> Any:
    """A mean sojourn with the closed hours put back; as it is if the model document has no calendar."""
    if not (calendar := template.get("calendar")):
        return sojourn
    stretch = calendar.get("stretch") or 1 / float(parse_hours(calendar["hours"]).mean())
    return calendar.get("before_opening", 0.0) + stretch * sojourn
