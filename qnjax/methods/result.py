"""The answer for one model."""

import html
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.errors import InputError, NotApplicableError
from qnjax.methods import metrics
from qnjax.methods.status import Status, Tables
from qnjax.model.calendars.keys import elapsed
from qnjax.model.features import BASIC
from qnjax.model.structure import Structure

if TYPE_CHECKING:
    import pandas as pd


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A pytree of metrics. Under vmap its arrays gain leading axes.

    Station metrics are attributes, as arrays in file order (`result.wait`), and so are the class metrics that no
    station metric shadows (`result.sojourn`). Any metric is found by its path: `result["classes.*.wait"]`.
    Iterating gives the paths of the metrics that it stores.

    Examples:
        >>> result = qnjax.evaluate(qnjax.line([0.6, 0.8]), "qna")
        >>> result.status_name, result.bottleneck, "stations.s2.wait_p95" in result
        ('ok', 's2', True)
        >>> print(result["stations.*.utilization"])
        [0.6 0.8]
    """

    structure: Structure = field(metadata={"static": True})
    method: str = field(metadata={"static": True})
    tables: Tables
    status: jax.Array
    """A `Status`, as an integer."""

    @property
    def ok(self) -> jax.Array:
        return self.status == int(Status.OK)

    @property
    def status_name(self) -> str:
        """ "ok", "unstable", "invalid" or "not_converged", for one concrete result."""
        return str(Status(int(self.status)))

    @property
    def unstable_stations(self) -> list[str]:
        """The names of the overloaded stations, for one concrete result."""
        return [self.structure.stations[j] for j in np.flatnonzero(np.isinf(self.wait))]

    @property
    def bottleneck(self) -> str:
        """The name of the busiest station, for one concrete result."""
        return self.structure.stations[int(np.argmax(np.asarray(self.utilization)))]

    @property
    def scopes(self) -> list[str]:
        """The tables worth showing. That of each class at each station is one only if their waits can differ."""
        differ = metrics.PAIRS in self.tables and not self.structure.feature_keys <= BASIC | {"delay"}
        return ["stations", "classes", *[metrics.PAIRS] * differ, "network"]

    @property
    def has_ranges(self) -> bool:
        """Whether it has `wait_low`, `wait_high`, `sojourn_low` and `sojourn_high`."""
        return "_wait_low" in self.tables["stations"]

    @property
    def _metric_scopes(self) -> list[str]:
        return [scope for scope in self.tables if not scope.startswith("_")]

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name != "tables":
            for scope in ("classes",) if name.startswith("sojourn") else ("stations", "classes"):
                try:
                    return self.column(scope, name)
                except NotApplicableError:
                    raise
                except InputError:
                    continue
        raise AttributeError(f"a result has no attribute or metric {name!r}")

    def column(self, scope: str, name: str, path: str | None = None) -> Any:
        """A metric for all the rows of a scope, along the last axis. An error names `path`."""
        return metrics.column(self.structure, self.tables, scope, name, path, rows_last=True)

    def __getitem__(self, path: str) -> Any:
        """The metric at `path`. With `*`, all that match, along the last axis."""
        found = metrics.resolve(self.structure, path)
        names = {(m.scope, m.name) for m in found.values()}
        columns = {key: self.column(*key, path) for key in names}
        if path in found:
            return next(iter(columns.values()))[..., found[path].row]
        if len(columns) == 1:
            return next(iter(columns.values()))[..., np.array([m.row for m in found.values()])]
        return jnp.stack([columns[m.scope, m.name][..., m.row] for m in found.values()], axis=-1)

    def __contains__(self, path: object) -> bool:
        try:
            return isinstance(path, str) and self[path] is not None
        except InputError:
            return False

    def __iter__(self) -> Iterator[str]:
        for scope in metrics.STANDARD:
            owners = [f"{name}." for name in getattr(self.structure, scope, ())] or [""]
            yield from (f"{scope}.{owner}{name}" for owner in owners for name in self._names(scope))

    def _names(self, scope: str) -> list[str]:
        """The stored metrics of a scope, the standard ones first."""
        table = self.tables[scope]
        names = dict.fromkeys([name for name in metrics.STANDARD.get(scope, ()) if name in table] + sorted(table))
        shown = [name for name in names if not name.startswith("_") and name not in metrics.RANGES]
        ends = [end for end in metrics.RANGES if end in table]
        return [name for mean in shown for name in (mean, *(end for end in ends if metrics.RANGES[end] == mean))]

    def including(self, *names: str) -> "Result":
        """A copy that also stores these derived metrics, such as "sojourn_p95", so that tables show them.

        A sojourn is that of the classes and the network. "stations.sojourn_p95" is that of each station.
        """
        tables = {scope: dict(table) for scope, table in self.tables.items()}
        for name in names:
            known = {scope: {*tables[scope], *metrics.OPTIONAL.get(scope, ())} for scope in self._metric_scopes}
            scopes = [scope for scope in known if name in known[scope] or metrics.derivation(scope, name)]
            if name in metrics.RANGES:
                scopes = ["stations"] if name.startswith("wait") else ["classes", "network"]
            elif name.startswith("sojourn"):
                scopes = [scope for scope in scopes if scope != "stations"]
            for scope in scopes or ["stations"]:
                short = name.removeprefix(f"{scope}.")
                tables[scope][short] = self.column(scope, short)
        return replace(self, tables=tables)

    def columns(self, scope: str) -> dict[str, np.ndarray]:
        """The stored metrics of a scope as NumPy arrays, the standard ones first."""
        return {name: np.asarray(self.tables[scope][name], float) for name in self._names(scope)}

    def to_frame(self, scope: str = "stations") -> "pd.DataFrame":
        """The metrics of "stations", "classes" or "network" as a table, for one concrete result."""
        import pandas as pd

        if scope not in self._metric_scopes:
            raise InputError(f"should be one of {', '.join(self._metric_scopes)}, not {scope!r}", "scope")
        return pd.DataFrame(self.columns(scope), index=list(getattr(self.structure, scope, ["network"])))

    def to_dict(self) -> dict[str, Any]:
        """One concrete result, nested as the metric paths are. What is not finite is None, as strict JSON needs."""

        def row(table: dict[str, np.ndarray], k: int) -> dict[str, float | None]:
            return {name: float(values[k]) if math.isfinite(values[k]) else None for name, values in table.items()}

        document: dict[str, Any] = {"method": self.method, "status": self.status_name}
        for scope in ("stations", "classes"):
            table = self.columns(scope)
            document[scope] = {name: row(table, k) for k, name in enumerate(getattr(self.structure, scope))}
        if metrics.PAIRS in self.scopes:
            table = self.columns(metrics.PAIRS)
            for k, (owner, station) in enumerate(zip(*self.structure.pairs, strict=True)):
                visited = document["classes"][self.structure.classes[owner]].setdefault("stations", {})
                visited[self.structure.stations[station]] = row(table, k)
        document["network"] = row(self.columns("network"), 0)
        if calendar := self.structure.template.get("calendar"):
            document["calendar"] = calendar["hours"]
            for entry in (*document["classes"].values(), document["network"]):
                entry["elapsed_sojourn"] = entry["sojourn"] and elapsed(self.structure.template, entry["sojourn"])
        return document

    def _is_single(self) -> bool:
        return isinstance(self.status, np.ndarray | np.generic | jax.Array) and (
            not isinstance(self.status, jax.core.Tracer) and self.status.ndim == 0
        )

    def __repr__(self) -> str:
        if not self._is_single():
            return f"<Result of {self.method}, traced or batched>"
        return f"<Result of {self.method}: {self.status_name}, network.sojourn {float(self['network.sojourn']):.6g}>"

    def _repr_html_(self) -> str | None:
        if not self._is_single():
            return None
        tables = (self.to_frame(scope).to_html(float_format="{:.4g}".format) for scope in metrics.STANDARD)
        return f"<p>{html.escape(self.method)}: {self.status_name}</p>" + "".join(tables)
