"""What both engines need to draw the same random numbers for the same purposes."""

from typing import Any

import numpy as np

from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.sampling import Time, equilibrium


def replication_seed(seed: int, replication: int) -> Any:
    """The 64 bits from which the keys of a replication's jobs follow."""
    return np.random.SeedSequence([seed, replication]).generate_state(1, np.uint64)[0]


def first_arrivals(model: FlatModel, seed: int, replication: int, node: int) -> tuple[np.ndarray, int]:
    """When each source of a stream first sends, from a random point of its steady state; and the stream's turn."""
    random = np.random.default_rng([seed, replication, 1, node])
    return equilibrium(model.gaps[node - model.stations], model.servers[node], random)


def salts(model: FlatModel) -> np.ndarray:
    """A random word for each visit. It follows the station, not its place in a line that has been reordered."""
    owner = np.append(model.network.structure.visits.owner, model.network.structure.stream_owner)
    words = np.empty(len(owner), np.uint64)
    words[np.lexsort((owner, model.node))] = np.random.PCG64(0).random_raw(len(owner))
    return words


def move_table(model: FlatModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By visit, its first and its last possible route; by route, the chance of it or an earlier one of its visit."""
    routes = model.routes
    first = np.searchsorted(routes.source, np.arange(len(model.node)))
    threshold = np.concatenate([np.cumsum(part) for part in np.split(routes.probability, first[1:])])
    last = np.maximum.reduceat(np.where(routes.probability > 0, np.arange(len(threshold)), 0), first)
    threshold[last] = np.inf
    return first, last, threshold


def outage_times(model: FlatModel, times: list[Time]) -> tuple[np.ndarray, np.ndarray]:
    """Append to `times` the time to failure, the repair and the setup of each station that has any of them.

    Returns, by node, the first of its three rows or -1, and the chance of a setup.
    """
    structure, nodes = model.network.structure, len(model.servers)

    def by_node(field: str, where: np.ndarray, otherwise: float) -> np.ndarray:
        values = np.full(nodes, otherwise)
        values[where] = model.numbers(field)
        return values

    mtbf, mttr, repair_scv = (by_node(field, structure.breaking, 0.0) for field in ("mtbf", "mttr", "repair_scv"))
    setup, setup_scv = (by_node(field, structure.set_up, 0.0) for field in ("setup_mean", "setup_scv"))
    first = np.full(nodes, -1)
    for j in np.union1d(structure.breaking, structure.set_up):
        first[j] = len(times)
        times += [Time(mtbf[j]), Time(mttr[j], repair_scv[j]), Time(setup[j], setup_scv[j])]
    return first, 1 / by_node("setup_every", structure.set_up, np.inf)
