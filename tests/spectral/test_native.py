"""The native kernels of sweeps against NumPy, against their twins in JAX, and through the public call."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qnjax
from qnjax.cores import cores
from qnjax.linalg import chains, powers
from qnjax.linalg.graph import Graph
from qnjax.linalg.layers import affine
from qnjax.linalg.native import calls
from qnjax.linalg.quadrature import weighted_sums
from qnjax.linalg.rows import single_precision
from qnjax.sweeps import tuning

DESIGNS = 19  # a full set of lanes, and some left over


def draw(rng, *shape, turned=False):
    size = rng.uniform(0.1, 0.9, (*shape, DESIGNS))
    return (size * np.exp(1j * rng.uniform(-1, 1, size.shape))).astype("F") if turned else size.astype("f")


def natively(function, *arrays):
    """The result on the CPU, where the program must hold a kernel, and must not when it is lowered for CUDA."""
    traced = jax.jit(function).trace(*arrays)
    assert "custom_call @qnjax" in traced.lower().as_text()
    assert "custom_call @qnjax" not in traced.lower(lowering_platforms=("cuda",)).as_text()
    return traced.lower().compile()(*arrays)


@pytest.mark.parametrize("rows", [3, 17])
def test_a_layer_and_its_slope(rows):
    rng = np.random.default_rng(rows)
    weights, bias, x = rng.normal(size=(rows, 5)).astype("f"), rng.normal(size=rows).astype("f"), draw(rng, 5, 2)
    expected = np.tensordot(weights, x, 1) + bias[:, None, None]
    assert_allclose(natively(affine, weights, bias, x), expected, atol=1e-5)
    slope = jax.grad(lambda x: affine(weights, bias, x).sum())(x)
    assert_allclose(slope[:, 0, 0], weights.sum(0), atol=1e-5)


def test_weighted_sums():
    def weights(x):
        return [1 / (x * x + 1), x * 2 - 1]

    rng = np.random.default_rng(0)
    omega, time, values = draw(rng, 4), draw(rng, 3)[:, :1], draw(rng, 2, 3, 4)
    first, second = weights(omega * time[:, None])
    expected = (first * values).sum(2), (second * values).sum(2), [first.sum(1), second.sum(1)]
    for found, sums in zip(natively(lambda *x: weighted_sums(weights, *x), omega, time, values), expected, strict=True):
        assert_allclose(found, sums, atol=1e-5)


def test_powers_down_a_forest():
    rng = np.random.default_rng(0)
    links, entries = (
        Graph(6, np.array([0, 4, 4, 3]), np.array([1, 0, 2, 0])),
        Graph(6, np.arange(3), np.array([4, 3, 4])),
    )
    kept, entered, outside, passed, noise = (draw(rng, *s) for s in ((4,), (3,), (2, 3, 2), (6, 2), (2, 6, 2)))
    found = natively(
        lambda k, e, *x: powers.down_forest(links, k, entries, e, *x), kept, entered, outside, passed, noise
    )
    share, entering = np.zeros((6, 6)), np.zeros((6, 3))
    share[links.target, links.source], entering[entries.target, entries.source] = kept[:, -1], entered[:, -1]
    given = entering @ outside[1, :, 1, -1] + share @ noise[1, :, 1, -1]
    assert_allclose(found[1, :, 1, -1], np.linalg.solve(np.eye(6) - share * passed[:, 1, -1], given), rtol=1e-5)


@pytest.mark.parametrize(("size", "density"), [(1, 1.0), (6, 1.0), (31, 0.07)])
def test_powers_through_loops_match_the_inverse(size, density):
    rng = np.random.default_rng(size)
    nonzero = rng.random((size, size + 3)) < density
    matrix = draw(rng, size, size + 3) * nonzero[..., None]
    matrix /= matrix.sum(0) + 0.01
    gain, noise, outside = draw(rng, size, 2, turned=True), draw(rng, 2, size, 2), draw(rng, 2, 3, 2)
    pattern = Graph(size + 3, *np.nonzero(nonzero.T)) if density < 1 else None
    heard = natively(lambda *x: powers.through_loops(*x, pattern), matrix, gain, noise, outside)
    for d in (0, -1):
        response = np.linalg.solve(np.eye(size) - matrix[:, :size, d] * gain[:, 1, d], matrix[:, :, d])
        power = abs(response) ** 2 * ~np.eye(size, size + 3, dtype=bool)
        weights = np.concatenate([noise, outside], axis=1)[:, :, 1, d]
        assert_allclose(heard.power[:, :, 1, d], weights @ power.T, rtol=1e-4, atol=1e-12)
        assert_allclose(heard.own[:, 1, d], response.diagonal(), rtol=1e-4, atol=1e-12)


@pytest.mark.parametrize(("size", "ports"), [(3, 2), (26, 0)])
def test_a_chain_equals_its_twin_in_double_precision(size, ports):
    rng, steps = np.random.default_rng(size), 3 * size
    source, rejoin, leave = np.full((3, steps), -1)
    source[[0, steps // 2 + 1]] = 0, 1
    if ports:
        rejoin[[0, 6]], leave[[1, 3, 6]] = (0, 1), (0, 0, 1)
    places = chains.Places(rng.integers(size, size=steps), source, rejoin, leave)
    onward, push = (draw(rng, steps, 2, turned=True) / 3 for _ in range(2))
    gains = chains.Gains(
        draw(rng, steps)[:, :1], draw(rng, steps), draw(rng, steps) * (leave >= 0)[:, None], onward, push
    )
    plain, tilted, covariance = (draw(rng, size, 2, turned=True) / 3 for _ in range(3))
    ears = chains.Ears(plain, tilted, draw(rng, 2, size, 2), draw(rng, 2, 2, 2), covariance)

    def heard(gains, ears):
        return chains.along_chain(places, gains, ports, ears)

    double = jax.tree.map(lambda x: x.astype(np.promote_types(x.dtype, "d")), (gains, ears))
    for found, expected in zip(natively(heard, gains, ears), jax.jit(heard)(*double), strict=True):
        assert_allclose(found, expected, rtol=1e-4, atol=1e-7)


def test_without_llvmlite_the_twins_do_the_work(monkeypatch):
    monkeypatch.setitem(sys.modules, "qnjax.linalg.native.machine", None)
    monkeypatch.setattr(calls, "available", calls.available.__wrapped__)
    x = single_precision(jnp.ones((2, 1, DESIGNS)))
    assert not calls.available()
    assert_array_equal(affine(x[:, :, 0].T, x[0, 0, :1], x), np.full((1, 1, DESIGNS), 3))


STATIONS = {
    "a": {"service": {"mean": 0.3, "scv": 0.1}},
    "b": {"service": {"mean": 0.4, "scv": 4.0}},
    "c": {"service": {"mean": 0.5, "scv": 0.5}},
}
ARRIVAL = {"rate": 1.0, "scv": 3.0}
JOBS = {
    "forest": {"arrivals": {"a": ARRIVAL}, "routing": {"a": {"b": 0.4, "c": 0.6}}},
    "loops": {"arrivals": {"a": ARRIVAL}, "routing": {"a": {"b": 0.5, "c": 0.5}, "b": {"c": 1}, "c": {"a": 0.3}}},
    "chain": {
        "arrival": ARRIVAL,
        "route": [
            "a",
            {"station": "b", "probability": 0.7},
            {"station": "a", "service": {"mean": 0.1}, "rework": {"to": 1, "probability": 0.2}},
            "c",
        ],
    },
}


@pytest.mark.parametrize("form", JOBS)
def test_a_threaded_sweep_equals_evaluate_and_no_design_depends_on_its_batch(monkeypatch, form):
    monkeypatch.setattr(tuning, "sizes", lambda *_: (32, 1))
    monkeypatch.setattr(tuning, "threads", lambda platform: cores() + 2)
    network, rng = qnjax.from_dict({"stations": STATIONS, "classes": {"jobs": JOBS[form]}}), np.random.default_rng(0)
    designs = pd.DataFrame({"load": 1 - np.geomspace(0.9, 1e-4, 300), "stations.b.service.scv": rng.uniform(0, 9, 300)})

    def waits(designs):
        return qnjax.sweep(network, designs, "stations.*.wait").filter(like=".wait").to_numpy()

    found = waits(designs)
    for row, tolerance in ((0, 2e-5), (50, 2e-5), (150, 2e-5), (299, 1e-4)):  # the last has a load of 0.9999
        assert_allclose(found[row], qnjax.evaluate(network.replace(designs.iloc[row].to_dict())).wait, rtol=tolerance)
    others = rng.permutation(300)[:70]
    spoilt = designs.iloc[others].assign(load=lambda table: np.where(np.arange(70) % 2, np.nan, table.load))
    # With newer versions of JAX, a design's place in its tile can move the last bit of a float32.
    assert_allclose(waits(spoilt)[::2], found[others[::2]], rtol=0 if jax.__version_info__ < (0, 11) else 1e-6)
