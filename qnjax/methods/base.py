"""What every method is: a hashable object that turns flows into waits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import jax
import numpy as np

from qnjax.errors import InputError, suggest
from qnjax.methods.result import Result
from qnjax.methods.status import Tables
from qnjax.model.features import BASIC
from qnjax.model.flows import Flows
from qnjax.model.network import Network
from qnjax.model.structure import Structure

T = TypeVar("T")


@dataclass(frozen=True)
class Solution:
    """What a method's `solve` returns. Arrays are [stations, designs or 1], and finite even under overload.

    Attributes:
        arrival_scv: The SCV of the arrivals at each station.
        departure_scv: The SCV of its departures.
        wait: The mean wait of a visit there, over all its visits.

    Examples:
        >>> ones = jax.numpy.ones((2, 1))
        >>> qnjax.Solution(arrival_scv=ones, departure_scv=ones, wait=0.5 * ones).converged
        True
    """

    arrival_scv: jax.Array
    departure_scv: jax.Array
    wait: jax.Array
    converged: jax.Array | bool = True
    """[1, designs]."""
    delay_probability: jax.Array | None = None
    """By default, from `formulas.waits.delay_probability`."""
    extras: Mapping[str, jax.Array] = field(default_factory=dict)
    """More station metrics, by name. Those named `wait_*` are infinite under overload."""
    visit_wait: jax.Array | None = None
    """[visits, designs or 1], where the visits of a station wait for different times. By default its `wait`."""
    throughput: jax.Array | None = None
    """[classes, designs or 1]: the rate at which jobs finish. By default that at which they arrive."""
    causes: Mapping[str, jax.Array] = field(default_factory=dict)
    """The parts of each visit's wait that are due to "batching" and to "stops". The rest is queueing."""
    flows: Flows | None = None
    """The flows as they turn out, where the method finds their rates, as for closed classes."""
    overloaded: jax.Array | None = None
    """Where a queue grows without end. By default where the flows ask for all the capacity."""
    overrides: Tables = field(default_factory=dict)
    """Metrics, by scope and name, that stand in place of those that would follow from the flows and the waits."""


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A way to approximate a network. Subclass it to write your own, and pass an instance wherever a method is named.

    Subclasses are frozen dataclasses whose fields are the options. Equal methods share compiled programs.

    Examples:
        >>> import dataclasses
        >>> @dataclasses.dataclass(frozen=True, kw_only=True)
        ... class Poisson(qnjax.Method):
        ...     name = "poisson"
        ...
        ...     def solve(self, flows: qnjax.Flows) -> qnjax.Solution:
        ...         at = flows.stations
        ...         wait = at.mean * at.rho * (1 + at.scv) / (2 * (1 - at.rho))
        ...         return qnjax.Solution(jax.numpy.ones_like(wait), jax.numpy.ones_like(wait), wait)
        >>> print(qnjax.evaluate(qnjax.line([0.6, 0.8]), Poisson()).wait.round(2))
        [0.9 3.2]
    """

    name: ClassVar[str]
    advice: ClassVar[str] = "try the method qna, or simulate"
    """What to do when the status is `not_converged`."""
    handles: ClassVar[frozenset[str]] = BASIC | {"delay"}
    """The features that it takes; `measure` adds delays to the sojourn for it. Any other is refused, by its name."""

    @abstractmethod
    def solve(self, flows: Flows) -> Solution:
        """Trace the method on a batch of designs. Raises NotApplicableError for a structure that it cannot handle."""

    def warnings(self, network: Network, result: Result) -> list[str]:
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
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.integer | np.floating)
        or not low <= value <= high
        or value == math.inf
    ):
        bounds = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise InputError(f"should be a number {bounds}, not {value!r}", f"option {option}")
