import itertools
import math

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qnjax
from qnjax.errors import InputError, NotApplicableError
from qnjax.sweeps.spaces import counters
from qnjax.sweeps.spaces.counters import Counter


def rows(space, indices=None):
    return list(space.to_frame(indices).itertuples(index=False, name=None))


def test_the_last_axis_of_a_grid_varies_fastest():
    axes = {"a": [0.5, 0.7], "b": [1, 2, 3], "c": [9.0], "d": [4, 5]}
    assert rows(qnjax.grid(axes)) == list(itertools.product(*axes.values()))
    assert list(qnjax.grid(axes).to_frame().dtypes) == [float, int, float, int]


def test_products_and_zips_nest():
    pairs = qnjax.zipped(qnjax.grid({"a": [1, 2], "b": [3, 4]}), pd.DataFrame({"c": [5, 6, 7, 8]}))
    inner = [(1, 3, 5), (1, 4, 6), (2, 3, 7), (2, 4, 8)]
    whole = qnjax.grid({"x": [0, 1]}) * pairs * pd.DataFrame({"y": [7, 8, 9]})
    assert rows(whole) == [(x, *middle, y) for x in (0, 1) for middle in inner for y in (7, 8, 9)]


def test_sobol_is_scipys_sequence():
    space = qnjax.sobol({"a": (0, 1), "b": (2, 6), "c": (-1, 0)}, 256, seed=7)
    expected = stats.qmc.scale(stats.qmc.Sobol(3, seed=7).random(256), [0, 2, -1], [1, 6, 0])
    np.testing.assert_allclose(space.to_frame(), expected, rtol=0, atol=1e-14)


def test_random_draws_are_uniform_independent_and_repeatable():
    bounds = {"a": (0, 1), "b": (2, 6), "n": range(1, 8, 2)}
    frame = qnjax.random(bounds, 20_000, seed=1).to_frame()
    assert stats.kstest(frame.a, "uniform").pvalue > 1e-3
    assert stats.kstest(frame.b, "uniform", (2, 4)).pvalue > 1e-3
    assert sorted(set(frame.n)) == [1, 3, 5, 7]
    assert stats.chisquare(frame.n.value_counts()).pvalue > 1e-3
    assert np.abs(frame.corr().to_numpy() - np.eye(3)).max() < 0.03
    assert rows(qnjax.random(bounds, 20_000, seed=1), [5, 19_999]) == [tuple(frame.iloc[k]) for k in (5, 19_999)]
    assert rows(qnjax.random(bounds, 20_000, seed=2), [5]) != [tuple(frame.iloc[5])]


def test_all_orders_are_those_of_itertools():
    network = qnjax.line([0.1] * 5)
    assert list(qnjax.orders(network).to_frame().order) == list(itertools.permutations(network.stations))


def test_the_last_order_of_twenty_stations_is_the_reverse():
    network = qnjax.line([0.1] * 20)
    assert rows(qnjax.orders(network), [math.factorial(20) - 1]) == [(network.stations[::-1],)]


def test_sampled_orders_are_uniform(line):
    counts = qnjax.orders(line, 6_000, seed=3).to_frame().order.value_counts()
    assert set(counts.index) == set(itertools.permutations(line.stations))
    assert stats.chisquare(counts).pvalue > 1e-3


def test_digits_in_32_bits_equal_pythons():
    rng, offsets = np.random.default_rng(0), np.arange(3_000, dtype=np.int32)
    these = [Counter(s, r) for s in (1, 7, 1_000, 2**30 + 1, 3**30) for r in (1, 2, 999, 2**30)]
    with jax.enable_x64(False):
        digits = jax.jit(lambda at: counters.digits(these, at, offsets))
        for start in (0, 2**31 - 1_500, 2**32 - 9, 5 * 3**30 - 100, *rng.integers(2**62, size=5).tolist()):
            indices = range(start, start + len(offsets))
            for counter, found in zip(these, digits(counters.origin(these, start)), strict=True):
                expected = [k // counter.stride % counter.radix for k in indices]
                assert found.tolist() == expected == counter.of(indices).tolist()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: qnjax.grid({}), "at least one path"),
        (lambda: qnjax.grid({"load": []}), "at least one value"),
        (lambda: qnjax.grid({"load": [1, "many"]}), "entry 1 should be a number"),
        (lambda: qnjax.grid({"load": [1]}) * qnjax.grid({"load": [2]}), "varied twice"),
        (lambda: qnjax.grid({str(k): range(100) for k in range(10)}), "the limit is 2"),
        (lambda: qnjax.zipped(qnjax.grid({"a": [1]}), qnjax.grid({"b": [1, 2]})), "one size"),
        (lambda: qnjax.sobol({"a": (2, 1)}, 4), r"should be \(low, high\)"),
        (lambda: qnjax.random({"a": (1, 2)}, 0), "samples"),
        (lambda: qnjax.orders(qnjax.line([0.1] * 21)), "too many orders"),
    ],
)
def test_bad_spaces_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_only_a_line_has_orders():
    with pytest.raises(NotApplicableError, match="not a line"):
        qnjax.orders(qnjax.from_arrays([1, 0], [[0, 1], [0.5, 0]], [0.1, 0.1]))
