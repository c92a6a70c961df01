"""Buffers, populations and staff, where congestion decides the throughput."""

import itertools
import json
import math

import pandas as pd
import pytest

import qnjax
from qnjax.errors import InfeasibleError, InputError


def model(stations, job, **more):
    return qnjax.from_dict({"stations": stations, "classes": {"jobs": job | {"route": list(stations)}}} | more)


LOOP = model({name: {"service": {"mean": 1.0}} for name in "abc"}, {"population": 2})
"""Three equal exponential stations: n jobs give the throughput n / (n + 2), and a cycle of n + 2."""
BLOCKING = model(
    {
        name: {"service": {"mean": mean}, "capacity": 2, "when_full": "block" if name != "a" else "drop"}
        for name, mean in zip("abc", (0.7, 1.0, 0.6), strict=True)
    },
    {"arrival": {"rate": 1.1}},
)
DESK = model({"desk": {"service": {"mean": 3}, "patience": {"mean": 2}}}, {"arrival": {"rate": 4}}, time_unit="min")


def test_the_least_population_that_reaches_a_throughput(cli, tmp_path):
    qnjax.save(LOOP, tmp_path / "loop.toml")
    flags = "--vary", "population", "--method", "qna", "--format", "json"
    answer = json.loads(cli("optimize", tmp_path / "loop.toml", *flags, "--at-least", "network.throughput=0.79").out)
    assert (answer["objective"], answer["design"]) == ("total.population", {"classes.jobs.population": 8})
    with pytest.raises(InfeasibleError, match=r"best reachable value is (0\.99|1$)"):
        qnjax.optimize(LOOP, "population", at_least={"network.throughput": 1.1}, method="qna")
    with pytest.raises(InputError, match="more population is always better"):
        qnjax.optimize(LOOP, "population", method="qna")


def test_a_sweep_of_the_population_draws_throughput_and_cycle_time():
    table = qnjax.sweep(LOOP, qnjax.grid({"classes.jobs.population": range(1, 9)}), method="qna")
    throughput, cycle = (panel.lines[0].get_ydata() for panel in qnjax.plots.sweep(table).axes)
    assert list(throughput) == pytest.approx([n / (n + 2) for n in range(1, 9)], rel=0.02)
    assert list(cycle) == pytest.approx([n + 2 for n in range(1, 9)], rel=0.02)


def test_places_go_where_enumeration_puts_them():
    paths = BLOCKING.paths("stations.*.capacity")
    designs = pd.DataFrame(itertools.product(range(1, 13), repeat=3), columns=paths)
    most = (
        qnjax.sweep(BLOCKING, designs, "network.throughput", "qna")
        .groupby(designs.sum(axis=1))["network.throughput"]
        .max()
    )
    best = qnjax.optimize(BLOCKING, "capacity", budget=11, method="qna")
    assert best.converged and sum(best.design.values()) == 11 and best.value == pytest.approx(most[11])
    curve = qnjax.tradeoff(BLOCKING, "capacity", [2, 3, 7, 14], method="qna").table
    assert curve["status"].tolist() == ["infeasible", "ok", "ok", "ok"]
    assert curve["network.throughput"][1:].tolist() == pytest.approx(most[[3, 7, 14]].tolist())
    with pytest.raises(InfeasibleError, match=r"the least is 3$"):
        qnjax.optimize(BLOCKING, "capacity", budget=2, method="qna")


def erlang_a_loss(servers):
    """The share of callers who give up, from the birth and death chain."""
    weights = list(
        itertools.accumulate(
            (4 / (min(n, servers) / 3 + max(n - servers, 0) / 2) for n in range(1, 200)),
            lambda a, b: a * b,
            initial=1.0,
        )
    )
    return sum(max(n - servers, 0) / 2 * weight for n, weight in enumerate(weights)) / 4 / math.fsum(weights)


@pytest.mark.parametrize("percent", [1, 5, 40])
def test_staff_for_a_limit_on_the_loss(percent):
    """At 40% the answer has an offered load above 1, which is no overload where callers give up."""
    best = qnjax.optimize(DESK, "servers", at_most={"classes.jobs.loss_probability": f"{percent}%"}, method="qna")
    assert best.design == {"stations.desk.servers": next(m for m in range(1, 40) if erlang_a_loss(m) <= percent / 100)}


def test_the_new_metrics_filter_rank_and_label(tmp_path):
    qnjax.save(DESK, tmp_path / "desk.toml")
    (tmp_path / "study.toml").write_text(
        'model = "desk.toml"\nmethod = "qna"\nwhere = "classes.jobs.loss_probability < 0.3"\n'
        'metrics = ["stations.desk.loss_probability", "classes.jobs.stations.desk.wait"]\n'
        '[grid]\nstations.desk.patience.mean = { from = "2 min", to = "180 s", points = 2 }\n'
        "stations.desk.servers = [8, 12, 16]"
    )
    labelled = qnjax.to_xarray(qnjax.sweep_study(tmp_path / "study.toml"))
    assert dict(labelled.sizes) == {"stations.desk.patience.mean": 2, "stations.desk.servers": 2}
    loss = labelled["stations.desk.loss_probability"].sel({"stations.desk.patience.mean": 2.0})
    assert loss.values.tolist() == pytest.approx([erlang_a_loss(12), erlang_a_loss(16)], rel=1e-4)
