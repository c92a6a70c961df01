from types import SimpleNamespace

import numpy as np
import pytest

import qnjax
from qnjax.sweeps import tuning


@pytest.fixture(scope="module", autouse=True)
def fixed_chunks():
    """Chunks of one size, so that the tests cross their borders however the sweep is tuned."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "sizes", lambda *_: (256, 128))
        yield


@pytest.fixture(scope="module")
def line():
    return qnjax.line([0.6, 0.9, 0.5], [1.0, 0.5, 2.0], arrival_scv=1.5, cost=[1.0, 2.0, 3.0])


@pytest.fixture(scope="module")
def case(line, fixed_chunks):
    """A sweep of several chunks with every trouble in it: overload, invalid designs, and ties."""
    space = qnjax.grid(
        {
            "stations.s3.cost": [3.0, 3.0, 1.0],
            "classes.jobs.arrival.rate": np.linspace(-0.05, 1.2, 51),
            "stations.s1.speed": np.linspace(0.5, 2.0, 37),
            "stations.s2.speed": np.linspace(0.8, 2.0, 41),
        }
    )
    metrics = ["network.sojourn", "network.cost", "classes.jobs.throughput"]
    question = line, space, metrics, "qna"
    table = qnjax.sweep(*question)
    return SimpleNamespace(question=question, space=space, metrics=metrics, table=table, ok=table[table.status == "ok"])


@pytest.fixture
def small_chunks(monkeypatch):
    """Chunks of eight tiles, on three threads."""
    monkeypatch.setattr(tuning, "sizes", lambda *_: (256, 8))
    monkeypatch.setattr(tuning, "threads", lambda platform: 3)
