"""Under the default method qna only steers: the answer is that of evaluating every design."""

import json

import numpy as np
import pandas as pd
import pytest

import qnjax
from qnjax.errors import InputError
from qnjax.sweeps.job import make_job
from qnjax.sweeps.screening import screen
from qnjax.sweeps.screening.shortlist import Block, Shortlist

METRICS = ["network.sojourn", "network.cost"]
LINE = qnjax.line([0.6, 0.9, 0.8], [0.0, 0.1, 2.0], arrival_scv=8.0, cost=[1.0, 2.0, 3.0])
DESIGNS = qnjax.sobol(dict.fromkeys(LINE.paths("stations.*.speed"), (0.7, 1.8)), 4096).to_frame()
DESIGNS.iloc[7] = -1.0


@pytest.mark.parametrize("block", [2**18, 1000])
@pytest.mark.parametrize(
    ("reduce", "where"),
    [
        (qnjax.Best(5), "network.cost <= 6.5"),
        (qnjax.Best(5, minimize="network.cost"), "network.sojourn <= 14"),
        (qnjax.Best(2, maximize="network.sojourn"), ["network.cost > 8", "network.sojourn < 20"]),
        (qnjax.Pareto(METRICS), None),
        (qnjax.Best(3), "network.cost < 1"),
    ],
)
def test_screening_finds_what_the_exhaustive_sweep_does(monkeypatch, small_chunks, block, reduce, where):
    monkeypatch.setattr(screen, "_MOST_BLOCK", block)
    found, every = (
        qnjax.sweep(LINE, DESIGNS, METRICS, where=where, reduce=reduce, exhaustive=e) for e in (False, None)
    )
    assert found.attrs["evaluated"] < len(DESIGNS) / 4 and not every.attrs
    pd.testing.assert_frame_equal(found, every, rtol=1e-9)


def shortlist_of(exact, rough, features):
    job = make_job(LINE, DESIGNS, "network.sojourn")
    shortlist = Shortlist(job, qnjax.Best(3), lambda rows: (exact[None, rows], np.ones(len(rows), bool)))
    shortlist.search(Block(np.arange(len(exact)), rough[:, None], features))
    return shortlist


@pytest.mark.parametrize("seed", range(5))
def test_the_screen_widens_as_the_methods_disagree(seed):
    random = np.random.default_rng(seed)
    rough, features, spent = np.exp(0.2 * random.normal(size=5000)), random.normal(size=(5000, 4)), []
    for noise in (0.001, 0.05, 1.0):
        exact = rough * np.exp(0.3 * features[:, 0] + noise * random.normal(size=5000))
        shortlist = shortlist_of(exact, rough, features)
        assert list(shortlist.ranking.kept.indices) == list(np.argsort(exact)[:3])
        spent.append(shortlist.evaluated)
    assert spent[0] <= spent[1] < 500 < spent[2]


def test_a_design_that_the_guide_cannot_solve_is_evaluated():
    exact = np.linspace(1, 2, 1000)
    rough = np.where(np.arange(1000) == 1, np.nan, 2 * exact)
    assert list(shortlist_of(exact, rough, np.zeros((1000, 1))).ranking.kept.indices) == [0, 1, 2]


def test_only_a_long_sweep_under_the_default_is_screened(monkeypatch):
    question = {"metrics": METRICS, "reduce": qnjax.Best(1)}
    monkeypatch.setattr(screen, "seconds_per_design", lambda *_: 1.0)
    assert "evaluated" in qnjax.sweep(LINE, DESIGNS, **question).attrs
    assert not qnjax.sweep(LINE, DESIGNS, **question, exhaustive=True).attrs
    assert not qnjax.sweep(LINE, DESIGNS[:200], **question).attrs
    assert not qnjax.sweep(LINE, DESIGNS, **question, method="qna").attrs
    monkeypatch.setattr(qnjax.QNA, "handles", frozenset())
    failing = qnjax.from_dict(with_breakdowns(LINE.to_dict()))
    assert screen.guiding_workers(make_job(failing, DESIGNS), qnjax.Best(1), False, None, None, False) is None
    with pytest.raises(InputError, match="True, False or None"):
        qnjax.sweep(LINE, DESIGNS, exhaustive="no")


def with_breakdowns(document):
    document["stations"]["s1"]["breakdowns"] = {"mtbf": 100, "mttr": 1}
    return document


def test_the_command_says_that_it_screened(cli, tmp_path):
    qnjax.save(LINE, tmp_path / "line.toml")
    DESIGNS.to_csv(tmp_path / "designs.csv", index=False)
    study = f'model = "line.toml"\ndesigns = "designs.csv"\nmetrics = {METRICS}\nexhaustive = false\n'
    (tmp_path / "study.toml").write_text(study)
    runs = [cli("sweep", tmp_path / "study.toml", "--best", 2, "--format", "json", *f) for f in ([], ["--exhaustive"])]
    assert "qna screened 4,096 designs" in runs[0].err and not runs[1].err
    assert [row["design"] for row in json.loads(runs[0].out)] == [row["design"] for row in json.loads(runs[1].out)]
