"""A screened sweep: the quick method goes through every design, a block at a time, and the exact one decides."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qnjax.errors import InputError
from qnjax.methods.status import Status
from qnjax.model.features import CONGESTION
from qnjax.sweeps.filters import find_metrics
from qnjax.sweeps.job import Job
from qnjax.sweeps.reduce.reductions import Best, Pareto
from qnjax.sweeps.run.devices import Devices
from qnjax.sweeps.run.scheduling import Progress, Workers
from qnjax.sweeps.run.tasks import fetch
from qnjax.sweeps.screening.guides import guide_for, seconds_per_design
from qnjax.sweeps.screening.shortlist import Block, Exact, Shortlist, deciding
from qnjax.sweeps.spaces.decoders import Listed

_QUEUES, _JOBS = "stations.*.queue_length", "network.in_system"
_QUICK_SECONDS = 10.0
_SECONDS_PER_FEATURE = 5e-7  # a design that takes less than this for each feature is quicker to evaluate than to screen
_LEAST_DESIGNS = 256
_BLOCK_CELLS, _MOST_BLOCK = 2**25, 2**18
_PIECE = 2**15
_PARAMETER_WEIGHT = 0.05

Piece = tuple[range, np.ndarray, np.ndarray]


def guiding_workers(
    job: Job, reduction: Best | Pareto, exhaustive: bool | None, devices: Devices, client: Any, progress: Progress
) -> Workers | None:
    """The quick pass of this sweep, or None if it is not to be screened."""
    structure, size = job.network.structure, job.space.size
    seconds, features = seconds_per_design(structure, job.method), len(structure.stations) + len(job.space.paths)
    many = size > _LEAST_DESIGNS + 8 * (reduction.count if isinstance(reduction, Best) else 0)
    slow = many and size * seconds > _QUICK_SECONDS and seconds > features * _SECONDS_PER_FEATURE
    if (guide := guide_for(structure, job.method, exhaustive, slow)) is None or not size:
        return None
    named = list(job.metrics.items())
    metrics = dict(named[row] for row in deciding(job, reduction))
    metrics |= find_metrics(structure, _QUEUES) | find_metrics(structure, _JOBS)
    try:
        return Workers(replace(job, method=guide, metrics=metrics, conditions=()), devices, client, progress)
    except InputError:  # the guide lacks a metric, or refuses these keys together; other mistakes will show again
        return None


def screened(job: Job, reduction: Best | Pareto, workers: Workers, exact: Exact) -> Shortlist:
    """Search all the designs of `job`, with the pass that `guiding_workers` gave."""
    shortlist, paths = Shortlist(job, reduction, exact), list(workers.job.metrics)
    count, parameters = len(shortlist.rows), _parameter_features(job)
    queues, jobs = [paths.index(path) for path in job.matching(_QUEUES)], paths.index(_JOBS)

    def describe(rows: range, metrics: np.ndarray, status: np.ndarray) -> Block:
        # Overload and nonsense follow from the flows, on which the methods agree unless congestion changes them.
        possible = (status != Status.INVALID) & ((status != Status.UNSTABLE) | congested)
        indices, metrics = np.flatnonzero(possible) + rows.start, metrics[:, possible]
        rough = np.where(status[possible] == Status.OK, metrics[:count], np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            parts = parameters(indices), np.sqrt(metrics[queues] / metrics[jobs]), np.log(rough)
        features = np.nan_to_num(np.concatenate(parts, dtype=np.float32).T, nan=0.0, posinf=0.0, neginf=0.0)
        return Block(indices, rough.T, features)

    congested = bool(job.network.structure.feature_keys & CONGESTION)
    size = min(_BLOCK_CELLS // (len(paths) + len(job.space.paths)), _MOST_BLOCK)
    with workers.running((rows, fetch) for rows in workers.spans()) as answers:
        pieces = _gathered((chunk for chunks in answers for chunk in chunks), min(_PIECE, size))
        blocks = (describe(*piece) for piece in map(_joined, pieces))
        for group in _gathered(blocks, size):
            block = Block(*map(np.concatenate, zip(*group, strict=True)))
            group.clear()
            shortlist.search(block)
    return shortlist


def _gathered(parts: Iterable[Any], size: int) -> Iterator[list[Any]]:
    """Parts whose first field lists some designs, in groups of at least `size` designs."""
    group, count = [], 0
    for part in parts:
        group.append(part)
        if (count := count + len(part[0])) >= size:
            yield group
            group, count = [], 0
    if group:
        yield group


def _joined(pieces: list[Piece]) -> Piece:
    rows, metrics, status = zip(*pieces, strict=True)
    return range(rows[0].start, rows[-1].stop), np.concatenate(metrics, 1), np.concatenate(status)


def _parameter_features(job: Job) -> Callable[[np.ndarray], np.ndarray]:
    """From indices to [features, designs]: the parameters, and the position of each station in an order."""
    space = job.space
    factors = [factor.bind(job.network.structure) for factor in space.factors]

    def values(indices: np.ndarray) -> np.ndarray:
        rows = []
        for factor, counters in zip(factors, space.counters(), strict=True):
            digits = [counter.of(indices) for counter in counters]
            listed = isinstance(factor, Listed)
            numbers, order = (
                [x if x is None else x[:, digits[0]] for x in factor.data] if listed else factor.values(digits)  # type: ignore[attr-defined]
            )
            rows += [] if numbers is None else [np.clip(np.nan_to_num(numbers), -1e12, 1e12)]
            rows += [] if order is None else [np.argsort(order, axis=0)]
        return np.concatenate(rows, dtype=float)

    sample = values(np.random.default_rng(0).integers(max(space.size, 1), size=min(space.size, 1024)))
    centre, spread = sample.mean(1, keepdims=True), sample.std(1, keepdims=True)
    scale = _PARAMETER_WEIGHT / np.where(spread > 1e-12 * abs(centre), spread, np.inf)
    return lambda indices: (values(indices) - centre) * scale
