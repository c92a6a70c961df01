"""A sweep whose table fits in memory."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qnjax.errors import InputError
from qnjax.methods.base import Method
from qnjax.model.network import Network
from qnjax.progress import progress_line
from qnjax.sweeps.engine import Engine
from qnjax.sweeps.job import Job, make_job
from qnjax.sweeps.spaces import Space

_PANDAS_3 = int(pd.__version__.split(".")[0]) >= 3


def sweep(
    network: Network,
    designs: Space | pd.DataFrame,
    metrics: str | Sequence[str] | None = None,
    method: str | Method | None = None,
    *,
    dtype: Any = "float64",
    progress: bool = True,
) -> pd.DataFrame:
    """Evaluate every design: a row for each, in order, with a column for each parameter and metric, and `status`.

    `designs` is a space, or a DataFrame with a column for each path. `metrics` are paths, with or without `*`; only
    those are computed. A design that is overloaded or makes no sense gets its status and leaves the others alone.
    """
    job = make_job(network, designs, metrics, method, dtype)
    check_fits(job)
    engine, size = Engine(job), job.space.size
    values, status = np.empty((len(job.metrics), size), job.dtype), np.empty(size, np.int8)

    def work(rows: range) -> int:
        values[:, rows.start : rows.stop], status[rows.start : rows.stop] = engine.run(rows)
        return len(rows)

    with progress_line(size, "designs", progress) as advance:
        for count in engine.map(work, range(size)):
            advance(count)
    given = job.space.to_frame() if isinstance(designs, Space) else designs
    if given is designs and not (_PANDAS_3 or pd.options.mode.copy_on_write is True):
        given = given.copy()
    return join(given, job.results(values, status, given.index))


def join(designs: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """Two tables with one index side by side, without a copy."""
    return pd.concat([designs, results], axis=1, **({} if _PANDAS_3 else {"copy": False}))


def check_fits(job: Job) -> None:
    """Refuse a table that would take more than half of the machine's memory."""
    row = 8 * len(job.space.paths) + job.dtype.itemsize * len(job.metrics) + 1
    row += (56 + 12 * len(job.network.stations)) * ("order" in job.space.paths)
    if (needed := row * job.space.size) > _memory() / 2:
        raise InputError(
            f"a table of {job.space.size:,} designs needs {needed / 2**30:,.1f} GiB, over half of this machine's memory;"
            " keep only the best designs, or stream the table to a folder"
        )


def _memory() -> int:
    """Bytes of memory, or a container's limit if that is lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 16 * 2**30]
    for name in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limits)
