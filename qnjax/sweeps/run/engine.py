"""Running a job's chunks on one device, several at a time."""

import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

from qnjax.model.assign import plan
from qnjax.model.design import Designs
from qnjax.sweeps import tuning
from qnjax.sweeps.compile.program import Fixed, Recipe, program_for
from qnjax.sweeps.job import Job, precision
from qnjax.sweeps.run import staging
from qnjax.sweeps.spaces import counters
from qnjax.sweeps.spaces.decoders import Listed, Values, numeric_columns, numeric_paths, order_positions
from qnjax.threads import map_in_threads

T = TypeVar("T")


def default_device() -> Any:
    """The device on which JAX would compute now."""
    return jax.device_put(np.int32(0)).device


class Engine:
    """A job, compiled and prepared. `run` evaluates up to `chunk` designs, and may be called from many threads."""

    def __init__(self, job: Job, device: Any = None) -> None:
        self.job, self.device = job, device or default_device()
        structure, space = job.network.structure, job.space
        paths = numeric_paths(structure, space.paths)
        targets = plan(structure, paths)
        self._table = space.factors[0] if len(space.factors) == 1 and isinstance(space.factors[0], Listed) else None
        self._orders, self._local = None, threading.local()
        if self._table:
            # Rows in the order of the parameters make each kind of parameter one slice of the values.
            paths = list(dict.fromkeys(paths[row] for _, row in sorted(targets.items())))
            self._columns = numeric_columns(structure, self._table.data)
            if "order" in space.paths:
                self._orders = order_positions(structure, self._table.data["order"])
        design_bytes = (job.method.footprint(structure) + len(paths) + len(job.metrics)) * job.dtype.itemsize
        self.recipe = Recipe(
            job.method,
            tuple(job.metrics.items()),
            tuple(paths),
            None if self._table else space.counters(),
            0 if self._orders is None else len(self._orders),
            *tuning.sizes(self.device.platform, design_bytes),
            self.device.platform,
            job.identity,
        )
        self.chunk = self.recipe.tile * self.recipe.tiles
        parameters, order = jax.tree.map(lambda x: np.asarray(x)[:, None], (job.network.parameters, job.network.order))
        single = bool((parameters.servers == 1).all()) and all(target.field != "servers" for target in targets)
        fixed = Fixed(
            Designs(structure, parameters, order, single),
            () if self._table else tuple(factor.bind(structure) for factor in space.factors),
        )
        self.fixed = jax.tree.map(lambda x: x.astype(job.dtype) if x.dtype.kind == "f" else x, fixed)
        with self.precision(), jax.default_device(self.device):
            self.program = program_for(self.recipe, self.fixed)
            self.prepared = jax.device_put(self.program.prepare(self.fixed), self.device)

    def precision(self) -> Any:
        """The context in which this job's programs are traced and called. It holds only in the calling thread."""
        return precision(self.job.dtype)

    def feed(self, rows: range) -> Any:
        """What the program needs to know of these designs. It is good until this thread's next call."""
        if self.recipe.counters is not None:
            return counters.origin(sum(self.recipe.counters, ()), rows.start)
        if not hasattr(self._local, "stage"):
            self._local.stage = staging.Stage(self.recipe.feed_shape(self.job.dtype))
        staged: Values = self._local.stage.values
        for buffer, columns in (
            (staged.numbers, [self._columns[path] for path in self.recipe.paths]),
            (staged.order, () if self._orders is None else self._orders),
        ):
            for k, column in enumerate(columns):
                staging.lay_out(column[rows.start : rows.stop], buffer[:, k])  # type: ignore[index, arg-type]
        return staged

    def launch(self, rows: range) -> tuple[jax.Array, jax.Array]:
        """Start on these designs. The results stay on the device, and only the first len(rows) of each count."""
        with self.precision(), jax.default_device(self.device):
            return self.program.chunk(self.prepared, self.feed(rows), self.tiles(rows))

    def tiles(self, rows: range) -> np.int32:
        return np.int32(-(-len(rows) // self.recipe.tile))

    def run(self, rows: range) -> tuple[np.ndarray, np.ndarray]:
        """The metrics of these designs as [metrics, designs], and their status codes."""
        metrics, status = self.launch(rows)
        return np.asarray(metrics)[:, : len(rows)], np.asarray(status)[: len(rows)]

    def map(self, work: Callable[[range], T], rows: range) -> Iterator[T]:
        """`work` on each chunk of `rows`, in order. Only a few are under way at once, so memory stays flat."""
        threads = tuning.threads(self.device.platform)
        step = min(self.chunk, max(-(-len(rows) // (threads * self.recipe.tile)), 1) * self.recipe.tile)
        chunks = (range(start, min(start + step, rows.stop)) for start in range(rows.start, rows.stop, step))
        yield from map(work, chunks) if len(rows) <= step else map_in_threads(work, chunks, threads)
