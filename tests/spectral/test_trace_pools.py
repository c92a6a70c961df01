"""Traces into pools of 1 to 64 servers, against replays that share no code with the method."""

import numpy as np

from benchmarks import trace_pools


def test_busy_spells_into_two_pools(tmp_path, monkeypatch):
    monkeypatch.setattr(trace_pools, "REPLAYED", 60_000)
    rng = np.random.default_rng(5)
    np.savetxt(tmp_path / "spells.csv", dict(trace_pools.generated(rng))["busy spells"], header="time", comments="")
    table = trace_pools.compare(tmp_path / "spells.csv", rng)
    first, second = (trace_pools.summary(table.loc[pool]) for pool in ("first pool", "second pool"))
    assert first["median error, %"] < 5 and first["off by 2"] == 0
    assert second["median error, %"] < 25 and second["with no warning"] == 0
