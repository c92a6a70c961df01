"""Stations that nothing irregular reaches, and that therefore have no queue.

One pole is a poor spectrum for a perfectly regular stream, and would leave a deterministic line with small waits.
"""

import jax
import jax.numpy as jnp

from qnjax.formulas.safe import divide
from qnjax.linalg.rows import add_by, materialize, product, take
from qnjax.linalg.solvers import solve
from qnjax.methods.external import entry_stations
from qnjax.model.flows import Flows

_TRACE = 0.005  # an SCV of this order is the least that counts in full
_INVERTED = 128  # up to so many stations, a sweep inverts the routing that its designs share, once


def irregularity(flows: Flows) -> jax.Array:
    """1 - exp(-r/0.005), where r adds up the SCVs, splits and merges at and before each station."""
    p, links, q, flow = flows.parameters, flows.structure.links, flows.link_probability, flows.station_flow
    entering, station = flows.entry_flow, entry_stations(flows)
    scv = take(p.arrival_scv + 1 - 1 / p.arrival_sources, flows.structure.entries.source)
    outside = add_by(entering * (scv + 1 - flows.entry_probability), station, flows.size)
    merging = flow - divide(add_by(entering**2, station, flows.size) + links.push(q**2, flow**2), flow)
    arising = flow * flows.stations.scv + outside + merging + links.push(q * (1 - q), flow)
    if q.shape[1] == 1 < arising.shape[1] and flows.size <= _INVERTED:
        reaching = product(solve(links, q**2, jnp.eye(flows.size, dtype=q.dtype))[:, :, None], materialize(arising))
    else:
        reaching = solve(links, q**2, arising)
    return -jnp.expm1(-divide(reaching, flow, 1.0) / _TRACE)
