"""From a model to the arrays that the event loop reads, and to the state in which a replication starts."""

from typing import Any

import numpy as np

from qnjax.simulation.arrays import bucket, padded
from qnjax.simulation.counts import MOST_JOBS
from qnjax.simulation.fifo.loop import JobSlots, ModelTables, Outages, State
from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.randomness import first_arrivals, move_table, outage_times, replication_seed, salts
from qnjax.simulation.sampling import Time, tabulate
from qnjax.simulation.scales import Scales

# Models within these sizes share one compiled program. The last two are set by numbers, so they grow in long steps.
_NODES, _VISITS, _MOVES, _LAWS = 32, 512, 4096, 128
_SERVERS, _SLOTS, _LONG_STEP = 4096, 2**14, 8
_MOST_SPARE_LAWS = 8192


def _indices(values: Any, least: int) -> Any:
    return padded(np.asarray(values, np.uint64), least)


def first_servers(model: FlatModel) -> np.ndarray:
    """By node: where its servers start among all. A spare place follows them, and a pure delay has two."""
    return np.append(0, np.cumsum(np.maximum(model.servers, 1) + 1))


def model_tables(model: FlatModel, scales: Scales) -> ModelTables:
    """The model as NumPy arrays, whose shapes follow from its structure."""
    routes, (first, last, threshold) = model.routes, move_table(model)
    times = [*model.services, *model.gaps]
    outages = _outages(model, times)
    laws = len(model.network.structure.laws) + len(times) - len(model.services)
    columns: dict[str, Any] = {
        "times": tabulate(times, _VISITS, bucket(min(laws, _MOST_SPARE_LAWS), _LAWS)),
        "node": _indices(model.node, _VISITS),
        "salt": _indices(salts(model), _VISITS),
        "tally": _indices(np.append(model.visit_tally, np.full(len(model.gaps), model.tallies)), _VISITS),
        "first_move": _indices(first, _VISITS),
        "last_move": _indices(last, _VISITS),
        "threshold": padded(threshold, _MOVES),
        "target": padded(routes.target.astype(np.int64), _MOVES),
        "loops": padded(model.loops, _MOVES),
        "first_server": _indices(first_servers(model)[:-1], _NODES),
        "servers": _indices(model.servers, _NODES),
        "unit": padded(scales.unit, _NODES),
        "stations": np.uint64(model.stations),
        "search": np.uint64(1 << int((last - first).max()).bit_length() >> 1),
    }
    return ModelTables(**columns, outages=outages)


def _outages(model: FlatModel, times: list[Time]) -> Outages | None:
    """The stations' breakdowns and setups. Their times are appended to `times`."""
    first, chance = outage_times(model, times)
    breaks = np.isin(np.arange(len(first)), model.network.structure.breaking)
    columns = [_indices(np.maximum(first, 0), _NODES), padded(breaks, _NODES), padded(chance, _NODES)]
    return Outages._make(columns) if (first >= 0).any() else None


def first_state(model: FlatModel, scales: Scales, seed: int, replication: int) -> State:
    """An empty network, with each source at a random point of its own steady state."""
    nodes, first = len(model.servers), first_servers(model)
    free, turn = np.zeros(first[-1]), np.zeros(nodes, np.uint64)
    free[first[1:] - 1] = np.inf
    for node, gap in enumerate(model.gaps, model.stations):
        times, turn[node] = first_arrivals(model, seed, replication, node)
        free[first[node] : first[node + 1] - 1] = np.sort(times) if gap.mean else np.inf
    kinds = (float, np.uint64, np.uint64, np.uint64, np.uint64, float, float)
    state = State._make(
        [
            replication_seed(seed, replication),
            np.uint64(0),
            JobSlots._make(np.zeros(0, kind) for kind in kinds),
            free,
            padded(turn, _NODES),
            *(padded(np.zeros(nodes), _NODES),) * 2,
        ]
    )
    room = min(bucket(int(scales.jobs.sum()) + 1, 64, 2), bucket(8 * len(model.gaps), _SLOTS, 2))
    wanted = scales.jobs > 0
    return _with_slots(model, state, wanted + scales.jobs / scales.jobs.sum() * (room - wanted.sum()))


def grown(model: FlatModel, state: State, late: np.ndarray) -> State | None:
    """The state with at least twice the slots for the streams that were `late`, or None if there is no room."""
    used = len(state.jobs.home)
    more = np.bincount(state.jobs.home.astype(int) - len(model.services), minlength=len(late)) * late
    room = min(bucket(used + int(more.sum()), int(state.slots), 2), MOST_JOBS) - used
    return _with_slots(model, state, more * room // more.sum()) if room >= more.sum() else None


def _with_slots(model: FlatModel, state: State, more: np.ndarray) -> State:
    """Add so many slots for each stream. Each starts as a visit to its stream, by a job that is not counted."""
    home = len(model.services) + np.repeat(np.arange(len(more)), more.astype(int))
    new: tuple[Any, ...] = (0.0, home, model.node[home], home, 0, np.nan, 0.0)
    columns = (np.append(old, np.full(len(home), x, old.dtype)) for old, x in zip(state.jobs, new, strict=True))
    slots: Any = np.uint64(bucket(len(state.jobs.home) + len(home), 2, 2))
    return state._replace(slots=slots, jobs=JobSlots._make(columns))


def unpacked(state: State) -> State:
    """A state as the event loop takes it. Between runs it is kept without its padding."""
    time, *rest = (np.asarray(column) for column in state.jobs)
    jobs = [padded(time, _SLOTS, _LONG_STEP, np.inf), *(padded(column, _SLOTS, _LONG_STEP) for column in rest)]
    free: Any = padded(np.asarray(state.free), _SERVERS, _LONG_STEP)
    return state._replace(jobs=JobSlots._make(jobs), free=free)
