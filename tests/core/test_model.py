"""Models: paths, `replace`, files, and what is refused."""

import copy
import itertools
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnjax
from qnjax.files.models.json_schema import json_schema

HERE = Path(__file__).parent
SHOP = qnjax.load(Path(qnjax.__file__).parent / "examples" / "shop.toml")
LINE = qnjax.line([0.5, 0.9, 1.4], [4, 0.1, 1], arrival_scv=2, servers=[1, 1, 2], names=["a", "b.c", "切断 d"])


def test_format_1_still_opens_whole():
    network = qnjax.load(HERE / "format1.toml")
    assert network.to_dict() == json.loads((HERE / "format1.json").read_text(encoding="utf-8"))
    assert qnjax.evaluate(network, "qna").status_name == "ok"


@pytest.mark.parametrize("suffix", [".toml", ".json", ".yaml"])
def test_save_and_load(tmp_path, suffix):
    for network in (qnjax.load(HERE / "format1.toml"), qnjax.line([1e-5, 0.1, 0.2], names=["no", "1e3", "=a'\"\n"])):
        qnjax.save(network, tmp_path / f"model{suffix}")
        again = qnjax.load(tmp_path / f"model{suffix}")
        assert again.structure == network.structure
        assert again.to_dict() == network.to_dict()


def test_the_published_schema_is_current():
    assert json.loads((HERE.parents[1] / "docs" / "model.schema.json").read_text()) == json_schema()


def test_numbers_are_leaves_and_do_not_change_the_structure():
    document = SHOP.to_dict()
    document["stations"]["saw"] |= {"servers": "inf", "speed": 3}
    assert jax.tree.structure(qnjax.from_dict(document)) == jax.tree.structure(SHOP)


def test_every_path_sets_its_own_number():
    values = {path: 1 / (k + 3) for k, path in enumerate(SHOP.paths())}
    changed = SHOP.replace(values)
    assert {path: changed[path] for path in values} == values
    assert SHOP["stations.saw.servers"] == 2
    step = changed.to_dict()["classes"]["bracket"]["route"][1]
    assert step["service"]["mean"] == values["classes.bracket.route.1.service.mean"]


def test_rates_cvs_and_wildcards():
    changed = SHOP.replace({"stations.saw.service.rate": 4, "stations.saw.service.cv": 3, "stations.*.speed": 2})
    assert (changed["stations.saw.service.mean"], changed["stations.saw.service.scv"]) == (0.25, 9)
    assert list(changed["stations.*.speed"]) == [2] * 4


def test_mix_keeps_the_total_and_load_comes_last():
    rates = SHOP.replace({"mix.repair": 0.3}).parameters.arrival_rate
    assert_allclose(rates, [1.5 * 0.7 / 1.4, 1.5 * 0.7 * 0.4 / 1.4, 0.45])
    loaded = SHOP.replace({"load": 0.9, "mix.repair": 0.3, "stations.saw.servers": 1})
    result = qnjax.evaluate(loaded, "qna")
    assert (float(result["network.max_utilization"]), result.bottleneck) == (pytest.approx(0.9), "saw")
    assert float(loaded["mix.repair"]) == pytest.approx(0.3)


@pytest.mark.parametrize(
    "changes",
    [
        {"mix.repair": 0.7, "mix.hinge": 0.7},
        {"mix.*": 0.2},
        {"mix.hinge": -0.1},
        {"load": -0.5},
        {"stations.saw.service.cv": -1},
        {"stations.saw.servers": 0},
        {"classes.hinge.arrival.rate": -5, "mix.hinge": 0.2},
    ],
)
def test_numbers_out_of_range_are_invalid_or_refused(changes):
    assert qnjax.evaluate(SHOP.replace(changes), "qna").status_name == "invalid"
    with pytest.raises(qnjax.InputError):
        SHOP.checked_replace(changes)


def test_an_order_equals_the_line_built_in_that_order():
    orders = np.array(list(itertools.permutations(range(3))))
    traced = jax.vmap(lambda order: qnjax.evaluate(LINE.replace({"order": order}), "qna").wait)(jnp.array(orders))
    for order, wait in zip(orders, traced, strict=True):
        mean, scv, servers = (LINE[f"stations.*.{key}"][order] for key in ("service.mean", "service.scv", "servers"))
        built = qnjax.evaluate(qnjax.line(mean, scv, arrival_scv=2, servers=servers), "qna")
        assert_allclose(wait[order], built.wait, rtol=1e-12)
    moved = LINE.replace({"order": ["切断 d", "a", "b.c"]})
    assert moved.to_dict()["classes"]["jobs"]["route"] == ["切断 d", "a", "b.c"]
    assert qnjax.evaluate(moved, "qna")["stations.b.c.wait"] == pytest.approx(traced[4, 1])


@pytest.mark.parametrize(
    ("network", "changes", "message"),
    [
        (SHOP, {"stations.sow.speed": 1}, "did you mean 'stations.saw.speed'"),
        (SHOP, {"classes.bracket.route.0.service.mean": 1}, "no service of its own"),
        (SHOP, {"stations.saw.speed": "fast"}, "should be a number"),
        (SHOP, {"stations.saw.speed": [1, 2]}, "takes one number"),
        (SHOP, {"stations.saw.speed": 1, "stations.*.speed": 2}, "same parameter"),
        (SHOP, {"order": ["saw"]}, "not a line"),
        (LINE, {"order": ["a", "a", "b.c"]}, "once"),
    ],
)
def test_bad_changes(network, changes, message):
    with pytest.raises(qnjax.InputError, match=message):
        network.replace(changes)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("stations.saw.serverz", 2, "stations.saw.serverz: unknown key; did you mean 'servers'"),
        ("classes.bracket.route.1.service.men", 2, "route.1.service.men: unknown key; did you mean 'mean'"),
        ("classes.bracket.route.0", "sow", "route.0: unknown station 'sow'; did you mean 'saw'"),
        ("stations.saw.service.mean", -1, "service.mean: should be greater than or equal to 0, not -1"),
        ("stations.saw.service.scv", float("nan"), "service.scv: should be a finite number"),
        ("stations.saw.speed", "2", "speed: should be a number, not '2'"),
        ("stations.saw.servers", True, "servers: should be a number above 0"),
        ("stations.saw.service.rate", 2, "give mean or rate, not both"),
        ("stations.saw.service.law", "exponential", "has SCV 1, not 0.5"),
        ("stations.saw.buffer", 5, "does not model finite buffers"),
        ("stations.paint.service", None, "route.3: this visit to 'paint' has no service time"),
        ("classes.repair.routing.saw.paint", 0.4, "routing.saw: the row sums to 1.1"),
        ("classes.repair.routing", {"saw": {"drill": 1}, "drill": {"saw": 1}}, "no way out: jobs at 'saw', 'drill'"),
        ("classes.bracket.route.1.rework", {"to": 3, "probability": 0.1}, "rework.to: rework goes back"),
        ("classes.hinge.route", [], "at least one step"),
        ("format", 2, "reads format 1, not 2"),
    ],
)
def test_bad_models(place, value, message):
    document = copy.deepcopy(SHOP.to_dict())
    *parents, last = (int(key) if key.isdigit() else key for key in place.split("."))
    table = document
    for key in parents:
        table = table[key]
    table[last] = value
    with pytest.raises(qnjax.InputError) as error:
        qnjax.from_dict(document)
    assert message in str(error.value)


def test_unknown_metrics_methods_and_options():
    result = qnjax.evaluate(SHOP, "qna")
    for path, hint in {
        "stations.saw.wiat": "'wait'",
        "stations.sow.wait": "'saw'",
        "sojourn": "network.sojourn",
    }.items():
        with pytest.raises(qnjax.InputError, match=hint):
            result[path]
    with pytest.raises(qnjax.InputError, match="did you mean 'qna'"):
        qnjax.evaluate(SHOP, "QNA")
    with pytest.raises(qnjax.InputError, match="service_scv_floor"):
        qnjax.get_method("qna", scv_floor=0.2)


def test_a_notebook_shows_names_as_text():
    page = qnjax.evaluate(qnjax.line([0.5], names=["<b>"]), "jackson")._repr_html_()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
