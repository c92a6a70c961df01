"""Random times by inversion, from counter-based random numbers.

Every smooth law is a table of its quantile function: a cubic on each of four cells per octave of tail probability,
on both sides of the median. The cubics pass through Gauss-Legendre nodes, so the first two moments are right to
about eight digits. A draw then costs the same for every law, the laws are data, and one random number gives the same
quantile in every design.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import special

from qnjax.model.structure import Law
from qnjax.simulation.arrays import at, padded

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
"""SplitMix64's increment."""

MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
"""Its multipliers."""

OCTAVES, CELL_BITS = 40, 2
SIDE = OCTAVES << CELL_BITS
_NODES, _WEIGHTS = (np.polynomial.legendre.leggauss(4) + np.array([[1.0], [0.0]])) / 2
_EDGES = (2.0 ** np.arange(-OCTAVES - 1, -1)[:, None] * (1 + np.arange(1 << CELL_BITS) / (1 << CELL_BITS))).ravel()
_WIDTHS = np.diff(_EDGES, append=0.5)
_TAILS = _EDGES[:, None] + _WIDTHS[:, None] * _NODES
_TO_CUBIC = np.linalg.inv(np.vander(_NODES, increasing=True)).T


def mix(counter: jax.Array) -> jax.Array:
    """SplitMix64's output function (Steele, Lea and Flood 2014): 64 random bits for each value of a counter."""
    bits = (counter ^ (counter >> 30)) * MIXERS[0]
    bits = (bits ^ (bits >> 27)) * MIXERS[1]
    return bits ^ (bits >> 31)


def bits_for(key: jax.Array, purpose: int) -> jax.Array:
    """The random bits at place `purpose` of the SplitMix64 sequence that starts at `key`."""
    return mix(key + np.uint64(int(GOLDEN) * purpose % 2**64))


def uniform(bits: jax.Array) -> jax.Array:
    """A number in [0, 1)."""
    return (bits >> 11).astype(jnp.int64).astype(jnp.float64) * 2.0**-53


class Time(NamedTuple):
    """A random time. If `cyclic`, the law's samples are taken in turn."""

    mean: float
    scv: float = 1.0
    law: Law = Law()
    cyclic: bool = False


class Times(NamedTuple):
    """Random times as arrays, a row for each."""

    scale: jax.Array
    slow_scale: jax.Array
    """The scale with probability `slow_chance`, which makes an exponential law hyperexponential."""
    slow_chance: jax.Array
    start: jax.Array
    """The row's first entry in `cubics`, or in `samples` if it has any `listed`."""
    listed: jax.Array
    cyclic: jax.Array
    cubics: jax.Array
    samples: jax.Array | None
    """None if no time has samples."""


def draw(times: Times, row: jax.Array, key: jax.Array, turn: jax.Array | None = None) -> jax.Array:
    """One value of a time, from places 1 and 2 of the sequence at `key`. A cyclic time gives sample number `turn`."""
    bits, start = bits_for(key, 1), at(times.start, row)
    upper = bits >> 63
    tail = ((bits & np.uint64(2**OCTAVES - 1)) | 1).astype(jnp.int64).astype(jnp.float64) * 2.0 ** (-OCTAVES - 1)
    pattern, rest = lax.bitcast_convert_type(tail, jnp.uint64), 52 - CELL_BITS
    cell = (pattern >> rest) - ((1022 - OCTAVES) << CELL_BITS) + upper * SIDE
    x = (pattern & np.uint64(2**rest - 1)).astype(jnp.int64).astype(jnp.float64) * 2.0**-rest
    a, b, c, d = (at(times.cubics, start + 4 * cell + power) for power in range(4))
    value = lax.max((a + b * x) + (c + d * x) * (x * x), 0.0)
    if times.samples is not None:
        count = at(times.listed, row)
        index = (jnp.where(upper > 0, 1 - tail, tail) * count).astype(jnp.uint64)
        if turn is not None:
            index = jnp.where(at(times.cyclic, row), lax.rem(turn, jnp.maximum(count, 1)), index)
        value = jnp.where(count > 0, at(times.samples, start + index), value)
    slow = uniform(bits_for(key, 2)) < at(times.slow_chance, row)
    return value * jnp.where(slow, at(times.slow_scale, row), at(times.scale, row))


def _shape(time: Time) -> tuple[tuple[Any, ...], float]:
    """The arguments of `_quantiles` for a time, and the chance of the slow phase if it is hyperexponential."""
    name, scv = time.law.name, time.scv
    if scv < 1e-24:
        return ("uniform", 0.0), 0.0
    if time.law.corners is not None:
        return ("triangular", *time.law.corners.tolist()), 0.0
    if name in ("weibull", "pareto"):
        return (name, scv), 0.0
    if name in (None, "hyperexponential") and scv > 1:
        return ("gamma", 1.0), 1 / ((scv + 1) * (1 + ((scv - 1) / (scv + 1)) ** 0.5))
    if scv < 1e-7 and name != "uniform":  # gamma and lognormal are both all but normal, and gamma is slow to invert
        name = "lognormal"
    return (name if name in ("lognormal", "uniform") else "gamma", scv), 0.0


@lru_cache(maxsize=4096)
def _quantiles(name: str, *shape: float) -> np.ndarray:
    """[cells, 4]: the quantiles of a law of mean 1 at the nodes, first below the median and then above it.

    The shape is the SCV, or the corners of a triangular law.
    """
    below, above = np.concatenate([_TAILS, 1 - _TAILS]), np.concatenate([1 - _TAILS, _TAILS])
    if name == "triangular":
        low, mode, high = shape
        rising, falling = np.sqrt(below * (high - low) * (mode - low)), np.sqrt(above * (high - low) * (high - mode))
        return np.where(below * (high - low) < mode - low, low + rising, high - falling)
    (scv,) = shape
    if name == "pareto":  # scv = 1 / (alpha (alpha - 2))
        power = 1 / (1 + np.sqrt(1 + 1 / scv))
        return (1 - power) * above**-power
    if name == "weibull":  # 1 + scv = Gamma(1 + 2 power) / Gamma(1 + power)^2
        from scipy.optimize import brentq

        power = brentq(lambda x: special.gammaln(1 + 2 * x) - 2 * special.gammaln(1 + x) - np.log1p(scv), 0, 600)
        return np.concatenate([-np.log1p(-_TAILS), -np.log(_TAILS)]) ** power / special.gamma(1 + power)
    if name == "gamma":
        return scv * np.concatenate([special.gammaincinv(1 / scv, _TAILS), special.gammainccinv(1 / scv, _TAILS)])
    if name == "lognormal":
        variance, normal = np.log1p(scv), special.ndtri(_TAILS)
        return np.exp(np.sqrt(variance) * np.concatenate([normal, -normal]) - variance / 2)
    return 1 + np.sqrt(3 * scv) * np.concatenate([2 * _TAILS - 1, 1 - 2 * _TAILS])


def tabulate(times: list[Time], rows: int, laws: int) -> Times:
    """`times` as NumPy arrays, with room for at least so many rows and different laws."""
    columns, samples = [], []
    cubics: list[np.ndarray] = []
    starts: dict[object, int] = {}
    listed = 0
    for time in times:
        if time.law.samples is not None:
            if time.law not in starts:
                starts[time.law], listed = listed, listed + len(time.law.samples)
                samples.append(time.law.samples if time.cyclic else np.sort(time.law.samples))
            columns.append((time.mean, 0.0, 0.0, starts[time.law], len(time.law.samples), time.cyclic))
            continue
        shape, chance = _shape(time)
        if shape not in starts:
            starts[shape] = len(cubics) * 8 * SIDE
            values = _quantiles(*shape)
            cubic = (values - values[:, :1]) @ _TO_CUBIC  # about the first node, so that a constant stays exact
            cubic[:, 0] += values[:, 0]
            cubics.append(cubic.ravel())
        scales = (time.mean / (2 - 2 * chance), time.mean / (2 * chance)) if chance else (time.mean, 0.0)
        columns.append((*scales, chance, starts[shape], 0, False))
    kinds = (float, float, float, np.uint64, np.uint64, bool)
    by_row = [padded(np.array(x, kind), rows) for x, kind in zip(zip(*columns, strict=True), kinds, strict=True)]
    table = padded(np.concatenate([np.zeros(0), *cubics]), laws * 8 * SIDE)
    return Times._make([*by_row, table, padded(np.concatenate(samples), 2**14, 2) if samples else None])


def equilibrium(time: Time, count: int, random: np.random.Generator) -> tuple[np.ndarray, int]:
    """Times to the next arrival of `count` stationary sources with these gaps, and a cyclic source's next turn.

    The present moment falls in a gap with a chance in proportion to its length, and anywhere within it.
    """
    if time.law.samples is not None:
        values, weights = time.law.samples, time.law.samples
    else:
        shape, chance = _shape(time)
        values = _quantiles(*shape).ravel()
        weights = values * np.tile(_WIDTHS[:, None] * _WEIGHTS, (2, 1)).ravel()
        if chance:
            values, weights = np.append(values / (2 - 2 * chance), values / (2 * chance)), np.tile(weights, 2)
    total, (which, where) = np.cumsum(weights), random.random((count, 2)).T
    chosen = np.searchsorted(total, which * total[-1], side="right")
    return time.mean * values[chosen] * where, int(chosen[0]) + 1 if time.cyclic else 0
