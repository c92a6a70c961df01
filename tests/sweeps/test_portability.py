"""Sweeps under other settings and other releases of JAX."""

import jax
import jax.extend.core
import numpy as np
import pandas as pd
import pytest

import qnjax
from qnjax.compiling import compiler_options
from qnjax.errors import QnjaxWarning
from qnjax.sweeps.compile import program

LOADS = qnjax.grid({"load": [0.5, 0.7]})


@pytest.fixture
def untraced():
    program._program.cache_clear()
    yield
    program._program.cache_clear()


def test_a_sweep_works_without_the_split(line, monkeypatch, untraced):
    expected = qnjax.sweep(line, LOADS, method="qna")
    program._program.cache_clear()
    monkeypatch.delattr(jax.extend.core, "Literal")
    with pytest.warns(QnjaxWarning, match="sweeps may be slower"):
        pd.testing.assert_frame_equal(qnjax.sweep(line, LOADS, method="qna"), expected)


def test_both_halves_are_compiled_with_the_guard_against_wrong_sums(line, monkeypatch, untraced):
    jit, options = jax.jit, {}

    def spy(function, **given):
        options[function.__name__] = given.get("compiler_options")
        return jit(function, **given)

    monkeypatch.setattr(jax, "jit", spy)
    qnjax.sweep(line, LOADS, method="qna")
    assert options["prepare"] == options["run_tiles"] == compiler_options("cpu")


def test_numpy_integers_and_strict_ranks(line):
    three, one = np.int64(3), np.int32(1)
    with jax.numpy_rank_promotion("raise"):
        space = qnjax.sobol({"load": (0.5, 0.9)}, three, seed=one) * qnjax.orders(line, three, seed=one)
        space *= qnjax.random({"stations.s1.servers": range(1, 3)}, three, seed=one)
        question = line, space, None, "qna"
        whole = qnjax.sweep(*question, devices=one)
        best = qnjax.sweep(*question, reduce=qnjax.Best(three), where="network.max_utilization < 1")
        summary = qnjax.sweep(*question, reduce=qnjax.Summary())
    assert best["network.sojourn"].tolist() == sorted(whole["network.sojourn"])[:3]
    assert summary["ok"][0] == len(whole) == 27
