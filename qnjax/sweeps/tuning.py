"""Sizes and compiler settings, by kind of device. They change the speed of a sweep and never its designs."""

from typing import NamedTuple

from qnjax.cores import cores


class Budget(NamedTuple):
    tile_bytes: int
    """The working set of one tile: a core's cache on a CPU, and enough to fill the device on an accelerator."""
    chunk_bytes: int
    """The work of one call, as the sum of its tiles' working sets."""
    most_tile: int
    least_tile: int
    """A tile is as wide as the vector unit, unless that would take over `chunk_bytes`."""


_CPU = Budget(tile_bytes=2**19, chunk_bytes=2**25, most_tile=512, least_tile=32)
_ACCELERATOR = Budget(tile_bytes=2**28, chunk_bytes=2**30, most_tile=2**18, least_tile=128)


def sizes(platform: str, design_bytes: int) -> tuple[int, int]:
    """(designs in a tile, tiles in a chunk), for designs that each have a working set of `design_bytes`."""
    budget = _CPU if platform == "cpu" else _ACCELERATOR
    wanted = min(max(budget.tile_bytes // design_bytes, budget.least_tile), budget.most_tile)
    tile = _power_of_two(min(wanted, budget.chunk_bytes // design_bytes))
    return tile, _power_of_two(budget.chunk_bytes // (tile * design_bytes))


def _power_of_two(most: int) -> int:
    return 1 << max(most.bit_length() - 1, 0)


def threads(platform: str) -> int:
    """How many chunks are under way at once: one for each core, or two so that copies overlap with the device."""
    return cores() if platform == "cpu" else 2
