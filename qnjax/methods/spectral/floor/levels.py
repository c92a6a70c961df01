"""The visits of a plant pooled into levels and sets, in full batches and held times."""

import jax
import jax.numpy as jnp

from qnjax.formulas.outages import stop_wait
from qnjax.formulas.safe import at_least, divide
from qnjax.methods.spectral.floor.constants import Constants
from qnjax.methods.spectral.floor.plant import Plant


def times(left: jax.Array, right: jax.Array) -> jax.Array:
    """The matrix product at full precision."""
    return jnp.matmul(left, right, precision="highest")


def pick(values: jax.Array, index: jax.Array) -> jax.Array:
    """values[index], where an index of -1 gives 0."""
    return jnp.concatenate([values, jnp.zeros((1, *values.shape[1:]), values.dtype)])[index]


class Levels:
    """Each array is by level unless it says otherwise. `rate`, `mean`, `scv` and `sigma` are those of its set."""

    def __init__(self, plant: Plant) -> None:
        visits, tools, station = plant.visits, plant.tools, plant.station
        self.plant, self.size, dtype = plant, len(station), visits.flow.dtype
        rank = jnp.arange(self.size)
        self.same = station[:, None] == station
        self.members = (self.same & (rank <= rank[:, None])).astype(dtype)
        """[sets, levels]."""
        self.higher = (self.same & (rank < rank[:, None])).astype(dtype)
        self.before = jnp.where(self.higher.any(1), rank - 1, -1)
        self.last, self.sharing, self.preemptive = (
            tools.last[station],
            tools.sharing[station],
            tools.preemptive[station],
        )
        self.per_server = 1 / tools.servers[station]
        self.servers = jnp.where(self.per_server > 0, tools.servers[station], 1.0)
        self.open = at_least(1 - (tools.lost * tools.planned).sum(0), 1e-6)[station]
        """The share of time outside maintenance."""
        self.up = self.open * (1 - (tools.lost * ~tools.planned).sum(0))[station]

        self.held = visits.mean / self.open[visits.level]
        """By visit, as are `work`, which is that of one job, and `batches`, the flow of full batches."""
        self.work, self.batches = self.held / visits.most, visits.flow / visits.most
        self.jobs, self.load = self.total(visits.flow), self.total(visits.flow * self.work)
        self.second = self.total(self.batches * self.held**2 * (1 + visits.scv))
        self.rate, load = self.in_set(self.batches), times(self.members, self.load)
        self.mean = divide(load, self.rate)
        self.scv = at_least(divide(times(self.members, self.second), load * self.mean, 2.0) - 1, 0.0)
        self.own_scv = at_least(divide(self.second * self.total(self.batches), self.load**2, 1 + self.scv) - 1, 0.0)
        asked = load * plant.rate * self.per_server
        self.sigma = asked / at_least(asked[self.last] / (1 - (4e-7 if dtype == jnp.float32 else 1e-13)), 1.0)
        self.rho, self.above = self.sigma[self.last], pick(self.sigma, self.before)
        self.spare = self.servers * (1 - self.sigma) * self.up

    def total(self, by_visit: jax.Array) -> jax.Array:
        return jax.ops.segment_sum(by_visit, self.plant.visits.level, self.size)

    def in_set(self, by_visit: jax.Array) -> jax.Array:
        return times(self.members, self.total(by_visit))

    def average(self, by_visit: jax.Array) -> jax.Array:
        """Over the jobs of each level."""
        return divide(self.total(self.plant.visits.flow * by_visit), self.jobs)

    def stop_waits(self, cz2: jax.Array, constants: Constants) -> jax.Array:
        """[kinds, levels]: the wait that stops would add if each set, of this normalised workload, were alone."""
        tools, station = self.plant.tools, self.plant.station
        lost, memory, scv, planned, by_jobs = (
            x[:, station] for x in (tools.lost, tools.memory, tools.stop_scv, tools.planned, tools.by_jobs)
        )
        noise = self.sigma * self.servers * self.mean * cz2
        waits = stop_wait(
            lost, memory, scv, planned, by_jobs, self.servers, self.spare, self.mean, noise, constants.stops
        )
        return waits * (self.per_server > 0)
