"""When to doubt a decomposition: the diagnostics of Whitt 1995, section 7.

The paper sets no thresholds. Ours compare SCVs by the ratio of 1 + c2, which is how they move an exponential queue.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.compiling import broadcasting
from qnjax.linalg.rows import add_by, take
from qnjax.methods import rules
from qnjax.methods.external import entry_scv, entry_stations
from qnjax.methods.result import Result
from qnjax.model.flows import Flows
from qnjax.model.network import Network

_DIFFERENT = 1.5  # this ratio between two SCVs or waits is "very different"
_FAR = 2.0  # the same between a queue's arrivals and its service
_MANY = 4  # streams, by their effective number nu
_BUSIER = 0.2  # a "much higher" utilisation
_MATTERS = 0.01  # of the network's sojourn: smaller waits raise no warning


def _ratio(a: np.ndarray | float, b: np.ndarray | float) -> np.ndarray:
    return np.maximum((1 + a) / (1 + b), (1 + b) / (1 + a))


def _listed(names: Sequence[str], chosen: np.ndarray) -> str:
    found = [names[j] for j in np.flatnonzero(chosen).tolist()]
    return ", ".join(found[:3]) + (f" and {len(found) - 3} more" if len(found) > 3 else "")


@jax.jit(static_argnums=(2, 3))
@broadcasting()
def _streams(network: Network, cd2: jax.Array, merge: rules.Merge, split: rules.Split) -> tuple[jax.Array, ...]:
    """By station, in the order of the graph: its row in the file, its service SCV, and the effective number and mean
    SCV of the streams that merge there. Then each entry's SCV at each station's utilisation."""
    flows = Flows(network.designs())
    at, links, door = flows.stations, flows.structure.links, entry_stations(flows)
    q, outside = flows.link_probability, flows.entry_flow
    sources = take(flows.parameters.arrival_sources, flows.structure.entries.source)
    squares = add_by(outside**2 / sources, door, flows.size) + links.push(q**2, flows.station_flow**2)
    inside = q * split(take(flows.arrange(cd2[:, None]), links.source), q)
    alone = entry_scv(flows, rules.asymptotic_merge, split, at.rho, fitted=True)
    total = add_by(outside * alone, door, flows.size) + links.push(inside, flows.station_flow)
    felt = entry_scv(flows, merge, split, jnp.broadcast_to(at.rho.T, (flows.size, flows.size)), fitted=True)
    row = flows.arrange(jnp.arange(flows.size)[:, None])
    by_station = (row, at.scv, flows.station_flow**2 / squares, total / flows.station_flow)
    return *(x[:, 0] for x in by_station), jnp.broadcast_to(felt, (len(door), flows.size))


def variability_warnings(network: Network, result: Result, merge: rules.Merge, split: rules.Split) -> list[str]:
    """The diagnostics that a concrete, stable result sets off, as sentences."""
    structure, found = network.structure, []
    row, cs2, streams, merged_scv, felt = jax.device_get(_streams(network, result.departure_scv, merge, split))
    names, at = [structure.stations[j] for j in row], {k: v[row] for k, v in result.columns("stations").items()}
    rho, rate = at["utilization"], at["arrival_rate"]
    matters = rate * at["wait_upper"] > _MATTERS * float(result["network.in_system"])

    for stream in np.unique(structure.entries.source[np.ptp(felt, axis=1) > 0]):
        entries = np.flatnonzero(structure.entries.source == stream)
        visited = structure.visits.station[structure.graph.reachable(structure.entries.target[entries])]
        values = felt[entries[0], visited[rho[visited] > 0]]
        if len(values) and _ratio(values.min(), values.max()) > _DIFFERENT:
            found.append(
                f"the SCV of {structure.streams[stream].place} runs from {values.min():.3g} to {values.max():.3g} over "
                "the utilizations of the stations that its jobs reach, so no single SCV describes it"
            )
    if (crowded := matters & (streams > _MANY - 1e-6) & (_ratio(merged_scv, 1.0) > _DIFFERENT)).any():
        found.append(f"many streams far from Poisson merge at {_listed(names, crowded)}, where the merge rule is rough")
    reshaping = (rho > 0) & (_ratio(at["arrival_scv"], cs2) > _FAR)
    for j in np.flatnonzero(reshaping):
        reshaping[j] = (structure.links.reachable(np.array([j])) & matters & (rho > rho[j] + _BUSIER)).any()
    if reshaping.any():
        found.append(
            f"arrival and service SCVs differ widely at {_listed(names, reshaping)}, ahead of a much busier station, "
            "whose wait then depends strongly on the rule alpha"
        )
    if (sensitive := matters & (at["wait_upper"] > _DIFFERENT * at["wait_lower"])).any():
        found.append(
            f"the variability function is steep near the utilization of {_listed(names, sensitive)}; "
            "see wait_lower and wait_upper"
        )
    return found
