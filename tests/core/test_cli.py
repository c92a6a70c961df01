"""`qnjax evaluate`, `example` and `--help`, and the studies that ship with the project."""

import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import qnjax

ROOT = Path(__file__).parents[2]
SHOP = ROOT / "qnjax" / "examples" / "shop.toml"


def test_the_table_marks_the_bottleneck(cli):
    run = cli("evaluate", SHOP, "--method", "qna")
    assert run.code == 0
    assert [line.split()[0] for line in run.out.splitlines() if "bottleneck" in line] == ["paint"]


def test_json_and_csv_hold_what_python_gives(cli):
    arguments = ("evaluate", SHOP, "--method", "qna", "--set", "stations.saw.servers=3", "--set", "load=0.9")
    result = qnjax.evaluate(qnjax.load(SHOP).replace({"stations.saw.servers": 3, "load": 0.9}), "qna")
    document = json.loads(cli(*arguments, "--format", "json", "--metric", "sojourn_p95").out)
    assert (document["method"], document["status"]) == ("qna", "ok")
    assert document["stations"]["saw"]["wait"] == pytest.approx(float(result["stations.saw.wait"]))
    assert document["classes"]["hinge"]["sojourn_p95"] == pytest.approx(float(result["classes.hinge.sojourn_p95"]))
    table = pd.read_csv(io.StringIO(cli(*arguments, "--format", "csv").out)).set_index("name")
    assert table.loc["network", "sojourn"] == pytest.approx(float(result["network.sojourn"]))


def test_overload_exits_1_with_strict_json(cli):
    run = cli("evaluate", SHOP, "--method", "qna", "--set", "stations.saw.servers=1", "--format", "json")
    document = json.loads(run.out, parse_constant=pytest.fail)
    assert (run.code, document["status"], document["stations"]["saw"]["wait"]) == (1, "unstable", None)
    assert "saw (utilization" in run.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "stations.saw.sped=2"], "shop.toml: stations.saw.sped: unknown path; did you mean"),
        (["--set", "stations.saw.speed=-2"], "stations.saw.speed: should be a number of at least 0"),
        (["--set", "classes.repair.routing.saw.drill=1.5"], "routing.saw.drill: should be less than or equal to 1"),
        (["--set", "load"], "NAME=VALUE"),
        (["--method", "qnaa"], "did you mean 'qna'"),
        (["--method", "qna", "--option", "wait=kbl"], "did you mean 'klb'"),
    ],
)
def test_bad_input_exits_2(cli, arguments, message):
    run = cli("evaluate", SHOP, *arguments)
    assert (run.code, run.out) == (2, "")
    assert message in run.err


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.toml", "[stations\n", "line 1"),
        ("a.json", '{"stations": {"a": {}, "a": {}}}', "given twice"),
        ("a.yaml", "stations: [1\n", "line 2"),
        ("a.toml", "", "empty"),
    ],
)
def test_broken_files_exit_2(cli, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    run = cli("evaluate", tmp_path / name)
    assert run.code == 2
    assert name in run.err
    assert message in run.err


def test_the_example_runs_and_never_overwrites(cli, tmp_path):
    assert cli("example", tmp_path).code == 0
    table = pd.read_csv(io.StringIO(cli("sweep", tmp_path / "load_grid.toml", "--format", "csv").out))
    assert list(table["status"]) == ["ok"] * 30
    (tmp_path / "shop.toml").write_text("mine")
    assert cli("example", tmp_path).code == 2
    assert (tmp_path / "shop.toml").read_text() == "mine"


@pytest.mark.parametrize(("study", "rows"), [("load_grid", 414), ("class_mix", 100), ("line_orders", 40320)])
def test_the_shipped_sweeps_run(cli, tmp_path, study, rows):
    assert cli("sweep", ROOT / "sweeps" / f"{study}.toml", "--out", tmp_path / "table.csv").code == 0
    table = pd.read_csv(tmp_path / "table.csv")
    assert len(table) == rows
    assert set(table["status"]) <= {"ok", "unstable"}


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout


def test_help_imports_no_jax():
    code = (
        "import sys, qnjax.cli\ntry: qnjax.cli.main(['--help'])\nfinally: print({'jax', 'pandas'} & set(sys.modules))"
    )
    assert python(code).splitlines()[-1] == "set()"


def test_every_public_name_imports_and_changes_no_setting_of_jax():
    code = "import jax; before = dict(jax.config.values)\nfrom qnjax import *\n"
    assert python(code + "print(all(jax.config.values[k] == v for k, v in before.items()))") == "True\n"
