import csv
import errno
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from qnjax.atomic import check_writable, replacing
from qnjax.errors import InputError
from qnjax.files.tables.reader import read_table
from qnjax.files.tables.writer import check_table_path, csv_text, write_table
from qnjax.files.text import read_text

NAMES = ["=1+1", "+a", "-b", "@c", "'=d", "'e", 'f;=g,"h"', "#N/A", "007"]


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_tables_come_back_exactly(tmp_path, suffix):
    numbers = np.array([0.1 + 0.2, -1e-300, np.inf, -np.inf, np.nan, *np.random.default_rng(0).normal(size=4)])
    frame = pd.DataFrame({"=x": numbers, "status": pd.Categorical(NAMES), "order": [("=a", "b")] * 9})
    write_table(frame, tmp_path / f"t{suffix}")
    table = read_table(tmp_path / f"t{suffix}")
    assert table.columns == ("=x", "status", "order")
    np.testing.assert_array_equal(table.numbers("=x", optional=True, infinite=True), numbers)
    assert list(table.texts("status")) == NAMES
    assert set(table.texts("order")) == {"=a > b"}


def test_names_are_never_formulas(tmp_path):
    frame = pd.DataFrame({"=name": NAMES, "value": -1.5})
    rows = list(csv.reader(io.StringIO(csv_text(frame))))
    assert not any(name.startswith(tuple("=+-@")) for name, _ in rows)
    assert rows[1] == ["'=1+1", "-1.5"]
    write_table(frame, tmp_path / "t.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in ["=name", *NAMES]]


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("old")
    with pytest.raises(InputError, match=r"t\.csv: cannot write it: disk full"), replacing(path) as temporary:
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, "disk full")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_new_file_has_the_usual_permissions_and_an_old_one_keeps_its_own(tmp_path):
    (tmp_path / "plain").touch()
    (tmp_path / "private").touch(0o600)
    for name in ("new", "private"):
        with replacing(tmp_path / name) as temporary:
            temporary.write_text("x")
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert (tmp_path / "private").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("check", "message"),
    [
        (lambda folder: check_writable(folder / "no" / "t.csv"), "no folder"),
        (check_writable, "is a folder"),
        (lambda folder: check_table_path(folder / "t.txt"), "must end in"),
        (lambda folder: check_table_path(folder / "t.xlsx", rows=2_000_000), "use .parquet"),
        (lambda folder: write_table(pd.DataFrame({"a": ["\x01"]}), folder / "t.xlsx"), "control character"),
        (lambda folder: read_text(folder / "t.toml"), "no such file"),
        (read_text, "is a folder"),
    ],
)
def test_bad_paths(tmp_path, check, message):
    with pytest.raises(InputError, match=message):
        check(tmp_path)
    assert not list(tmp_path.iterdir())
