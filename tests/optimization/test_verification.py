"""`--verify` keeps the promise, or says that it cannot."""

import json

import pytest

import qnjax
from qnjax.errors import QnjaxWarning

SLOW = qnjax.line([1.0], [4.0])
"""M/G/1, which the method jackson takes for M/M/1."""


def true_sojourn(speed):
    return 1 / speed + 2.5 / (speed * (speed - 1))


@pytest.fixture
def run(cli, tmp_path):
    qnjax.save(SLOW, tmp_path / "slow.toml")
    flags = "--method", "jackson", "--verify", "--precision", 0.03, "--format", "json", "--out", tmp_path / "best.toml"
    return lambda *more: cli("optimize", tmp_path / "slow.toml", "--target", 2, *flags, *more)


def test_a_broken_limit_is_corrected(run, tmp_path):
    done = run("--vary", "speed")
    answer, speed = json.loads(done.out), qnjax.load(tmp_path / "best.toml")["stations.s1.speed"]
    assert done.code == 0 and answer["limits_kept"] and "corrected" in done.err
    assert answer["design"] == {"stations.s1.speed": speed}
    assert 1.75 < true_sojourn(speed) < 2.03 and answer["verify"][-1]["simulated"] <= 2
    assert answer["constraints"][0]["limit"] == 2 > answer["corrected_limits"][0]["limit"]


def test_a_limit_that_cannot_be_kept_exits_1(run):
    done = run("--vary", "speed=:1.6")
    assert done.code == 1 and "above the limit of 2; with the limit corrected" in done.err
    answer = json.loads(done.out)
    assert not answer["limits_kept"] and answer["verify"][-1]["simulated"] == pytest.approx(true_sojourn(1.5), rel=0.1)


def test_python_is_told_too():
    best = qnjax.optimize(SLOW, "speed", target=2, method="jackson")
    with pytest.warns(QnjaxWarning, match="above the limit of 2"):
        qnjax.verify(best, precision=0.03)
    assert len(qnjax.keep_limits(best, precision=0.03, rounds=1).broken) == 1


def test_of_overlapping_limits_the_tighter_is_kept():
    limits = {"classes.jobs.sojourn": 2, "classes.*.sojourn": 5}
    kept = qnjax.keep_limits(qnjax.optimize(SLOW, "speed", at_most=limits, method="jackson"), precision=0.03)
    assert not kept.broken and 1.75 < true_sojourn(kept.optimum.design["stations.s1.speed"]) < 2.03
    stated = [(limit.limit, limit.shadow_price < 0) for limit in kept.optimum.constraints]
    assert stated == [(2, True), (5, False)] and len(kept.corrected) == 1
