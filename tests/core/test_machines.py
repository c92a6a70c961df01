"""The command line on other people's machines: narrow encodings, full disks, damaged caches and containers."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import qnjax
from qnjax import cores
from qnjax.cli import cache

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("machine")
    network = qnjax.from_arrays([1.0, 0.0], [[0, 1], [0.5, 0]], [0.25, 0.25], names=["пила", "drill"])
    qnjax.save(network, folder / "shop.toml")
    return folder


def run(home, *arguments, stdout=subprocess.PIPE, verb="evaluate", model="shop.toml", **variables):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment = kept | {"XDG_CACHE_HOME": str(home), "PYTHONPATH": str(ROOT)} | variables
    command = [sys.executable, "-m", "qnjax", verb, model, "--method", "qna", *arguments]
    return subprocess.run(command, cwd=home, env=environment, stdout=stdout, stderr=subprocess.PIPE, text=True)


def sojourn(finished):
    assert (finished.returncode, finished.stderr) == (0, "")
    return json.loads(finished.stdout)["network"]["sojourn"]


def test_a_name_that_the_terminal_cannot_encode(home):
    finished = run(home, PYTHONIOENCODING="cp1252")
    assert (finished.returncode, finished.stderr) == (0, "") and r"\u043f\u0438\u043b\u0430" in finished.stdout


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_on_standard_output(home):
    with open("/dev/full", "w") as full:
        finished = run(home, "--format", "json", stdout=full)
    assert finished.returncode == 2
    assert finished.stderr == "error: standard output: cannot write it: No space left on device\n"


def test_a_cached_program_takes_new_numbers_and_a_truncated_one_heals(home):
    assert sojourn(run(home, "--format", "json")) == pytest.approx(2.0)
    (entry,) = (home / "qnjax").glob("*-program")
    os.truncate(entry, size := entry.stat().st_size // 2)
    assert sojourn(run(home, "--format", "json")) == pytest.approx(2.0)
    assert entry.stat().st_size > size
    # Another name asks for a program of its own, though to JAX it is the same.
    (home / "twin.toml").write_text((home / "shop.toml").read_text("utf-8").replace("drill", "mill"), "utf-8")
    stored = []
    for speed, expected in ((1, 2.0), (2, 2 / 3)):
        finished = run(home, "--format", "json", "--set", f"stations.*.speed={speed}", model="twin.toml")
        assert sojourn(finished) == pytest.approx(expected)
        stored.append({entry: entry.stat().st_mtime_ns for entry in (home / "qnjax").glob("*-program")})
    assert len(stored[0]) == 2 and stored[0] == stored[1]


def test_a_truncated_entry_of_jax_s_heals(home):
    first = run(home, "--method", "jackson", verb="sensitivity")
    entry = max((home / "qnjax").glob("*-cache"), key=os.path.getsize)
    os.truncate(entry, size := entry.stat().st_size // 2)
    second = run(home, "--method", "jackson", verb="sensitivity")
    assert (second.returncode, second.stderr, second.stdout) == (0, "", first.stdout)
    assert entry.stat().st_size > size


def test_the_cache_keeps_its_newest_entries_within_a_limit(tmp_path):
    for age, name in enumerate(["new-cache", "middle-program", "old-cache", "notes.txt"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1e9 - age, 1e9 - age))
    cache.prune(tmp_path, 250)
    assert sorted(entry.name for entry in tmp_path.iterdir()) == ["middle-program", "new-cache", "notes.txt"]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, math.inf),
        ({"cpu.max": "max 100000\n"}, math.inf),
        ({"cpu.max": "400000 100000\n", "pod/cpu.max": "50000 100000\n", "pod/job/cpu.max": "max 100000\n"}, 0.5),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, math.inf),
        ({"cpu/cpu.cfs_quota_us": "100000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
    ],
)
def test_a_container_limits_the_cores(files, expected, tmp_path, monkeypatch):
    for name, text in (files | {"membership": "0::/pod/job\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    found = cores.quota(tmp_path, tmp_path / "membership")
    monkeypatch.setattr(cores, "quota", lambda: found)
    assert found == expected and (cores.cores() == 1 or found > 1)


@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx"])
def test_evaluate_writes_its_result(suffix, home, cli):
    out = home / f"result.{suffix}"
    assert cli("evaluate", home / "shop.toml", "--method", "qna", "--out", out).code == 0
    if suffix == "json":
        wait = json.loads(out.read_text())["stations"]["пила"]["wait"]
    else:
        wait = (pd.read_csv if suffix == "csv" else pd.read_excel)(out).set_index("name").wait["пила"]
    assert wait == pytest.approx(0.25)


def test_the_table_says_what_its_arrival_scv_is(home, cli):
    assert "felt scv: the SCV of a steady stream" in cli("evaluate", home / "shop.toml", "--method", "qna").out
