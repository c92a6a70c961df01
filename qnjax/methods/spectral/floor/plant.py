"""One design as plain arrays. Its indices are data too, so that the fit can pad many networks to one shape."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.outages import stop_memory
from qnjax.formulas.safe import at_least, divide
from qnjax.linalg.rows import add_by, positions, take
from qnjax.methods.floor import keys
from qnjax.model import floor
from qnjax.model.flows import Flows
from qnjax.model.structure import Structure

Index = Any
"""An array of whole numbers or flags: NumPy's while a plant is put together, and then JAX's."""


class Visits(NamedTuple):
    """By visit. An index of -1 stands for none."""

    level: Index
    flow: jax.Array
    mean: jax.Array
    """Of a service, with setups and repairs."""
    scv: jax.Array
    """Without the repairs after failures by the clock."""
    delay: jax.Array
    delay_scv: jax.Array
    least: jax.Array
    most: jax.Array
    fill_step: jax.Array
    family: Index
    """Numbered among the families that are served in batches."""
    group_mates: jax.Array
    """How many more jobs come with each in a group from outside, on average."""
    stream: Index
    """The stream that enters before this visit."""
    port: Index
    """The port by which jobs jump to it. Moves that do not jump go on to the next visit in the list."""
    exit: Index
    """The exit by which jobs jump from it."""
    taken: jax.Array
    """The share of the jobs that come by which make the visit. The others go on."""
    onward: jax.Array
    """The share of its departures that go on."""


class Moves(NamedTuple):
    """`Structure.moves`."""

    source: Index
    target: Index
    probability: jax.Array


class Tools(NamedTuple):
    """By station. The stops are [kinds, stations], and a kind that a station lacks takes no time."""

    servers: jax.Array
    stable: jax.Array
    preemptive: Index
    sharing: Index
    last: Index
    """Its lowest level, whose set is the whole station."""
    lost: jax.Array
    memory: jax.Array
    stop_scv: jax.Array
    planned: Index
    by_jobs: Index


class Plant(NamedTuple):
    """A flow is a rate for each job that enters the network."""

    rate: jax.Array
    visits: Visits
    moves: Moves
    tools: Tools
    station: Index
    """By level. A station's levels are adjacent, from the highest priority down."""
    family_flow: jax.Array
    stream_flow: jax.Array
    group: jax.Array
    """By stream: how many jobs arrive together."""
    jumps: jax.Array
    """[ports, exits]: probabilities."""
    dealt: jax.Array
    """By exit: its flow if its jobs are dealt in turn, and otherwise 0."""


def jumping(structure: Structure) -> np.ndarray:
    """The moves of random routing that do not simply go on to the next visit."""
    source, target = structure.moves.source, structure.moves.target
    return ~structure.visits.routed[source] & ((target != source + 1) | structure.floor.in_turn[source])


def plant_of(flows: Flows) -> Plant:
    """The plant of a batch of one design."""
    structure, p = flows.structure, flows.parameters
    visits, moves, entries, count = structure.visits, structure.moves, structure.entries, len(structure.visits.station)
    (level, station), batches, (mean, scv) = _levels(flows), keys.batches_of(flows), flows.visit_service
    tools, repairs = _tools(flows, station)

    random, jumps = ~visits.routed[moves.source], jumping(structure)
    source, target = np.c_[structure.reworks, np.stack([moves.source[jumps], moves.target[jumps]])].astype(int)
    (exits, exit), (ports, port) = np.unique(source, return_inverse=True), np.unique(target, return_inverse=True)
    chances = jnp.concatenate([p.rework, flows.move_probability[jumps]])
    table = add_by(chances, port * len(exits) + exit, len(ports) * len(exits)).reshape(len(ports), len(exits))
    goes_on = visits.routed & (np.diff(visits.owner, append=-1) == 0)
    onward = goes_on[:, None] * (1 - take(p.rework, positions(structure.reworks[0], count)))
    onward += add_by(flows.move_probability[random & ~jumps], moves.source[random & ~jumps], count)

    door = np.where(
        visits.routed[entries.target], np.searchsorted(visits.owner, visits.owner[entries.target]), entries.target
    )
    stream, family = np.full((2, count), -1)
    stream[door], family[batches.visit] = entries.source, batches.family
    group = floor.group_sizes(structure, p)
    with_group = flows.entry_flow * flows.entry_probability * (take(group, entries.source) - 1)
    numbers = Visits(
        level,
        flows.visit_flow,
        mean,
        at_least(scv - divide(take(repairs, visits.station), mean), 0.0),
        *flows.visit_delay,
        *floor.batch_sizes(structure, p),
        take(keys.fill_steps(flows, batches), positions(batches.visit, count), 1.0),
        family,
        divide(add_by(with_group, entries.target, count), flows.visit_flow),
        stream,
        positions(ports, count),
        positions(exits, count),
        take(p.step_probability, visits.sampled, 1.0),
        onward,
    )
    plant = Plant(
        flows.total_rate[0, 0],
        Visits._make(x.reshape(count) for x in numbers),
        Moves(moves.source, moves.target, flows.move_probability[:, 0]),
        tools,
        station,
        add_by(batches.flow, batches.family, int(batches.family.max(initial=-1)) + 1)[:, 0],
        (flows.stream_share * take(flows.class_share, structure.stream_owner))[:, 0],
        group[:, 0],
        table,
        flows.visit_flow[exits, 0] * structure.floor.in_turn[exits],
    )
    return jax.tree.map(jnp.asarray, plant)


def _levels(flows: Flows) -> tuple[Index, np.ndarray]:
    """The level of each visit, and the station of each level. Every station has one, and some may be empty."""
    group, at = flows.priority_levels, flows.structure.visits.station
    first = np.unique(group, return_index=True)[1]
    station = np.sort(np.r_[at[first], np.setdiff1d(np.arange(flows.size), at)]).astype(int)
    start = np.searchsorted(station, at)
    if not len(flows.parameters.priority):
        return start + group - np.searchsorted(at[first], at), station
    priority, same = flows.visit_priority[first, 0], at[first, None] == at[first]
    leads = ~(np.tril(same, -1) & (priority[:, None] == priority)).any(1)  # the first of those that tie
    # Levels that ties leave empty come first. Their sets are then empty too, and change nothing.
    return start + (same & (~leads | (priority > priority[:, None]))).sum(1)[group], station


def _tools(flows: Flows, station: np.ndarray) -> tuple[Tools, jax.Array]:
    """Also, by station, the variance that failures by the clock add to a service, over its mean."""
    stops, discipline, size = keys.stops_of(flows), flows.structure.floor.discipline, flows.size
    rank = np.tril(stops.station[:, None] == stops.station, -1).sum(1)
    row = np.full((rank.max(initial=-1) + 1, size), -1)
    row[rank, stops.station] = np.arange(len(rank))
    memory = jnp.asarray(stop_memory(stops.lost, stops.length, stops.scv, stops.planned[:, None]))
    tools = Tools(
        flows.servers[:, 0],
        ~flows.overloaded[:, 0],
        discipline == "preemptive",
        discipline == "sharing",
        np.searchsorted(station, np.arange(size), side="right") - 1,
        *(take(x, row)[..., 0] for x in (jnp.minimum(stops.lost, 1.0), memory, stops.scv)),
        *(np.append(flag, False)[row] for flag in (stops.planned, stops.by_jobs)),
    )
    return tools, add_by(stops.lost * stops.length * (1 + stops.scv) * ~stops.planned[:, None], stops.station, size)
