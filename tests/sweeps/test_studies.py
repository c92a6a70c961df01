import io
import json

import numpy as np
import pandas as pd
import pytest

import qnjax
from qnjax.cli import sweep_output
from qnjax.files.studies.study import open_study
from qnjax.files.studies.sweeps import SweepFile, sweep_study

GRID = """
metrics = ["network.sojourn", "network.cost"]
[grid]
load = { from = 0.1, to = 1.2, step = 0.01 }
stations.s1.speed = [1, 2, 3]
"""


@pytest.fixture
def study(tmp_path, line):
    qnjax.save(line, tmp_path / "line.toml")

    def write(text):
        (tmp_path / "study.toml").write_text(f'model = "line.toml"\nmethod = "qna"\n{text}')
        return tmp_path / "study.toml"

    return write


@pytest.fixture(scope="module")
def table(line):
    space = qnjax.grid({"load": np.arange(10, 121) / 100, "stations.s1.speed": [1, 2, 3]})
    return qnjax.sweep(line, space, ["network.sojourn", "network.cost"], "qna")


def designs(path):
    opened = open_study(path, SweepFile)
    return opened.spec.space(opened.network, path.parent).to_frame()


def read_csv(source):
    return pd.read_csv(io.StringIO(source) if isinstance(source, str) else source)


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ("0.5", [0.5]),
        ('[1, "inf"]', [1, np.inf]),
        ("{ from = 0.5, to = 0.95, points = 46 }", [k / 100 for k in range(50, 96)]),
        ("{ from = 0, to = 1, points = 4 }", [0, 1 / 3, 2 / 3, 1]),
        ("{ from = 0.1, to = 0.75, step = 0.2 }", [0.1, 0.3, 0.5, 0.7]),
        ("{ from = 0.3, to = 0.1, step = -0.1 }", [0.3, 0.2, 0.1]),
        ("{ from = 1, to = 4 }", [1, 2, 3, 4]),
        ("{ from = 2, to = 9, points = 1 }", [2]),
        ('{ from = 0.1, to = 100, points = 4, spacing = "log" }', [0.1, 1, 10, 100]),
    ],
)
@pytest.mark.parametrize("key", ["stations.s1.servers", '"stations.s1.servers"'])
def test_the_forms_of_an_axis(study, key, axis, values):
    assert designs(study(f"[grid]\n{key} = {axis}")).to_dict("list") == {"stations.s1.servers": values}


@pytest.mark.parametrize(
    ("axis", "count"),
    [
        ('"all"', 6),
        ("{ samples = 11, seed = 2 }", 11),
        ('["s2", "s1", "s3"]', 1),
        ('[["s2", "s1", "s3"], "s3 > s2 > s1"]', 2),
    ],
)
def test_the_forms_of_orders(study, axis, count):
    assert len(designs(study(f"[grid]\norder = {axis}"))) == count


def test_sources_of_designs_multiply(study, tmp_path):
    (tmp_path / "designs.csv").write_text("Stations.S1.Speed\n1\n2\n")
    text = """designs = "designs.csv"
        grid.load = [0.5, 0.6]
        zip = { stations.s2.speed = [1, 2, 3], stations.s2.cost = { from = 4, to = 6 } }
        sobol = { samples = 4, seed = 5, bounds = { stations.s3.speed = [1, 2] } }
        random = { samples = 5, bounds = { stations.s3.servers = { from = 1, to = 3, whole = true } } }"""
    expected = qnjax.product(
        qnjax.grid({"stations.s1.speed": [1.0, 2.0]}),
        pd.DataFrame({"stations.s2.speed": [1, 2, 3], "stations.s2.cost": [4, 5, 6]}),
        qnjax.sobol({"stations.s3.speed": (1, 2)}, 4, seed=5),
        qnjax.random({"stations.s3.servers": range(1, 4)}, 5),
        qnjax.grid({"load": [0.5, 0.6]}),
    )
    pd.testing.assert_frame_equal(designs(study(text)), expected.to_frame())


def test_every_output_holds_the_whole_table(study, cli, table, tmp_path, monkeypatch):
    monkeypatch.setattr(sweep_output, "_CELLS_AT_ONCE", 100)
    path, texts = study(GRID), table.astype({"status": str})
    pd.testing.assert_frame_equal(sweep_study(path), table)
    pd.testing.assert_frame_equal(read_csv(cli("sweep", path, "--format", "csv").out), texts, check_dtype=False)
    rows = json.loads(cli("sweep", path, "--format", "json").out, parse_constant=pytest.fail)
    pd.testing.assert_frame_equal(pd.DataFrame(rows), texts.replace(np.inf, np.nan), check_dtype=False)
    for name, read in (("t.csv", read_csv), ("t.parquet", pd.read_parquet), ("folder", pd.read_parquet)):
        assert cli("sweep", path, "--out", tmp_path / name).code == 0
        pd.testing.assert_frame_equal(read(tmp_path / name).astype({"status": str}), texts, check_dtype=False)


def test_a_long_table_shows_its_ends_and_counts(study, cli, table):
    done, counts = cli("sweep", study(GRID)), table.status.value_counts()
    assert len(done.out.splitlines()) < 30
    assert f"333 designs ({counts['ok']} ok, {counts['unstable']} unstable)" in done.out


def test_flags_change_the_model_and_method(study, cli):
    flags = "--method", "jackson", "--set", "stations.s3.speed=2", "--metric", "network.sojourn", "--float32"
    (row,) = json.loads(cli("sweep", study("grid.load = 0.9"), *flags, "--format", "json").out)
    assert row == {"load": 0.9, "network.sojourn": pytest.approx(1.5 + 9 + 1 / 3, 1e-5), "status": "ok"}


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ('where = "network.cost < 7.5"\nbest = { count = 4, maximize = "network.sojourn" }', ()),
        ('best.maximize = "network.sojourn"', ("--best", 4, "--where", "network.cost < 7.5")),
        ('summary.by = "load"', ("--best", 4, "--where", "network.cost < 7.5", "--maximize", "network.sojourn")),
    ],
)
def test_the_best_from_a_study_or_flags(study, cli, table, text, flags):
    kept = table[(table.status == "ok") & (table["network.cost"] < 7.5)]
    found = read_csv(cli("sweep", study(text + GRID), *flags, "--format", "csv").out)
    assert list(found.design) == list(kept.nlargest(4, "network.sojourn").index)


def test_fronts_summaries_and_second_opinions(study, cli, table):
    def run(*flags):
        return read_csv(cli("sweep", study(GRID), *flags, "--format", "csv").out)

    assert list(run("--pareto").design) == [2, 1, 0]
    assert list(run("--summary-by", "stations.s1.speed").designs) == [111] * 3
    best = run("--best", 1, "--reevaluate", "jackson")
    assert best["jackson.network.sojourn"][0] == pytest.approx(sum(1 / (1 / m - 1 / 9) for m in (0.2, 0.9, 0.5)))


def test_nothing_kept_is_exit_1(study, cli):
    done = cli("sweep", study(GRID), "--where", "network.cost < 0", "--format", "json")
    assert (done.code, json.loads(done.out)) == (1, [])
    assert "no design is ok and meets the conditions" in done.err


@pytest.mark.parametrize(("method", "total", "said"), [("spectral", 10**4, 1), ("spectral", 10, 0), ("qna", 10**4, 0)])
def test_a_long_costly_sweep_points_to_screening_once(capsys, monkeypatch, method, total, said):
    clock = [0.0]
    monkeypatch.setattr("qnjax.progress.time.monotonic", lambda: clock[0])
    with sweep_output.progress(method) as report:
        for done in range(1, 6):
            clock[0] = 60.0 + done  # a minute of compiling does not count
            report(done, total)
    assert capsys.readouterr().err.count("--best or --pareto is quicker") == said


HUGE = "\n".join(f"grid.stations.s{k}.speed = {{ from = 1, to = 2, points = 100000 }}" for k in (1, 2, 3))


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("", (), "a sweep needs designs"),
        ("gird.load = 1", (), "gird: unknown key; did you mean 'grid'"),
        ("grid.lod = 1", (), "grid.lod: unknown path; did you mean 'load'"),
        ("grid.load = []", (), "grid.load: an axis needs at least one value"),
        ("grid.load = [true]", (), "grid.load: should be numbers"),
        ("grid.load = { from = 0.1, to = 1, pionts = 3 }", (), "grid.load.pionts: unknown key; did you mean 'points'"),
        ("grid.load = { from = 0.1, to = 1 }", (), "give points or step"),
        ("grid.load = { from = 0.1, to = 1, step = 0 }", (), "does not lead from"),
        ("grid.load = { from = 0.1, to = 1, step = 1e-300 }", (), "at most 10,000,000 points"),
        ("grid.load = { from = 0, to = 1, points = 3, spacing = 'log' }", (), "ends above 0"),
        ("grid.order = ['s1 > s2 > s4']", (), "grid.order: 's4' is not a station"),
        ("zip = { load = [1, 2], stations.s1.speed = [1] }", (), "load has 2, stations.s1.speed has 1"),
        ("sobol = { samples = 4, bounds.load = [2, 1] }", (), "sobol.bounds.load: the lower bound comes first"),
        ("designs = 'none.csv'", (), "none.csv"),
        ("grid.load = 1\nbest = {}\nsummary = {}", (), "only one of"),
        ("grid.load = 1", ("--best", 1, "--pareto"), "only one of"),
        ("grid.load = 1", ("--reevaluate", "simulate"), "did you mean 'simulation'"),
        ("grid.load = 1", ("--out", "nowhere/t.csv"), "there is no folder"),
        ("grid.load = 1", ("--best", 1, "--out", "folder"), "name a .csv"),
        ("grid.load = 1", ("--set", "load=0.5"), "load: the study varies this path"),
        ("grid.load = 1", ("--out", "line.toml"), "would replace its input"),
        (HUGE, (), "over half of this machine's memory"),
        (HUGE, ("--best", 1), "too many to go through"),
        (HUGE, ("--out", "t.xlsx"), "a sheet holds"),
    ],
)
def test_bad_studies_are_exit_2(study, cli, tmp_path, monkeypatch, text, flags, words):
    monkeypatch.chdir(tmp_path)
    done = cli("sweep", study(text), *flags)
    assert (done.code, done.out) == (2, "")
    assert words in done.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["line.toml", "study.toml"]
