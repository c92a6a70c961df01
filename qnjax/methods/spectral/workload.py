"""From spectra to workloads: the grid of frequencies, the weighing, and the passes that settle the time scales."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qnjax.formulas.safe import Real, at_least, divide
from qnjax.linalg.quadrature import Weights, weighted_sums
from qnjax.linalg.rows import materialize
from qnjax.methods.spectral.single import Propagate, Spectra
from qnjax.methods.spectral.sources import Sources
from qnjax.methods.spectral.stations import FITTED_SLACK, Nodes, filters_of


def passes(frequencies: int) -> tuple[int, int]:
    """How many of the frequencies each pass takes. With fewer than 4 and 8, the errors grow quickly."""
    coarse = max(round(frequencies * 2 / 7), 4)
    return coarse, max(frequencies - coarse, 8)


class Felt(NamedTuple):
    """Means of a station's excess spectrum under its own weight.

    With t = 2 |H|^2 - 1, which falls from 1 to -1 across the frequencies that matter, a tilt has the further factor t
    and a bend the factor 2 t^2 - 1. Both vanish for a level spectrum.
    """

    time: jax.Array
    """The relaxation time in the weight."""
    parts: tuple[jax.Array, ...]
    """For the three parts of `Spectra.foreign`, as [3, stations, designs]: their means, tilts and bends, and their
    means at the time scale of one service."""
    own: jax.Array
    own_tilt: jax.Array

    @property
    def foreign(self) -> jax.Array:
        return self.parts[0].sum(0)

    @property
    def tilt(self) -> jax.Array:
        return self.parts[1].sum(0)

    @property
    def crowding(self) -> jax.Array:
        return self.parts[3].sum(0)


class Grid(NamedTuple):
    omega: jax.Array
    """[frequencies, designs], evenly spaced in the logarithm."""
    step: jax.Array
    """[designs]: that spacing."""
    used: jax.Array | None = None
    """[frequencies, 1]: false where the last frequency is only repeated to fill the array."""


def grid_of(nodes: Nodes, sources: Sources, time: jax.Array, count: int, used: jax.Array | None = None) -> Grid:
    """From below the slowest mode of the network to above its fastest stream. Idle stations have no say.

    The margins at both ends grow with the number of frequencies, which balances the error of the tails against that
    of the spacing. With `used`, the grid has only so many frequencies, in an array of `count`.
    """
    slowest = jnp.where(nodes.stable, (1 + nodes.flow) * nodes.rho * time, 0) + nodes.flow * nodes.mean
    points, rank = count if used is None else used, jnp.arange(count, dtype=time.dtype)[:, None]
    low = 7.5 / points / (1 + materialize(slowest).sum(0) + 4 * sources.slowest)
    high = (points / 5) ** 2 * ((1e-3 + (nodes.flow**2).sum(0)) ** 0.5 + sources.fastest / 4)
    low, step = materialize((low, jnp.log(2 + high / low) / (points - 1)))
    omega = low[None] * jnp.exp(step[None] * jnp.minimum(rank, points - 1))
    return Grid(omega, step, None if used is None else rank < used)


def _spanned(nodes: Nodes, time: jax.Array) -> jax.Array:
    """The relaxation times that the first pass must span.

    A nearly saturated station that is far slower than all the rest feels a level spectrum, wherever the grid ends. To
    reach down to it would leave the others hardly a frequency, so it counts as a few times their sum.
    """
    own = jnp.where(nodes.stable, nodes.flow * time, 0.0)
    rest, beyond = 4 * at_least(own.sum(0) - own, 0.0), at_least(1 - (nodes.slack / FITTED_SLACK) ** 2, 0.0) ** 2
    return time * (1 - beyond * divide(own, own + rest))


def _chebyshev(t: Any, orders: int) -> list[Any]:
    return [1.0, t, t * t * 2 - 1][:orders]


@functools.cache
def _weights(orders: int) -> Weights:
    """The weight for a step in log omega, times the first Chebyshev polynomials of t."""

    def weights(angle: Any) -> list[Any]:
        passed = 1 / (angle * angle + 1)
        return [angle * passed * shape for shape in _chebyshev(passed * 2 - 1, orders)]

    return weights


class Weight:
    """The weight (2/pi) T/(1 + (omega T)^2) as the trapezoid rule in log omega, with both tails summed.

    The rule's error falls as exp(-pi^2/step). Below the grid a spectrum is level. Above it, the own spectrum is
    level too, and a foreign one falls as 1/omega^2.
    """

    def __init__(self, grid: Grid, time: jax.Array) -> None:
        # A frequency that only fills the array is taken as 0, where the weight vanishes.
        self.omega, self.time = grid.omega if grid.used is None else jnp.where(grid.used, grid.omega, 0), time
        ratio = materialize(jnp.exp(grid.step))[None]
        first, last, half = grid.omega[:1] * time, grid.omega[-1:] * time, 2 * grid.step[None] / np.pi
        below = first * lax.rsqrt((ratio - 1) ** 2 + (half * first) ** 2)
        above = lax.rsqrt(((ratio - 1) * last) ** 2 + half**2)
        beyond = 1 / (1 + (ratio * last) ** 2)
        falling = last * beyond / (ratio - beyond - (1 - beyond) / ratio**2)
        self.below, self.above, self.falling, self.last_tilt = materialize((below, above, falling, 2 * beyond - 1))

    def means(
        self, spectrum: jax.Array, orders: int, *, level: bool = False, untilted: bool = False
    ) -> list[jax.Array]:
        """The means of `spectrum` [..., rows, frequencies, designs] times the first Chebyshev polynomials of t.

        On a coarse grid a level spectrum seems tilted and bent, and the Newton step would follow that. `untilted`
        takes the grid's own tilt and bend out.
        """
        shape = jnp.broadcast_shapes(spectrum.shape[-3:], (len(self.time), *self.omega.shape))
        values = jnp.broadcast_to(spectrum, (*spectrum.shape[:-3], *shape)).reshape(-1, *shape)
        *sums, areas = weighted_sums(_weights(orders), self.omega, self.time, values)
        scale = materialize(1 / (areas[0] + self.below + self.above))[None]
        above, tilt = (self.above, -1.0) if level else (self.falling, self.last_tilt)
        found = [
            (inner + self.below[None] * values[:, :, 0] + (above * factor)[None] * values[:, :, -1]) * scale
            for inner, factor in zip(sums, _chebyshev(tilt, orders), strict=True)
        ]
        if untilted:
            found[0] = materialize(found[0])
            for k in range(1, orders):
                found[k] -= found[0] * (areas[k] + self.below + self.above * (-1) ** k)[None] * scale
        return [mean.reshape(*spectrum.shape[:-3], *shape[::2]) for mean in found]

    def mean(self, spectrum: jax.Array, *, level: bool = False) -> jax.Array:
        """The first of the `means`."""
        return self.means(spectrum, 1, level=level)[0]


def weigh(nodes: Nodes, spectra: Spectra, grid: Grid, time: jax.Array) -> Felt:
    weight, brief = Weight(grid, time), Weight(grid, materialize(nodes.mean * (1 + nodes.scv) / (2 + nodes.scv)))
    (foreign, own), per_flow = materialize(spectra), divide(1.0, nodes.flow)
    means = (*weight.means(foreign, 3, untilted=True), brief.mean(foreign))
    parts = tuple(materialize(mean * per_flow[None]) for mean in means)
    if len(foreign) < 3:
        parts = tuple(materialize(jnp.concatenate([part, jnp.zeros_like(part[:1])])) for part in parts)
    echoes = [0 * time] * 2 if own is None else [mean * per_flow for mean in weight.means(own, 2, level=True)]
    return Felt(time, parts, *echoes)


def settle(
    nodes: Nodes,
    sources: Sources,
    propagate: Propagate,
    frequencies: int,
    weights: Real,
    designs: int,
    unroll: bool = False,
) -> Felt:
    """Solve the network twice: at a few frequencies to find the relaxation times, and then at the rest.

    `unroll` compiles each pass apart, so that the first does only what the second needs. Otherwise they share their
    code, which halves the time to compile. The answer is the same.
    """
    State = tuple[jax.Array, Felt]

    def one_pass(state: State, count: int, used: jax.Array | None = None) -> State:
        cz2, felt = state
        time = materialize(nodes.relaxation(cz2))
        first = (count if used is None else used) == coarse
        grid = materialize(grid_of(nodes, sources, jnp.where(first, _spanned(nodes, time), time), count, used))
        filters = filters_of(nodes, cz2, felt.own, grid.omega, weights)
        felt = weigh(nodes, propagate(nodes, filters, materialize(sources.spectrum(grid.omega))), grid, time)
        return materialize(newton(cz2, 1 + nodes.scv + felt.own + felt.foreign, felt.tilt)), felt

    coarse, fine = passes(frequencies)
    zero = jnp.zeros((len(nodes.flow), designs), nodes.scv.dtype)
    start = zero + 1 + nodes.scv, Felt(zero, (jnp.broadcast_to(zero, (3, *zero.shape)),) * 4, zero, zero)
    if unroll:
        return one_pass(one_pass(start, coarse), fine)[1]
    shared = jax.checkpoint(lambda state, used: (one_pass(state, fine, used), None))
    return lax.scan(shared, start, jnp.array([coarse, fine], zero.dtype))[0][1]


def newton(old: jax.Array, new: jax.Array, tilt: jax.Array) -> jax.Array:
    """A damped Newton step in log cz2. The tilt is the derivative of the weighed spectrum with respect to log T."""
    new = (new + jnp.sqrt(new**2 + 4e-4)) / 2 + 1e-4
    slope = tilt * lax.rsqrt(new**2 + (tilt / 0.6) ** 2)
    return old * jnp.exp(jnp.log(new / old) / (1 - slope))
