"""A bare simulator for the plain FIFO networks of `families`, several times as fast as the product's.

Scoring a method to 2% takes tens of millions of visits to each of hundreds of networks. Its laws come from SciPy, so
it shares no code with the methods. Each station keeps its jobs in a ring, in the order in which they will leave: a
newcomer starts when the job that is `servers` places from the end has left.
"""

import functools

import numba
import numpy as np
from scipy import optimize, special, stats

PARTS = 16
_RING, _CELLS, _ZOOM, _DEPTH = 2**16, 1024, 32, 6
_BINS, _LEAST = 2560, 2.0**-16  # 64 bins to the octave


def scipy_law(name, scv):
    """The frozen SciPy law of mean 1. The balanced hyperexponential law is not among them."""
    if name == "lognormal":
        return stats.lognorm(np.log1p(scv) ** 0.5, scale=(1 + scv) ** -0.5)
    if name == "weibull":
        power = optimize.brentq(
            lambda x: special.gammaln(1 + 2 * x) - 2 * special.gammaln(1 + x) - np.log1p(scv), 0, 99
        )
        return stats.weibull_min(1 / power, scale=1 / special.gamma(1 + power))
    if name == "pareto":
        alpha = 1 + (1 + 1 / scv) ** 0.5
        return stats.pareto(alpha, scale=1 - 1 / alpha)
    if name == "uniform":
        return stats.uniform(1 - (3 * scv) ** 0.5, 2 * (3 * scv) ** 0.5)
    return stats.gamma(1 / scv, scale=scv)


@functools.lru_cache(maxsize=256)
def _quantiles(name, scv):
    """[depth, cells], of mean 1. Each row splits the longest 1/32 of the times of the row before."""
    reach = float(_ZOOM) ** -np.arange(_DEPTH)[:, None]
    tails = reach * (np.arange(_CELLS) + 0.5) / _CELLS
    if scv == 0:
        return np.ones_like(tails)
    if name is None and scv > 1:
        share, x = (1 + np.array([[-1], [1]]) * ((scv - 1) / (scv + 1)) ** 0.5) / 2, np.geomspace(1e-5, 99 * scv, 4000)
        values = np.interp(-np.log(tails), -np.log((share * np.exp(-2 * share * x)).sum(0)), x)
    else:
        values = scipy_law(name, scv).isf(tails)
    return values * _CELLS / (reach * values)[:, _CELLS // _ZOOM :].sum()


@numba.njit(cache=True, inline="always")
def _bin(x):
    return min((np.float64(x + _LEAST).view(np.int64) - np.float64(_LEAST).view(np.int64)) >> 46, _BINS - 1)


@numba.njit(cache=True, error_model="numpy")
def _run(servers, node, owner, mean, law, quantiles, target, chance, streams, visits, state):
    """The first nodes and visits are the streams, each with one job that begets the next when it leaves.

    Returns the count, sum and positive count of each part's waits and sojourns, their histograms, and the parts' ends.
    """
    size, rows = len(servers), len(servers) + owner.max() + 1
    ring, due = np.zeros((size, _RING, 3)), np.full(size, np.inf)
    head, tail = np.zeros(size, np.int64), np.zeros(size, np.int64)
    sums, counts, ends = np.zeros((PARTS + 1, rows, 3)), np.zeros((rows, _BINS), np.int32), np.zeros(PARTS + 1)
    now, mask = 0.0, _RING - 1
    for s in range(streams):
        due[s] = mean[s] * ((s + 1) * 0.618034 % 1)
    for part in range(PARTS + 1):
        counts *= part > 1
        for _ in range(visits // PARTS):
            j, now = 0, due[0]
            for k in range(1, size):
                j, now = (k, due[k]) if due[k] < now else (j, now)
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            bits = (state ^ (state >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
            bits ^= bits >> np.uint64(32)
            if j < streams:
                last, born = j, now
                due[j] += mean[j] * _draw(quantiles, law[j], (bits * np.uint64(0x94D049BB133111EB)) >> np.uint64(4))
            else:
                born, last = ring[j, head[j] & mask, 1], int(ring[j, head[j] & mask, 2])
                head[j] += 1
                due[j] = ring[j, head[j] & mask, 0] if head[j] < tail[j] else np.inf
            k, coin = 0, np.float64(state >> np.uint64(40)) * 2.0**-24
            while coin >= chance[last, k]:
                k += 1
            v = target[last, k]
            if v < 0:
                row, spent = size + owner[last], now - born
            else:
                row = node[v]
                place = tail[row]
                if place - head[row] > _RING - 512:
                    return sums[:0], counts, ends
                spent = max(ring[row, (place - servers[row]) & mask, 0] - now, 0.0) if servers[row] else 0.0
                done = now + spent + mean[v] * _draw(quantiles, law[v], bits)
                while place > head[row] and ring[row, (place - 1) & mask, 0] > done:
                    for field in range(3):
                        ring[row, place & mask, field] = ring[row, (place - 1) & mask, field]
                    place -= 1
                ring[row, place & mask, 0], ring[row, place & mask, 1], ring[row, place & mask, 2] = done, born, v
                tail[row] += 1
                due[row] = min(due[row], done)
            sums[part, row, 0] += 1
            sums[part, row, 1] += spent
            sums[part, row, 2] += spent > 1e-7
            counts[row, _bin(spent)] += 1
        ends[part] = now
    return sums[1:], counts, ends


@numba.njit(cache=True, inline="always")
def _draw(quantiles, law, bits):
    depth, cell = 0, np.int64(bits & np.uint64(_CELLS - 1))
    while cell < _CELLS // _ZOOM and depth < _DEPTH - 1:
        depth, bits = depth + 1, bits >> np.uint64(10)
        cell = np.int64(bits & np.uint64(_CELLS - 1))
    return quantiles[law, depth, cell]


def _walk(model):
    """The streams and then the visits, as (station or None, class, time, {next visit: chance})."""
    found = {}
    for c, jobs in enumerate(model["classes"].values()):
        if "route" not in jobs:
            found |= {(c, -1, name): (None, c, time, {(c, name): 1.0}) for name, time in jobs["arrivals"].items()}
            for name, station in model["stations"].items():
                row = {(c, to): p for to, p in jobs["routing"].get(name, {}).items()}
                found[c, name] = name, c, station["service"], row
            continue
        ahead = {}
        for k, step in reversed(list(enumerate(jobs["route"]))):
            found[c, k], p = (step["station"], c, step["service"], ahead), step.get("probability", 1.0)
            ahead = {(c, k): p} | {to: (1 - p) * q for to, q in ahead.items() if p < 1}
        found[c, -1] = None, c, jobs["arrival"], ahead
    number = {key: k for k, key in enumerate(sorted(found, key=lambda key: found[key][0] is not None))}
    return [(*found[key][:3], {number[to]: p for to, p in found[key][3].items()}) for key in number]


def _percentile(counts, level):
    edges = (np.float64(_LEAST).view(np.int64) + (np.arange(_BINS + 1) << 46)).view(float) - _LEAST
    below = np.pad(counts.cumsum(1), ((0, 0), (1, 0)))
    found = np.array([np.interp(level / 100 * row[-1], row, edges) for row in below])
    return np.where(found > edges[1], found, 0.0)


def simulated(model, visits, seed):
    """Arrays by station and by class, named as the metrics are. None if a queue outgrows its ring."""
    stations, owners, times, rows = zip(*_walk(model), strict=True)
    names, streams = list(model["stations"]), stations.count(None)
    servers = [0] * streams + [0 if s["servers"] == "inf" else s["servers"] for s in model["stations"].values()]
    node = [k if name is None else streams + names.index(name) for k, name in enumerate(stations)]
    mean = [time["mean"] if "mean" in time else 1 / time["rate"] for time in times]
    shapes = [(time.get("law"), time["scv"]) for time in times]
    laws = list(dict.fromkeys(shapes))
    target, chance = (np.full((len(rows), max(map(len, rows)) + 1), fill) for fill in (-1, 2.0))
    for k, row in enumerate(rows):
        target[k, : len(row)], chance[k, : len(row)] = list(row), np.cumsum(list(row.values()))
    columns = map(np.array, (servers, node, owners, mean, [laws.index(shape) for shape in shapes]))
    quantiles = np.array([_quantiles(*law) for law in laws], np.float32)
    state = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
    sums, counts, ends = _run(*columns, quantiles, target, chance, streams, int(visits), state)
    if not len(sums):
        return None
    count, total, positive = sums.sum(0).T
    means = total / np.maximum(count, 1)
    width = 2.13 * (sums[..., 1] - means * sums[..., 0]).std(0, ddof=1) * PARTS**0.5 / np.maximum(count, 1)
    at, of = slice(streams, len(servers)), slice(len(servers), None)
    found = {"arrival_rate": count[at] / (ends[-1] - ends[0]), "wait": means[at], "half_width": width[at]}
    found |= {"delay_probability": positive[at] / np.maximum(count[at], 1)}
    found |= {"sojourn": means[of], "sojourn_half_width": width[of]}
    found |= {f"wait_p{level}": _percentile(counts[at], level) for level in (95, 99)}
    return found | {f"sojourn_p{level}": _percentile(counts[of], level) for level in (50, 95, 99)}
