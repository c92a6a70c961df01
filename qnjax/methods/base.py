"""What every method is: a hashable object that turns flows into waits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import jax

from qnjax.errors import InputError, suggest
from qnjax.model.flows import Flows
from qnjax.model.network import Network
from qnjax.model.structure import Structure

if TYPE_CHECKING:
    from qnjax.methods.result import Result

T = TypeVar("T")


@dataclass(frozen=True)
class Solution:
    """A method's answer. Arrays are [stations, designs or 1], and finite even under overload."""

    arrival_scv: jax.Array
    departure_scv: jax.Array
    wait: jax.Array
    converged: jax.Array | bool = True
    """[1, designs]."""
    delay_probability: jax.Array | None = None
    """By default, from `formulas.waits.delay_probability`."""
    extras: Mapping[str, jax.Array] = field(default_factory=dict)
    """More station metrics, by name. Those named `wait_*` are infinite under overload."""


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """Subclasses are frozen dataclasses whose fields are the options. Equal methods share compiled programs."""

    name: ClassVar[str]
    advice: ClassVar[str] = "try the method qna, or simulate"
    """What to do when the status is `not_converged`."""

    @abstractmethod
    def solve(self, flows: Flows) -> Solution:
        """Trace the method on a batch of designs. Raises NotApplicableError for a structure that it cannot handle."""

    def warnings(self, network: Network, result: "Result") -> list[str]:
        """Reasons to doubt this concrete result, as sentences."""
        return []

    def footprint(self, structure: Structure) -> int:
        """About how many numbers of one design are in use at once. Sweeps size their tiles by it."""
        pooled = 0 if structure.single_visits else len(structure.visits.station) + 2 * len(structure.links.source)
        return 12 * len(structure.stations) + pooled


def pick(option: str, value: Any, named: Mapping[str, T]) -> T:
    """The rule that an option names, or the option itself if it is a function."""
    if callable(value):
        return value
    if not isinstance(value, str) or value not in named:
        raise InputError(f"unknown choice {value!r}{suggest(value, named)}", f"option {option}")
    return named[value]


def check_number(option: str, value: Any, low: float = 0.0, high: float = math.inf) -> None:
    """Refuse an option that is not a finite number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high or value == math.inf:
        bounds = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise InputError(f"should be a number {bounds}, not {value!r}", f"option {option}")
