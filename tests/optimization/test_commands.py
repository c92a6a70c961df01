import io
import json
from pathlib import Path

import pandas as pd
import pytest

import qnjax
from qnjax.files.studies.optimization import QuestionFile
from qnjax.files.studies.study import open_study

SWEEPS = Path(__file__).parents[2] / "sweeps"


@pytest.fixture
def model(tmp_path):
    qnjax.save(qnjax.line([1.0, 4.0]), tmp_path / "line.toml")
    return tmp_path / "line.toml"


def test_optimize_writes_and_verifies_a_design(cli, model, tmp_path):
    flags = ["--vary", "speed", "--budget", 8, "--method", "jackson", "--out", tmp_path / "best.json"]
    run = cli("optimize", model, *flags, "--verify", "--precision", 0.1, "--format", "json")
    answer = json.loads(run.out)
    assert run.code == 0 and answer["status"] == "ok" and answer["given"]["status"] == "unstable"
    assert answer["design"] == pytest.approx({"stations.s1.speed": 2, "stations.s2.speed": 6})
    assert answer["constraints"][0]["shadow_price"] == pytest.approx(-1)
    assert qnjax.load(tmp_path / "best.json")["stations.s2.speed"] == answer["design"]["stations.s2.speed"]
    given, best = answer["verify"]
    assert given["simulated"] is None and abs(best["simulated"] - 3) < 2 * best["half_width"]


def test_flags_override_a_study(cli, model, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        'model = "line.toml"\nmethod = "jackson"\n[optimize]\ntarget = 1\n'
        "[optimize.vary]\nspeed = {}\nstations.s1.speed = { from = 2.5 }\n"
    )
    run = cli("optimize", study, "--budget", 8, "--format", "csv")
    table = pd.read_csv(io.StringIO(run.out), index_col="path")
    assert list(table["best"][:2]) == pytest.approx([2.5, 5.5])
    shown = cli("optimize", model, "--vary", "speed=:5.5", "--budget", 8, "--method", "jackson").out
    assert "shadow_price" in shown and " 2.5" in shown


def test_a_precedence_adds_to_those_of_a_study(cli):
    run = cli("order", SWEEPS / "finishing_order.toml", "--before", "deburr > drill")
    assert run.code == 2 and "circle" in run.err


def test_order_and_sensitivity_of_a_study(cli, tmp_path):
    run = cli(
        "order", SWEEPS / "finishing_order.toml", "--method", "qna", "--format", "json", "--out", tmp_path / "o.toml"
    )
    answer = json.loads(run.out)
    assert answer["proven_optimal"] and answer["order"][0] == "unload" and answer["order"][-1] == "pack"
    assert answer["network"]["sojourn"] < answer["given"]["value"] < answer["worst"]["value"]
    assert list(qnjax.load(tmp_path / "o.toml")["order"]) == answer["order"]
    run = cli("sensitivity", SWEEPS / "depot_sensitivity.toml", "--method", "qna", "--format", "json", "--top", 1)
    assert [row["parameter"] for row in json.loads(run.out)["sensitivities"]] == ["stations.bench.speed"]


@pytest.mark.parametrize(
    "study", [*sorted(SWEEPS.glob("depot_*.toml")), SWEEPS / "finishing_order.toml"], ids=lambda p: p.stem
)
def test_each_study_asks_one_question(study):
    spec = open_study(study, QuestionFile).spec
    assert sum(bool(spec.arguments(table)) for table in ("sensitivity", "optimize", "order")) == 1


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("optimize --vary speed --budget 4", 1, "the least is 5.00001"),
        ("optimize --budget 9", 2, "say what may change"),
        ("optimize --vary speed", 2, "give a budget"),
        ("optimize --vary speed=1 --budget 9", 2, "LOW:HIGH"),
        ("optimize --vary speed --budgets 1:2", 2, "FROM:TO:POINTS"),
        ("optimize --vary speed --budgets 6,7 --verify", 2, "many designs"),
        ("optimize --vary speed --budget 9 --out nowhere/x.toml", 2, "no folder"),
        ("optimize --vary speed --budget 9 --out MODEL", 2, "this is the input"),
        ("order", 1, "unstable"),
        ("order --fix s1=x", 2, "a position"),
    ],
)
def test_failures(cli, model, arguments, code, message):
    command, *flags = (model if word == "MODEL" else word for word in arguments.split())
    run = cli(command, model, *flags, "--method", "jackson")
    assert (run.code, run.out) == (code, "") and message in run.err


def test_only_a_line_has_an_order(cli):
    run = cli("order", SWEEPS / "depot.toml")
    assert run.code == 2 and "not a line" in run.err and "more than one way" in run.err


def test_sensitivities_are_saved_whole(cli, model, tmp_path):
    flags = ["--set", "load=0.5", "--method", "jackson", "--out"]
    assert cli("sensitivity", model, *flags, tmp_path / "slopes.csv").code == 0
    assert set(pd.read_csv(tmp_path / "slopes.csv")["parameter"]) == set(qnjax.load(model).paths())
    printed = cli("sensitivity", model, *flags, tmp_path / "slopes.json", "--format", "json").out
    assert json.loads((tmp_path / "slopes.json").read_text()) == json.loads(printed)


@pytest.mark.parametrize("command", ["sensitivity", "optimize --vary speed --budget 9", "order", "sweep"])
def test_no_command_replaces_what_it_read_or_drops_a_sheet(cli, tmp_path, command):
    qnjax.save(qnjax.line([0.5, 0.4]), tmp_path / "tables")
    study = {"model": "tables"} | ({"grid": {"load": [0.5]}} if command == "sweep" else {})
    (tmp_path / "study.json").write_text(json.dumps(study))
    pd.DataFrame({"mine": [1]}).to_excel(tmp_path / "mine.xlsx", sheet_name="Notes")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    name, *flags = command.split()
    for out in ("study.json", "tables", "tables/stations.csv", "mine.xlsx"):
        run = cli(name, tmp_path / "study.json", *flags, "--method", "jackson", "--out", tmp_path / out)
        assert (run.code, run.out) == (2, ""), out
    assert {file: file.read_bytes() for file in tmp_path.rglob("*.*")} == before
