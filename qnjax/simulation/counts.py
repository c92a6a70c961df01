"""The numbers of a model that the methods take as fractions, but that a simulation must count out."""

import numpy as np

from qnjax.errors import NotApplicableError
from qnjax.model.filing import dotted
from qnjax.model.network import Network

MOST_JOBS = 2**20
"""The most jobs at once in one replication. A station with more servers than that is a pure delay."""

_COUNTED = {
    "servers": ("servers", np.inf),
    "capacity": ("places", np.inf),
    "arrival_sources": ("sources", MOST_JOBS),
    "arrival_size": ("arrivals in a burst", MOST_JOBS),
    "arrival_batch": ("jobs in a group", MOST_JOBS),
    "batch_min": ("jobs in a batch", MOST_JOBS),
    "batch_max": ("jobs in a batch", MOST_JOBS),
    "population": ("jobs in a population", MOST_JOBS),
}


def require_whole_counts(network: Network) -> None:
    """Raise NotApplicableError, with its place, at the first count that is a fraction or too large."""
    numbers = {field: np.asarray(getattr(network.parameters, field), float) for field in _COUNTED}
    for place, slot in network.structure.slots.items():
        if slot.field in _COUNTED:
            (what, most), count = _COUNTED[slot.field], numbers[slot.field][slot.row]
            if count != np.floor(count):
                raise NotApplicableError(
                    f"a simulation needs a whole number of {what}, not {count:.10g}", dotted(place)
                )
            if count > most:
                raise NotApplicableError(f"a simulation takes at most {most:,} {what}, not {count:,.0f}", dotted(place))
