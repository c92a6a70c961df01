import itertools

import numpy as np
import pandas as pd
import pytest

import qnjax
from qnjax.errors import InfeasibleError
from qnjax.optimization.capacity import optimize
from qnjax.sweeps.sweep import sweep


def random_case(seed, size=4):
    """A network with feedback and unequal costs, its least stable counts, and its costs."""
    random = np.random.default_rng(seed)
    routing = random.dirichlet(np.ones(size), size) * random.uniform(0.1, 0.7, (size, 1))
    rates, load = random.uniform(0.1, 2, size), random.uniform(0.2, 1.0, size) * random.integers(1, 6, size)
    cost = random.integers(1, 9, size) if seed % 2 else random.uniform(1, 8, size)
    scvs = {name: random.choice([0, 0.3, 1, 4], size) for name in ("arrival_scv", "service_scv")}
    means = load / np.linalg.solve(np.eye(size) - routing.T, rates)
    return qnjax.from_arrays(rates, routing, means, cost=cost, **scvs), np.floor(load) + 1, cost


@pytest.mark.parametrize("seed", range(50))
def test_counts_match_enumeration(seed):
    network, least, cost = random_case(seed)
    spare = seed // 2
    extra = np.array(list(itertools.product(*(range(int(spare // price) + 1) for price in cost))))
    counts = least + extra[extra @ cost <= spare]
    table = sweep(network, pd.DataFrame(counts, columns=network.paths("stations.*.servers")), "network.sojourn", "qna")
    sojourns = table["network.sojourn"].to_numpy()

    best = optimize(network, "servers", budget=least @ cost + spare, method="qna")
    assert best.converged and all(type(count) is int for count in best.design.values())
    assert best.value == pytest.approx(sojourns.min(), rel=1e-10)

    target = sojourns.min() * (1.001 + seed % 5 / 20)
    cheapest = optimize(network, "servers", target=target, method="qna")
    assert cheapest.result["network.sojourn"] <= target
    assert cheapest.value == pytest.approx((counts @ cost)[sojourns <= target].min())


def test_the_least_budget_is_in_whole_servers():
    network, least, cost = random_case(1)
    with pytest.raises(InfeasibleError, match=f"the least is {least @ cost:g}$"):
        optimize(network, "servers", budget=least @ cost - 0.5, method="qna")


def test_servers_cannot_shorten_the_service():
    network, _, _ = random_case(2)
    service = float(qnjax.evaluate(network.replace({"stations.*.servers": np.inf}), "qna")["network.sojourn"])
    with pytest.raises(InfeasibleError, match="best reachable") as error:
        optimize(network, "servers", target=0.9 * service, method="qna")
    assert float(str(error.value).split()[-1]) == pytest.approx(service, rel=1e-4)


def test_fractions_do_better_and_bounds_hold():
    network, least, cost = random_case(3)
    network = network.replace({"classes.*.arrivals.*.scv": 2.0, "stations.*.service.scv": 2.0})
    bounds = {"servers": None, "stations.s1.servers": (least[0] + 3, None)}
    whole, loose = (
        optimize(network, bounds, budget=(least + 3) @ cost + 0.5, whole=whole, method="qna") for whole in (True, False)
    )
    assert loose.value <= whole.relaxed_value * (1 + 1e-8) and whole.relaxed_value < whole.value
    assert min(found.design["stations.s1.servers"] for found in (whole, loose)) >= least[0] + 3


def test_whole_servers_beside_speeds():
    """For a given capacity, one fast exponential server beats several slow ones, so the speed's bound decides."""
    best = optimize(qnjax.line([4.0]), {"servers": None, "speed": (None, 2.5)}, budget=6, method="jackson")
    assert best.design == pytest.approx({"stations.s1.servers": 3, "stations.s1.speed": 2.0})


def test_the_fab_gains_at_its_own_cost(real_data):
    fab = qnjax.load(real_data("fab_lvhm.json"))
    best = optimize(fab, "servers", budget=913, method="qna")
    assert best.converged and best.result["network.cost"] == 913 and "stations.Delay_32.servers" not in best.design
    assert best.relaxed_value <= best.value < 0.99 * best.given_value
