import errno
import functools
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import qnjax
from qnjax.errors import InputError, QnjaxWarning
from qnjax.sweeps.store import folders
from qnjax.sweeps.store.folders import read_sweep, sweep_to_folder
from qnjax.sweeps.store.parquet import Coded, Runs, encode

STORED = Path(__file__).parent / "format_1"
same = functools.partial(pd.testing.assert_frame_equal, check_exact=True, check_index_type=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != ".lock"}


def parts(folder):
    return sorted(folder.glob("part-*"))


@pytest.fixture
def folder(tmp_path, case):
    assert sweep_to_folder(tmp_path / "out", *case.question) == len(case.table)
    assert len(parts(tmp_path / "out")) > 3
    return tmp_path / "out"


@pytest.mark.parametrize("rows", [0, 1, 7, 8, 1_001])
@pytest.mark.parametrize("distinct", [1, 256, 257, 70_000])
def test_arrow_reads_what_the_encoder_writes(rows, distinct):
    rng = np.random.default_rng(rows)
    values, codes = rng.normal(size=distinct), rng.integers(distinct, size=rows)
    plain, names, lists = rng.normal(size=rows).astype(np.float32), ["é", "", "a > b"], rng.integers(3, size=(rows, 5))
    run = (np.arange(rows) + 90) // 100
    runs = Runs(codes[: len(set(run))], 100, int((run == 0).sum()), int((run == run[-1:]).sum()))
    columns = {f"plain {k}": [plain[:3], plain[3:]] for k in range(16)}
    columns |= {"coded": Coded(values, codes), "runs": Coded(values, runs), "lists": Coded(names, lists)}
    columns["texts"] = Coded(names, lists[:, 0], categorical=True)
    read = pq.read_table(pa.BufferReader(encode(columns, rows))).to_pydict()
    texts = np.array(names)[lists]
    expected = dict.fromkeys(columns, plain) | {"coded": values[codes], "runs": values[codes[run]]}
    assert read == {name: v.tolist() for name, v in (expected | {"lists": texts, "texts": texts[:, 0]}).items()}


def test_pandas_opens_the_table_in_design_order(folder, case):
    same(pd.read_parquet(folder), case.table)
    same(read_sweep(folder), case.table)
    same(read_sweep(folder, ["status", "network.cost"]), case.table[["status", "network.cost"]])


@pytest.mark.parametrize("where", ["classes.jobs.throughput > 1.1", "network.cost < 0"])
def test_a_filtered_folder_keeps_the_designs_numbers(tmp_path, case, where):
    sweep_to_folder(tmp_path, *case.question, where=where)
    expected = qnjax.sweep(*case.question, where=where)
    same(read_sweep(tmp_path), expected)
    assert list(pd.read_parquet(tmp_path).design) == list(expected.index)


def test_orders_and_samples_are_stored(tmp_path, line):
    space = qnjax.orders(line) * qnjax.random({"load": (0.5, 1.1), "stations.s1.servers": range(1, 3)}, 5)
    sweep_to_folder(tmp_path / "all", line, space, None, "qna", dtype="float32")
    same(read_sweep(tmp_path / "all"), qnjax.sweep(line, space, None, "qna", dtype="float32"))
    sweep_to_folder(
        tmp_path / "two", line, pd.DataFrame({"order": [("s2", "s1", "s3"), "s3"]}), "network.sojourn", "qna"
    )
    assert read_sweep(tmp_path / "two")[["order", "status"]].values.tolist() == [
        ["s2 > s1 > s3", "ok"],
        ["s3", "invalid"],
    ]


def test_only_damaged_and_missing_parts_are_redone(folder, case):
    whole, (first, second, third, *_) = contents(folder), parts(folder)
    assert sweep_to_folder(folder, *case.question) == 0
    content = bytearray(first.read_bytes())
    content[len(content) // 2] ^= 1
    first.write_bytes(content)
    second.write_bytes(third.read_bytes())
    third.unlink()
    (folder / ".qnjax-left-by-a-kill.parquet").write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"3 of \d+ parts are missing or damaged"):
        read_sweep(folder)
    with pytest.warns(QnjaxWarning, match=first.name):
        redone = sweep_to_folder(folder, *case.question)
    assert redone == 3 * json.loads(whole["_manifest.json"])["designs_per_part"]
    assert contents(folder) == whole


def test_a_folder_resumes_under_other_chunk_sizes(folder, case, small_chunks):
    parts(folder)[1].unlink()
    sweep_to_folder(folder, *case.question)
    same(read_sweep(folder), case.table)


def test_a_full_disk_loses_nothing(tmp_path, folder, case, monkeypatch):
    write, out = Path.write_bytes, tmp_path / "small disk"

    def write_until_full(path, content):
        if len(parts(out)) < 2:
            return write(path, content)
        write(path, content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_until_full)
        with pytest.raises(InputError, match="No space left on device; the finished parts are kept"):
            sweep_to_folder(out, *case.question)
    assert len(contents(out)) == 3
    assert 0 < sweep_to_folder(out, *case.question) < len(case.table)
    assert contents(out) == contents(folder)


def test_a_sweep_too_large_for_the_disk_is_refused_at_once(tmp_path, line):
    space = qnjax.grid({f"stations.s{k}.speed": np.linspace(1, 2, 500_000) for k in (1, 2, 3)})
    with pytest.raises(InputError, match="the disk has"):
        sweep_to_folder(tmp_path / "out", line, space, None, "qna")
    assert not (tmp_path / "out").exists()


def test_the_folder_of_another_sweep_is_left_untouched(folder, case):
    network, space, metrics, method = case.question
    parts(folder)[0].write_bytes(b"damaged")
    before, shifted = contents(folder), qnjax.grid({p: case.table[p].unique() + 1e-9 for p in space.paths})
    for difference, question, options in (
        ("model", (network.replace({"stations.s3.speed": 1.01}), space, metrics, method), {}),
        ("space", (network, shifted, metrics, method), {}),
        ("metrics", (network, space, metrics[:2], method), {}),
        ("method", (network, space, metrics, qnjax.QNA(service_scv_floor=0.123)), {}),
        ("precision", case.question, {"dtype": "float32"}),
        ("filters", case.question, {"where": "network.cost < 9"}),
    ):
        with pytest.raises(InputError, match=rf"a different sweep \(not the same {difference}\)"):
            sweep_to_folder(folder, *question, **options)
    with filelock.FileLock(folder / ".lock"), pytest.raises(InputError, match="another run"):
        sweep_to_folder(folder, *case.question)
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:50], "damaged"),
        (lambda text: text.replace('"format": 1', '"format": 2', 1), "needs a newer qnjax"),
        (lambda text: text.replace('"designs_per_part": ', '"designs_per_part": 1'), "edited"),
        (lambda text: text.replace('"designs": ', '"designs": 1', 1), "edited"),
    ],
)
def test_a_manifest_that_cannot_be_trusted_is_refused(folder, case, change, words):
    (folder / "_manifest.json").write_text(change((folder / "_manifest.json").read_text()))
    before = contents(folder)
    with pytest.raises(InputError, match=words):
        sweep_to_folder(folder, *case.question)
    assert contents(folder) == before


def test_other_peoples_files_are_left_untouched(tmp_path, case):
    (tmp_path / "notes").write_text("mine")
    for target, words in ((tmp_path, "not a sweep's"), (tmp_path / "notes", "this is a file")):
        with pytest.raises(InputError, match=words):
            sweep_to_folder(target, *case.question)
    assert [path.name for path in tmp_path.iterdir()] == ["notes"]


def test_another_release_goes_on_only_if_its_numbers_agree(folder, case, monkeypatch):
    monkeypatch.setattr(folders, "__version__", "99.0")
    parts(folder)[1].unlink()
    with monkeypatch.context() as patch:
        workers, other = (
            folders.Workers,
            folders.make_job(case.question[0].replace({"stations.s3.speed": 1.1}), *case.question[1:]),
        )
        patch.setattr(folders, "Workers", lambda job, *arguments: workers(other, *arguments))
        with pytest.raises(InputError, match="gives other numbers"):
            sweep_to_folder(folder, *case.question)
    sweep_to_folder(folder, *case.question)
    same(read_sweep(folder), case.table)


def test_format_1_opens_and_resumes(tmp_path, cli):
    """These files were written by qnjax 0.1.0. Never write them again: every later release has to pass as it is."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    results, arguments = tmp_path / "results", ("sweep", tmp_path / "study.toml", "--format", "json", "--out")
    for evaluated in (0, 2):
        done = cli(*arguments, results)
        assert (done.code, json.loads(done.out)["evaluated"]) == (0, evaluated)
        for table in (read_sweep(results), pd.read_parquet(results)):
            assert table.iloc[:, :2].values.tolist() == [
                [load, speed] for load in (0.5, 0.75, 1.25) for speed in (1, 2)
            ]
            np.testing.assert_allclose(table["network.sojourn"], [2, 1, 4, 2, np.inf, np.inf])
            assert list(table.status) == ["ok"] * 4 + ["unstable"] * 2
        parts(results)[-1].unlink()


def test_a_sweep_killed_at_random_moments_resumes_to_the_same_bytes(tmp_path, line):
    qnjax.save(line, tmp_path / "line.toml")
    (tmp_path / "study.toml").write_text(
        'model = "line.toml"\nmethod = "qna"\nmetrics = "network.sojourn"\n[grid]\n'
        "load = { from = 0.1, to = 1.1, points = 1999 }\nstations.s1.speed = { from = 1, to = 2, points = 2003 }"
    )
    out, rng = tmp_path / "killed", random.Random(0)
    command = [sys.executable, "-m", "qnjax", "sweep", tmp_path / "study.toml", "--out"]
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    subprocess.run([*command, tmp_path / "unbroken"], check=True, env=environment, capture_output=True)
    total = len(parts(tmp_path / "unbroken"))
    for _ in range(2):
        wanted = len(parts(out)) + rng.randint(1, total // 8)
        with subprocess.Popen([*command, out], env=environment) as run:
            while len(parts(out)) < wanted and run.poll() is None:
                time.sleep(0.001)
            time.sleep(rng.uniform(0, 0.003))
            run.send_signal(signal.SIGKILL)
        assert run.returncode == -signal.SIGKILL
    assert 0 < len(parts(out)) < total
    subprocess.run([*command, out], check=True, env=environment, capture_output=True)
    assert contents(out) == contents(tmp_path / "unbroken")
