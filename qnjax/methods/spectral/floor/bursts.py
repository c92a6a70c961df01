"""The backlog of a long stop, which travels on as a burst and queues again wherever there is less spare capacity.

A rare, large burst is far from Gaussian, so spectra alone miss much of that queue. Here it is followed as a fluid.
"""

import jax
import jax.numpy as jnp

from qnjax.formulas.safe import divide
from qnjax.methods.spectral.floor.levels import Levels, times

_HOPS = 10  # how many stations a burst is followed through
_TINY = 1e-6


def station_routing(levels: Levels) -> jax.Array:
    """[to, from]: the share of a station's departures that goes to each other."""
    plant, size = levels.plant, len(levels.plant.tools.last)
    at, (source, target, probability) = plant.station[plant.visits.level], plant.moves
    moving = (
        jnp.zeros((size, size), probability.dtype)
        .at[at[target], at[source]]
        .add(plant.visits.flow[source] * probability)
    )
    return divide(moving, jax.ops.segment_sum(levels.jobs, plant.station, size))


def burst_wait(levels: Levels, routing: jax.Array, stop_wait: jax.Array, duration: jax.Array) -> jax.Array:
    """By station: the wait that bursts from the others cause, given their wait for stops and how long they drain.

    A backlog B leaves its station at the spare rate h there. If the share f of it reaches another at the rate a, and
    leaves that at the rate d, it waits there for (f B)^2 (1/d - 1/a)/2 in all. That is in proportion to its wait at
    the source, B^2/(2 h). A station lets pass no more than its spare rate, and the time in it spreads a burst out.
    """
    last = levels.plant.tools.last
    jobs, rho, mean = times(levels.members, levels.jobs)[last], levels.sigma[last], levels.mean[last]
    tightness = divide(rho / (1 - rho), jobs)  # one over the spare flow
    strength = tightness[:, None] / (tightness + _TINY)  # [at, source]
    source = jnp.eye(len(last), dtype=bool)
    kept = divide(duration, duration + (mean + stop_wait)[:, None])

    def squeeze(rate: jax.Array) -> jax.Array:
        """a/d, as a smooth form of max(1, a over the spare rate)."""
        return (1 + jnp.minimum(rate * strength, 1e6) ** 3) ** (1 / 3)

    def hop(arriving: jax.Array, _: None) -> tuple[jax.Array, None]:
        share, rate = arriving
        return times(routing, jnp.where(source, 1.0, kept * jnp.stack([share, rate / squeeze(rate)]))), None

    share, rate = jax.lax.scan(hop, jnp.zeros((2, *routing.shape), rho.dtype), length=_HOPS)[0]
    queue = jobs * rho * stop_wait * share**2 / (rate + _TINY) * (squeeze(rate) - 1)
    # Bursts that overlap do not add up, as each follows a gap of its own size.
    size = (share + _TINY) * duration / (tightness + _TINY)
    return divide(jnp.where(source, 0, size * jnp.log1p(divide(queue, size))).sum(1), jobs)
