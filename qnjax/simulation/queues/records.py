"""The tables that make up one replication, as NumPy records. Rows refer to each other by number; -1 is none."""

import numpy as np

from qnjax.simulation.engine import ALL_SUMS, VISIT_SUMS


def _record(whole: str = "", real: str = "", bits: str = "", small: str = "") -> np.dtype:
    kinds = ((small, np.int32), (whole, np.int64), (real, np.float64), (bits, np.uint64))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# What a slot waits for. Of simultaneous events, those with a lower `kind >> 2` come first: so a place is vacated
# before a job asks for it, and a job gives up only if it cannot begin at that moment.
SERVED, SHARED, MENDED, STOP_DUE = 0, 1, 2, 3
MOVED, SOURCE, CYCLE, FAILURE = 4, 5, 6, 7
GIVE_UP, BLOCKED = 8, 9

JOB = _record(
    small="kind node target_node stream server mate ends claimed next previous",
    whole="visit target",
    real="due born waited arrived service left work delay",
    bits="key",
)
"""A slot of the calendar: a job, or a timer whose `visit` names its stream, station, server or plan.

- `target`, `delay`, `ends`: once it is served, its next visit, the time until then, and whether its route ends.
- `node`, `target_node`: the stations of its visit and of its target.
- `claimed`: whether a place is kept for it at its target.
- `next`, `previous`: its neighbours in a line, or its children in a heap. `mate`: the next job of its batch.
- `service`: its own time on a server, or -1 before that begins; `work` is that without setup and repairs.
- `left`: the service that remains; under sharing, the virtual time of its end; afterwards, the time of its end.

A source under an arrival pattern keeps the start of its present cycle in `born`, and its steady time in `left`.
"""

NODE = _record(
    small="servers idle_head idle_tail batching preemptive sharing blocks blocked_head blocked_tail touched "
    "next_touched patience folds_failures by_clock first_family last_family first_plan last_plan first_server "
    "down mending stalled closed group",
    whole="present capacity free waiting working unit outages heap share_timer turn visit",
    real=" ".join(ALL_SUMS) + " last_in last_out setup_chance virtual occupied speed occupancy updated",
)
"""A station or a stream, with its sums. Each `last_*` row is one past the end.

- `present`: the jobs there and the places kept. `waiting`, `working`: those in its lines, and the services under way.
- `servers`: 0 at a pure delay. `free`, `down`: those that are idle, and those under repair or maintenance.
- `patience`, `outages`: rows of the times. From `outages` on come the time to failure, the repair and the setup.
- `folds_failures`: whether a job's repairs are drawn with its service, as they can be if nothing else is affected.
- `unit`: the bits of a typical time, for the histograms.
- `virtual`, `speed`, `occupied`, `occupancy`, `updated`, `mending`, `stalled`, `heap`: see `sharing`.
- `turn`, `closed`, `group`, `visit`: of a stream, its arrivals so far, its kind, its group size and its own visit.
"""

VISIT = _record(
    small="node first_move last_move in_turn line resume_line least most tally", whole="delay", real="part", bits="salt"
)
"""A visit. Its service, or a stream's gap, is the row of the times with its own number. `last_move` is inclusive.
A job is this `part` of a full batch."""

MOVE = _record(small="target node loops", real="threshold share credit")

SERVER = _record(small="job held idle listed next down mending timer node", real="done next_stop")
"""`job` leads the service under way, and `held` counts the jobs that have yet to leave. A server that stops while idle
stays `listed` among the idle ones until its turn comes. No stop is due while the jobs `done` are below `next_stop`."""

LINE = _record(small="head tail family", whole="priority")
"""The waiting jobs of one family and priority. A family's lines are adjacent, the highest priority first."""

FAMILY = _record(whole="first_line last_line waiting least")
"""Jobs that may share a batch. A station without batches has one family; one with them has another for those
that were interrupted."""

PLAN = _record(whole="node by_jobs time first_duty turn", real="period")
DUTY = _record(whole="owed", real="next", bits="key")
"""One server's part in a maintenance plan: the stops that the clock has called for, or the job count of the next."""

TIME = _record(small="start listed cyclic constant", real="scale slow_scale slow_chance")
"""As `sampling.Times`, but `start` counts cubics."""

PENDING = 256
"""Values go into the histograms about so many at a time, so that their cells are fetched side by side."""

TABLES = {
    "jobs": JOB,
    "nodes": NODE,
    "visits": VISIT,
    "moves": MOVE,
    "servers": SERVER,
    "lines": LINE,
    "families": FAMILY,
    "plans": PLAN,
    "duties": DUTY,
    "times": TIME,
    "cubics": _record(real="a b c d"),
    "samples": _record(real="value"),
    "knots": _record(real="steady actual"),
    "pending": _record(whole="cell", real="value"),
    "calendar": _record(whole="key"),
    "cells": _record(real="count total squares"),
    "tallies": _record(real=" ".join(VISIT_SUMS)),
}

WORLD = _record(
    whole="leaves lower_levels current spare spares room touched node_count bins bin_shift bin_offset "
    "pending_count knot_count",
    real="now rounding",
    bits=" ".join(["seed", *TABLES]),
)
"""The address of each table, and what there is only one of.

- `leaves`: the number of slots, a power of two; `lower_levels` of the tree lie below its fourth.
- `current`: the slot whose event is being played, until it gets another.
- `spare`, `spares`, `room`: the first unused slot, their number, and the most that one event can need.
- `touched`: the first of the stations that the event has changed.
- `pending_count`, `knot_count`: the values that have yet to go into the histograms, and the knots of a `Cycle`.
- `rounding`: a shorter wait is none.
"""
