"""The method's fitted constants. `python -m benchmarks.fit_spectral` writes them."""

import functools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qnjax.formulas.safe import Real

FILE = Path(__file__).with_name("constants.json")


class Constants(NamedTuple):
    filters: Real
    """[adjustments, traits]: see `stations.adjustments`."""
    layers: tuple[tuple[Real, Real], ...]
    """The weights and biases of the network in `closure.correction`."""


@functools.cache
def fitted() -> Constants:
    stored = json.loads(FILE.read_text(encoding="utf-8"))
    return Constants(np.array(stored["filters"]), tuple((np.array(w), np.array(b)) for w, b in stored["layers"]))
