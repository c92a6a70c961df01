"""Second derivatives in float32, whose range is narrow enough for a guard against 0 to overflow."""

import jax
import numpy as np
from numpy.testing import assert_allclose

import qnjax


def test_the_hessian_in_single_precision_with_a_pure_delay():
    stations = {"a": {"service": {"mean": 0.5, "scv": 2.0}}, "b": {"servers": "inf", "service": {"mean": 3.0}}}
    network = qnjax.from_dict({"stations": stations, "classes": {"j": {"arrival": {"rate": 1.0}, "route": ["a", "b"]}}})

    def sojourn(rate):
        return qnjax.evaluate(network.replace({"classes.j.arrival.rate": rate}), "qna")["network.sojourn"]

    with jax.enable_x64(False):
        found = jax.jit(jax.hessian(sojourn))(np.float32(1))
    # The wait of M/G/1 is rate 0.375/(1 - rate/2).
    assert_allclose(found, 0.375 / 0.5**3, rtol=1e-4)
