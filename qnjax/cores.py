"""How much of the machine this process has."""

import contextlib
import functools
import math
import os
from pathlib import Path, PurePosixPath


def cores() -> int:
    """How many cores this process may use: those that it is bound to, within its container's quota."""
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(math.ceil(min(bound, quota())), 1)


@functools.cache
def quota(root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> float:
    """The processor time, in cores, that the tightest of this process's control groups allows; inf if no limit."""
    groups, least = {PurePosixPath("/")}, math.inf
    with contextlib.suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                groups |= {PurePosixPath(path), *PurePosixPath(path).parents}
    for group in (str(path).lstrip("/") for path in groups):
        old = root / "cpu" / group
        for files in ([root / group / "cpu.max"], [old / "cpu.cfs_quota_us", old / "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError, ZeroDivisionError):  # no limit reads "max", or -1
                allowed, period = map(int, " ".join(file.read_text() for file in files).split())
                least = min(least, allowed / period) if allowed > 0 else least
    return least
