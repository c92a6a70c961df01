"""The method spectral for models with the keys of the factory floor."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.errors import NotApplicableError
from qnjax.formulas import streams
from qnjax.formulas.safe import divide
from qnjax.linalg.rows import take
from qnjax.methods.base import Solution
from qnjax.methods.spectral.floor import constants
from qnjax.methods.spectral.floor.evidence import evidence_of
from qnjax.methods.spectral.floor.plant import jumping, plant_of
from qnjax.methods.spectral.floor.regular import irregularity
from qnjax.methods.spectral.floor.waits import Waits, corrected
from qnjax.methods.spectral.sources import sources_of
from qnjax.model.floor import batch_sizes
from qnjax.model.flows import Flows
from qnjax.model.network import Network
from qnjax.model.parameters import Parameters
from qnjax.model.structure import Structure

_MOST_LOOPS = 2500  # levels and ports: a few minutes of elimination for one design


def _sizes(structure: Structure) -> tuple[int, int]:
    """About how many loops the response has, and how many inputs."""
    floor, station = structure.floor, structure.visits.station
    levels = max(len(np.unique(np.c_[station, floor.priority], axis=0)), len(structure.stations))
    loops = levels + len(np.union1d(structure.reworks[1], structure.moves.target[jumping(structure)]))
    return loops, loops + levels + len(np.unique(floor.family[floor.batch >= 0])) + len(structure.streams)


def footprint(structure: Structure, frequencies: int) -> int:
    """`Method.footprint`."""
    loops, inputs = _sizes(structure)
    return 24 * loops * inputs + 8 * frequencies * len(structure.visits.station)


def cost(structure: Structure, frequencies: int) -> float:
    """`Spectral.cost`, from a count of the complex products at each frequency."""
    (loops, inputs), steps = _sizes(structure), len(structure.visits.station)
    return frequencies * (0.02 * inputs * (steps + 6 * loops) + 0.002 * loops**2 * inputs)


def warnings(network: Network) -> list[str]:
    """Where an urgent family may keep the servers busy with small batches, and starve another."""
    designs, station = network.designs(), network.structure.visits.station
    least, most = (np.asarray(x)[:, 0] for x in batch_sizes(network.structure, designs.parameters))
    family, priority = network.structure.floor.family, np.asarray(Flows(designs).visit_priority)[:, 0]
    lowest, lowest_here = np.full(family.max() + 1, np.inf), np.full(len(network.stations), np.inf)
    np.minimum.at(lowest, family, priority)
    np.minimum.at(lowest_here, station, priority)
    names = [network.stations[j] for j in np.unique(station[(least < most) & (lowest[family] > lowest_here[station])])]
    if not names:
        return []
    return [f"at {', '.join(names[:5])}, small urgent batches may starve the other jobs; check with simulate"]


def solve(flows: Flows, frequencies: int) -> Solution:
    """Each design is solved as a plant of its own."""
    if (loops := _sizes(flows.structure)[0]) > _MOST_LOOPS:
        raise NotApplicableError(
            f"with the keys of the factory floor the method spectral takes {_MOST_LOOPS:,} priority levels and "
            f"targets of jumps in all, not {loops:,}; use the method qna"
        )

    def one(parameters: Parameters) -> tuple[Waits, jax.Array]:
        alone = Flows(replace(flows.designs, parameters=parameters))
        plant, fitted = plant_of(alone), constants.fitted()
        evidence = evidence_of(plant, sources_of(alone), fitted, frequencies)
        return corrected(evidence, fitted.layers), evidence.levels.arrival_scv[plant.tools.last]

    wide = Parameters._make(1 if x.shape[1] > 1 else None for x in flows.parameters)
    if any(wide):
        columns = Parameters._make(x[..., None] if x.shape[1] > 1 else x for x in flows.parameters)
        waits, ca2 = jax.vmap(one, (wide,), 1)(columns)
    else:
        waits, ca2 = jax.tree.map(lambda x: x[:, None], one(flows.parameters))
    structure, queueing = flows.structure, waits.queueing
    if structure.feature_keys.isdisjoint(("maintenance", "batch", "arrival.batch")):
        queueing *= take(irregularity(flows), structure.visits.station)
    at, visit_wait = flows.stations, queueing + waits.batching + waits.stops
    size = divide(flows.station_flow, flows.pool(1 / waits.batch_size), 1.0)
    scv = jnp.where((structure.floor.discipline == "sharing")[:, None], 1.0, at.scv)
    return Solution(
        ca2,
        size * streams.departure_scv(at.rho**2, ca2 / size, scv, at.servers),
        divide(flows.pool(visit_wait), flows.station_flow),
        extras={"_pooled_scv": at.scv, "batch_size": size},
        visit_wait=visit_wait,
        causes={"batching": waits.batching, "stops": waits.stops},
    )
