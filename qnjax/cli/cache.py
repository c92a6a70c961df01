"""The command line's cache of compiled programs: where it is, how large it grows, and how it heals."""

import contextlib
import os
import re
from pathlib import Path

MOST_BYTES = 2**29

_DAMAGED = re.compile(r"Error reading persistent compilation cache entry for '([^'/\\]+)'")
_ENTRIES = ("-cache", "-program")


def use() -> None:
    """Keep compiled programs between runs, unless JAX was given a cache of its own."""
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):  # without a home to write to, compile every time
            ours = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "qnjax")
            ours.mkdir(parents=True, exist_ok=True)
            if os.access(ours, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(ours))
                jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
                prune(ours, MOST_BYTES)


def folder() -> Path | None:
    """The cache that is in use, if it is on this machine."""
    import jax

    place = jax.config.values["jax_compilation_cache_dir"]
    return Path(place) if place and "://" not in place and jax.config.values["jax_enable_compilation_cache"] else None


def prune(cache: Path, most: int) -> None:
    """Remove the entries that were used longest ago, until the rest take at most so many bytes."""
    entries = []
    for entry in os.scandir(cache):
        if entry.name.endswith(_ENTRIES):
            with contextlib.suppress(OSError):  # another command may be pruning too
                about = entry.stat()
                entries.append((max(about.st_atime, about.st_mtime), about.st_size, entry.path))
    for _, size, path in sorted(entries, reverse=True):
        if (most := most - size) < 0:
            with contextlib.suppress(OSError):
                os.unlink(path)


def heal(warning: str) -> bool:
    """If JAX warns of a damaged entry, which it would never replace, remove that program's entries and say so."""
    found = _DAMAGED.match(warning)
    if not found or (cache := folder()) is None:
        return False
    with contextlib.suppress(OSError):
        for entry in cache.iterdir():
            if entry.name.startswith(f"{found[1]}-") and entry.name.endswith("-cache"):
                entry.unlink(missing_ok=True)
    return True
