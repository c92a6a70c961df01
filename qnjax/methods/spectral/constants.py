"""The method's fitted constants. `python -m benchmarks.fit_spectral` writes them."""

import functools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qnjax.formulas.safe import Real

FILE = Path(__file__).with_name("constants.json")

_UNHEARD = 0.005  # the fit's weight decay leaves hidden units with no outgoing weight above this; they are dropped


class Constants(NamedTuple):
    filters: Real
    """[adjustments, traits]: see `stations.adjustments`."""
    layers: tuple[tuple[Real, Real], ...]
    """The weights and biases of the network in `closure.correction`."""


@functools.cache
def fitted() -> Constants:
    stored = json.loads(FILE.read_text(encoding="utf-8"))
    layers = [(np.array(weights), np.array(bias)) for weights, bias in stored["layers"]]
    for k in reversed(range(len(layers) - 1)):
        (weights, bias), (onward, later) = layers[k : k + 2]
        heard = abs(onward).max(0) > _UNHEARD
        layers[k : k + 2] = (weights[heard], bias[heard]), (onward[:, heard], later)
    return Constants(np.array(stored["filters"]), tuple(layers))
