import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def mm1():
    """The table that a sweep of an M/M/1 queue gives, from its closed form. Further paths add to the sojourn."""

    def table(designs):
        if isinstance(designs, dict):
            designs = pd.MultiIndex.from_product(designs.values(), names=list(designs)).to_frame(index=False)
        rate, speed = designs["load"], designs.get("stations.s.speed", 1.0)
        status = np.select([rate < 0, rate >= speed], ["invalid", "unstable"], "ok")
        sojourn = 1 / (speed - rate) + designs.get("stations.t.service.mean", 0.0)
        sojourn = np.select([status == "invalid", status == "unstable"], [np.nan, np.inf], sojourn)
        return designs.assign(**{"network.sojourn": sojourn, "stations.s.utilization": rate / speed, "status": status})

    return table
