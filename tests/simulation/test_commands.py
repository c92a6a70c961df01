import io
import json

import pandas as pd
import pytest

import qnjax
from qnjax.methods.registry import METHODS
from qnjax.simulation import compare

MODEL = {
    "stations": {"=saw": {"service": {"mean": 0.3}}},
    "classes": {"c": {"arrival": {"rate": 1}, "route": [{"station": "=saw", "rework": {"to": 0, "probability": 0.5}}]}},
}


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.setattr(compare, "METHODS", {name: METHODS[name] for name in ("jackson", "qna", "series")})
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "m.json").write_text(json.dumps(MODEL))
    return tmp_path / "m.json"


def test_simulate(cli, model):
    run = cli("simulate", model, "--precision", 0.05, "--seed", 3, "--metric", "wait_p90", "--format", "json")
    answer = json.loads(run.out)
    assert (run.code, answer["method"], answer["status"], answer["run"]["seed"]) == (0, "simulation", "ok", 3)
    saw = answer["stations"]["=saw"]
    assert abs(saw["wait"] - 0.45) < 2 * saw["wait_half_width"] < 0.1 * saw["wait"] < 0.1 * saw["wait_p90"]
    assert answer["network"]["sojourn_half_width"] == answer["classes"]["c"]["sojourn_half_width"] > 0
    assert "16 replications" in cli("simulate", model, "--precision", 0.2).out
    table = pd.read_csv(io.StringIO(cli("simulate", model, "--precision", 0.2, "--format", "csv").out))
    assert list(table["scope"]) == ["stations", "classes", "network"]


@pytest.mark.parametrize("command", ["simulate", "compare"])
def test_failures(cli, model, command):
    for arguments, code, words in [
        (["--set", "load=1.2"], 1, "unstable"),
        (["--set", "stations.=saw.servers=1.5"], 2, "m.json: stations.=saw.servers"),
        (["--precision", "5"], 2, "precision"),
        (["--metric", "wiat"], 2, "unknown metric"),
    ]:
        run = cli(command, model, *arguments)
        assert (run.code, run.out) == (code, "") and words in run.err
    run = cli(command, model, "--max-visits", "1e4", "--format", "json")
    assert run.code == 1 and json.loads(run.out)["status"] == "not_converged" and "--max-visits" in run.err


def test_compare(cli, model):
    frame = compare.compare(qnjax.load(model), precision=0.05)
    assert list(frame.columns) == ["simulation", "half_width", "jackson", "qna"]
    assert list(frame.index) == ["stations.=saw.wait", "classes.c.sojourn", "network.sojourn"]
    assert ((frame["simulation"] - frame["jackson"]).abs() < 2 * frame["half_width"]).all()
    assert frame.attrs["error"]["jackson"] < 0.08 and "line" in frame.attrs["not_applicable"]["series"]
    answer = json.loads(cli("compare", model, "--precision", 0.05, "--format", "json").out)
    assert answer["metrics"] == frame.to_dict("index") and answer["error"] == frame.attrs["error"]
    assert "series does not apply" in cli("compare", model, "--precision", 0.2).out
    arguments = ("--precision", 0.2, "--method", "qna", "--method", "qna", "--metric", "stations.*.wait_p95")
    header, row = cli("compare", model, *arguments, "--format", "csv").out.splitlines()
    assert header == "metric,simulation,half_width,qna,qna (2)" and row.startswith("stations.=saw.wait_p95,")


@pytest.mark.parametrize("command", ["simulate", "compare"])
def test_plot(cli, model, command):
    picture = model.with_suffix(".svg")
    assert cli(command, model, "--precision", 0.2, "--plot", picture).code == 0
    assert "=saw" in picture.read_text()


@pytest.mark.parametrize("command", ["simulate", "compare"])
def test_out_holds_what_is_printed(cli, model, command):
    arguments = (command, model, "--precision", 0.1, "--out")
    run = cli(*arguments, model.with_name("out.json"), "--format", "json")
    assert json.loads(model.with_name("out.json").read_text()) == json.loads(run.out)
    run = cli(*arguments, model.with_name("out.csv"), "--format", "csv")
    printed = pd.read_csv(io.StringIO(run.out))
    pd.testing.assert_frame_equal(pd.read_csv(model.with_name("out.csv")), printed)
    assert cli(*arguments, model.with_name("out.xlsx")).code == 0
    assert pd.read_excel(model.with_name("out.xlsx")).shape == printed.shape
    assert cli(*arguments, model.with_name("out.doc")).code == 2
