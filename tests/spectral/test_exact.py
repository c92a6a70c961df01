"""Cases with known answers. Jackson networks are in the suite that all methods share."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import qnjax
from qnjax.formulas.laws import hyperexponential_transform
from qnjax.methods.spectral import Spectral

NAMES = ("a", "b", "c")
LINE = {
    "stations": {name: {"service": {"mean": 0.5, "scv": 1.0}} for name in NAMES},
    "classes": {"jobs": {"arrival": {"rate": 1.0, "scv": 1.0}, "route": list(NAMES)}},
}
ARRIVAL = "classes.jobs.arrival.scv"


def waits(model, designs, method="spectral"):
    table = qnjax.sweep(qnjax.from_dict(model), pd.DataFrame(designs), metrics=["stations.*.wait"], method=method)
    assert set(table["status"]) == {"ok"}
    return table.filter(like=".wait").to_numpy()


def line_waits(method="spectral", **columns):
    """With the same columns every time, so that the tests share one program."""
    defaults = {"ca2": 1.0, "servers": 1.0, "a": 0.5, "b": 0.5, "c": 0.5, "a_scv": 1.0, "b_scv": 1.0, "c_scv": 1.0}
    paths = [ARRIVAL, "stations.a.servers", *(f"stations.{n}.service.{key}" for key in ("mean", "scv") for n in NAMES)]
    values = np.broadcast_arrays(*(defaults | columns).values())
    padded = {path: np.resize(x, 1024) for path, x in zip(paths, values, strict=True)}
    return waits(LINE, padded, method)[: values[0].size].reshape(*values[0].shape, 3)


def test_mg1_is_exact():
    rho, scv = np.meshgrid([1e-3, 0.3, 0.9, 0.999], [0, 0.5, 1, 7, 200])
    assert_allclose(line_waits(a=rho, a_scv=scv)[..., 0], rho**2 * (1 + scv) / (2 * (1 - rho)), rtol=1e-9)


def test_poisson_classes_at_one_server_are_exact():
    rates, means, scvs = np.array([0.2, 0.5, 0.01]), np.array([1.0, 0.3, 20.0]), np.array([0.0, 3.0, 0.5])
    classes = {
        f"c{k}": {"arrival": {"rate": r}, "route": [{"station": "a", "service": {"mean": t, "scv": c}}]}
        for k, (r, t, c) in enumerate(zip(rates, means, scvs, strict=True))
    }
    result = qnjax.evaluate(qnjax.from_dict({"stations": {"a": {}}, "classes": classes}), "spectral")
    assert_allclose(result.wait, rates @ (means**2 * (1 + scvs)) / (2 * (1 - rates @ means)), rtol=1e-9)


def test_a_deterministic_line_does_not_wait():
    rho = np.array([0.1, 0.5, 0.8, 0.9])
    found = line_waits(ca2=0, a=rho, b=rho[::-1], c=0.7, a_scv=0, b_scv=0, c_scv=0)
    assert_allclose(found, 0, atol=1e-6)


@pytest.mark.parametrize("ca2", [0.25, 0.5, 2.0, 8.0, 30.0])
def test_gi_m_1_is_close_to_its_root(ca2):
    def transform(s):
        return (1 + ca2 * s) ** (-1 / ca2) if ca2 < 1 else hyperexponential_transform(s, 1.0, ca2)

    rho = np.array([0.3, 0.6, 0.8, 0.95])
    root = np.array([brentq(lambda x, r=r: transform((1 - x) / r) - x, 0, 1 - 1e-6) for r in rho])
    assert_allclose(line_waits(ca2=ca2, a=rho)[:, 0], rho * root / (1 - root), rtol=0.12)


def test_a_bottleneck_feels_the_external_stream_whatever_lies_between():
    ca2, cs2, rho = np.array([0.0, 0.3, 4.0, 20.0]), 0.5, 0.9999
    found = line_waits(ca2=ca2, a=0.7, a_scv=5.0, b_scv=0.0, c=rho, c_scv=cs2)[:, 2]
    assert_allclose(found, (ca2 + cs2) / (2 * (1 - rho)), rtol=0.02)


def test_heavy_traffic_with_feedback():
    """A job's visits act as one service with SCV p + (1 - p) cs2."""
    p, ca2, cs2, rho = 0.6, 3.0, np.array([0.0, 1.0, 5.0]), 0.9999
    model = {
        "stations": {"a": {"service": {"mean": rho * (1 - p), "scv": 1.0}}},
        "classes": {"jobs": {"arrivals": {"a": {"rate": 1.0, "scv": ca2}}, "routing": {"a": {"a": p}}}},
    }
    expected = (1 - p) * (ca2 + p + (1 - p) * cs2) / (2 * (1 - rho))
    assert_allclose(waits(model, {"stations.a.service.scv": cs2}, Spectral(frequencies=48))[:, 0], expected, rtol=0.01)


def test_waits_stay_sane_far_outside_the_fitted_range():
    rho, servers, ca2, cs2 = np.meshgrid(
        [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999],
        [0.5, 1, 2.5, 30, 1000],
        [0, 0.3, 1, 10, 200],
        [0, 0.3, 1, 10, 200],
        indexing="ij",
    )
    found = line_waits(ca2=ca2, servers=servers, a=rho * servers, a_scv=cs2)
    first = found[..., 0]
    assert np.isfinite(found).all() and (found >= 0).all()
    assert (np.diff(first, axis=0) >= -1e-9).all(), "more load, longer waits"
    kingman = (ca2 + rho**2 * cs2) / (2 * (1 - rho))
    assert (first <= 1.25 * kingman + 1e-3)[:, 1].all()


def test_no_corner_at_one_server_or_at_exponential_times():
    step = 1e-5 * np.array([-1, 0, 1])
    for name in ("ca2", "servers", "a_scv", "b_scv"):
        left, right = np.diff(line_waits(Spectral(full_precision=True), **{"b_scv": 0.3, name: 1 + step}).sum(1))
        assert left == pytest.approx(right, rel=1e-3), name


def test_a_station_fed_by_one_renewal_stream_reports_its_scv():
    network = qnjax.from_dict(LINE).replace({ARRIVAL: 6.0})
    scv = jax.device_get(qnjax.evaluate(network, "spectral").arrival_scv)
    assert scv[0] == pytest.approx(6.0) and 1 < scv[2] < scv[1] < scv[0]
