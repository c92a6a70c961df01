"""Host memory in which columns of designs are laid out as tiles, for XLA to read in place."""

import collections
import weakref

import jax
import numpy as np

from qnjax.cores import cores

_ALIGNMENT = 64  # XLA reads a host array in place only if it starts on such a boundary
_MOST_KEPT = 2**24  # bytes in a buffer that is kept for the next sweep

_spare: collections.deque[np.ndarray] = collections.deque(maxlen=cores())


def _buffer(shape: jax.ShapeDtypeStruct, owner: object) -> np.ndarray:
    """An aligned array that is good while `owner` lives. It is then reused, as fresh pages are slow to touch."""
    size = shape.size * shape.dtype.itemsize
    try:
        raw = _spare.pop()
    except IndexError:
        raw = np.empty(0, np.uint8)
    if len(raw) < size + _ALIGNMENT:
        raw = np.empty(size + _ALIGNMENT, np.uint8)
    if len(raw) <= _MOST_KEPT:
        weakref.finalize(owner, _spare.append, raw)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(shape.dtype).reshape(shape.shape)


class Stage:
    """One thread's buffers, shaped as the pytree `shapes`."""

    def __init__(self, shapes: object) -> None:
        self.values = jax.tree.map(lambda shape: _buffer(shape, self), shapes)


def lay_out(column: np.ndarray, tiles: np.ndarray) -> None:
    """Copy a column into [tiles, tile]. The last design fills up the last tile."""
    whole, rest = divmod(len(column), tiles.shape[1])
    tiles[:whole] = column[: len(column) - rest].reshape(whole, tiles.shape[1])
    if rest:
        tiles[whole, :rest], tiles[whole, rest:] = column[-rest:], column[-1]
