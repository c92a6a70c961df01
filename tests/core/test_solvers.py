"""Each solver against NumPy's dense solve, on random structures."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from qnjax.linalg import solvers
from qnjax.linalg.graph import Graph
from qnjax.linalg.rows import add_by

DESIGNS = 5


def pattern(kind, size, rng):
    i, j = np.indices((size, size))
    keep = {
        "chain": j == i + 1,
        "tree": (j > i) & (rng.random((size, size)) < 3 / size),
        "band": (j - i <= 3) & (i - j <= 2) & (rng.random((size, size)) < 0.7),
        "sparse": rng.random((size, size)) < 3 / size,
        "dense": np.ones((size, size), bool),
    }[kind]
    shuffle = np.arange(size) if kind == "band" else rng.permutation(size)
    return Graph(size, shuffle[i[keep]], shuffle[j[keep]])


def system(graph, rng, feedback=0.7, shared=False):
    weights = rng.uniform(0.1, 1, (len(graph.source), 1 if shared else DESIGNS))
    totals = np.zeros((graph.size, weights.shape[1]))
    np.add.at(totals, graph.source, weights)
    gain = rng.uniform(feedback, 1, (graph.size, DESIGNS))
    return feedback * weights / totals[graph.source], rng.random((graph.size, DESIGNS)), gain


def by_numpy(graph, weights, b, gain):
    matrix = np.zeros((DESIGNS, graph.size, graph.size))
    matrix[:, graph.target, graph.source] = (weights * gain[graph.target]).T
    return np.linalg.solve(np.eye(graph.size) - matrix, b.T[:, :, None])[:, :, 0].T


CASES = [("chain", 9), ("tree", 25), ("band", 40), ("sparse", 30), ("dense", 6)]


@pytest.mark.parametrize(("kind", "size"), CASES)
@pytest.mark.parametrize("solver", [solvers.solve_banded, solvers.solve_dense, solvers.solve_iterative])
def test_solver(kind, size, solver):
    rng = np.random.default_rng(size)
    graph = pattern(kind, size, rng)
    run = jax.jit(solver, static_argnums=0)
    for feedback in (0.2, 0.9999):  # the second makes the iteration give way to elimination
        arguments = system(graph, rng, feedback, shared=size % 2 == 0)
        assert_allclose(run(graph, *arguments), by_numpy(graph, *arguments), rtol=1e-10)


def test_a_shuffled_line_is_found_and_solved_in_one_pass():
    rng = np.random.default_rng(0)
    graph = pattern("chain", 12, rng)
    arguments = system(graph, rng)
    assert solvers.choose(graph, DESIGNS) is solvers.solve_chain
    assert_allclose(solvers.solve(graph, *arguments), by_numpy(graph, *arguments), rtol=1e-12)


@pytest.mark.parametrize("feedback", [0.2, 0.999])
def test_the_iteration_has_the_gradient_of_the_dense_solve(feedback):
    rng = np.random.default_rng(1)
    graph = pattern("dense", 4, rng)
    arguments = system(graph, rng, feedback)

    def slopes(solver):
        return jax.jit(jax.grad(lambda *a: (solver(graph, *a) ** 2).sum(), argnums=(0, 1, 2)))(*arguments)

    for ours, dense in zip(slopes(solvers.solve_iterative), slopes(solvers.solve_dense), strict=True):
        assert_allclose(ours, dense, rtol=1e-9)


def test_a_broken_design_leaves_the_iteration_of_the_others_alone():
    rng = np.random.default_rng(2)
    graph = pattern("dense", 6, rng)
    weights, b, gain = system(graph, rng, 0.3)
    exact = by_numpy(graph, weights, b, gain)
    b[:, 0], gain[:, 1] = np.nan, 1e30
    assert_allclose(jax.jit(solvers.solve, static_argnums=0)(graph, weights, b, gain)[:, 2:], exact[:, 2:], rtol=1e-11)


@pytest.mark.parametrize(("rows", "groups"), [(0, 3), (3, 9), (12, 5), (200, 4), (5, 1)])
def test_sums_by_group(rows, groups):
    rng = np.random.default_rng(rows)
    group, values = rng.integers(groups, size=rows), rng.random((rows, 2))
    exact = np.zeros((groups, 2))
    np.add.at(exact, group, values)
    assert_allclose(jax.jit(lambda v: add_by(v, group, groups))(values), exact)
