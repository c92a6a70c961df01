"""The variability that external streams bring to the stations where they enter."""

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas import streams
from qnjax.formulas.safe import divide
from qnjax.linalg.rows import add_by, put, take
from qnjax.methods.rules import Merge, Split
from qnjax.model.flows import Flows


def entry_stations(flows: Flows) -> np.ndarray:
    """The station of each of `Structure.entries`."""
    return flows.structure.visits.station[flows.structure.entries.target]


def entry_scv(flows: Flows, merge: Merge, split: Split, rho: jax.Array, *, fitted: bool = False) -> jax.Array:
    """The SCV of each of `Structure.entries`, as a queue at that station's `rho` ([stations, designs]) feels it.

    A trace gives its measured SCV, or its fitted variability function if `fitted`.
    """
    p, stream = flows.parameters, flows.structure.entries.source
    kinds = np.array([flows.structure.streams[s].kind for s in stream])
    scv, felt = take(p.arrival_scv, stream), take(rho, entry_stations(flows))
    if len(rows := np.flatnonzero(kinds == "sources")):
        weight = merge(take(felt, rows), 1 / take(p.arrival_sources, stream[rows]))
        scv = put(scv, rows, jnp.asarray(streams.merge_scv(weight, take(scv, rows))))
    if len(rows := np.flatnonzero(kinds == "periodic")):
        spacing, size = take(p.arrival_spacing, stream[rows]), take(p.arrival_size, stream[rows])
        scv = put(scv, rows, jnp.asarray(streams.periodic_variability(take(felt, rows), spacing, size)))
    if len(rows := np.flatnonzero((kinds == "variability") | (fitted & (kinds == "trace")))):
        tables = [jnp.asarray(flows.structure.streams[s].variability, scv.dtype) for s in stream[rows]]
        scv = put(scv, rows, jnp.stack([jnp.interp(felt[k], *table) for k, table in zip(rows, tables, strict=True)]))
    return jnp.asarray(split(scv, flows.entry_probability))


def external_streams(
    flows: Flows, merge: Merge, split: Split, rho: jax.Array, *, fitted: bool = False
) -> tuple[jax.Array, jax.Array]:
    """By station, the flow from outside and its SCV. Streams that enter together are merged first, at `rho`."""
    station, scv = entry_stations(flows), entry_scv(flows, merge, split, rho, fitted=fitted)
    flow = add_by(flows.entry_flow, station, flows.size)
    if len(np.unique(station)) == len(station):
        return flow, add_by(scv, station, flows.size)
    share = divide(flows.entry_flow, take(flow, station))
    weight = merge(rho, jnp.where(flow > 0, add_by(share**2, station, flows.size), 1.0))
    return flow, jnp.asarray(streams.merge_scv(weight, add_by(share * scv, station, flows.size)))
