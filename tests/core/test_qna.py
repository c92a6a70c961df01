"""`evaluate` against closed forms, published values and an independent implementation."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from core import reference
from numpy.testing import assert_allclose

import qnjax
from benchmarks import yardstick
from qnjax.formulas.erlang import erlang_c


def erlang_c_by_recursion(m, load):
    loss = 1.0
    for k in range(1, m + 1):
        loss = load * loss / (k + load * loss)
    return loss / (1 - load / m * (1 - loss))


def test_nine_stations_in_a_line():
    wait = qnjax.evaluate(qnjax.line([0.6] * 8 + [0.9], arrival_scv=8), "qna").wait
    assert_allclose(np.asarray(wait)[[0, 1, 7, 8]], [4.050, 2.916, 1.039, 8.898], atol=5e-4)


@pytest.mark.parametrize("scv", [0, 0.3, 1, 7])
def test_pollaczek_khinchine(scv):
    result = qnjax.evaluate(qnjax.line([0.4], scv, arrival_rate=2), "qna")
    assert_allclose(result.wait, 2 * 0.4**2 * (1 + scv) / (2 * 0.2), rtol=1e-12)
    assert_allclose(result.delay_probability, 0.8, rtol=1e-12)


@pytest.mark.parametrize("servers", [1, 2, 7, 100, 5000])
@pytest.mark.parametrize("rho", [0.3, 0.9, 0.999])
@pytest.mark.parametrize("method", ["jackson", "qna"])
def test_mmm(servers, rho, method):
    result = qnjax.evaluate(qnjax.line([2.0], arrival_rate=servers * rho / 2, servers=servers), method)
    delayed = erlang_c_by_recursion(servers, servers * rho)
    assert_allclose(result.delay_probability, delayed, rtol=1e-9, atol=1e-290)
    assert_allclose(result.wait, delayed * 2 / (servers * (1 - rho)), rtol=1e-9, atol=1e-290)


def test_erlang_c_between_whole_numbers_and_in_float32():
    servers, rho = np.array([0.3, 1.5, 2.25, 14.9, 15.1, 700.5])[:, None], np.array([0.8, 0.9, 0.99])
    exact = reference.erlang_c(servers, servers * rho)
    assert_allclose(jax.jit(erlang_c)(rho, servers), exact, rtol=1e-10)
    single = jax.jit(erlang_c)(np.float32(rho), np.float32(servers))
    assert single.dtype == np.float32
    assert_allclose(single, exact, rtol=2e-4)


@pytest.mark.parametrize("method", ["jackson", "qna"])
def test_jackson_network(method):
    routing = np.array([[0.1, 0.5, 0.3], [0, 0, 0.6], [0.2, 0.1, 0]])
    rates, means, servers = np.array([1, 0.5, 0]), np.array([0.5, 1.2, 0.6]), np.array([1, 2, 1])
    flow = np.linalg.solve(np.eye(3) - routing.T, rates)
    delayed = np.array([erlang_c_by_recursion(m, a) for m, a in zip(servers, flow * means, strict=True)])
    wait = delayed * means / (servers - flow * means)
    result = qnjax.evaluate(qnjax.from_arrays(rates, routing, means, servers=servers), method)
    assert_allclose(result.arrival_rate, flow, rtol=1e-12)
    assert_allclose(result.wait, wait, rtol=1e-11)
    assert_allclose(result["network.in_system"], flow @ (wait + means), rtol=1e-11)
    assert_allclose(result.sojourn, flow @ (wait + means) / 1.5, rtol=1e-11)


@pytest.mark.parametrize("seed", range(3))
def test_random_models_match_a_dense_implementation(seed):
    model = reference.random_model(seed)
    wait, sojourn = reference.qna(model)
    result = qnjax.evaluate(qnjax.from_dict(model), "qna")
    assert result.status_name == "ok"
    assert_allclose(result.wait, wait, rtol=1e-10)
    assert_allclose(result.sojourn, sojourn, rtol=1e-10)


@pytest.mark.parametrize("name", yardstick.WORKLOADS)
def test_sweeps_equal_the_numpy_yardstick(name):
    model, designs = yardstick.workload(name, 700)
    table = qnjax.sweep(qnjax.from_dict(model), designs, ["network.sojourn"], "qna")
    assert_allclose(table["network.sojourn"], yardstick.numpy_qna(model, designs), rtol=1e-10)


def test_the_fab(real_data):
    result = qnjax.evaluate(qnjax.load(real_data("fab_lvhm.json")), "qna")
    assert float(result["network.sojourn"]) == pytest.approx(21119.5, abs=0.05)


def test_the_program_does_not_grow_with_the_route():
    def operations(steps):
        route = [{"station": f"s{k * k % 7}", "service": {"mean": 0.001}} for k in range(steps)]
        for step in route[::3]:
            step["probability"] = 0.5
        model = {
            "stations": {f"s{j}": {} for j in range(7)},
            "classes": {"a": {"arrival": {"rate": 1}, "route": route}},
        }
        return jax.jit(lambda n: qnjax.evaluate(n, "qna")).lower(qnjax.from_dict(model)).as_text().count("\n")

    assert operations(4000) <= 1.05 * operations(400)


def test_breakdowns_and_setups_enter_the_service_moments():
    station = {
        "speed": 2,
        "service": {"mean": 2, "scv": 0.5},
        "breakdowns": {"mtbf": 20, "mttr": 5, "repair_scv": 2},
        "setup": {"mean": 3, "scv": 0, "every": 10},
    }
    network = qnjax.from_dict(
        {"stations": {"m": station}, "classes": {"a": {"arrival": {"rate": 0.5}, "route": ["m"]}}}
    )
    mean = 1 * 1.25 + 0.3
    variance = 0.5 * 1.25**2 + (1 / 20) * 25 * 3 + 9 * 0.1 * 0.9
    assert_allclose(qnjax.evaluate(network, "qna").wait, 0.5 * (variance + mean**2) / (2 * (1 - 0.5 * mean)))


def test_a_replaced_rule_is_used_even_if_not_affine():
    network = qnjax.from_arrays([1, 0], [[0, 1], [0.3, 0]], [0.5, 0.6], arrival_scv=3)
    method = qnjax.QNA(departure=lambda at, ca2: jnp.sqrt(ca2 + 1), merge="asymptotic", wait=lambda at, ca2: ca2)
    result = qnjax.evaluate(network, method)
    first, second = np.asarray(result.wait)
    assert result.status_name == "ok"
    assert second == pytest.approx(math.sqrt(first + 1))
    assert first == pytest.approx(0.7 * 3 + 0.3 * (0.3 * math.sqrt(second + 1) + 0.7))
