"""Searches that qna steers and the default method judges."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import qnjax
from qnjax.errors import InfeasibleError, InputError

PAIR = qnjax.line([0.8, 0.9], [0.0, 0.1], arrival_scv=8.0)
SPEEDS = PAIR.paths("stations.*.speed")


def least_sojourn(budget, method=None):
    """By trying 2,000 ways to share the budget."""
    first = np.linspace(0.8, budget - 0.9, 2002)[1:-1]
    designs = pd.DataFrame(dict(zip(SPEEDS, (first, budget - first), strict=True)))
    return qnjax.sweep(PAIR, designs, "network.sojourn", method)["network.sojourn"].min()


def test_the_default_decides_and_every_number_is_its_own():
    rough = qnjax.optimize(PAIR, "speed", budget=2.0, method="qna")
    best, least = qnjax.optimize(PAIR, "speed", budget=2.0, exhaustive=False), least_sojourn(2.0)
    assert (best.guide, best.result.method, best.converged) == ("qna", "spectral", True)
    assert best.value == float(qnjax.evaluate(best.network)["network.sojourn"]) == pytest.approx(least, rel=2e-4)
    assert qnjax.evaluate(rough.network)["network.sojourn"] > 1.005 * least
    assert best.result["network.cost"] <= 2.0 and best.evaluations < 30
    slope = (least_sojourn(2.002) - least_sojourn(1.998)) / 0.004
    assert best.shadow_prices["network.cost"] == pytest.approx(slope, rel=0.03)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Steeper(qnjax.Method):
    """Stands in for the default, and compiles in a moment. Its waits differ from qna's in size and in shape."""

    name = "spectral"

    def solve(self, flows):
        at = flows.stations
        wait = at.mean * at.rho ** (1 + at.servers) / (at.servers * (1 - at.rho) ** 1.5)
        return qnjax.Solution(at.scv, at.scv, wait)


@pytest.mark.parametrize("budget", [1.75, 2.0, 4.0])
def test_a_target_is_kept_by_the_method_that_decides(budget):
    target = least_sojourn(budget, Steeper())
    best = qnjax.optimize(PAIR, "speed", target=target, method=Steeper(), exhaustive=False)
    assert best.converged and best.result["network.sojourn"] <= target
    assert best.value == pytest.approx(budget, rel=2e-4)


def test_a_target_out_of_reach_states_the_methods_own_best():
    with pytest.raises(InfeasibleError, match="best reachable") as error:
        qnjax.optimize(PAIR, {"speed": (None, 1.0)}, target=1.0, method=Steeper(), exhaustive=False)
    reached = float(qnjax.evaluate(PAIR, Steeper())["network.sojourn"])
    assert float(str(error.value).split()[-1]) == pytest.approx(reached, rel=1e-5)


def test_a_curve_of_whole_servers_matches_enumeration():
    line = qnjax.line([2.7, 0.6, 4.4], [0.0, 4.0, 0.1], arrival_scv=8.0, cost=[1.0, 2.0, 3.0])
    counts = qnjax.grid(dict.fromkeys(line.paths("stations.*.servers"), range(1, 16)))
    table = qnjax.sweep(line, counts, ["network.sojourn", "network.cost"], Steeper())
    curve = qnjax.tradeoff(line, "servers", [19, 21, 25, 32], method=Steeper(), exhaustive=False).table
    assert curve["status"].tolist() == ["infeasible", "ok", "ok", "ok"]
    least = [table["network.sojourn"][table["network.cost"] <= budget].min() for budget in (21, 25, 32)]
    np.testing.assert_allclose(curve["network.sojourn"][1:], least, rtol=1e-9)


def test_an_order_is_proven_only_by_an_exhaustive_search():
    line = qnjax.line([0.8, 0.7, 0.85, 0.6], [4, 1, 0, 2])
    every, steered = (
        qnjax.best_order(line, exhaustive=e, method="qna", minimize="stations.s1.wait") for e in (True, False)
    )
    assert every.proven_optimal and not steered.proven_optimal
    assert steered.value == pytest.approx(every.value)
    with pytest.raises(InputError, match="proves nothing"):
        qnjax.best_order(line, exhaustive=True, search="local")
