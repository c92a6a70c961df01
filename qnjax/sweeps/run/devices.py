"""Running a job's chunks on one device or, through `jax.sharding`, on several at once."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from qnjax.compiling import compiler_options
from qnjax.errors import InputError
from qnjax.linalg.lapack import thread_safe
from qnjax.sweeps import tuning
from qnjax.sweeps.compile.program import SweepProgram
from qnjax.sweeps.job import Job
from qnjax.sweeps.run.engine import Engine

Devices = int | Literal["all"] | Sequence[Any] | None

_AXIS = "designs"


class Chunk(NamedTuple):
    """Results that are still on their device: [metrics, chunk] and [chunk], of which the first len(rows) count."""

    rows: range
    metrics: jax.Array
    status: jax.Array

    @property
    def platform(self) -> str:
        return next(iter(self.status.devices())).platform


def choose_devices(devices: Devices) -> tuple[Any, ...]:
    """The devices that the argument `devices` stands for; none for JAX's default."""
    if devices is None:
        return ()
    local = jax.local_devices()
    if isinstance(devices, str) and devices == "all":
        return tuple(local)
    if isinstance(devices, int | np.integer) and not isinstance(devices, bool) and devices > 0:
        if devices > len(local):
            raise InputError(f"{devices} were asked for, and JAX sees {len(local)}", "devices")
        return tuple(local[:devices])
    listed = isinstance(devices, list | tuple) and all(isinstance(device, jax.Device) for device in devices)
    if not listed or len(set(devices)) < len(devices) or len({device.platform for device in devices}) != 1:  # type: ignore[arg-type, union-attr]
        raise InputError(f"should be a count, 'all', or different devices of one kind, not {devices!r}", "devices")
    return tuple(devices)  # type: ignore[arg-type]


class Runner:
    """An engine and its devices. Each device takes whole chunks, so the numbers are those of one device."""

    def __init__(self, job: Job, devices: Devices = None) -> None:
        chosen = choose_devices(devices)
        self.job, self.engine, self.count = job, Engine(job, *chosen[:1]), max(len(chosen), 1)
        self.step = self.count * self.engine.chunk
        self.threads = tuning.threads(self.engine.device.platform) if self.count == 1 else 2
        if self.count > 1:
            mesh = Mesh(np.array(chosen), (_AXIS,))
            self._sharded = sharded(self.engine.program, mesh)
            with self.engine.precision():
                self._prepared = jax.device_put(self.engine.prepared, NamedSharding(mesh, PartitionSpec()))

    def chunks(self, rows: range) -> Iterator[Chunk]:
        """The results of `rows`, in order. Use each before asking for the next. Threads may call this at once."""
        size = self.engine.chunk
        for start in range(0, len(rows), self.step):
            shares = [rows[start + k * size : start + (k + 1) * size] for k in range(self.count)]
            results = [self.engine.launch(shares[0])] if self.count == 1 else self._launch_sharded(shares)
            yield from (Chunk(share, *result) for share, result in zip(shares, results, strict=True) if share)

    def _launch_sharded(self, shares: list[range]) -> list[tuple[jax.Array, jax.Array]]:
        engine = self.engine
        tiles = np.array([engine.tiles(share) for share in shares])
        with engine.precision():
            feeds = [jax.tree.map(np.array, engine.feed(share or shares[0])) for share in shares]
            outputs = self._sharded(self._prepared, jax.tree.map(lambda *each: np.stack(each), *feeds), tiles)
        shards = (sorted(output.addressable_shards, key=lambda shard: shard.index[-1].start) for output in outputs)
        return [(metrics.data, status.data) for metrics, status in zip(*shards, strict=True)]


@functools.lru_cache(maxsize=8)
def sharded(program: SweepProgram, mesh: Mesh) -> Callable[..., tuple[jax.Array, jax.Array]]:
    """`program.chunk` with a feed and a count of tiles for each device, stacked. The devices exchange nothing."""

    def on_device(prepared: list[jax.Array], feed: Any, tiles: jax.Array) -> tuple[jax.Array, jax.Array]:
        return program.run_tiles(prepared, jax.tree.map(lambda x: x[0], feed), tiles[0])

    each = PartitionSpec(_AXIS)
    mapped = jax.shard_map(
        on_device,
        mesh=mesh,
        in_specs=(PartitionSpec(), each, each),
        out_specs=(PartitionSpec(None, _AXIS), each),
        check_vma=False,
    )
    return thread_safe(jax.jit(mapped, compiler_options=compiler_options(program.recipe.platform)))
