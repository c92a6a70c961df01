"""The numbers of stops, batches and groups as both methods need them, as [rows, designs or 1].

Each table has rows only where the model uses its key, so that other stations and visits pay nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.batches import common_divisor, nearness
from qnjax.formulas.safe import divide
from qnjax.linalg.rows import add_by, positions, take
from qnjax.model import floor
from qnjax.model.features import FLOOR
from qnjax.model.flows import Flows
from qnjax.model.structure import Structure

_ALL = 32  # a share to this power is 1 for all the jobs, and soon 0 for fewer


def on_floor(structure: Structure) -> bool:
    """Whether the model has a key that can change a wait. A delay alone leaves the FIFO methods as they are."""
    return not structure.feature_keys.isdisjoint(FLOOR - {"delay"})


def stacked(*parts: jax.Array) -> jax.Array:
    """The rows of all the parts, each [rows, designs or 1]."""
    designs = max(part.shape[1] for part in parts)
    return jnp.concatenate([jnp.broadcast_to(part, (len(part), designs)) for part in parts])


class Stops(NamedTuple):
    """One row for each kind of stop at each station: failures by the clock, and then the maintenance plans."""

    station: np.ndarray
    planned: np.ndarray
    by_jobs: np.ndarray
    lost: jax.Array
    """The share of a server's time. For failures, of its time outside maintenance."""
    length: jax.Array
    scv: jax.Array


def stops_of(flows: Flows) -> Stops:
    structure, p = flows.structure, flows.parameters
    plans, failing = structure.floor, np.flatnonzero(structure.floor.by_clock[structure.breaking])
    mtbf, mttr, repair_scv = (x[failing] for x in (p.mtbf, p.mttr, p.repair_scv))
    share = p.stop_mean / p.stop_period
    if plans.stop_by_jobs.any():
        per_server = flows.station_flow * flows.total_rate / flows.servers
        share *= take(per_server, np.where(plans.stop_by_jobs, plans.stop_station, -1), 1.0)
    unplanned = np.zeros(len(failing), bool)
    return Stops(
        np.r_[structure.breaking[failing], plans.stop_station].astype(int),
        np.r_[unplanned, np.ones(len(share), bool)],
        np.r_[unplanned, plans.stop_by_jobs],
        stacked(mttr / (mtbf + mttr), share),
        stacked(mttr, p.stop_mean),
        stacked(repair_scv, p.stop_scv),
    )


class Batches(NamedTuple):
    """One row for each visit that is served in batches."""

    visit: np.ndarray
    family: np.ndarray
    """Numbered from 0 among these visits."""
    least: jax.Array
    most: jax.Array
    flow: jax.Array
    family_flow: jax.Array


def batches_of(flows: Flows) -> Batches:
    structure = flows.structure
    visit = np.flatnonzero(structure.floor.batch >= 0)
    names, family = np.unique(structure.floor.family[visit], return_inverse=True)
    least, most = (x[visit] for x in floor.batch_sizes(structure, flows.parameters))
    flow = flows_of(flows, visit)
    return Batches(visit, family, least, most, flow, add_by(flow, family, len(names))[family])


def fill_steps(flows: Flows, batches: Batches) -> jax.Array:
    """The `step` of `fill_wait`. It is above 1 if all of a family comes straight from groups or from full batches."""
    structure, count = flows.structure, len(batches.visit)
    moves, entries, row = structure.moves, structure.entries, positions(batches.visit, len(structure.visits.station))
    move = np.flatnonzero((row[moves.source] >= 0) & (row[moves.target] >= 0))
    entry = np.flatnonzero(np.isin(entries.source, structure.floor.grouped) & (row[entries.target] >= 0))
    if not len(move) + len(entry):
        return jnp.ones((count, 1), batches.flow.dtype)
    source, target = row[moves.source[move]], row[np.r_[moves.target[move], entries.target[entry]]]
    full, family = nearness(batches.most - batches.least), batches.family[target]
    # Batches stay whole if all their jobs go the same way, to the same family.
    ways, way = np.unique(batches.family[source] * count + family[: len(move)], return_inverse=True)
    moving = batches.flow[source] * flows.move_probability[move]
    whole = full[source] * divide(add_by(moving, way, len(ways))[way], batches.family_flow[source]) ** _ALL
    flow = stacked(moving * whole, flows.entry_flow[entry] * flows.entry_probability[entry] ** _ALL)
    size = stacked(batches.most[source], floor.group_sizes(structure, flows.parameters)[entries.source[entry]])
    more = common_divisor(size, batches.most[target]) - 1
    share, more = (divide(add_by(flow * x, family, count)[batches.family], batches.family_flow) for x in (1.0, more))
    return 1 + full * more * share**_ALL


def flows_of(flows: Flows, visit: np.ndarray) -> jax.Array:
    """`Flows.visit_flow` of these visits only."""
    return flows.visit_count[visit] * flows.class_share[flows.structure.visits.owner[visit]]


class Mates(NamedTuple):
    """One row for each way by which jobs reach a visit together: out of a batch, or in a group from outside."""

    visit: np.ndarray
    flow: jax.Array
    others: jax.Array
    """How many more jobs come with each, on average."""


def mates_of(flows: Flows, batches: Batches) -> Mates:
    """The batches' rows come first, and count full batches. Jobs that go into another batch are left out."""
    structure = flows.structure
    moves, entries, single = structure.moves, structure.entries, structure.floor.batch < 0
    row = positions(batches.visit, len(single))[moves.source]
    move = np.flatnonzero((row >= 0) & single[moves.target])
    entry = np.flatnonzero(np.isin(entries.source, structure.floor.grouped) & single[entries.target])
    row, moving, entering = row[move], flows.move_probability[move], flows.entry_probability[entry]
    group = floor.group_sizes(structure, flows.parameters)[entries.source[entry]]
    kin = divide(batches.flow, batches.family_flow, 1.0) * (batches.most - 1)
    return Mates(
        np.r_[moves.target[move], entries.target[entry]].astype(int),
        stacked(batches.flow[row] * moving, flows.entry_flow[entry]),
        stacked(kin[row] * moving, (group - 1) * entering),
    )
