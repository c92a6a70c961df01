import contextlib
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
import pytest

import qnjax
from qnjax.errors import InputError
from qnjax.sweeps.job import make_job
from qnjax.sweeps.reduce import selection, summaries
from qnjax.sweeps.reduce.reductions import Best, Summary
from qnjax.sweeps.run.engine import Engine

SHOP = {
    "stations": {"saw": {"servers": 2, "service": {"mean": 1.1, "scv": 0.5}}, "drill": {"service": {"mean": 0.4}}},
    "classes": {
        "bracket": {"arrival": {"rate": 1.0, "scv": 2}, "route": ["saw", "drill", "saw"]},
        "repair": {"arrivals": {"saw": {"rate": 0.1}}, "routing": {"saw": {"drill": 0.7}, "drill": {"saw": 0.2}}},
    },
}


def assert_equals_a_loop(network, table, paths, rtol=1e-10):
    metrics = [column for column in table.columns if column not in (*paths, "status")]
    for row in table.to_dict("records"):
        result = qnjax.evaluate(network.replace({path: row[path] for path in paths}), "qna")
        assert row["status"] == result.status_name
        np.testing.assert_allclose([row[path] for path in metrics], [result[path] for path in metrics], rtol)


def test_a_sweep_equals_a_loop_of_evaluate():
    network = qnjax.from_dict(SHOP)
    sample = qnjax.sobol({"mix.repair": (0, 1), "stations.saw.servers": range(1, 4)}, 4)
    space = sample * qnjax.random({"classes.repair.routing.drill.saw": (0, 1)}, 2) * qnjax.grid({"load": [0.6, 1.1]})
    table = qnjax.sweep(network, space, ["network.sojourn", "stations.*.wait", "classes.repair.sojourn"], "qna")
    metrics = ["network.sojourn", "stations.saw.wait", "stations.drill.wait", "classes.repair.sojourn"]
    assert list(table.columns) == [*space.paths, *metrics, "status"]
    assert set(table.status) == {"ok", "unstable"}
    assert_equals_a_loop(network, table, space.paths)


def test_designs_in_every_chunk_equal_evaluate(line, case):
    assert len(case.table) > 2 * Engine(make_job(*case.question)).chunk
    assert set(case.table.status) == {"ok", "unstable", "invalid"}
    assert_equals_a_loop(line, case.table.iloc[::-5_003], case.space.paths)


def test_orders_equal_lines_built_in_that_order(line):
    table = qnjax.sweep(line, qnjax.orders(line), "network.sojourn", "qna")
    for order, sojourn in zip(table.order, table["network.sojourn"], strict=True):
        means, scvs = ([line[f"stations.{name}.service.{key}"] for name in order] for key in ("mean", "scv"))
        rebuilt = qnjax.line(means, scvs, arrival_scv=1.5)
        assert sojourn == pytest.approx(float(qnjax.evaluate(rebuilt, "qna")["network.sojourn"]), 1e-12)
    listed = qnjax.sweep(line, pd.DataFrame({"order": ["s3 > s2 > s1", "s1 > s1 > s2"]}), "network.sojourn", "qna")
    assert list(listed.status) == ["ok", "invalid"]
    assert listed["network.sojourn"][0] == pytest.approx(table["network.sojourn"].iloc[-1], 1e-12)


def test_bad_designs_leave_the_others_untouched(line, case):
    designs = case.ok[list(case.space.paths)].iloc[:2_000].copy()
    clean = qnjax.sweep(line, designs, case.metrics, "qna")
    spoilt = [3, 500, 501, 1_999]
    designs.iloc[spoilt, 1] = [-1.0, np.nan, np.inf, 50.0]
    table = qnjax.sweep(line, designs, case.metrics, "qna")
    assert list(table.status.iloc[spoilt]) == ["invalid", "invalid", "invalid", "unstable"]
    np.testing.assert_array_equal(table["network.sojourn"].iloc[spoilt], [np.nan, np.nan, np.nan, np.inf])
    pd.testing.assert_frame_equal(*(t.drop(designs.index[spoilt]) for t in (table, clean)), check_exact=True)


@pytest.mark.parametrize("kinds", [None, "rows", "float32", {"stations.s3.cost": int}, {"stations.s3.cost": "Int64"}])
def test_a_table_keeps_the_callers_columns_and_shares_nothing(line, case, kinds):
    designs = case.table[list(case.space.paths)].iloc[::-3].copy()
    if kinds == "rows":
        designs = pd.DataFrame(np.ascontiguousarray(designs), designs.index, designs.columns)
    elif kinds:
        designs = designs.astype(kinds)
    before = designs.copy()
    table = qnjax.sweep(line, designs, case.metrics, "qna")
    assert list(table.columns) == list(case.table.columns)
    pd.testing.assert_frame_equal(table[before.columns], before, check_exact=True)
    if kinds != "float32":
        pd.testing.assert_frame_equal(table[case.metrics], case.table[case.metrics].iloc[::-3], rtol=1e-12)
    table.iloc[0, :4] = 7
    table.index.name = "changed"
    pd.testing.assert_frame_equal(designs, before)
    designs.iloc[1] = 8
    assert list(table.iloc[1, :4]) == list(before.iloc[1])


def test_no_designs_give_no_rows(line, case):
    table = qnjax.sweep(line, case.table[list(case.space.paths)].iloc[:0], case.metrics, "qna")
    assert table.empty
    assert list(table.dtypes) == list(case.table.dtypes)
    for reduction in (Best(2), Summary("stations.s3.cost")):
        assert qnjax.sweep(line, table[list(case.space.paths)], case.metrics, "qna", reduce=reduction).empty


def test_indices_past_two_to_the_31_work_in_float32(line):
    paths = [f"stations.s{k}.speed" for k in (1, 2, 3)]
    space = qnjax.grid({path: np.linspace(1.2, 3, 2_001) for path in paths})
    engine = Engine(make_job(line, space, "network.sojourn", "qna", "float32"))
    for start in (2**31 - 2, 2**32 - 2, space.size - 4):
        (sojourn,), status = engine.run(range(start, start + 4))
        assert sojourn.dtype == np.float32
        digits = np.array([np.unravel_index(k, [2_001] * 3) for k in range(start, start + 4)])
        table = pd.DataFrame(1.2 + digits * 1.8 / 2_000, columns=paths)
        np.testing.assert_allclose(space.to_frame(range(start, start + 4)), table)
        assert not status.any()
        assert_equals_a_loop(line, table.assign(**{"network.sojourn": sojourn, "status": "ok"}), paths, rtol=3e-6)


def test_one_structure_is_traced_once(line):
    traces = []

    @dataclass(frozen=True, kw_only=True)
    class Counting(qnjax.QNA):
        def solve(self, flows):
            traces.append(1)
            return super().solve(flows)

    for speed, count in ((1.0, 3), (2.0, 70_000)):
        designs = pd.DataFrame({"load": np.linspace(0.1, 0.9, count)})
        qnjax.sweep(line.replace({"stations.s1.speed": speed}), designs, "network.sojourn", Counting())
    assert len(traces) == 1


def test_a_sweep_is_in_float64_whatever_jax_is_set_to(case):
    with jax.enable_x64(False):
        pd.testing.assert_frame_equal(qnjax.sweep(*case.question), case.table, check_exact=True)
        assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_programs_lower_for_cuda(dtype):
    space = qnjax.sobol({"load": (0.1, 0.9)}, 8) * qnjax.grid({"classes.repair.routing.drill.saw": [0.1, 0.2]})
    job = make_job(qnjax.from_dict(SHOP), space, None, "qna", dtype, "network.cost < 9")
    engine = Engine(job)

    def lowered(function, *arguments):
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
        assert "callback" not in text
        return text

    results = np.zeros((3, engine.chunk), dtype), np.zeros(engine.chunk, np.int8), job.limits
    with engine.precision():
        text = lowered(engine.program.run_tiles, engine.prepared, engine.feed(range(16)), np.int32(1))
        assert ("xf64>" in text) == (dtype == "float64")
        lowered(lambda *arrays: selection._screen(*arrays, job.tests, ((0, 1),)), *results, np.zeros((1, 2), dtype))
    lowered(lambda *arrays: summaries.fold(*arrays, job.tests, 2), *results, np.zeros(engine.chunk, np.int32))


@pytest.mark.parametrize(
    ("axes", "options", "words"),
    [
        ({"stations.s1.sped": [1]}, {}, "did you mean 'stations.s1.speed'"),
        ({"load": [0.5]}, {"metrics": ["network.sojurn"]}, "did you mean 'sojourn'"),
        ({"load": [0.5]}, {"metrics": []}, "at least one metric"),
        ({"load": [0.5]}, {"dtype": "int32"}, "float64 or float32"),
        ({"load": [0.5]}, {"devices": 99}, "JAX sees"),
        ({"load": [0.5]}, {"devices": "gpu"}, "a count, 'all'"),
        ({f"stations.s{k}.speed": range(10_000) for k in (1, 2, 3)}, {}, "over half of this machine's memory"),
    ],
)
def test_bad_questions_are_refused(line, axes, options, words):
    with pytest.raises(InputError, match=words):
        qnjax.sweep(line, qnjax.grid(axes), method="qna", **options)


@pytest.mark.parametrize("most_copied", [0, 1000])
def test_changing_a_table_never_changes_its_designs(monkeypatch, most_copied):
    monkeypatch.setattr("qnjax.sweeps.store.table._MOST_COPIED", most_copied)
    designs = pd.DataFrame({"load": [0.5, 0.8], "stations.s1.servers": [1, 1]}, index=["a", "b"])
    table = qnjax.sweep(qnjax.line([1.0]), designs, "network.sojourn", "jackson")
    pd.testing.assert_frame_equal(table[designs.columns], designs)
    assert list(table["network.sojourn"]) == pytest.approx([2, 5])
    with contextlib.suppress(ValueError):  # lent columns are read-only
        table.loc["a", "load"] = 0.1
    assert list(designs["load"]) == [0.5, 0.8]
