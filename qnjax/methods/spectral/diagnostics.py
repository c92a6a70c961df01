"""Where the method has been measured to err, and what to tell the user there. See docs/background/accuracy.md."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from qnjax.model.network import Network

if TYPE_CHECKING:
    from qnjax.methods.result import Result

Table = Mapping[str, np.ndarray]
"""Station metrics by name."""

WIDE = 1.5
"""A range whose ends are further apart than this factor draws a warning."""

SHORT = 0.05
"""This share of a service time is added to both ends first, as far shorter waits matter to nobody."""

_NAMED = 5
_REASONS = {
    "regular": "nearly regular arrivals meet nearly constant service, where spectral is least accurate",
    "variable": "arrivals or service are extremely variable, where spectral is least accurate",
    "wide": f"the range of the wait spans more than a factor of {WIDE}",
}


def matters(table: Table) -> np.ndarray:
    """The stations that hold a tenth or more of the waiting jobs, unless hardly any job waits."""
    queue = table["queue_length"]
    return (queue >= 0.1 * queue.sum()) & (queue > 0.05)


def flags(table: Table) -> dict[str, np.ndarray]:
    """For each reason to doubt a wait, the stations that matter and have it."""
    ca2, cs2 = table["arrival_scv"], table["_pooled_scv"]
    found = {"regular": ca2 + cs2 < 0.5, "variable": (ca2 > 20) | (cs2 > 10)}
    found = {reason: where & matters(table) for reason, where in found.items()}
    if "_wait_low" in table:
        short = SHORT * (table["in_system"] - table["queue_length"]) / np.maximum(table["arrival_rate"], 1e-300)
        wide = table["_wait_high"] + short > WIDE * (table["_wait_low"] + short)
        found["wide"] = wide & ~(found["regular"] | found["variable"])
    return found


def sentences(network: Network, result: "Result") -> list[str]:
    table = {name: np.asarray(values, float) for name, values in result.tables["stations"].items()}
    said = []
    for reason, where in flags(table).items():
        if names := [network.stations[j] for j in np.flatnonzero(where)]:
            listed = ", ".join(names[:_NAMED]) + (", ..." if len(names) > _NAMED else "")
            said.append(f"at {listed}, {_REASONS[reason]}; check with simulate")
    for stream in network.structure.streams:
        if stream.kind == "periodic":
            said.append(f"spectral smooths the spectrum of the periodic stream {stream.place}; check with simulate")
    return said
