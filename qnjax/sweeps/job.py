"""A sweep's question, checked and ready to run anywhere."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from qnjax.compiling import broadcasting
from qnjax.errors import InputError
from qnjax.methods.base import Method
from qnjax.methods.evaluate import require_network
from qnjax.methods.metrics import Metric
from qnjax.methods.registry import get_method
from qnjax.methods.status import Status
from qnjax.model import priorities
from qnjax.model.assign import plan
from qnjax.model.features import CONGESTION
from qnjax.model.network import Network
from qnjax.sweeps.filters import Condition, Tests, find_metrics, read_conditions
from qnjax.sweeps.spaces.decoders import numeric_paths
from qnjax.sweeps.spaces.space import Space, as_space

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
    conditions: tuple[Condition, ...] = ()
    identity: str = ""
    """Of a custom method's rules, where known. A rule that has changed is then traced afresh."""

    @cached_property
    def tests(self) -> Tests:
        row = {path: k for k, path in enumerate(self.metrics)}
        return tuple((row[condition.path], condition.relation) for condition in self.conditions)

    @cached_property
    def limits(self) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.array([condition.limit for condition in self.conditions], self.dtype)

    @property
    def names_in_orders(self) -> int:
        """How many names the orders of one design list."""
        counts = {"order": len(self.network.stations), priorities.ORDER: len(self.network.classes)}
        return sum(counts.get(path, 0) for path in self.space.paths)

    def matching(self, pattern: str) -> list[str]:
        return list(find_metrics(self.network.structure, pattern))


def float_type(dtype: Any) -> np.dtype:
    """The precision that the argument `dtype` names."""
    for known in map(np.dtype, ("float64", "float32")):
        if known == dtype:
            return known
    raise InputError(f"should be float64 or float32, not {dtype!r}", "dtype")


@contextmanager
def precision(dtype: Any) -> Iterator[None]:
    """In this thread, let JAX compute in `dtype` and broadcast as NumPy does, whatever its own settings are."""
    with jax.enable_x64(float_type(dtype) == np.float64), broadcasting():
        yield


def make_job(
    network: Network,
    designs: Space | pd.DataFrame,
    metrics: str | Sequence[str] | None = None,
    method: str | Method | None = None,
    dtype: Any = "float64",
    where: str | Sequence[str] | None = None,
    objectives: Sequence[str] = (),
) -> Job:
    """Check the arguments of `sweep`. The metrics of `where` and `objectives` join those that were asked for."""
    require_network(network)
    space, structure = as_space(designs), network.structure
    plan(structure, numeric_paths(structure, space.paths))
    if "order" in space.paths:
        network.require_line()
    found: dict[str, Metric] = {}
    conditions = read_conditions(structure, where)
    finishing = ("network.throughput",) if structure.feature_keys & CONGESTION else ()
    asked = DEFAULT_METRICS + finishing if metrics is None else metrics
    asked = [asked] if isinstance(asked, str) or not np.iterable(asked) else asked  # type: ignore[list-item]
    for pattern in (*asked, *objectives, *(condition.path for condition in conditions)):
        found |= find_metrics(structure, pattern)
    if not found:
        raise InputError("name at least one metric, such as 'network.sojourn'", "metrics")
    return Job(network, space, found, get_method(method), float_type(dtype), conditions)
