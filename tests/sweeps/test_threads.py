"""Each way of solving that a model's size selects ends, and is right, when several threads run it at once."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import count, islice, pairwise
from threading import Event

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qnjax
from qnjax.cores import cores
from qnjax.linalg.lapack import batches_matrices, solve_matrices
from qnjax.methods.measure import measure
from qnjax.sweeps import tuning
from qnjax.threads import map_in_threads

LOADS = np.linspace(0.3, 0.9, 96)
FULL = qnjax.Spectral(full_precision=True)  # which keeps to JAX and LAPACK, where the default has native kernels


@pytest.fixture(autouse=True)
def many_threads(monkeypatch):
    """More chunks under way than XLA has threads."""
    monkeypatch.setattr(tuning, "sizes", lambda *_: (4, 1))
    monkeypatch.setattr(tuning, "threads", lambda platform: cores() + 2)


def ring(size, form):
    """A Jackson network in which a job passes each station twice on average: by chance, or by its route."""
    names = [f"s{j}" for j in range(size)]
    if form == "route":
        jobs = {"arrival": {"rate": 0.1}, "route": names * 2}
    else:
        onward = {a: {b: 1.0} for a, b in pairwise(names)} | {names[-1]: {names[0]: 0.5}}
        jobs = {"arrivals": {names[0]: {"rate": 0.1}}, "routing": onward}
    classes = {"jobs": jobs, "more": jobs} if form == "classes" else {"jobs": jobs}
    return qnjax.from_dict({"stations": {s: {"service": {"mean": 1.0}} for s in names}, "classes": classes})


def assert_jackson(network, method):
    table = qnjax.sweep(network, qnjax.grid({"load": LOADS}), "network.sojourn", method)
    assert (table.status == "ok").all()
    assert_allclose(table["network.sojourn"], 2 * len(network.stations) / (1 - LOADS), rtol=1e-5)


@pytest.mark.parametrize(
    ("method", "size", "form"),
    [
        (FULL, 24, "routing"),
        (FULL, 25, "routing"),
        (FULL, 25, "route"),
        (None, 25, "classes"),
        (None, 60, "routing"),
        (None, 60, "route"),
        ("qna", 16, "routing"),
        ("qna", 17, "routing"),
        ("qna", 401, "routing"),
        ("multiclass", 60, "route"),
    ],
)
def test_a_sweep_of_a_network_with_a_loop_ends(method, size, form):
    assert_jackson(ring(size, form), method)


@dataclass(frozen=True, kw_only=True)
class Batched(qnjax.Method):
    """A user's method that gives LAPACK a batch: M/M/1 waits, as the solution of a diagonal system."""

    name = "batched"

    def solve(self, flows):
        at = flows.stations
        matrix = jnp.eye(flows.size) * (1 - at.rho).T[:, None]
        wait = jnp.linalg.solve(matrix, (at.rho * at.mean).T[..., None])[..., 0].T
        return qnjax.Solution(jnp.ones_like(wait), jnp.ones_like(wait), wait)


def test_a_method_that_batches_matrices_takes_turns():
    assert_jackson(ring(200, "routing"), Batched())


def test_gradients_under_vmap_give_lapack_one_matrix_at_a_time():
    """Trade-offs run such programs, and so may a user's own threads."""
    network = ring(30, "routing")

    def traced(method):
        def sojourn(load):
            return measure(network.replace({"load": load}).designs(), method)[0]["network"]["sojourn"].sum()

        return jax.make_jaxpr(jax.vmap(jax.grad(sojourn)))(LOADS[:3])

    assert not batches_matrices(traced(qnjax.get_method()))
    assert batches_matrices(traced(Batched()))


def test_dense_solves_and_their_slopes_from_many_threads():
    rng = np.random.default_rng(0)
    matrix, b = np.eye(80) + rng.normal(size=(16, 80, 80)) / 40, rng.normal(size=(16, 80, 3))
    found = jax.jit(jax.vmap(jax.grad(lambda matrix, b: solve_matrices(matrix, b).sum())))
    with ThreadPoolExecutor(cores() + 2) as pool:
        slopes = list(pool.map(lambda _: np.asarray(found(matrix, b)), range(12)))
    adjoint = np.linalg.solve(matrix.mT, np.ones_like(b))
    assert_allclose(slopes[-1], -adjoint @ np.linalg.solve(matrix, b).mT, atol=1e-10)


def test_reevaluating_a_network_with_a_loop_ends():
    table = qnjax.reevaluate(ring(30, "routing"), pd.DataFrame({"load": LOADS}), metrics="network.sojourn")
    assert_allclose(table["spectral.network.sojourn"], 60 / (1 - LOADS), rtol=1e-5)


def test_a_worker_with_many_threads_ends_a_network_with_a_loop():
    distributed = pytest.importorskip("distributed")
    # The worker lives in this process, so it shares the small chunks and the compiled program.
    settings = {"processes": False, "n_workers": 1, "threads_per_worker": cores() + 2, "dashboard_address": None}
    loopback = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(protocol="tcp", scheduler_port=0, **settings, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        table = qnjax.sweep(ring(30, "routing"), qnjax.grid({"load": LOADS}), "network.sojourn", client=client)
    assert_allclose(table["network.sojourn"], 60 / (1 - LOADS), rtol=1e-5)


def test_the_pool_keeps_order_draws_few_ahead_and_stops_when_closed():
    items, stopped = count(), Event()
    answers = map_in_threads(lambda k: k * k, items, 3, ahead=5, stopped=stopped)
    assert list(islice(answers, 20)) == [k * k for k in range(20)]
    assert not stopped.is_set()
    answers.close()
    assert stopped.is_set() and next(items) == 25


def test_the_pool_raises_an_error_in_its_place():
    answers = map_in_threads(lambda k: 1 / k, count(-2), 3)
    assert list(islice(answers, 2)) == [-0.5, -1]
    with pytest.raises(ZeroDivisionError):
        next(answers)
