"""The answer of a simulation."""

import html
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import jax
import numpy as np

from qnjax.errors import InputError, suggest
from qnjax.methods import metrics, tails
from qnjax.methods.result import Result
from qnjax.methods.status import Tables
from qnjax.model.structure import Structure
from qnjax.simulation import histograms

_HALF_WIDTH = "_half_width"

STAYS = "station_sojourns"
"""The key in `Simulation.histograms` of the times at the stations."""


@dataclass(frozen=True)
class Run:
    """How a simulation went. Times are those of one replication, in the model's unit."""

    seed: int
    replications: int
    visits: int
    """To stations, in all replications, warm-up included."""
    warm_up: float
    duration: float
    """The time observed after the warm-up."""
    precision: float
    """The largest relative half-width of a station's wait, or of a class's sojourn or loss probability."""
    settled: bool
    """Whether the run was long enough to forget its empty start, and showed no drift."""
    warnings: tuple[str, ...]
    """Why the status is `not_converged`, as sentences."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """A `Result` of float64 estimates. Add `_half_width` to the name of any metric for its 95% half-width.

    The status is `not_converged` if the run reached its cap before it had settled or met the precision. The estimates
    and intervals are then those reached so far, and `run.warnings` says what is amiss. `simulate` makes it.

    Attributes:
        run: How the simulation went: its seed, length, precision and warnings.
        half_widths: The half-widths of the standard metrics, by scope and name.
        histograms: What percentiles, such as `sojourn_p99`, are read from after the run.

    Raises:
        InputError: On reading a path that names no metric.

    Examples:
        >>> result = qnjax.simulate(qnjax.line([0.6, 0.8]), precision=0.1)
        >>> print(result.utilization.round(1))
        [0.6 0.8]
        >>> print(result["stations.s2.wait_half_width"] < 0.1 * result["stations.s2.wait"])
        True
        >>> list(result.to_frame()[["wait", "wait_half_width"]].index)
        ['s1', 's2']
        >>> result.run.replications
        16
    """

    run: Run = field(metadata={"static": True})
    half_widths: Tables
    histograms: dict[str, np.ndarray]
    """By scope, [groups of replications, rows, bins, moments]: of the stations' waits, and of the sojourns."""

    def _storing(self, *names: str, scopes: Collection[str] | None = None) -> Self:
        """A copy that stores those of these metrics that follow from the half-widths and histograms.

        Unless `scopes` are named, a sojourn is that of a class or of the network, and not that of a station.
        """
        tables = {scope: dict(table) for scope, table in self.tables.items()}
        for name in names:
            base = name.removesuffix(_HALF_WIDTH)
            quantity = base.partition("_")[0]
            for scope in scopes or tables.keys() - ({"stations"} if quantity == "sojourn" else set()):
                widths = self.half_widths.get(scope, {})
                found: Any = None
                spread = self.histograms.get(STAYS if (scope, quantity) == ("stations", "sojourn") else scope)
                if stored := next((key for key in (base, f"_{base}") if key in widths), None):
                    found = tables[scope][stored], widths[stored]
                elif spread is not None and _is_tail(scope, base):
                    found = histograms.sectioned(_statistic(base), spread)
                if found:
                    tables[scope][name] = found[name != base]
        return replace(self, tables=tables)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in self.__dataclass_fields__:
            raise AttributeError(name)
        return Result.__getattr__(self._storing(name), name)

    def __getitem__(self, path: str) -> Any:
        end = _HALF_WIDTH if isinstance(path, str) and path.endswith(_HALF_WIDTH) else ""
        base = path.removesuffix(end) if end else path
        found = metrics.resolve(self.structure, base).values()
        stored = self._storing(*{metric.name + end for metric in found}, scopes={metric.scope for metric in found})
        if end:  # a name such as wait_p99.9_half_width cannot be told from its owner's, so look it up without the end
            tables = {
                scope: {name.removesuffix(end): x for name, x in table.items() if name.endswith(end)}
                for scope, table in stored.tables.items()
            }
            stored = replace(stored, tables=tables)
        with jax.enable_x64(True):
            return np.asarray(Result.__getitem__(stored, base))[()]

    def including(self, *names: str) -> Result:
        """A copy that also stores these metrics, such as "wait_p95", each with its half-width."""
        bases = (name.removesuffix(_HALF_WIDTH) for name in names)
        return Result.including(self._storing(*(base + end for base in bases for end in ("", _HALF_WIDTH))), *names)

    def columns(self, scope: str) -> dict[str, np.ndarray]:
        """The stored metrics of a scope, each half-width just after its estimate."""
        found = super().columns(scope)
        place = {name: k for k, name in enumerate(found)}
        return {name: found[name] for name in sorted(found, key=lambda name: place[name.removesuffix(_HALF_WIDTH)])}

    def __repr__(self) -> str:
        sojourn, width = self["network.sojourn"], self["network.sojourn_half_width"]
        return f"<Simulation: {self.status_name}, network.sojourn {sojourn:.6g} +- {width:.2g}>"

    def _repr_html_(self) -> str | None:
        run = self.run
        length = f"{run.visits:,} visits in {run.replications:,} replications, from seed {run.seed}"
        notes = (*run.warnings, f"{length}. A half-width is that of a 95% confidence interval.")
        return (super()._repr_html_() or "") + "".join(f"<p>{html.escape(note)}</p>" for note in notes)


def check_names(names: Iterable[str]) -> None:
    """Refuse, before a long run, a name that `Simulation.including` would refuse after it."""
    known = [name for scope in (*metrics.STANDARD.values(), *metrics.OPTIONAL.values()) for name in scope]
    for name in names:
        base = name.removesuffix(_HALF_WIDTH)
        if base not in known and not any(tails.derived(scope, base) for scope in metrics.STANDARD):
            raise InputError(f"unknown metric {name!r}{suggest(name, [*known, 'wait_p95', 'sojourn_p95'])}")


def check_paths(structure: Structure, patterns: Iterable[str]) -> None:
    """Refuse, before a long run, a path of a metric that a simulation does not give."""
    for pattern in patterns:
        for scope, name in {(metric.scope, metric.name) for metric in metrics.resolve(structure, pattern).values()}:
            known = [*metrics.STANDARD.get(scope, ["wait"]), *metrics.OPTIONAL.get(scope, ())]
            known += ["sojourn"] * (scope == "stations")
            if name not in known and (scope == metrics.PAIRS or not _is_tail(scope, name)):
                raise InputError(f"unknown metric {name!r}{suggest(name, known)}", pattern)


def _is_tail(scope: str, name: str) -> bool:
    """Whether this names a tail of a sojourn, or of a station's wait."""
    owner = "classes" if name.startswith("sojourn") else scope
    return name.startswith(("sojourn", "wait") if scope == "stations" else "sojourn") and bool(
        tails.derived(owner, name)
    )


def _statistic(name: str) -> Callable[[np.ndarray], np.ndarray]:
    """The function of a histogram that gives a tail metric, as `methods.tails` names them."""
    if name.endswith("_std"):
        return histograms.deviation
    number = float(re.split(r"_p|_exceeds_", name)[1])
    if "_exceeds_" in name:
        return partial(histograms.exceedance, time=number)
    return partial(histograms.quantile, level=number / 100)
