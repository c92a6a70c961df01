"""Whether a table fits in memory."""

import contextlib
import functools
import os
from pathlib import Path

from qnjax.errors import InputError
from qnjax.sweeps.job import Job


def check_fits(job: Job, rows: int) -> None:
    """Refuse a table that would take more than half of the machine's memory."""
    row = 8 * len(job.space.paths) + job.dtype.itemsize * len(job.metrics) + 1
    row += 56 * bool(job.names_in_orders) + 12 * job.names_in_orders
    if job.conditions:  # the parts and the whole are held together for a moment
        row += 16 + job.dtype.itemsize * len(job.metrics)
    if (needed := row * rows) > total_memory() / 2:
        raise InputError(
            f"a table of {rows:,} designs needs {needed / 2**30:,.1f} GiB, over half of this machine's memory;"
            " keep only the best (--best K, or reduce=qnjax.Best(k)), or stream the table to a folder"
            " (--out FOLDER, or qnjax.sweep_to_folder)"
        )


@functools.cache
def total_memory() -> int:
    """Bytes of memory, or a container's limit if that is lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 16 * 2**30]
    for name in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limits)
