"""The constants of the factory floor. `python -m benchmarks.floor.fit` writes them."""

import functools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qnjax.formulas.outages import StopShape
from qnjax.formulas.safe import Real

FILE = Path(__file__).with_name("constants.json")


class FillShape(NamedTuple):
    """The fitted numbers of `filling.fill`."""

    damping: Real
    uneven: Real
    residual: Real


Layers = tuple[tuple[Real, Real], ...]


class Constants(NamedTuple):
    stops: StopShape
    fill: FillShape
    layers: Layers
    """The weights and biases of the network in `waits.corrected`."""


@functools.cache
def fitted() -> Constants:
    stored = json.loads(FILE.read_text(encoding="utf-8"))
    layers = tuple((np.array(w), np.array(b)) for w, b in stored["layers"])
    return Constants(StopShape(**stored["stops"]), FillShape(**stored["fill"]), layers)
