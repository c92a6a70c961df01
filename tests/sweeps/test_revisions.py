"""A folder never holds the numbers of two sets of formulas."""

import dataclasses
import functools
import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import qnjax
from qnjax.errors import InputError, QnjaxWarning
from qnjax.sweeps.spaces.space import as_first_drawn
from qnjax.sweeps.store import folders, manifests, revisions

DESK, LOADS = qnjax.line([1.0]), qnjax.grid({"load": np.linspace(0.1, 0.9, 12)})
FACTOR = [1.0]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(folders, "_designs_per_part", lambda workers: 4)


def scaled(at, scv, factor=1.0):
    return factor * at.mean * at.rho / (1 - at.rho)


def closure(factors):
    return lambda at, scv: scaled(at, scv) * factors.mean()


def from_global(at, scv):
    return scaled(at, scv, FACTOR[0])


def write(folder, rule=None, space=LOADS, **options):
    method = qnjax.QNA(wait=rule) if rule else "qna"
    return qnjax.sweep_to_folder(folder, DESK, space, "network.sojourn", method, **options)


def drop_a_part(folder):
    max(folder.glob("part-*")).unlink()


@pytest.mark.parametrize(
    "make", [lambda x: functools.partial(scaled, factor=x), lambda x: closure(jax.numpy.full(2000, x))]
)
def test_a_rule_is_known_by_what_it_holds(tmp_path, make):
    write(tmp_path, make(1.0))
    with pytest.raises(InputError, match="not the same rules"):
        write(tmp_path, make(1.0 + 1e-9))
    drop_a_part(tmp_path)
    assert write(tmp_path, make(1.0)) == 4


def test_a_rule_that_reads_a_changed_global_is_traced_again(tmp_path, monkeypatch):
    write(tmp_path / "one", from_global)
    monkeypatch.setitem(globals(), "FACTOR", [2.0])
    with pytest.raises(InputError, match="not the same rules"):
        write(tmp_path / "one", from_global)
    write(tmp_path / "two", from_global)
    table = qnjax.read_sweep(tmp_path / "two")
    np.testing.assert_allclose(table["network.sojourn"], 1 + 2 * table.load / (1 - table.load))


def test_a_rule_that_cannot_be_identified_is_not_resumed(tmp_path):
    def hidden(at, scv):
        return jax.pure_callback(lambda rho: rho, at.rho, at.rho)

    write(tmp_path, hidden)
    with pytest.raises(InputError, match="calls back into Python"):
        write(tmp_path, hidden)
    assert len(qnjax.read_sweep(tmp_path)) == 12


def test_the_revision_covers_every_file_of_constants(tmp_path, monkeypatch):
    package = shutil.copytree(Path(qnjax.__file__).parent, tmp_path / "qnjax")
    seen = {revisions.revision()}
    monkeypatch.setattr(qnjax, "__file__", str(package / "__init__.py"))
    assert revisions.revision.__wrapped__() in seen
    files = [*package.glob("methods/**/*.json"), package / "formulas" / "waits.py"]
    for file in files:
        file.write_bytes(file.read_bytes() + b" ")
        seen.add(revisions.revision.__wrapped__())
    assert len(seen) == len(files) + 1 > 2


@pytest.mark.parametrize("where", [None, "network.sojourn < 4"])
def test_another_revision_never_mixes_its_numbers_in(tmp_path, monkeypatch, where):
    """The earlier revision differs only at loads above 0.4, which the first part does not hold."""
    with monkeypatch.context() as patch:
        workers, rule = folders.Workers, qnjax.QNA(wait=differs_when_busy)
        patch.setattr(manifests, "revision", lambda: "earlier")
        patch.setattr(folders, "Workers", lambda job, *rest: workers(dataclasses.replace(job, method=rule), *rest))
        write(tmp_path, where=where)
    table = qnjax.read_sweep(tmp_path)
    with pytest.warns(QnjaxWarning, match="it is complete, and stays as it is"):
        assert write(tmp_path, where=where) == 0
    pd.testing.assert_frame_equal(qnjax.read_sweep(tmp_path), table)
    drop_a_part(tmp_path)
    with pytest.raises(InputError, match="gives other numbers"):
        write(tmp_path, where=where)


def differs_when_busy(at, scv):
    return scaled(at, scv, 1 + 0.01 * (at.rho > 0.4))


def test_another_revision_with_the_same_numbers_takes_over(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(manifests, "revision", lambda: "earlier")
        write(tmp_path)
    drop_a_part(tmp_path)
    assert write(tmp_path) == 4
    manifest = json.loads((tmp_path / "_manifest.json").read_text())
    assert (manifest["study"]["revision"], manifest["revision"]) == ("earlier", revisions.revision())


def zipped_samples():
    bounds = {"load": (0.1, 0.9)}, {"stations.s1.speed": (1, 2)}, {"stations.s1.cost": (1, 2)}
    return [qnjax.sobol(one, 256, seed=k // 2) for k, one in enumerate(bounds)]


def test_zipped_sobol_samples_fill_their_box():
    first, second, third = zipped_samples()
    for space in (qnjax.zipped(first, second, third), qnjax.zipped(first, qnjax.zipped(second, third))):
        points = space.to_frame()
        counts, _ = np.histogramdd(points.to_numpy(), 4, [(0.1, 0.9), (1, 2), (1, 2)])
        assert (counts == 4).all()
        assert points["load"].equals(first.to_frame()["load"])


def test_a_folder_begun_on_a_diagonal_keeps_its_designs(tmp_path):
    space = qnjax.zipped(*(qnjax.sobol({path: (0.1, 0.9)}, 8) for path in ("load", "stations.s1.speed")))
    write(tmp_path, space=as_first_drawn(space))
    drop_a_part(tmp_path)
    with pytest.warns(QnjaxWarning, match="move in step"):
        assert write(tmp_path, space=space) == 4
    table = qnjax.read_sweep(tmp_path)
    assert table["load"].equals(table["stations.s1.speed"])
