"""The methods' answers beside a simulation's."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from qnjax.errors import InputError, NotApplicableError
from qnjax.methods.base import Method
from qnjax.methods.evaluate import diagnose, evaluate, require_network
from qnjax.methods.metrics import resolve
from qnjax.methods.registry import METHODS, get_method
from qnjax.methods.result import Result
from qnjax.model.network import Network
from qnjax.simulation.result import Simulation, check_paths
from qnjax.simulation.simulate import prepared, simulate

if TYPE_CHECKING:
    import pandas as pd

METRICS = ("stations.*.wait", "classes.*.sojourn", "network.sojourn")


def compare(
    network: Network,
    methods: Sequence[str | Method] | None = None,
    *,
    metrics: Sequence[str] = METRICS,
    **options: Any,
) -> "pd.DataFrame":
    """Set the methods' answers beside a simulation's, to see how far each can be trusted on this model.

    Args:
        network: One concrete model.
        methods: Names or `Method` objects; by default all of them. Those that do not apply, or that lack
            one of the metrics, are left out.
        metrics: The paths of the metrics to compare, in which `*` stands for any name.
        **options: Those of `simulate`, such as `seed` and `precision`.

    Returns:
        A table indexed by metric path. Its columns are `simulation`, its 95% `half_width`, and one for each method.
        Its `attrs` hold:

        - `status`: the simulation's.
        - `error`: for each method, the sum over the stations of its absolute errors in queue length, as a share of
          the simulated total (plus 0.01 job for each station, so that empty queues do not divide by zero).
        - `not_applicable`: for each method that is left out, the reason.
        - `warnings`: for the simulation and each method that has any, the reasons to doubt it.

    Raises:
        InputError: A method or a metric is unknown, or an option is out of range.
        InfeasibleError: A station is overloaded.
        NotApplicableError: The model cannot be simulated; see `simulate`.

    Examples:
        >>> table = qnjax.compare(qnjax.line([0.6, 0.8]), ["qna"], precision=0.1)
        >>> list(table.columns)
        ['simulation', 'half_width', 'qna']
        >>> print(table.loc["network.sojourn", "qna"].round(2))
        5.5
        >>> table.attrs["error"]["qna"] < 0.1
        True
    """
    import pandas as pd

    require_network(network)
    patterns = [metrics] if isinstance(metrics, str) else list(metrics)
    if not patterns:
        raise InputError("name at least one metric", "metrics")
    chosen = _labelled(
        list(METHODS) if methods is None else [methods] if isinstance(methods, str | Method) else methods
    )
    results: dict[str, Result] = {}
    refused, doubts, columns = {}, {}, {}
    with jax.enable_x64(True):
        prepared(network)  # what cannot be simulated is refused before any method compiles
        check_paths(network.structure, patterns)  # and so is an unknown metric
        for label, method in chosen.items():
            try:
                result = evaluate(network, method)
                columns[label] = _values(result, patterns)
            except NotApplicableError as error:
                refused[label] = str(error)
            else:
                results[label], doubts[label] = result, diagnose(network, result, method)
    truth = simulate(network, **options)
    estimates = _values(truth, patterns)
    widths = {path: float(truth[f"{path}_half_width"]) for path in estimates}
    frame = pd.DataFrame({"simulation": estimates, "half_width": widths, **columns}).rename_axis("metric")
    frame.attrs = {
        "status": truth.status_name,
        "error": {label: _error(result, truth) for label, result in results.items()},
        "not_applicable": refused,
        "warnings": {
            label: notes for label, notes in {"simulation": list(truth.run.warnings), **doubts}.items() if notes
        },
    }
    return frame


def _labelled(methods: Sequence[str | Method]) -> dict[str, Method]:
    """The methods by name. A name that repeats, as with different options, is numbered."""
    found: dict[str, Method] = {}
    for method in map(get_method, methods):
        earlier = sum(other.name == method.name for other in found.values())
        found[f"{method.name} ({earlier + 1})" if earlier else method.name] = method
    return found


def _values(result: Result, patterns: Sequence[str]) -> dict[str, float]:
    values: dict[str, float] = {}
    for pattern in patterns:
        try:
            found = np.atleast_1d(result[pattern]).tolist()
        except InputError as error:
            raise NotApplicableError(f"it does not give {pattern} for this model") from error
        values |= zip(resolve(result.structure, pattern), found, strict=True)
    return values


def _error(result: Result, truth: Simulation) -> float:
    rate, wait = truth.arrival_rate, np.nan_to_num(truth.wait)
    return float(rate @ np.abs(np.asarray(result.wait) - wait) / (rate @ wait + 0.01 * len(rate)))
