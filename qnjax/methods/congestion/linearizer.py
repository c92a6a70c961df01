"""Chandy and Neuse's Linearizer (1982) for pools and for closed and open classes together, by a quasi-Newton method.

The full population and each population of one job less are solved at once. Arrays are [populations, classes, stations,
designs], or end in those axes. The unknown y is a wait in mean services, or under sharing the slowdown less 1:

    y = (queued work found + g busy R)/m

Here busy is the chance of finding no server free, R the mean of the service in hand, and g a factor that is 1 in
product-form networks. The cost does not depend on the populations.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qnjax.formulas.erlang import erlang_b
from qnjax.formulas.safe import Real, at_least, divide, is_one
from qnjax.linalg.rows import materialize
from qnjax.linalg.sums import total
from qnjax.methods.fixed_point import accelerated_fixed_point

_TINY = 1e-9
_STIFF = 40.0  # of a penalty on loads above 1, which rules out false solutions


class Demands(NamedTuple):
    """What one cycle or job of each class asks of each station, as [classes or 1, stations or 1, designs or 1]."""

    demand: jax.Array
    """The time in service."""
    weight: jax.Array
    """The time spent waiting, over y."""
    length: jax.Array
    """The mean of its services, weighted by their length, in mean services; 1 under sharing."""
    away: jax.Array
    """The time in delays."""
    population: jax.Array
    """0 for an open class."""
    rate: jax.Array
    """0 for a closed class."""
    per_server: jax.Array
    """1/m, which is 0 at a pure delay."""
    servers: Real
    """As in `Stations`."""
    closed: np.ndarray
    """The rows that may be closed classes."""

    @property
    def stretch(self) -> jax.Array:
        """1/(1 - the load of the open classes), by station."""
        return 1 / (1 - total(self.rate * self.demand * self.per_server, 0))

    def cycle(self, y: jax.Array) -> jax.Array:
        return total(self.demand + self.weight * y, -2)[..., None, :] + self.away

    def throughput(self, y: jax.Array) -> jax.Array:
        return self.rate + divide(self.population, self.cycle(y))


def _busy(demands: Demands, rho: jax.Array, load: jax.Array, others: jax.Array) -> tuple[jax.Array, Real]:
    """The chance that an arrival who finds the load `rho` has to wait, and its elasticity.

    It is Erlang's, less as far as the `others` are too few to fill the pool. Classes differ little in what they find,
    so Erlang's formula is taken at their mean, with a power law around it.
    """
    m = demands.servers
    if is_one(m):
        return rho, 1.0
    middle = materialize(total((load + _TINY) * rho, 1) / (load + _TINY).sum(1))[:, None]
    loss = erlang_b(middle, m)
    rest = 1 - middle + middle * loss
    chance, slope = materialize((loss / rest, m * (1 - middle) + middle * (1 - loss) / rest))
    few = jnp.log(at_least(1 - (m - 1) / (others + _TINY), 1e-12)) * m * (1 - rho) / 2
    return jnp.minimum(chance * jnp.exp(jnp.minimum(slope * jnp.log(rho / middle), 30) + few), 1), slope


def _eliminate(matrix: jax.Array, b: jax.Array) -> jax.Array:
    """The solution for matrices [populations, n, n, designs] and right-hand sides [populations, n, 1, designs]."""
    size = matrix.shape[1]
    eye = jnp.eye(size, dtype=b.dtype)[:, :, None]

    def pivot(k: jax.Array, system: jax.Array) -> jax.Array:
        return system - (system[:, :, k] - eye[k])[:, :, None] * (system[:, k] / system[:, k, k, None])[:, None]

    return b / matrix if size == 1 else lax.fori_loop(0, size, pivot, jnp.concatenate([matrix, b], 2))[:, :, -1:]


def stepper(demands: Demands, factor: jax.Array) -> Callable[[jax.Array], tuple[jax.Array, jax.Array]]:
    """From log(1 + y) to a better one, and to the chance of waiting at the full population. `factor` is g."""
    d, rows = demands, demands.closed
    closed = d.population > 0
    fewer = np.concatenate([np.zeros((1, len(d.demand))), np.eye(len(d.demand))[rows]]).astype(factor.dtype)
    row_of = np.zeros(len(d.demand), int)
    row_of[rows] = 1 + np.arange(len(rows))
    absent = fewer[:, :, None, None] * jnp.minimum(d.population, 1)
    sizes = jnp.where(closed, d.population - absent, 1)
    itself = closed * jnp.minimum(sizes, 1)  # what an arrival does not see of its own class
    asks = d.demand > 0
    others = total(jnp.where(closed, sizes, 1e6 * (d.rate > 0)) * asks, 1)[:, None] - itself * asks

    # The open jobs that an arrival finds queued are in balance with the closed ones that it finds.
    stretch = demands.stretch
    factor = factor + stretch * total(d.rate * d.demand * d.per_server * factor, 0)

    def found(each: jax.Array) -> jax.Array:
        """What an arrival of each class finds, given the amount for one job of a closed class or a whole open one."""
        shift = (each - each[0])[row_of] * closed[:, None]  # [job removed, class, ...]
        diagonal = np.arange(len(row_of))
        common = total(sizes[0] * shift, 1) - itself * shift[diagonal, diagonal]
        missing = jnp.moveaxis(shift[:, np.append(0, rows)], 1, 0) * absent.sum(1, keepdims=True)
        return materialize(at_least(total(sizes * each, 1)[:, None] - itself * each + common - missing, 0.0))

    def advance(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        raw = jnp.expm1(x)
        y = materialize(at_least(raw, 0.0))
        cycle = materialize(d.cycle(y) + 1e-30)
        each = materialize(jnp.where(closed, 1 / cycle, d.rate) * d.demand * d.per_server)
        load, rho, queueing = sizes * each, found(each) + _TINY, each * closed * stretch
        busy, slope = _busy(d, jnp.minimum(rho, 1), load, others)
        in_hand = materialize(factor * busy * (found(each * d.length) + _TINY) / rho * d.per_server)
        over = at_least(load.sum(1, keepdims=True) - 1, 0.0)
        residual = materialize(found(queueing * y) + in_hand + _STIFF * over**2 * (1 + y) - raw)

        # The slow changes are those common to the classes at a station (a), and those of the cycle times (t).
        own = 1 / (1 + itself * queueing)
        passed = sizes * queueing * own
        slack = at_least(1 - passed.sum(1, keepdims=True), 0.3 / (1 + total(passed * y, 1)[:, None]) * d.per_server)
        slack = at_least(slack, 1e-7)
        pull = (sizes - itself) * y * stretch + sizes * (in_hand * slope / rho + 2 * _STIFF * over * (1 + y))
        pull = (pull * each * closed)[:, rows] / slack
        push = (d.weight * own / cycle)[:, rows]
        matrix = jnp.eye(len(rows), dtype=x.dtype)[:, :, None] + total(push[:, :, None] * pull[:, None], 3)
        own, passed, pull, push, matrix = materialize(lax.stop_gradient((own, passed / slack, pull, push, matrix)))
        common = total(passed * residual, 1)[:, None]
        t = _eliminate(matrix, total(push * (residual[:, rows] + common), 2)[:, :, None])
        change = own * (residual + common - total(pull * t, 1)[:, None]) / lax.stop_gradient(1 + y)
        return x + change / lax.stop_gradient(at_least(jnp.abs(change).max((0, 1, 2)), 1.0)), busy[0]

    return advance


def settle(demands: Demands, factor: jax.Array, start: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """log(1 + y), the chance of waiting, and whether they were found."""
    advance = stepper(demands, factor)

    def step(flat: jax.Array) -> jax.Array:
        return advance(flat.reshape(start.shape))[0].reshape(flat.shape)

    flat, converged = accelerated_fixed_point(step, start.reshape(-1, start.shape[-1]))
    x = flat.reshape(start.shape)
    return x, advance(x)[1], converged


def start_of(demands: Demands, designs: int) -> jax.Array:
    """Each closed class spreads its jobs over the stations, mostly to where it asks most."""
    load = demands.demand * demands.per_server * demands.stretch
    weight = divide(load, load.max(1, keepdims=True)) ** 4
    jobs = (at_least(demands.population - 1, 0.0) * divide(weight, weight.sum(1, keepdims=True))).sum(0)
    shape = (len(demands.closed) + 1, *load.shape[:2], designs)
    return jnp.broadcast_to(jnp.log1p(jobs * demands.per_server[0] * demands.stretch), shape)
