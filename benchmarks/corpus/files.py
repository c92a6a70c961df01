"""Corpora on disk: one JSON object a line, with the model and each station's simulated wait. Optionally gzipped."""

import gzip
import json
from pathlib import Path

import numpy as np

DATA = Path(__file__).parents[1] / "data"


def read(path):
    with (gzip.open if str(path).endswith(".gz") else open)(path, "rt", encoding="utf-8") as lines:
        return [json.loads(line) for line in lines]


def write(path, cases):
    text = "".join(json.dumps(case, separators=(",", ":")) + "\n" for case in cases).encode()
    Path(path).write_bytes(gzip.compress(text, mtime=0) if str(path).endswith(".gz") else text)


def error(case, wait):
    """The sum of the errors in mean queue length, over the simulated sum plus 0.01 job a station."""
    rate, truth = np.array(case["arrival_rate"]), np.array(case["wait"])
    return float(rate @ abs(np.asarray(wait) - truth) / (rate @ truth + 0.01 * len(rate)))
