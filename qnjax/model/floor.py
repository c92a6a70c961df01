"""The numbers of the factory floor, laid out by visit or by station, as [rows, designs or 1]."""

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.linalg.rows import add_by, positions, take
from qnjax.model.parameters import Parameters
from qnjax.model.structure import Structure


def visit_delay(structure: Structure, p: Parameters) -> tuple[jax.Array, jax.Array]:
    """The mean and SCV of the delay after each visit; 0 where there is none."""
    return take(p.delay_mean, structure.floor.delay), take(p.delay_scv, structure.floor.delay)


def batch_sizes(structure: Structure, p: Parameters) -> tuple[jax.Array, jax.Array]:
    """The least and the most jobs in a batch of each visit; 1 where there are no batches."""
    floor = structure.floor
    most, row = take(p.batch_max, floor.batch, 1.0), np.append(floor.batch_least, -1)[floor.batch]
    return jnp.where((row < 0)[:, None], most, take(p.batch_min, row)), most


def group_sizes(structure: Structure, p: Parameters) -> jax.Array:
    """How many jobs of each stream arrive together."""
    return take(p.arrival_batch, positions(structure.floor.grouped, len(structure.streams)), 1.0)


def availability(structure: Structure, p: Parameters) -> jax.Array:
    """By station: the share of its time outside maintenance for which failures by the clock leave a server up."""
    row = np.where(structure.floor.by_clock, positions(structure.breaking, len(structure.stations)), -1)
    return take(p.mtbf / (p.mtbf + p.mttr), row, 1.0)


def planned_stops(structure: Structure, p: Parameters) -> tuple[jax.Array, jax.Array]:
    """By station: the share of a server's time in maintenance by the clock, and the time in it for each job."""
    floor, share = structure.floor, p.stop_mean / p.stop_period
    by_clock, by_jobs = (
        add_by(take(share, np.flatnonzero(chosen)), floor.stop_station[chosen], len(structure.stations))
        for chosen in (~floor.stop_by_jobs, floor.stop_by_jobs)
    )
    return by_clock, by_jobs
