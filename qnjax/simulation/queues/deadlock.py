"""Finding stations from which no job can ever leave again."""

import numpy as np

from qnjax.errors import InfeasibleError
from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.queues.inputs import Tables
from qnjax.simulation.queues.records import BLOCKED, CYCLE, GIVE_UP, MOVED, SERVED, SHARED, SOURCE

_OF_JOBS = (SERVED, SHARED, MOVED, SOURCE, CYCLE)


def require_no_deadlock(model: FlatModel, tables: Tables) -> None:
    """Raise InfeasibleError, naming the stations, if jobs wait for each other for ever."""
    limits = model.network.structure.limits
    if not (len(limits.limited) or len(limits.closed)):
        return
    at, jobs = tables["nodes"][: model.stations], tables["jobs"]
    pending = np.isfinite(jobs["due"])
    blocked = jobs[(jobs["kind"] == BLOCKED) & (jobs["visit"] >= 0)]
    source, target = model.node[blocked["visit"]], model.node[blocked["target"]]

    def count(stations: np.ndarray) -> np.ndarray:
        return np.bincount(stations, minlength=model.stations)

    held = count(tables["servers"]["node"][np.unique(blocked["server"][blocked["server"] >= 0])]) + at["stalled"]
    travelling = jobs["target"][pending & (jobs["kind"] == MOVED) & (jobs["claimed"] > 0)]
    coming = count(model.node[travelling])
    resting = (at["working"] == 0) & (coming == 0) & ((at["down"] == 0) | (at["waiting"] == 0))
    halted = resting | ((held >= at["servers"]) & (at["servers"] > 0))
    halted &= count(model.node[jobs["visit"][pending & (jobs["kind"] == GIVE_UP)]]) == 0
    halted &= (at["patience"] < 0) | (coming == 0)
    stuck = halted & (at["present"] >= at["capacity"])
    while (freed := stuck[source] & ~stuck[target]).any():
        stuck[source[freed]] = False
    if not stuck.any() and halted.all() and not np.isin(jobs["kind"][pending], _OF_JOBS).any():
        stuck = at["present"] > 0
    if not stuck.any():
        return
    while (queued := stuck & (count(source) > 0) & (count(target[stuck[source]]) == 0)).any():
        stuck &= ~queued  # these only wait for the deadlock, and are no part of it
    names = ", ".join(repr(model.network.stations[j]) for j in np.flatnonzero(stuck))
    if (stuck & (count(source) == 0)).any():
        raise InfeasibleError(f"deadlock: the jobs at {names} wait for a batch that can never fill")
    raise InfeasibleError(
        f"deadlock: {names} are full, and their jobs block each other; give one of them more capacity"
    )
