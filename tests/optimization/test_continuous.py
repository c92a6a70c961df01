import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import qnjax
from qnjax.errors import InfeasibleError, InputError, QnjaxWarning
from qnjax.optimization.capacity import optimize
from qnjax.optimization.sensitivities import sensitivity
from qnjax.optimization.tradeoffs import tradeoff

SIZE = 5


def random_network(seed):
    """Single servers with feedback, some overloaded, in any unit of time. Also their loads, costs and visit counts."""
    random = np.random.default_rng(seed)
    routing = random.dirichlet(np.ones(SIZE), SIZE) * random.uniform(0.1, 0.8, (SIZE, 1))
    rates = np.exp(random.uniform(-3, 1, SIZE)) * 10.0 ** random.integers(-3, 4)
    flow = np.linalg.solve(np.eye(SIZE) - routing.T, rates)
    load, cost = np.exp(random.uniform(-2, 1, SIZE)), np.exp(random.uniform(-3, 3, SIZE))
    scvs = {name: random.choice([0, 0.3, 1, 4], SIZE) for name in ("arrival_scv", "service_scv")}
    return qnjax.from_arrays(rates, routing, load / flow, cost=cost, **scvs), load, cost, rates.sum()


def markov(network):
    return network.replace({"stations.*.service.scv": 1.0, "classes.*.arrivals.*.scv": 1.0})


def square_root_rule(load, cost, rate, budget):
    """Kleinrock's speeds, and the sojourn that they give."""
    roots, spare = np.sqrt(load * cost), budget - load @ cost
    return load + spare * roots / roots.sum() / cost, roots.sum() ** 2 / (rate * spare)


@pytest.mark.parametrize("seed", range(12))
def test_speeds_follow_the_square_root_rule(seed):
    network, load, cost, rate = random_network(seed)
    spare = load @ cost * 10.0 ** (seed % 4 - 3)
    speeds, sojourn = square_root_rule(load, cost, rate, budget := load @ cost + spare)
    best = optimize(markov(network), "speed", budget=budget, method="qna")
    assert best.converged and best.result.ok and best.result["network.cost"] <= budget
    np.testing.assert_allclose(list(best.design.values()), speeds, rtol=1e-6)
    assert best.value == pytest.approx(sojourn, rel=1e-7)
    assert best.shadow_prices["network.cost"] == pytest.approx(-sojourn / spare, rel=1e-5)

    cheapest = optimize(markov(network), "speed", target=sojourn, method="qna")
    assert cheapest.converged and cheapest.result["network.sojourn"] <= sojourn
    assert cheapest.value == pytest.approx(budget, rel=1e-7)
    assert cheapest.shadow_prices["network.sojourn"] == pytest.approx(-spare / sojourn, rel=1e-5)


@jax.jit
def sojourn_at(network, speeds):
    return qnjax.evaluate(network.replace({"stations.*.speed": speeds}), "qna")["network.sojourn"]


@pytest.mark.parametrize("seed", range(12))
def test_speeds_are_as_good_as_slsqp(seed):
    network, load, cost, rate = random_network(seed)
    budget, ceiling = 1.5 * load @ cost, np.where(np.arange(SIZE) == seed % 8, 1.1, 1e3) * load
    unit, spare = square_root_rule(load, cost, rate, budget)[1], (budget - load @ cost) / cost
    theirs = minimize(
        lambda parts: float(sojourn_at(network, load + parts * spare)) / unit,
        np.minimum(0.2, (ceiling - load) / spare),
        method="SLSQP",
        bounds=[(1e-6, high) for high in (ceiling - load) / spare],
        constraints={"type": "ineq", "fun": lambda parts: 1 - parts.sum()},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    bounds = {path: (None, high) for path, high in zip(network.paths("stations.*.speed"), ceiling, strict=True)}
    ours = optimize(network, bounds, budget=budget, method="qna")
    assert ours.converged and (np.array(list(ours.design.values())) <= ceiling).all()
    assert unit * theirs.fun * (1 - 1e-4) <= ours.value <= unit * theirs.fun * (1 + 1e-8)


def test_the_precision_is_float64_whatever_the_setting():
    network, load, cost, rate = random_network(0)
    with jax.enable_x64(False):
        best = optimize(markov(network), budget=2 * load @ cost, method="qna")
        assert best.compare().loc["network.sojourn", "best"] == best.value
    assert best.value == pytest.approx(square_root_rule(load, cost, rate, 2 * load @ cost)[1], rel=1e-8)


def test_a_curve_follows_the_rule_and_marks_what_is_too_little():
    network, load, cost, rate = random_network(1)
    budgets = load @ cost * np.array([3.0, 0.9, 1.01, 1.5])
    curve = tradeoff(markov(network), "speed", budgets, method="qna")
    assert list(curve.table["status"]) == ["ok", "infeasible", "ok", "ok"]
    assert curve.least_budget == pytest.approx(load @ cost, rel=1e-5)
    for row in (0, 2, 3):
        speeds, sojourn = square_root_rule(load, cost, rate, budgets[row])
        assert curve.table["network.sojourn"][row] == pytest.approx(sojourn, rel=1e-7)
        np.testing.assert_allclose(curve.network(row)["stations.*.speed"], speeds, rtol=1e-6)
    with pytest.raises(InfeasibleError, match="stability needs"):
        tradeoff(network, "speed", budgets[1:2], method="qna")


def stated(error):
    return float(str(error.value).split()[-1])


def test_refusals_state_a_figure_that_can_be_met():
    network, load, cost, _ = random_network(2)
    with pytest.raises(InfeasibleError, match="too small") as error:
        optimize(network, budget=0.99 * load @ cost, method="qna")
    assert load @ cost < stated(error) < 1.0001 * load @ cost

    bounds = {"speed": (None, 2 * load.max())}
    floor = float(sojourn_at(markov(network), np.full(SIZE, 2 * load.max())))
    with pytest.raises(InfeasibleError, match="best reachable") as error:
        optimize(markov(network), bounds, target=floor / 2, method="qna")
    assert stated(error) == pytest.approx(floor, rel=2e-5)
    assert optimize(markov(network), bounds, target=stated(error), method="qna").converged

    with pytest.raises(InfeasibleError, match=f"at best, s{load.argmax() + 1} has a utilization of 2$"):
        optimize(network, {"speed": (None, load.max() / 2)}, budget=1e9, method="qna")


def test_the_least_peak_utilization_is_a_level_one():
    network, load, cost, _ = random_network(3)
    best = optimize(network, budget=2 * load @ cost, minimize="network.max_utilization", method="qna")
    np.testing.assert_allclose(best.result.utilization, 0.5, rtol=1e-6)
    assert best.shadow_prices["network.cost"] == pytest.approx(-0.25 / (load @ cost), rel=1e-4)


def test_a_function_of_the_result():
    """cost x speed + 3 L, with L = load / (speed - load), is least at speed = load + sqrt(3 load / cost)."""
    network, load, cost, _ = random_network(4)
    best = optimize(markov(network), minimize=lambda r: r["network.cost"] + 3 * r.in_system.sum(), method="qna")
    np.testing.assert_allclose(list(best.design.values()), load + np.sqrt(3 * load / cost), rtol=1e-5)


def fork(rate, split=0.5):
    """Two exponential servers of rates 4 and 1 behind a free gate."""
    stations = {"gate": {"servers": "inf", "service": {"mean": 0}}}
    stations |= {"fast": {"service": {"rate": 4}}, "slow": {"service": {"rate": 1}}}
    job = {"arrivals": {"gate": {"rate": rate}}, "routing": {"gate": {"fast": split, "slow": 1 - split}}}
    return qnjax.from_dict({"stations": stations, "classes": {"job": job}})


@pytest.mark.parametrize(("rate", "split"), [(4.7, 0.1), (3.0, 0.5), (3.0, 1.0), (1.0, 0.0)])
def test_a_split_keeps_its_sum_and_finds_the_known_optimum(rate, split):
    """Each server in use is left spare capacity in proportion to the square root of its rate."""
    best = optimize(fork(rate, split), "classes.job.routing.gate.*", method="jackson")
    fast = min((4 - (5 - rate) * 2 / 3) / rate, 1.0)
    assert best.converged and best.result.ok
    assert list(best.design.values()) == ([1.0, 0.0] if fast == 1 else pytest.approx([fast, 1 - fast], rel=1e-6))


def test_no_split_helps_when_the_total_is_too_much():
    with pytest.raises(InfeasibleError, match=r"utilization of 1\.2"):
        optimize(fork(6.0), "classes.job.routing.gate.*", method="jackson")


def two_classes():
    classes = {
        name: {"arrival": {"rate": 1.0}, "route": [{"station": "a", "service": {"mean": mean}}]}
        for name, mean in (("short", 0.5), ("long", 1.5))
    }
    return qnjax.from_dict({"stations": {"a": {}}, "classes": classes})


def test_the_most_throughput_under_a_percentile():
    """The sojourn in M/M/1 is exponential, with rate mu - lambda."""
    limit = {"classes.jobs.sojourn_p95": 10.0}
    best = optimize(
        qnjax.line([1.0], arrival_rate=3.0),
        "classes.jobs.arrival.rate",
        maximize="classes.*.throughput",
        at_most=limit,
        method="qna",
    )
    assert best.value == pytest.approx(1 - np.log(20) / 10, rel=1e-5)
    assert best.shadow_prices["classes.jobs.sojourn_p95"] == pytest.approx(np.log(20) / 100, rel=1e-4)


def test_a_mix_goes_as_far_as_the_limits_allow():
    """At a total rate of 1, a share x of long jobs gives the utilisation 0.5 + x."""
    network = two_classes().replace({"classes.*.arrival.rate": 0.5})
    question = {"maximize": "classes.long.throughput", "method": "qna"}
    best = optimize(network, "mix.*", at_most={"network.max_utilization": 0.8}, **question)
    assert best.design == pytest.approx({"mix.short": 0.7, "mix.long": 0.3})
    assert best.shadow_prices["network.max_utilization"] == pytest.approx(1.0, rel=1e-5)
    with pytest.warns(QnjaxWarning, match="edge of overload"):
        assert optimize(network, "mix.*", at_most={"network.max_utilization": 2}, **question).result.ok


def test_sensitivities_match_differences():
    network, load, cost, _ = random_network(5)
    network = network.replace({"stations.*.speed": 1.3 * load, "stations.*.servers": 2.0})
    table = sensitivity(network, "stations.s2.wait", method="qna")
    assert set(table["parameter"]) == set(network.paths())
    assert table["elasticity"].abs().is_monotonic_decreasing
    shift = np.diag(1e-6 * table["value"])
    designs = [table["value"].to_numpy() + way * shift for way in (1, -1)]

    @jax.jit
    @jax.vmap
    def wait(values):
        changes = {pattern: values[np.array(rows)] for pattern, rows in groups.items()}
        return qnjax.evaluate(network.replace(changes), "qna")["stations.s2.wait"]

    patterns = [f"stations.*.{key}" for key in ("servers", "speed", "cost", "service.mean", "service.scv")]
    patterns += ["classes.*.arrivals.*.rate", "classes.*.arrivals.*.scv", "classes.*.routing.*.*"]
    groups = {p: [list(table["parameter"]).index(path) for path in network.paths(p)] for p in patterns}
    differences = (wait(designs[0]) - wait(designs[1])) / 2e-6 / table.attrs["value"]
    np.testing.assert_allclose(table["elasticity"], differences, atol=1e-7)
    row = table.set_index("parameter").loc["stations.s2.speed"]
    assert row["per_cost"] == pytest.approx(row["derivative"] / (2 * cost[1]))
    with pytest.raises(InfeasibleError, match=r"no derivative.*unstable"):
        sensitivity(network.replace({"stations.*.speed": load / 4}), "stations.s2.wait", method="qna")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give a budget"),
        ({"budget": 1, "target": 1}, "a budget or a target"),
        ({"budget": -1}, "at least 0"),
        ({"budget": float("nan")}, "finite"),
        ({"budget": 9, "at_most": {"network.cost": 3}}, "two upper limits"),
        ({"vary": "sped", "budget": 9}, "did you mean 'speed'"),
        ({"vary": "order"}, "best_order"),
        ({"vary": "stations.gate.servers", "budget": 9}, "pure delay"),
        ({"vary": {"speed": (2, 1)}}, "low at most high"),
        ({"vary": {"speed": (-2, -1)}}, "no value"),
        ({"vary": {"servers": (1.2, 1.8)}}, "no whole number"),
        ({"vary": {"classes.job.routing.gate.*": (0.6, 1)}}, "keep their sum"),
        ({"budget": 9, "minimize": "network.*"}, "one metric"),
        ({"budget": 9, "minimize": "network.cost", "maximize": "network.cost"}, "not both"),
        ({"budget": 9, "dtype": "int8"}, "float64 or float32"),
    ],
)
def test_bad_questions(arguments, message):
    with pytest.raises(InputError, match=message):
        optimize(fork(1.0), **arguments, method="qna")


def test_each_slope_is_that_with_all_else_held():
    """Two classes at one exponential server: each slope is the same whatever else is asked for."""
    network = two_classes().replace({"classes.*.arrival.rate": 0.25})
    paths = ["stations.a.speed", "load", "mix.short", "mix.long", "classes.long.arrival.rate"]
    paths += ["classes.long.route.0.service.mean", "classes.long.route.0.service.std"]
    table = sensitivity(network, parameters=paths, method="qna").set_index("parameter")
    for path in paths:
        up, down = (qnjax.evaluate(network.replace({path: network[path] + h}), "qna") for h in (1e-6, -1e-6))
        difference = (up["network.sojourn"] - down["network.sojourn"]) / 2e-6
        assert table["derivative"][path] == pytest.approx(float(difference), rel=1e-6), path
