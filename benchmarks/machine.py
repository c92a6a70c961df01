"""What a measurement ran on."""

import contextlib
import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import jax


def describe() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = ", ".join(f"{name} {version(name)}" for name in ("qnjax", "jax", "numpy", "pandas"))
    return f"{processor}, {os.cpu_count()} cores; JAX device: {jax.devices()[0].device_kind}; {versions}"
