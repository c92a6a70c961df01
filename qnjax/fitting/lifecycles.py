"""Logs with a row for each change of state (schedule, start, suspend, resume, complete), paired into visits."""

import math
import re

import numpy as np
import pandas as pd

SCHEDULE, START, RESUME, SUSPEND, COMPLETE, ABORT, OTHER = range(7)
"""At one instant they take effect in this order."""

_WORDS = {
    SCHEDULE: "schedule scheduled enable enabled queue queued enqueue enqueued ready arrive arrived arrival waiting",
    START: "start started begin began running inprogress trackin",
    RESUME: "resume resumed",
    SUSPEND: "suspend suspended pause paused onhold",
    COMPLETE: "complete completed end ended finish finished stop stopped done trackout",
    ABORT: "withdraw withdrawn abort aborted ateabort piabort abortactivity abortcase cancel cancelled canceled",
    OTHER: "assign assigned reassign reassigned autoskip manualskip unknown",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}


def transition(word: str) -> int | None:
    """The kind of change that a word of XES, Disco or bupaR names; None for any other."""
    return _KINDS.get(re.sub(r"[\W_]+", "", word.casefold()))


def pair_transitions(rows: pd.DataFrame) -> pd.DataFrame:
    """Events as `gather_visits` takes them, from `rows` with a ``time``, a ``kind`` and an ``instance`` code.

    An end closes the earliest open start of the same case, activity and instance, by the same resource if there is
    one. Each resumption is a piece of its own. What finds no partner is kept, without its start or its end.
    """
    order = np.lexsort((rows["kind"], rows["time"]))
    keys = rows.groupby(["case", "station", "instance"], observed=True, sort=False).ngroup().to_numpy()
    resource = rows["resource"].cat.codes.to_numpy()
    opened, closed, scheduled = _partners(order, keys, rows["kind"].to_numpy(), resource)
    time = np.append(rows["time"].to_numpy(), math.nan)
    named = np.where(opened >= 0, opened, np.maximum(closed, scheduled))
    events = rows.iloc[named].reset_index(drop=True)
    doer = np.where((resource[named] < 0) & (closed >= 0), resource[closed], resource[named])
    return events[["case", "station", "class"]].assign(
        resource=pd.Categorical.from_codes(doer, dtype=rows["resource"].dtype),
        start=time[opened],
        end=time[closed],
        arrival=np.where(scheduled >= 0, time[scheduled], events["arrival"]),
        resumed=events["kind"] == RESUME,
    )


def _partners(order: np.ndarray, keys: np.ndarray, kinds: np.ndarray, resources: np.ndarray) -> np.ndarray:
    """[3, events]: the rows that start, end and schedule each event, or -1."""
    events: list[list[int]] = []
    waiting: dict[int, list[int]] = {}
    running: dict[int, list[tuple[int, list[int]]]] = {}
    suspended: set[int] = set()
    for row, key, kind, resource in zip(*(x.tolist() for x in (order, keys[order], kinds[order], resources[order]))):  # noqa: B905
        if kind == SCHEDULE and key not in waiting:
            events.append(waiting.setdefault(key, [-1, -1, row]))
        elif kind in (START, RESUME):
            if (event := waiting.pop(key, None)) is None:
                events.append(event := [-1, -1, -1])
            event[0] = row
            running.setdefault(key, []).append((resource, event))
            suspended.discard(key)
        elif kind in (SUSPEND, COMPLETE, ABORT):
            if under_way := running.get(key):
                own = next((k for k, (doer, _) in enumerate(under_way) if doer == resource), 0)
                under_way.pop(own)[1][1] = row
                if not under_way:
                    del running[key]
                if kind == SUSPEND:
                    suspended.add(key)
            elif key in waiting:
                waiting.pop(key)[1] = row
            elif kind == COMPLETE and key not in suspended:
                events.append([-1, row, -1])
    return np.array(events, np.int64).reshape(-1, 3).T
