"""The spectra of the external streams."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas import spectra
from qnjax.formulas.safe import at_least
from qnjax.linalg.rows import materialize, put, take
from qnjax.methods.spectral.shapes import shaped_excess, stream_shapes
from qnjax.methods.spectral.stations import by_burstiness
from qnjax.model.flows import Flows

_RARE = 0.02  # streams with less than about this share of the arrivals do not stretch the grid of frequencies
_NONE = 1e-9  # keeps the mean gap of a stream with no arrivals finite


class Sources(NamedTuple):
    """The streams, as [streams, designs or 1]."""

    flow: jax.Array
    scv: jax.Array
    excess: Callable[[jax.Array], jax.Array]
    """From omega, in radians per mean gap of each stream, to the excess spectrum."""
    memory: jax.Array
    """The slowest time scale of each spectrum, in mean gaps of its stream."""
    reach: jax.Array
    """Its highest frequency of note, where that lies above those of a renewal stream; else 0."""

    def spectrum(self, omega: jax.Array) -> jax.Array:
        """The excess spectrum times the flow, as [2, streams, ...]: of the bursty streams, and of the regular."""
        flow = self.flow[:, None]
        excess = self.excess(omega * materialize(1 / (flow + _NONE))).astype(omega.dtype)
        return by_burstiness(flow * excess, self.scv)

    @property
    def slowest(self) -> jax.Array:
        return (self.memory * self.flow / (self.flow**2 + _RARE**2)).sum(0)

    @property
    def fastest(self) -> jax.Array:
        return (self.reach * self.flow).sum(0)


def renewal_sources(
    flow: jax.Array, scv: jax.Array, sources: jax.Array | float = 1.0, shape: jax.Array | None = None
) -> Sources:
    """Streams that are each the sum of so many equal renewal streams. `shape` is from `shapes.shape_of`."""
    count = jnp.asarray(sources, scv.dtype)[..., None, :] if jnp.ndim(sources) else sources

    def excess(omega: jax.Array) -> jax.Array:
        omega *= jnp.asarray(count, omega.dtype)
        standard = spectra.renewal_excess(omega, scv[:, None].astype(omega.dtype))
        return standard if shape is None else standard + shaped_excess(omega, shape, scv)

    return Sources(flow, scv, excess, spectra.renewal_memory(scv) * sources, 0 * flow[:, :1])


def sources_of(flows: Flows) -> Sources:
    streams, p = flows.structure.streams, flows.parameters
    kinds = np.array([stream.kind for stream in streams])
    flow = flows.stream_share * take(flows.class_share, flows.structure.stream_owner)
    sources = renewal_sources(flow, p.arrival_scv, p.arrival_sources, stream_shapes(flows))
    if len(rows := np.flatnonzero(kinds == "periodic")):
        spacing, size = take(p.arrival_spacing, rows), take(p.arrival_size, rows)

        def periodic(omega: jax.Array) -> jax.Array:
            return spectra.periodic_excess(omega, spacing[:, None], size[:, None])

        sources = _with(sources, rows, periodic, size, 10 / (size * spacing + 0.1))
    if len(rows := np.flatnonzero(kinds == "trace")):
        modes = [spectra.dispersion_modes(*trace.dispersion) for s in rows if (trace := streams[s].trace)]
        sources = _with(sources, rows, *_measured(modes, flow.dtype))
    return sources


def _measured(
    modes: list[tuple[np.ndarray, np.ndarray]], dtype: np.dtype
) -> tuple[Callable[[jax.Array], jax.Array], jax.Array, jax.Array]:
    """The excess, memory and reach of streams with these `spectra.dispersion_modes`."""
    most = max(len(amplitudes) for amplitudes, _ in modes)
    padded = np.stack([np.pad(mode, ((0, 0), (0, most - len(mode[0])))) for mode in modes], axis=-1)
    amplitude, memory = jnp.asarray(padded[..., None, None], dtype)

    def excess(omega: jax.Array) -> jax.Array:
        return at_least((amplitude / (1 + (omega * memory) ** 2)).sum(0), -1.0)

    slowest, fastest = jnp.asarray([[memories[-1], 1 / memories[0]] for _, memories in modes], dtype).T[..., None]
    return excess, slowest, fastest


def _with(
    sources: Sources, rows: np.ndarray, excess: Callable[[jax.Array], jax.Array], memory: jax.Array, reach: jax.Array
) -> Sources:
    """`sources` with other spectra in these rows."""

    def merged(omega: jax.Array) -> jax.Array:
        old, new = sources.excess(omega), excess(take(omega, rows))
        shape = np.broadcast_shapes(old.shape[1:], new.shape[1:])
        old, new = (jnp.broadcast_to(x, (len(x), *shape)).reshape(len(x), -1) for x in (old, new))
        return put(old, rows, new).reshape(-1, *shape)

    return Sources(
        sources.flow, sources.scv, merged, put(sources.memory, rows, memory), put(sources.reach, rows, reach)
    )
