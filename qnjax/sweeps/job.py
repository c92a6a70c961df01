"""A sweep's question, checked and ready to run anywhere."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qnjax.errors import InputError
from qnjax.methods import metrics as metric_paths
from qnjax.methods.base import Method
from qnjax.methods.evaluate import require_network
from qnjax.methods.measure import Status
from qnjax.methods.metrics import Metric
from qnjax.methods.registry import get_method
from qnjax.model.assign import plan
from qnjax.model.network import Network
from qnjax.sweeps.spaces import Space, as_space

DEFAULT_METRICS = ("network.sojourn", "network.max_utilization")
STATUS = pd.CategoricalDtype([str(status) for status in Status])


@dataclass(frozen=True, eq=False)
class Job:
    network: Network
    space: Space
    metrics: dict[str, Metric]
    """By path, with every `*` spelled out."""
    method: Method
    dtype: np.dtype

    def results(self, metrics: np.ndarray, status: np.ndarray, index: Any) -> pd.DataFrame:
        """The metric and status columns of a table, from [metrics, designs] and [designs]."""
        frame = pd.DataFrame(metrics.T, index=index, columns=list(self.metrics), copy=False)
        frame["status"] = pd.Categorical.from_codes(status, dtype=STATUS, validate=False)
        return frame


def make_job(
    network: Network,
    designs: Space | pd.DataFrame,
    metrics: str | Sequence[str] | None = None,
    method: str | Method | None = None,
    dtype: Any = "float64",
) -> Job:
    """Check the arguments of `sweep`."""
    require_network(network)
    space, structure = as_space(designs), network.structure
    plan(structure, space.paths)
    if "order" in space.paths:
        network.require_line()
    found: dict[str, Metric] = {}
    for pattern in DEFAULT_METRICS if metrics is None else [metrics] if isinstance(metrics, str) else metrics:
        found |= metric_paths.resolve(structure, pattern)
    if not found:
        raise InputError("name at least one metric, such as 'network.sojourn'", "metrics")
    try:
        if np.dtype(dtype) not in (np.float32, np.float64):
            raise TypeError
    except TypeError:
        raise InputError(f"should be float64 or float32, not {dtype!r}", "dtype") from None
    return Job(network, space, found, get_method(method), np.dtype(dtype))
