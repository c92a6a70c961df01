"""The method's fitted constants. `benchmarks.fit_spectral`, `fit_visits` and `fit_ranges` write them."""

import functools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qnjax.formulas.safe import Real

FILE = Path(__file__).with_name("constants.json")

_UNHEARD = 0.005  # the fit's weight decay leaves hidden units with no outgoing weight above this; they are dropped

Layers = tuple[tuple[Real, Real], ...]
"""The weights and biases of a small neural network."""


class Constants(NamedTuple):
    filters: Real
    """[adjustments, traits]: see `stations.adjustments`."""
    layers: Layers
    """The network in `closure.correction`."""
    shape_layers: Layers
    """Its second one, for named laws."""
    delay_layers: Layers
    """That of `waiting.delay_probability`."""
    spread_layers: Layers
    """That of `ranges.spread`."""
    visit_layers: Layers
    """That of `visit_waits.factors`."""
    jitter: np.ndarray
    """See `deterministic.effect`."""
    range_factors: np.ndarray
    """See `ranges.with_ranges`."""


@functools.cache
def fitted() -> Constants:
    stored = json.loads(FILE.read_text(encoding="utf-8"))
    parts = {name: _heard(x) if name.endswith("layers") else np.array(x) for name, x in stored.items()}
    return Constants._make(parts[name] for name in Constants._fields)


def _heard(stored: list[list[list[float]]]) -> Layers:
    layers = [(np.array(weights), np.array(bias)) for weights, bias in stored]
    for k in reversed(range(len(layers) - 1)):
        (weights, bias), (onward, later) = layers[k : k + 2]
        heard = abs(onward).max(0) > _UNHEARD
        layers[k : k + 2] = (weights[heard], bias[heard]), (onward[:, heard], later)
    return tuple(layers)
