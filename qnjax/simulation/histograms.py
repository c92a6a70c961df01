"""Histograms on a logarithmic scale, from which any quantile can be read afterwards.

Each bin keeps the count, sum and sum of squares of its values. They are taken to be uniform with that mean and
variance, which is exact for a constant time and close for a smooth law.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qnjax.simulation.arrays import add
from qnjax.simulation.estimates import half_width

MOMENTS = 3
_OCTAVES, _BELOW = 32, 12  # the bins reach from 2^-12 to 2^20 of a typical time


def bins_for(nodes: int) -> int:
    """32 bins to the octave, and fewer in a model so large that they would fill the memory."""
    return _OCTAVES * min(32, max(2, 2**11 // (1 << (nodes - 1).bit_length())))


def placing(bins: int) -> tuple[int, int]:
    """A value's bin is the difference between its bits and a typical time's, shifted right by this, plus that."""
    per_octave = bins // _OCTAVES
    return 53 - per_octave.bit_length(), _BELOW * per_octave


def record(
    histogram: jax.Array, row: jax.Array, bins: int, value: jax.Array, unit: jax.Array, counted: jax.Array
) -> jax.Array:
    """Add a value to one row of a [rows x bins, MOMENTS] array. Bin 0 holds the zeros alone."""
    shift, offset = placing(bins)
    place = lax.bitcast_convert_type(value, jnp.int64) - lax.bitcast_convert_type(unit, jnp.int64)
    place = jnp.clip((place >> shift) + offset, 1, bins - 1)
    cell = row * bins + (place * (value > 0)).astype(row.dtype)
    return add(histogram, cell, jnp.stack([counted.astype(value.dtype), value, value * value]))


def _uniform(bins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The count of each bin, and the centre and width of the uniform law that stands for its values."""
    count, total, squares = np.moveaxis(bins, -1, 0)
    mean = total / count
    variance = squares / count - mean**2
    return count, mean, np.sqrt(12 * np.where(variance > 1e-10 * mean**2, variance, 0.0))


@np.errstate(invalid="ignore", divide="ignore")
def quantile(histogram: np.ndarray, level: float) -> np.ndarray:
    """The quantile of each row of a [..., bins, MOMENTS] array; nan for an empty row."""
    below = np.cumsum(histogram[..., 0], axis=-1)
    rank = level * below[..., -1:]
    found = np.argmax((below >= rank) & (below > 0), axis=-1, keepdims=True)
    count, centre, width = _uniform(np.take_along_axis(histogram, found[..., None], -2))
    above = (np.take_along_axis(below, found, -1) - rank) / count
    return np.maximum(centre + (0.5 - above) * width, 0)[..., 0]


@np.errstate(invalid="ignore", divide="ignore")
def exceedance(histogram: np.ndarray, time: float) -> np.ndarray:
    """The share of each row's values that are above `time`."""
    count, centre, width = _uniform(histogram)
    share = np.where(width > 0, np.clip(0.5 + (centre - time) / width, 0, 1), centre > time * (1 + 1e-9))
    if time == 0:
        share[..., 1:] = 1
    return (count * share).sum(-1) / count.sum(-1)


@np.errstate(invalid="ignore", divide="ignore")
def deviation(histogram: np.ndarray) -> np.ndarray:
    """The standard deviation of each row's values."""
    return _uniform(histogram.sum(-2))[2] / np.sqrt(12) + np.where(histogram[..., 0].any(-1), 0.0, np.nan)


def sectioned(statistic: Callable[[np.ndarray], np.ndarray], groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A statistic of all the groups together, and its half-width from how far each group's own lies from it."""
    value = statistic(groups.sum(0))
    return value, half_width(statistic(groups) - value)
