import functools

import numpy as np
import pandas as pd
import pytest

import qnjax
from qnjax.errors import InputError, QnjaxWarning
from qnjax.simulation.simulate import simulate
from qnjax.sweeps.job import make_job
from qnjax.sweeps.reduce import selection
from qnjax.sweeps.reduce.reductions import Best, Pareto, Summary
from qnjax.sweeps.reevaluation import reevaluate
from qnjax.sweeps.run.scheduling import Workers

SOJOURN, COST, RATE = "network.sojourn", "network.cost", "classes.jobs.throughput"
same = functools.partial(pd.testing.assert_frame_equal, check_exact=True, check_index_type=False)


def front_by_definition(keys):
    """The rows that no row beats, and that no earlier row equals."""
    earlier = np.arange(len(keys))

    def stays(k):
        return not ((keys <= keys[k]).all(1) & ((keys < keys[k]).any(1) | (earlier < k))).any()

    return [k for k in earlier if stays(k)]


@pytest.mark.parametrize("count", [1, 100, 10**6])
@pytest.mark.parametrize("path", [SOJOURN, COST])
def test_the_best_are_the_head_of_a_stable_sort(case, count, path):
    expected = case.ok.sort_values(path, kind="stable").head(count)
    same(qnjax.sweep(*case.question, reduce=Best(count, minimize=path)), expected)


def test_an_unstable_design_is_never_the_best(case):
    best = qnjax.sweep(*case.question, reduce=Best(5, maximize=SOJOURN))
    same(best, case.ok.sort_values(SOJOURN, ascending=False, kind="stable").head(5))


def test_filters_keep_the_rows_that_pandas_keeps(case):
    where = [f"{COST} <= 7", f"{SOJOURN}>30"]
    expected = case.ok[(case.ok[COST] <= 7) & (case.ok[SOJOURN] > 30)]
    assert len(expected) > 100
    same(qnjax.sweep(*case.question, where=where), expected)
    same(qnjax.sweep(*case.question, where=where, reduce=Best(3)), expected.sort_values(SOJOURN, kind="stable").head(3))
    assert qnjax.sweep(*case.question, where=[f"{COST} <= 0", f"{SOJOURN} > 30"], reduce=Best(3)).empty


def test_a_star_in_a_filter_means_all_and_labels_are_kept(line):
    designs = pd.DataFrame({"load": [0.5, 0.95, 0.7]}, index=["a", "b", "c"])
    table = qnjax.sweep(line, designs, SOJOURN, "qna", where="stations.*.utilization < 0.9")
    assert list(table.index) == ["a", "c"]
    assert list(table["stations.s2.utilization"]) == pytest.approx([0.5, 0.7])


@pytest.mark.parametrize("objectives", [1, 2, 3, 4])
def test_fronts_follow_the_definition(objectives):
    keys = np.random.default_rng(objectives).integers(12, size=(1_500, objectives)).astype(float)
    keys[:, -1] -= keys[:, :-1].sum(1)  # objectives that conflict make a wide front
    assert sorted(Pareto(SOJOURN)._select(keys.T)) == front_by_definition(keys)


@pytest.mark.parametrize("maximize", [[], [RATE]])
def test_the_front_of_a_sweep_is_that_of_its_table(case, maximize):
    front = qnjax.sweep(*case.question, where=f"{RATE} > 1.1", reduce=Pareto([SOJOURN, COST], maximize))
    kept = case.ok[case.ok[RATE] > 1.1]
    expected = kept.iloc[Pareto(SOJOURN)._select(np.column_stack([kept[[SOJOURN, COST]], -kept[maximize]]).T)]
    same(front, expected)
    assert front[SOJOURN].is_monotonic_increasing
    assert len(front) > 20


def test_a_summary_equals_a_groupby(case):
    by = ["classes.jobs.arrival.rate", "stations.s3.cost"]
    summary = qnjax.sweep(*case.question, where=f"{COST} < 8", reduce=Summary(by)).set_index(by)
    counts = pd.crosstab([case.table[path] for path in by], case.table.status)
    assert list(summary.index) == list(counts.index)
    np.testing.assert_array_equal(summary[["ok", "unstable", "invalid"]], counts)
    np.testing.assert_array_equal(summary.designs, counts.sum(axis=1))
    groups = case.ok[case.ok[COST] < 8].groupby(by)
    np.testing.assert_array_equal(summary.kept, groups.size().reindex(summary.index, fill_value=0))
    for path in case.metrics:
        for name in ("min", "mean", "max"):
            np.testing.assert_allclose(summary[f"{path}.{name}"], groups[path].agg(name).reindex(summary.index), 1e-12)


def test_a_summary_by_nothing_has_one_row(case):
    (row,) = qnjax.sweep(*case.question, reduce=Summary()).to_dict("records")
    assert (row["designs"], row["ok"]) == (len(case.table), len(case.ok))
    assert row[f"{COST}.mean"] == pytest.approx(case.ok[COST].mean(), 1e-12)


def test_answers_do_not_depend_on_chunks_or_threads(case, request):
    reductions = Best(50, minimize=COST), Pareto([SOJOURN, COST]), Summary("stations.s1.speed"), None
    before = [qnjax.sweep(*case.question, reduce=reduction) for reduction in reductions]
    request.getfixturevalue("small_chunks")
    for reduction, expected in zip(reductions, before, strict=True):
        same(qnjax.sweep(*case.question, reduce=reduction), expected, check_exact=not isinstance(reduction, Summary))


def test_the_best_keep_their_indices_past_two_to_the_32_in_float32(line):
    space = qnjax.grid({f"stations.s{k}.speed": np.linspace(1.2, 3, 2_001) for k in (1, 2, 3)})
    workers = Workers(make_job(line, space, SOJOURN, "qna", "float32"))
    workers.spans = lambda: [range(2**31, 2**31 + 10**5), range(space.size - 10**5, space.size)]
    assert selection.ranked(workers, Best(1)).indices.tolist() == [2_001**3 - 1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (lambda: {"reduce": Best(0)}, "from 1 to"),
        (lambda: {"reduce": Best(1, minimize=COST, maximize=RATE)}, "one metric"),
        (lambda: {"reduce": Best(1, maximize="load")}, "this is a parameter"),
        (lambda: {"reduce": Pareto()}, "name the metrics"),
        (lambda: {"reduce": Summary("stations.s1.sped")}, "did you mean"),
        (lambda: {"reduce": 5}, "qnjax.Best"),
        (lambda: {"where": f"{COST} = 3"}, "each condition is"),
        (lambda: {"where": f"{COST} < nan"}, "each condition is"),
        (lambda: {"where": f"{COST} < 3 and {SOJOURN} < 4"}, "each condition is"),
    ],
)
def test_bad_reductions_are_refused(case, options, words):
    with pytest.raises(InputError, match=words):
        qnjax.sweep(*case.question, **options())


def test_the_best_are_reevaluated_by_another_method(line, case):
    best = qnjax.sweep(*case.question, where=f"{RATE} > 0.5", reduce=Best(3))
    table = reevaluate(line, best, "jackson")
    same(table[best.columns], best)
    rate = best["classes.jobs.arrival.rate"]
    service_rates = best["stations.s1.speed"] / 0.6, best["stations.s2.speed"] / 0.9, 2.0
    np.testing.assert_allclose(table[f"jackson.{SOJOURN}"], sum(1 / (mu - rate) for mu in service_rates))
    assert list(table["jackson.status"]) == ["ok"] * 3


def test_designs_are_simulated_with_one_seed(line):
    designs = pd.DataFrame({"load": [0.5, 0.5, 1.5, -1, 0.5], "stations.s1.servers": [1, 1, 1, 1, 1.5]})
    options = {"seed": 4, "precision": 0.2}
    with pytest.warns(QnjaxWarning, match="simulating design 4"):
        table = reevaluate(line, designs, "simulation", metrics=SOJOURN, **options)
    assert list(table["simulation.status"]) == ["ok", "ok", "unstable", "invalid", "not_simulated"]
    run = simulate(line.replace({"load": 0.5}), **options)
    for path in (SOJOURN, f"{SOJOURN}_half_width"):
        np.testing.assert_allclose(table[f"simulation.{path}"], [run[path]] * 2 + [np.nan] * 3)
