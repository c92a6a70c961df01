"""What a user's own method and a notebook rely on."""

import subprocess
import sys
from dataclasses import dataclass, replace

import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import qnjax
from qnjax.model.features import BASIC, Use

SHOP = {
    "name": "<b>shop</b>",
    "stations": {"<saw>": {"service": {"mean": 0.2}, "breakdowns": {"mtbf": 9.0, "mttr": 1.0}}},
    "classes": {"a": {"arrival": {"rate": 1.0, "sources": 2}, "route": ["<saw>", "<saw>"]}},
}


@dataclass(frozen=True, kw_only=True)
class ByVisit(qnjax.Method):
    name = "by-visit"

    def solve(self, flows):
        ones = jnp.ones((1, 1))
        return qnjax.Solution(ones, ones, 2 * ones, visit_wait=jnp.array([[1.0], [5.0]]), throughput=ones / 2)


def test_a_model_reports_its_features():
    assert qnjax.from_dict(SHOP).structure.features == (
        Use("breakdowns", "stations.<saw>", "<saw>"),
        Use("sources", "classes.a.arrival"),
    )


def test_a_feature_that_a_method_does_not_declare_is_refused_by_name():
    class Unbreakable(ByVisit):
        handles = BASIC - {"breakdowns"}

    words = "stations.<saw>: the method by-visit does not take the key 'breakdowns' at the station '<saw>'"
    network = qnjax.from_dict(SHOP)
    with pytest.raises(qnjax.NotApplicableError, match=f"{words}; use the method spectral"):
        qnjax.evaluate(network, Unbreakable())
    with pytest.raises(qnjax.NotApplicableError, match=words):
        qnjax.sweep(network, qnjax.grid({"load": [0.5]}), method=Unbreakable())


def test_a_key_that_no_method_knows_is_never_ignored():
    network = qnjax.line([0.6])
    template = network.structure.template | {"stations": {"s1": {"shifts": 3}}}
    structure = replace(network.structure, digest="with shifts", template=template)
    with pytest.raises(qnjax.NotApplicableError, match="'shifts' at the station 's1'; use simulate"):
        qnjax.evaluate(replace(network, structure=structure), "qna")


def test_a_solution_carries_waits_by_visit_and_throughputs():
    result = qnjax.evaluate(qnjax.from_dict(SHOP), ByVisit())
    assert_allclose([result["classes.a.wait"], result["classes.a.throughput"]], [6.0, 0.5])


def test_networks_and_results_hold_their_paths():
    network = qnjax.line([0.6, 0.8])
    result = qnjax.evaluate(network, "qna")
    assert list(network) == network.paths() and "load" in network
    assert "stations.s3.speed" not in network and 3 not in network
    assert {"stations.s2.wait", "classes.jobs.sojourn", "network.cost"} <= set(result)
    assert all(path in result for path in result)
    assert "stations.s2.wiat" not in result and None not in result


def test_a_network_shows_its_load_in_a_notebook_and_names_stay_text():
    page = qnjax.from_dict(SHOP)._repr_html_()
    assert "&lt;saw&gt;" in page and "<b>" not in page and "0.4444" in page


def test_submodules_are_reached_from_a_bare_import():
    code = "import qnjax; qnjax.formulas.variability.variability_from_wait; qnjax.methods.rules.qna_wait"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
