"""What a search gives back."""

import html
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from qnjax.methods.result import Result
from qnjax.model.features import CONGESTION
from qnjax.model.network import Network

_HEADLINES = ("network.sojourn", "network.cost", "network.max_utilization")


class Constraint(NamedTuple):
    """A limit on a metric, and how the chosen design stands to it."""

    metric: str
    kind: str
    """ "at_most" or "at_least"."""
    limit: float
    value: float
    shadow_price: float
    """The change in the best objective for each unit that the limit rises; 0 if it does not bind."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer(ABC):
    """A chosen design beside the given one."""

    network: Network
    result: Result
    objective: str
    """The metric's path, or the function's name."""
    value: float
    given: Network
    given_result: Result
    given_value: float

    def metrics(self) -> list[str]:
        """The paths of the metrics that the question was about."""
        finishing = ["network.throughput"] * bool(self.network.structure.feature_keys & CONGESTION)
        return list(dict.fromkeys([self.objective] * self._is_metric(self.objective) + [*_HEADLINES, *finishing]))

    def _is_metric(self, path: str) -> bool:
        return path.partition(".")[0] in self.result.tables and "*" not in path.split(".") and path not in self.network

    @abstractmethod
    def compare(self) -> pd.DataFrame:
        """The given and the chosen design side by side."""

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{self.compare().to_html(float_format='{:.4g}'.format)}"

    def _summary(self) -> str:
        return f"{self.result.method}: {self.objective} {self.value:.6g} (given {self.given_value:.6g})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Answer):
    """The answer of `optimize`. The design is stable and keeps every limit.

    `network`, `result` and `value` are the chosen model, its metrics and its objective; `given`, `given_result` and
    `given_value` are those of the model as it was given.

    Examples:
        >>> best = qnjax.optimize(qnjax.line([1.0, 4.0]), "speed", budget=8, method="jackson")
        >>> best.converged, round(float(best.compare().loc["network.sojourn", "best"]), 3)
        (True, 3.0)
    """

    design: dict[str, float]
    """The chosen value at each path. Whole counts are ints."""
    constraints: tuple[Constraint, ...]
    converged: bool
    """Whether the conditions of a local optimum hold. If not, this is only the best design that was reached."""
    evaluations: int
    relaxed_value: float | None
    """With whole counts: the best objective when they may be fractions. Shadow prices are those of that problem."""
    guide: str | None = None
    """The method that steered the search, if another did. `evaluations` counts only those of the result's method."""
    question: dict[str, Any] = field(default_factory=dict)
    """The arguments of `optimize` that ask this again, but for the model and the limits."""

    @property
    def shadow_prices(self) -> dict[str, float]:
        """Each constraint's shadow price, by metric. Of two limits on one metric, at most one binds."""
        prices = dict.fromkeys((constraint.metric for constraint in self.constraints), 0.0)
        for constraint in self.constraints:
            prices[constraint.metric] += constraint.shadow_price
        return prices

    def metrics(self) -> list[str]:
        limited = [constraint.metric for constraint in self.constraints if self._is_metric(constraint.metric)]
        return list(dict.fromkeys(super().metrics() + limited))

    def compare(self) -> pd.DataFrame:
        """The `given` and the `best` design side by side, with a row for each parameter varied and each metric."""
        rows = {path: (float(self.given[path]), value) for path, value in self.design.items()}
        rows[self.objective] = self.given_value, self.value
        rows |= {path: (float(self.given_result[path]), float(self.result[path])) for path in self.metrics()}
        return pd.DataFrame(rows.values(), index=pd.Index(rows, name="path"), columns=["given", "best"])

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Optimum of {self._summary()}, {state}>"
