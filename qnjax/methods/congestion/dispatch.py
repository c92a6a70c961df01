"""Which models with congestion the methods take, and the solver for each."""

from collections.abc import Callable

import numpy as np

from qnjax.errors import NotApplicableError
from qnjax.methods.base import Solution
from qnjax.methods.congestion import blocking, closed, learned, loss
from qnjax.methods.result import Result
from qnjax.model.features import CONGESTION, refuse
from qnjax.model.flows import Flows
from qnjax.model.network import Network
from qnjax.model.structure import Structure

_ALWAYS = frozenset(("breakdowns", "setup", "probability", "rework", "delay", "discipline"))
_TAKEN = {
    "closed": _ALWAYS | {"population", "start"},
    "blocking": _ALWAYS | {"capacity", "when_full"},
    "loss": _ALWAYS | {"capacity", "when_full", "patience"},
}
_KEY = {"closed": "'population'", "blocking": "'when_full'", "loss": "'capacity' or 'patience'"}
_SOLVERS = {"closed": closed.solve, "blocking": blocking.solve, "loss": loss.solve}
_MOST_SCV = 12.0
_MOST_CELLS = 2**22  # unknowns of one design with closed classes, of which some 40 copies are held


def applies(structure: Structure) -> bool:
    """Whether congestion changes the flows of this model."""
    return not structure.feature_keys.isdisjoint(CONGESTION)


def kind_of(structure: Structure) -> str:
    """One of "closed", "blocking" and "loss". A station that only jobs from outside reach has nobody to block."""
    if len(structure.limits.closed):
        return "closed"
    return "blocking" if structure.limits.blocks[structure.links.target].any() else "loss"


def solve(flows: Flows, unlimited: Callable[[Flows], Solution], name: str, *, textbook: bool = False) -> Solution:
    """Solve a model for which `applies` holds.

    Args:
        flows: As they would be if no job were lost.
        unlimited: The method for open networks with no limits. It must disregard the keys that it does not know.
        name: That method's, for messages.
        textbook: Whether to take the Markov formulas as they are, and leave variability out.

    Raises:
        NotApplicableError: The model combines keys in a way that has not been checked against simulation.
    """
    kind = kind_of(flows.structure)
    _require_checked(flows, kind, f"together with {_KEY[kind]}, the method {name}")
    return _SOLVERS[kind](flows, unlimited, None if textbook else learned.fitted(kind))


def footprint(structure: Structure) -> int:
    """What it adds to `Method.footprint`."""
    if not applies(structure):
        return 0
    return 40 * _cells(structure) + 120 * len(structure.visits.station)


def _cells(structure: Structure) -> int:
    circling = len(structure.limits.closed)
    return circling and len(structure.classes) * len(structure.stations) * (circling + 1)


def _require_checked(flows: Flows, kind: str, who: str) -> None:
    structure, floor, station = flows.structure, flows.structure.floor, flows.structure.visits.station

    def refuse_at(stations: np.ndarray, what: str) -> None:
        if len(stations):
            name = structure.stations[int(stations[0])]
            raise NotApplicableError(
                f"{who} does not take {what} at the station {name!r}; use simulate", f"stations.{name}"
            )

    refuse(structure.features, _TAKEN[kind], who, lambda _: "use simulate")
    if flows.designs.order is not None:
        raise NotApplicableError(f"{who} cannot reorder a line; evaluate each order as a model of its own")
    if _cells(structure) * (1 + len(structure.classes) / 40) > _MOST_CELLS:
        sizes = f"{len(structure.classes):,} classes at {flows.size:,} stations"
        raise NotApplicableError(f"{who} does not take as many as {sizes}; use simulate")
    for discipline in ("preemptive",) if kind == "closed" else ("preemptive", "sharing"):
        refuse_at(np.flatnonzero(floor.discipline == discipline), f"the discipline {discipline!r}")
    if kind == "blocking":
        links, doors = structure.links, station[structure.entries.target]
        for ends, what in (
            (station, "several classes or visits"),
            (np.append(links.target, doors), "a merge"),
            (links.source, "a split"),
        ):
            refuse_at(np.flatnonzero(np.bincount(ends) > 1), what)


def warnings(network: Network, result: Result) -> list[str]:
    """As `Method.warnings`: where times are more variable than those that the constants were fitted on."""
    scv = np.asarray(Flows(network.designs()).stations.scv)[:, 0]
    wild = ((scv > _MOST_SCV) | (np.asarray(result.arrival_scv) > _MOST_SCV)) & (np.asarray(result.wait) > 0)
    names = ", ".join(network.stations[j] for j in np.flatnonzero(wild)[:5])
    return [f"at {names}, arrivals or service are extremely variable; check with simulate"] if names else []
