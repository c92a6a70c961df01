"""The choice of an engine, and what any engine gets from the rest of the simulator."""

import numpy as np
import pytest

import qnjax
from qnjax.errors import NotApplicableError
from qnjax.simulation import choice, histograms
from qnjax.simulation.engine import SUMS, Tally
from qnjax.simulation.fifo.engine import FifoEngine


def shop(name="saw", **keys):
    jobs = {"c": {"arrival": {"rate": 1}, "route": [name]}}
    return qnjax.from_dict({"stations": {name: {"service": {"mean": 0.5}, **keys}}, "classes": jobs})


BREAKING = shop(breakdowns={"mtbf": 10, "mttr": 1})


class Plain(FifoEngine):
    features = frozenset()


class Scripted:
    """One job in unit time, which waits for 2 and is served for 0.5."""

    features = frozenset({"breakdowns"})

    def __init__(self, model, scales, seed, threads):
        self.begun = []

    def start(self, numbers):
        self.begun += numbers

    def play(self, numbers, duration):
        assert set(numbers) <= set(self.begun)
        sums = [{"wait": 2, "sojourn": 2.5}.get(name, 1) for name in SUMS]
        histogram = np.zeros((2, 2, histograms.MOMENTS))
        histogram[:, 1] = np.vander([2, 2.5], 3, increasing=True)
        return [Tally(duration * np.array([sums, sums]), duration * histogram) for _ in numbers]


def test_the_first_engine_that_plays_every_feature_is_chosen(monkeypatch):
    assert choice.engine_for(BREAKING.structure) is FifoEngine
    monkeypatch.setattr(choice, "ENGINES", (Plain, Scripted))
    assert choice.engine_for(shop().structure) is Plain
    assert choice.engine_for(BREAKING.structure) is Scripted


@pytest.mark.parametrize("call", [qnjax.simulate, qnjax.compare])
def test_a_key_that_no_engine_plays_is_refused_by_name(monkeypatch, call):
    monkeypatch.setattr(choice, "ENGINES", (Plain,))
    with pytest.raises(NotApplicableError, match=r"stations\.saw: the simulator .*'breakdowns'"):
        call(BREAKING)


def test_another_engine_gets_the_stopping_rule_estimates_and_percentiles(monkeypatch):
    monkeypatch.setattr(choice, "ENGINES", (Plain, Scripted))
    result = qnjax.simulate(BREAKING)
    assert result.ok and result.run.replications == 16
    paths = ["stations.saw.wait", "stations.saw.utilization", "classes.c.sojourn_p95", "classes.c.sojourn_half_width"]
    assert [result[path] for path in paths] == pytest.approx([2, 0.5, 2.5, 0], abs=1e-9)


def test_names_stay_text_in_a_notebook(monkeypatch):
    monkeypatch.setattr(choice, "ENGINES", (Scripted,))
    network = shop("<b>saw")
    for answer in (qnjax.simulate(network), qnjax.compare(network, ["qna"])):
        page = answer._repr_html_()
        assert "&lt;b&gt;saw" in page and "<b>" not in page and "half_width" in page
