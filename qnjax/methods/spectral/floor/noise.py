"""The sources of noise at one frequency, and the spectra that they give the work that arrives at each set.

As in the FIFO kernel, only the excess over Poisson streams travels. A source is given by its *pull*: the covariance
[inputs, sets] of the inputs of `Response` with the work that the source sends to each set.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from qnjax.formulas.safe import divide
from qnjax.formulas.spectra import power, renewal_excess, renewal_memory
from qnjax.methods.spectral.floor.filling import Filling
from qnjax.methods.spectral.floor.levels import Levels, pick, times
from qnjax.methods.spectral.floor.response import Gains, Response

PARTS = ("bursty", "regular", "mixing", "stops", "turns", "clumps", "priorities")


class Tone(NamedTuple):
    """All that depends on the frequency. Spectra are excesses times flows, and count jobs."""

    omega: jax.Array
    gains: Gains
    streams: jax.Array
    """[2, streams]: bursty and regular, apart from the jobs of one group."""
    services: jax.Array
    """[2, levels]: the same of the services."""
    coupling: jax.Array
    """By level: as in `Filters`."""
    stops: jax.Array
    """By level: the spectrum of the work that stops hold back and release at its station."""
    stop_gain: jax.Array
    """By level: the share of a loss of capacity that shows in its station's departures."""


class Heard(NamedTuple):
    """Spectra of work at one frequency."""

    parts: jax.Array
    """[`PARTS`, sets]: of noise that arose at other stations."""
    own: jax.Array
    """By set: of its station's own noise, which came back."""
    stop_echo: jax.Array
    """By set: the relative change in the noise of its station's stops, which also stop the jobs that would return."""
    cross: jax.Array
    """By visit: the cross-spectrum of its arrivals with the work of its set."""


def clumped_flow(levels: Levels, filling: Filling) -> jax.Array:
    """By level: the variance of the jobs that leave it in a unit of time, if batches left as a Poisson stream.

    It is 0 under sharing, which turns Poisson streams into Poisson streams whatever the services are.
    """
    return levels.total(levels.plant.visits.flow * filling.clump) * ~levels.sharing


def hear(levels: Levels, filling: Filling, backlog: jax.Array, tone: Tone) -> Heard:
    """`backlog` is, by level, the jobs that are held back with each unit of its station's work."""
    plant, visits, same = levels.plant, levels.plant.visits, levels.same
    response = Response(levels, tone.gains)
    back = response.work.conj().T
    u, ports, v, families, streams = jnp.split(back, response.ends)
    passed, labels, gives_way = (x[:, None] for x in (*tone.gains[:2], response.gives_way))
    flow, scv, work = (x[:, None] for x in (clumped_flow(levels, filling), levels.own_scv, response.job_work))
    replaced, direct = 1 - passed, flow * work**2 * (1 + scv)

    def spectrum(reach: jax.Array, pull: jax.Array) -> jax.Array:
        return (reach.conj() * pull).real

    served = power(replaced) * u * jnp.where(same, 0, tone.services[:, :, None])
    returned = power(replaced) * u * jnp.where(same, flow * (scv - 1), 0)
    coupling = -power(labels) * replaced.conj() * jnp.where(same, flow, tone.coupling[:, None])
    mixed = 2 * spectrum(v, coupling * u)

    # The work that arrives at a level holds back those below it, in step with its own departures.
    below = times(levels.higher.T, gives_way.conj() * u)
    to_count, to_shift = flow * work * (passed - replaced * scv), flow * work * labels
    leaving = to_count.conj() * u + to_shift.conj() * v
    yielded = gives_way * times(levels.higher, direct * below + leaving) + to_count * below
    priorities = spectrum(u, yielded) + spectrum(v, to_shift * below)

    # A set's own arrivals and services drive its departures. What they give in a Jackson network sums to nothing.
    member = levels.members.T
    echo = member * flow * work * (2 * (passed - passed.T) - replaced * (scv - 1))
    echo += gives_way * times(levels.higher, member * direct)
    echoes = 2 * (spectrum(u, echo) + spectrum(v, member * to_shift)) + spectrum(u, returned) + mixed + priorities

    released = times(same.astype(backlog.dtype), backlog[:, None] * u)
    stopped = jnp.where(same, 0, (backlog * tone.stops)[:, None] * released)
    stop_echo = power(1 - tone.stop_gain * jnp.diagonal(released).conj()) - 1

    dealt = _turns(levels, tone.omega, ports)
    formed, counted = _clumps(levels, filling, tone)
    grouped = (plant.group - 1) * plant.stream_flow
    at_once = visits.flow * filling.mates * levels.work
    clumps = times(formed, power(families)) + times(grouped, power(streams)) - levels.in_set(at_once * levels.work)
    plain = spectrum(u, served).sum(1) + times(tone.streams, power(streams))
    parts = (
        plain[0],
        plain[1] + levels.in_set(counted * levels.work**2),
        jnp.where(same, 0, mixed).sum(0),
        spectrum(u, stopped).sum(0),
        spectrum(ports, dealt).sum(0),
        clumps,
        jnp.where(same, 0, priorities).sum(0),
    )
    pulls = (
        served.sum(0) + returned + coupling.conj() * v + yielded + echo + stopped,
        dealt,
        coupling * u + to_shift * (below + member),
        formed[:, None] * families,
        (tone.streams.sum(0) + grouped)[:, None] * streams,
    )
    cross = response.arrivals(jnp.concatenate(pulls)) - at_once + counted * levels.work
    return Heard(jnp.stack(parts), jnp.where(same, echoes, 0).sum(0), stop_echo, cross)


def _turns(levels: Levels, omega: jax.Array, ports: jax.Array) -> jax.Array:
    """Round robin removes the slow part of the coin flips of routing: a share p of a Poisson stream has the SCV p."""
    share, flow = levels.plant.jumps, levels.plant.dealt
    dealt = share * flow
    slow = dealt * jax.lax.rsqrt(dealt**2 + (omega * renewal_memory(share)) ** 2)
    return times(dealt * slow, times((share * slow).T, ports)) - (dealt * slow**2).sum(1)[:, None] * ports


def _clumps(levels: Levels, filling: Filling, tone: Tone) -> tuple[jax.Array, jax.Array]:
    """The excess with which each family leaves, and that which counting off full batches gives each visit.

    Forming batches of b takes every b-th job, as round robin does; leaving together multiplies the stream by b. The
    two cancel at low frequencies.
    """
    plant, visits = levels.plant, levels.plant.visits
    family_flow = pick(plant.family_flow, visits.family)

    def counting(size: jax.Array) -> jax.Array:
        return visits.flow * size * renewal_excess(tone.omega * divide(size, family_flow), 1 / size)

    alone = divide(family_flow, times(levels.members, levels.jobs)[levels.last][visits.level])
    kept = alone * power(tone.gains.passed)[visits.level] + (1 - alone) * power(tone.gains.labels)[visits.level]
    leaving = visits.flow * (filling.clump - 1) + kept * counting(filling.clump)
    return jax.ops.segment_sum(leaving, visits.family, len(plant.family_flow)), counting(visits.most)
