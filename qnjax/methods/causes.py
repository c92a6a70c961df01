"""Where a sojourn goes: by station, and by cause."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import jax.numpy as jnp
import numpy as np

from qnjax.errors import InfeasibleError, NotApplicableError
from qnjax.linalg.rows import add_by
from qnjax.methods.base import Method, Solution
from qnjax.methods.evaluate import diagnose, evaluate, require_network
from qnjax.methods.metrics import PAIRS
from qnjax.methods.registry import get_method, require_handled
from qnjax.model.features import BASIC, CONGESTION, FLOOR
from qnjax.model.flows import Flows
from qnjax.model.network import Network

if TYPE_CHECKING:
    import pandas as pd

CAUSES = ("service", "queueing", "batching", "stops", "delay")


@dataclass(frozen=True, kw_only=True)
class _Itemized(Method):
    """A method that also gives, for each class and station, one job's visits and all its times but queueing."""

    name: ClassVar[str] = "itemized"
    handles: ClassVar[frozenset[str]] = BASIC | FLOOR | CONGESTION

    method: Method

    def solve(self, flows: Flows) -> Solution:
        solution, structure = self.method.solve(flows), flows.structure
        flows = solution.flows or flows
        none = jnp.zeros_like(flows.visit_count)
        parts = {"visits": none + 1, "service": flows.visit_service[0], "delay": flows.visit_delay[0]}
        parts |= {cause: solution.causes.get(cause, none) for cause in ("batching", "stops")}
        pairs = {
            name: add_by(flows.visit_count * x, structure.visit_pair, len(structure.class_stations))
            for name, x in parts.items()
        }
        return replace(
            solution, overrides={**solution.overrides, PAIRS: {**solution.overrides.get(PAIRS, {}), **pairs}}
        )


def breakdown(network: Network, method: str | Method | None = None) -> "pd.DataFrame":
    """Split each class's mean sojourn by station and by cause.

    Args:
        network: The model.
        method: A name such as "qna", or a method object. The default is "spectral".

    Returns:
        A row for each `class` and each `station` that it visits, with the `visits` of one job and the time that they
        take in all: `service` (with setups and repairs), `queueing` behind other jobs, `batching` (filling a batch),
        waiting out `stops`, `delay`, and their `total`. A class's totals add up to its sojourn. `attrs` holds the
        model's `name` and `time_unit`, the `method`, its `warnings`, and the `throughput` of each class.

    Raises:
        InfeasibleError: A station is overloaded, or the method has no answer.
        NotApplicableError: The method does not take the model, or the jobs that finish differ from those that are lost.

    Examples:
        >>> table = qnjax.breakdown(qnjax.line([0.6, 0.8]), "qna")
        >>> table[["station", "service", "queueing", "total"]].round(2)
          station  service  queueing  total
        0      s1      0.6       0.9    1.5
        1      s2      0.8       3.2    4.0
    """
    import pandas as pd

    require_network(network)
    chosen, structure = get_method(method), network.structure
    require_handled(structure, chosen)
    result = replace(evaluate(network, _Itemized(method=chosen)), method=chosen.name)
    notes = diagnose(network, result, chosen)
    if not result.ok:
        raise InfeasibleError(notes[0])
    found, (owner, station) = result.columns(PAIRS), structure.pairs
    found["queueing"] = np.maximum(found["visits"] * found["wait"] - found["batching"] - found["stops"], 0.0)
    found["total"] = np.sum([found[cause] for cause in CAUSES], axis=0)
    if not np.allclose(np.bincount(owner, found["total"]), result["classes.*.sojourn"], rtol=1e-3):
        raise NotApplicableError(
            "where jobs are lost on the way, the sojourn of the others has no breakdown; use evaluate"
        )
    names = {
        "class": np.array(structure.classes, object)[owner],
        "station": np.array(structure.stations, object)[station],
    }
    table = pd.DataFrame(names | {name: found[name] for name in ("visits", *CAUSES, "total")})
    table.attrs = {key: structure.template.get(key) for key in ("name", "time_unit")} | {
        "method": chosen.name,
        "warnings": notes,
        "throughput": dict(zip(structure.classes, result.columns("classes")["throughput"].tolist(), strict=True)),
    }
    return table
