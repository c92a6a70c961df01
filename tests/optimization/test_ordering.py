import itertools

import numpy as np
import pandas as pd
import pytest

import qnjax
from qnjax.errors import InfeasibleError, InputError, NotApplicableError
from qnjax.optimization.ordering.best import best_order
from qnjax.optimization.ordering.precedence import Precedence
from qnjax.sweeps.sweep import sweep


def random_line(size, seed, servers=(1, 1.4, 2, 3, 0.5, np.inf)):
    random = np.random.default_rng(seed)
    count = random.choice(servers, size)
    means = random.uniform(0.3, 0.95, size) * np.where(np.isinf(count), 1, count)
    scvs = random.choice([0, 0.25, 0.5, 1, 2, 4], size) * random.uniform(0.7, 1.3, size)
    return qnjax.line(means, scvs, arrival_scv=random.uniform(0, 3), servers=count)


def random_rules(names, seed):
    """Precedences and fixed positions that some order keeps."""
    random = np.random.default_rng(seed)
    kept = random.permutation(names).tolist()
    before = [[kept[k] for k in sorted(random.choice(len(kept), 2, replace=False))] for _ in range(3)]
    return {"before": before, "fixed": {kept[2]: 2}}


def keeps(order, before=(), fixed=None):
    in_place = all(order[position] == name for name, position in (fixed or {}).items())
    return in_place and all(order.index(a) < order.index(b) for a, b in before)


def every_sojourn(network, method="qna", **rules):
    orders = [order for order in itertools.permutations(network.stations) if keeps(order, **rules)]
    return sweep(network, pd.DataFrame({"order": orders}), "network.sojourn", method)["network.sojourn"].to_numpy()


@pytest.mark.parametrize("seed", range(50))
def test_exact_searches_match_enumeration(seed):
    network = random_line(6, seed).replace({"stations.s1.servers": 3})
    rules = random_rules(network.stations, seed) if seed % 2 else {}
    if rules:  # one pattern of fixed stations compiles once
        swap = dict.fromkeys(rules["fixed"], "s1") | {"s1": next(iter(rules["fixed"]))}
        rules = {"before": [[swap.get(name, name) for name in pair] for pair in rules["before"]], "fixed": {"s1": 2}}
    sojourns = every_sojourn(network, **rules)
    for search in ("enumeration", "subsets"):
        found = best_order(network, search=search, method="qna", **rules)
        assert found.proven_optimal and found.search == search
        assert keeps(found.order, **rules) and keeps(found.worst_order, **rules)
        assert [found.value, found.worst_value] == pytest.approx([sojourns.min(), sojourns.max()], rel=1e-10)
        if search == "enumeration":
            np.testing.assert_allclose(np.sort(found.spread), np.sort(sojourns))


def test_subsets_know_what_the_first_station_feels():
    """Two classes merge before the line, by a weight that depends on the first station's utilisation."""
    document = random_line(5, 0, servers=(1, 2)).to_dict()
    job = document["classes"].pop("jobs")
    document["classes"] = {name: job | {"arrival": {"rate": 0.5, "scv": scv}} for name, scv in (("a", 9), ("b", 4))}
    network, method = qnjax.from_dict(document), qnjax.QNA(wait="klb", departure="busy-idle", service_scv_floor=0.2)
    found, sojourns = best_order(network, search="subsets", method=method), every_sojourn(network, method)
    assert [found.value, found.worst_value] == pytest.approx([sojourns.min(), sojourns.max()], rel=1e-10)


def test_gradients_come_near_the_optimum_of_twelve():
    gaps = []
    for seed in range(4):
        network = random_line(12, seed, servers=(1,))
        exact, found = (best_order(network, search=search, starts=4, method="qna") for search in ("auto", "gradient"))
        assert (exact.search, exact.proven_optimal, found.proven_optimal) == ("subsets", True, False)
        gaps.append(found.value / exact.value - 1)
    assert min(gaps) > -1e-12 and np.mean(gaps) < 0.005


def test_gradients_keep_the_constraints():
    network = random_line(12, 7, servers=(1,))
    rules = random_rules(network.stations, 7)
    exact, found = (best_order(network, search=s, starts=4, method="qna", **rules) for s in ("subsets", "gradient"))
    assert keeps(found.order, **rules) and keeps(found.worst_order, **rules)
    assert found.value == pytest.approx(exact.value, rel=0.02)


def test_another_method_finishes_on_its_own_values():
    network = random_line(6, 3, servers=(1,))
    exact, found = (best_order(network, search=s, method="variability-functions") for s in ("auto", "local"))
    assert found.value == pytest.approx(exact.value) and not found.proven_optimal
    with pytest.raises(NotApplicableError, match="subsets needs"):
        best_order(network, search="subsets", method="variability-functions")


def test_the_given_order_stays_when_none_is_better():
    network = random_line(6, 1).replace({"stations.*.service.scv": 1.0, "classes.jobs.arrival.scv": 1.0})
    assert best_order(network, method="qna").order == network.stations


def test_constraints_are_refused_just_when_no_order_keeps_them():
    random, names = np.random.default_rng(0), list("abcde")
    for _ in range(300):
        before = [random.choice(names, 2, replace=False).tolist() for _ in range(random.integers(4))]
        fixed = {str(name): int(random.integers(-5, 5)) for name in random.choice(names, random.integers(4))}
        permitted = [order for order in itertools.permutations(names) if keeps(order, before, fixed)]
        if not permitted:
            with pytest.raises(InputError):
                Precedence(names, before, fixed)
            continue
        rules, wanted = Precedence(names, before, fixed), permitted[random.integers(len(permitted))]
        assert tuple(names[k] for k in rules.nearest(random.random(5))) in permitted
        assert tuple(names[k] for k in rules.nearest(np.array([wanted.index(name) for name in names]))) == wanted


def test_refusals():
    network = random_line(6, 0, servers=(1,))
    with pytest.raises(InfeasibleError, match="in any order"):
        best_order(network.replace({"classes.jobs.arrival.rate": 9}), method="qna")
    for arguments, message in (
        ({"before": [("s1", "s9")]}, "not a station"),
        ({"before": ["s1"]}, "two or more"),
        ({"before": ["s1 > s2 > s1"]}, "circle"),
        ({"fixed": {"s1": 6}}, "0 to 5"),
        ({"search": "gradiant"}, "did you mean"),
        ({"starts": 0}, "whole number"),
    ):
        with pytest.raises(InputError, match=message):
            best_order(network, **arguments)
