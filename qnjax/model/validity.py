"""Which designs of a batch make sense. The schema checks files; this checks numbers that were set while tracing."""

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.linalg.rows import add_by, take
from qnjax.model import floor, line
from qnjax.model.flows import Flows
from qnjax.model.parameters import RANGES, ROW_SLACK, TURN_SLACK
from qnjax.model.times import SCV_RANGE


def is_valid(flows: Flows) -> jax.Array:
    """[1, designs]: whether each number is in its range, and every job leaves in the end."""
    structure, parameters, order = flows.structure, flows.parameters, flows.designs.order
    rounding = max(ROW_SLACK, 8 * float(jnp.finfo(parameters.speed.dtype).eps))
    checks = [RANGES[name].holds(values) for name, values in parameters._asdict().items() if len(values)]
    for scv, laws in (
        (parameters.service_scv, structure.laws),
        (parameters.arrival_scv, [stream.law for stream in structure.streams]),
        (parameters.delay_scv, structure.floor.delay_laws),
        (parameters.stop_scv, structure.floor.stop_laws),
        (parameters.patience_scv, structure.limits.patience_laws),
    ):
        for name, (low, high) in SCV_RANGE.items():
            if len(rows := np.flatnonzero([law.name == name for law in laws])):
                checks.append((take(scv, rows) >= low) & (take(scv, rows) <= high + rounding))
    if len(parameters.routing):
        graph = structure.random_graph
        totals = add_by(parameters.routing, graph.source, graph.size)
        checks.append(totals <= 1 + rounding)
        if len(rows := np.flatnonzero(structure.floor.in_turn[~structure.visits.routed])):
            checks.append(take(totals, rows) >= 1 - TURN_SLACK - rounding)
        # A loop with no way out makes the traffic equations singular: the counts are huge or not numbers.
        checks.append(jnp.abs(flows.visit_count) < 1 / rounding)
    if len(stopping := np.union1d(structure.floor.stop_station, np.flatnonzero(structure.floor.by_clock))):
        checks += [jnp.isfinite(take(parameters.servers, stopping)), floor.planned_stops(structure, parameters)[0] < 1]
    if len(parameters.batch_min):
        checks.append(jnp.less_equal(*floor.batch_sizes(structure, parameters)))
    if order is not None:
        checks += [line.is_permutation(order)[None], parameters.routing == 1]
    valid = jnp.ones((1, 1), bool)
    for check in sorted(checks, key=lambda check: check.shape[1]):
        valid &= check.all(0, keepdims=True)
    return valid
