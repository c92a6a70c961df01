"""The waits that recorded streams cause, from their `replays`. docs/background/traces.md explains the rules."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates

from qnjax.formulas.erlang import erlang_c
from qnjax.formulas.safe import Real, at_least, divide, sqrt
from qnjax.formulas.spectra import contrast
from qnjax.linalg.rows import add_by, take
from qnjax.linalg.solvers import solve
from qnjax.methods.spectral.ranges import SHORT
from qnjax.methods.spectral.replays import LOADS, SERVERS, SERVICE_SCVS, replays
from qnjax.model.flows import Flows

_MOST_MOVES = 64  # how far along its route a job's waiting is remembered
_DIRECT_SPREAD, _LATER_SPREAD, _LEAKING = 0.05, 0.25, 0.3  # see `benchmarks.trace_pools`


def _poisson_wait(rho: jax.Array, mean: jax.Array, scv: jax.Array, servers: Real) -> jax.Array:
    """Of M/G/m, as in `closure.estimate`."""
    queueing = erlang_c(rho, servers)
    pooled = 0.3 * (1 - queueing) * contrast(servers + 0 * rho) * contrast(scv)
    return queueing * mean * (1 + scv) * (1 - pooled) / (2 * servers * (1 - rho))


def _look_up(table: np.ndarray, scv: jax.Array, servers: jax.Array, rho: jax.Array) -> tuple[jax.Array, ...]:
    """The replayed wait less that of a Poisson stream, in mean gaps, the probability of a wait, and the SCV of one.

    Outside the table, the wait keeps its proportion to rho^2/(1 - rho), and all else stays as it is at the edge.
    """
    delayed, wait, square = table
    ratio = np.divide(square * delayed, wait**2, out=np.full_like(wait, 2.0), where=wait > 0)
    scv, servers, edge = jnp.minimum(scv, 4.0), jnp.clip(servers, 1, SERVERS[-1]), jnp.clip(rho, LOADS[0], LOADS[-1])
    places = [jnp.interp(x, grid, np.arange(len(grid))) for x, grid in ((scv, SERVICE_SCVS), (edge, LOADS))]
    layer, *place = jnp.broadcast_arrays(places[0], jnp.log2(servers), places[1])

    def between(values: np.ndarray, power: int) -> jax.Array:
        """Linear in the SCV, and in the servers and the load after taking a root, as waits span many decades."""
        roots = jnp.asarray(values ** (1 / power), rho.dtype)
        found = (map_coordinates(root, place, 1, mode="nearest") ** power for root in roots)
        return jnp.asarray(sum(at_least(1 - abs(layer - k), 0.0) * x for k, x in enumerate(found)))

    def growth(rho: Real) -> Real:
        return rho**2 / (1 - rho)

    excess = between(wait / growth(LOADS), 3) * growth(edge) - _poisson_wait(edge, edge * servers, scv, servers)
    return excess * growth(rho) / growth(edge), between(delayed, 2), between(ratio, 1) - 1


def _one_trace(flows: Flows, stream: int) -> tuple[jax.Array, ...]:
    """By station: its share of the work, its directness, the wait that it adds, the further wait that the stations
    before have spared it, and `_look_up`'s other two."""
    structure, at, (mean, scv) = flows.structure, flows.stations, flows.visit_service
    graph, entries, station, chance = (
        structure.graph,
        structure.entries,
        structure.visits.station,
        flows.move_probability,
    )
    entering = add_by(flows.entry_probability * (entries.source == stream)[:, None], entries.target, len(station))
    count, rate = solve(graph, chance, entering), flows.parameters.arrival_rate[stream]
    visits, work = (add_by(x, station, flows.size) for x in (count, count * mean))
    share = divide(rate * work, at.rate * at.mean)

    # Other jobs take their part of the capacity steadily. Random delays on the way smooth a burst as a pool does.
    left = 1 - at.rho * (1 - share)
    rho = jnp.clip(at.rho * share / left, 1e-6, at.rho + 1e-30)
    variance = mean**2 * scv + flows.visit_delay[0] ** 2 * flows.visit_delay[1]
    blur = solve(graph, chance, count * variance) - count * variance
    length = jnp.sqrt(at_least(divide(work, visits) ** 2 + divide(add_by(blur, station, flows.size), visits), 1e-30))
    table = replays(structure.streams[stream].trace)
    excess, delayed, delay_scv = _look_up(table, at.scv, length * rate / rho, rho)
    excess *= jnp.where(at.rho > 1e-6, left * divide(1.0, rate), 0.0)

    # A job waits for a burst only once: at each station, for as much longer than it has waited before.
    here = at_least(take(excess, station), 0.0)
    before, per_visit = jnp.zeros_like(here * count), divide(1.0, count)
    if len(chance):
        push, moves = graph.pusher(chance), min(int(np.bincount(structure.visits.owner).max()) + 8, _MOST_MOVES)
        before = jax.lax.scan(
            lambda x, _: (push(count * jnp.maximum(x, here)) * per_visit, None), before, length=moves
        )[0]
    fresh = at_least(here - before, 0.0)
    added = add_by(count * fresh + entering * (take(excess, station) - here), station, flows.size)
    direct = add_by(
        entering + (count - entering) * divide(fresh, here + take(at.mean, station)) ** 2, station, flows.size
    )
    jobs = divide(rate * visits, at.rate)
    added, direct = divide(added, visits) * (jobs + (1 - jobs) * rho), divide(direct, visits) * share**2
    spared = divide(add_by((count - entering) * (here - fresh), station, flows.size), visits) * jobs
    return share, direct, added, spared, delayed, delay_scv


def replayed(
    flows: Flows, wait: jax.Array, delay_probability: jax.Array, spread: jax.Array
) -> tuple[jax.Array, jax.Array, dict[str, jax.Array]]:
    """Correct the waits that the spectra gave, their probabilities and their `ranges.spread`, in a model with traces.

    The more directly a trace feeds a station, the more its wait is that of the replay. Elsewhere the part of the
    replay's wait that jobs have not served before is a lower bound.
    """
    at, streams = flows.stations, flows.structure.streams
    each = [jnp.broadcast_arrays(*_one_trace(flows, k)) for k, stream in enumerate(streams) if stream.trace]
    share, direct, added, spared, delayed, delay_scv = (jnp.stack(column) for column in zip(*each, strict=True))
    directness, burst = direct.sum(0), added.sum(0)
    replay = at_least(_poisson_wait(at.rho, at.mean, at.scv, at.servers) + burst, 0.0)
    wait = at_least(wait + directness * (replay - wait), burst)
    claim = jnp.maximum(direct, divide(added, wait))
    weight = jnp.minimum(claim.sum(0), 1.0)
    delayed, delay_scv = (divide((claim * x).sum(0), claim.sum(0)) for x in (delayed, delay_scv))
    # The delays that other jobs or other stations cause come on top.
    delayed += (1 - directness) * at_least(delay_probability - delayed, 0.0)
    delayed = delay_probability + weight * (delayed - delay_probability)
    # Away from the entry, the doubt grows with the share of the wait that is not that of Poisson arrivals.
    short, poisson = SHORT * at.mean, _poisson_wait(at.rho, at.mean, at.scv, at.servers)
    unexplained = 0.2 + 0.8 * divide(abs(wait - poisson), wait + poisson + short)
    later = (1 - directness) * (spread + _LATER_SPREAD * sqrt(share.sum(0)) * unexplained)
    # A pool lets many jobs go at once, so part of a burst that it seems to hold back may get through.
    leaked = _LEAKING * divide(spared.sum(0) * at.mean, spared.sum(0) + at.mean)
    later = jnp.maximum(later, jnp.log1p(divide(leaked, wait + short)) / 2)
    spread = directness * _DIRECT_SPREAD * (1 + divide(25 * short, wait + 5 * short)) + later
    return wait, delayed, {"_wait_spread": spread, "_delay_scv": delay_scv, "_delay_weight": weight}
