"""The numbers of a model, all of which are traced, and the range of each."""

import math
from typing import NamedTuple

import jax


class Parameters(NamedTuple):
    """One array for each kind of number. `Structure` says what the rows stand for."""

    servers: jax.Array  # by station
    speed: jax.Array
    cost: jax.Array
    service_mean: jax.Array  # by service given in the model
    service_scv: jax.Array
    arrival_rate: jax.Array  # by stream
    arrival_scv: jax.Array
    arrival_sources: jax.Array
    arrival_spacing: jax.Array
    arrival_size: jax.Array
    step_probability: jax.Array  # by sampled step
    routing: jax.Array  # by entry of a routing table
    rework: jax.Array  # by step with rework
    mtbf: jax.Array  # by station with breakdowns
    mttr: jax.Array
    repair_scv: jax.Array
    setup_mean: jax.Array  # by station with setups
    setup_scv: jax.Array
    setup_every: jax.Array
    delay_mean: jax.Array  # by delay given in the model
    delay_scv: jax.Array
    stop_period: jax.Array  # by maintenance plan: its `every` or its `jobs`
    stop_mean: jax.Array
    stop_scv: jax.Array
    batch_max: jax.Array  # by batch given in the model
    batch_min: jax.Array  # by batch that has a `min`
    arrival_batch: jax.Array  # by stream of groups
    capacity: jax.Array  # by station that has one
    patience_mean: jax.Array  # by station with patience
    patience_scv: jax.Array
    population: jax.Array  # by closed class
    priority: jax.Array  # by class, once a path has set one; empty while those of the structure hold


class Range(NamedTuple):
    """An interval, open at the ends that are marked so."""

    low: float = 0.0
    high: float = math.inf
    open_low: bool = False
    open_high: bool = True

    def holds(self, x: jax.Array) -> jax.Array:
        return (x > self.low if self.open_low else x >= self.low) & (
            x < self.high if self.open_high else x <= self.high
        )


_POSITIVE, _SHARE, _ONE_OR_MORE = Range(open_low=True), Range(high=1.0, open_high=False), Range(low=1.0)

RANGES = dict.fromkeys(Parameters._fields, Range()) | {
    "servers": Range(open_low=True, open_high=False),
    "speed": _POSITIVE,
    "arrival_sources": _ONE_OR_MORE,
    "arrival_spacing": _SHARE,
    "arrival_size": _ONE_OR_MORE,
    "step_probability": _SHARE,
    "routing": _SHARE,
    "rework": Range(high=1.0),
    "mtbf": _POSITIVE,
    "setup_every": _ONE_OR_MORE,
    "stop_period": _POSITIVE,
    "batch_max": _ONE_OR_MORE,
    "batch_min": _ONE_OR_MORE,
    "arrival_batch": _ONE_OR_MORE,
    "capacity": _ONE_OR_MORE,
    "population": _POSITIVE,
    "priority": Range(-math.inf, open_low=True),
}

ROW_SLACK = 1e-9
"""How far rounding may lift a row of routing probabilities above 1."""

TURN_SLACK = 1e-6
"""How far below 1 a row that is taken by round robin may sum."""

COUNTS = ("servers", "batch_min", "batch_max", "arrival_batch", "capacity", "population")
"""Fields that are whole numbers in a real system. The methods take fractions too."""
