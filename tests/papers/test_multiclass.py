"""Whitt 1994: check values and identities."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from qnjax.formulas import saturated
from qnjax.formulas.departures import stationary_interval_scv
from qnjax.formulas.multiclass import (
    PROCEDURES,
    class_departure_scv,
    common_service_departure_scv,
    split_departure_scv,
    two_class_interference,
)

RATES, CA2, MEANS, CS2 = np.array([[1, 0.8, 0.5], [0.5, 2, 1], [0.15, 0.25, 0.8], [1, 0.5, 2]])
ONES = np.ones(3)
SATURATED = [2.288889, 2.524444, 0.927778]
CHECKS = {
    "eq13": [1.506250, 2.295000, 0.959375],
    "eq11": [1.607174, 1.842261, 1.336196],
    "eq36": [0.903050, 2.087400, 1.774800],
    "int1": [1.389783, 1.950957, 1.295435],
    "eq7": [1.571729, 1.848706, 1.326787],
    "eq34": [1.595396, 2.259185, 0.944559],
    "eq35": [0.918272, 2.071844, 1.743558],
    "eq37": [1.603162, 2.051003, 1.021398],
    "qna": [1.607984, 1.486387, 1.303992],
    "int1_bt": [1.455945, 1.917875, 1.307840],
}


@jax.jit
def every(rates, ca2, means, cs2):
    return {name: class_departure_scv(rates, ca2, means, cs2, procedure=name) for name in PROCEDURES}


@pytest.mark.parametrize("name", PROCEDURES)
def test_procedure(name):
    assert_allclose(every(RATES, CA2, MEANS, CS2)[name], CHECKS[name], atol=1e-6)
    assert_allclose(every(RATES, ONES, 0.3 * ONES, ONES)[name], 1)
    alone = every(np.array([0, 0, 0.5]), CA2 + 2, MEANS, CS2)[name]
    assert alone[2] == pytest.approx(stationary_interval_scv(0.4, 3, 2))
    assert_allclose(alone[:2], 1 if name == "qna" else CA2[:2] + 2)


def test_limits_of_eq13():
    assert_allclose(every(RATES, CA2, 0 * MEANS, CS2)["eq13"], CA2)
    assert_allclose(every(RATES, CA2, MEANS / (RATES @ MEANS), CS2)["eq13"], SATURATED, atol=1e-6)
    instant, absent = every(RATES, CA2, MEANS * [0, 1, 1], CS2), every(RATES * [0, 1, 1], CA2, MEANS, CS2)
    assert_allclose(instant["eq13"][1:], absent["eq13"][1:])
    assert instant["eq13"][0] == pytest.approx(CA2[0] + np.sum((RATES * MEANS**2 * (CA2 + CS2))[1:]))
    assert not any(np.allclose(instant[name][1:], absent[name][1:]) for name in ("eq7", "eq37"))


def test_procedures_that_coincide():
    two = every(RATES * [1, 1, 0], CA2, MEANS, CS2)
    assert_allclose([two["eq13"][:2], two["eq35"][:2]], [two["eq34"][:2], two["eq36"][:2]])
    common = every(RATES, CA2, 0.3 * ONES, 0.5 * ONES)
    assert_allclose([common[name] for name in ("eq13", "eq34", "eq37")], [common[n] for n in ("eq36", "eq35", "eq7")])
    equal = every(RATES, 3 * ONES, 0.3 * ONES, 0.5 * ONES)
    assert_allclose([equal["eq11"], equal["eq13"]], [common_service_departure_scv(0.69, 0.3 * RATES, 3, 0.5)] * 2)


def test_weights_sum_to_one_under_a_common_service_law():
    result = every(RATES * [1, 1, 0], 3 * ONES, 0.3 * ONES, 3 * ONES)
    assert_allclose([result[name][:2] for name in ("eq11", "eq35", "eq36")], 3)
    assert split_departure_scv(0.3, 3, two_class_interference(0.3, 3, 3)) == pytest.approx(3)


def test_one_class_at_several_servers_is_qna():
    assert class_departure_scv(np.array([2.0]), 3.0, 1.2, 0.5, 4.0)[0] == pytest.approx(
        stationary_interval_scv(0.6, 3.0, 0.5, 4.0)
    )


def test_gradients_are_finite_at_the_edges():
    slopes = jax.jit(jax.grad(lambda x: sum(every(*x).values()).sum()))
    for x in ([0 * RATES, CA2, MEANS, CS2], [RATES * [1, 0, 0], 0 * CA2, MEANS, 0 * CS2], [RATES, CA2, 0 * MEANS, CS2]):
        assert np.isfinite(slopes(np.array(x))).all()


def test_saturated_server():
    means = 2 * MEANS
    s = np.asarray(jax.jit(saturated.saturated_covariance)(RATES, CA2, means, CS2))
    expected = [[1.525926, 0.651852, 0.274074], [0.651852, 1.346370, 0.068148], [0.274074, 0.068148, 0.309259]]
    assert_allclose(s, expected, atol=1e-6)
    assert np.linalg.eigvalsh(s).min() >= 0
    output = RATES / (RATES @ means)
    assert means @ s @ means == pytest.approx(output @ (means**2 * CS2))
    scv = jax.jit(saturated.saturated_departure_scv)
    assert_allclose(
        [np.diag(s) / output, scv(RATES, CA2, means, CS2), scv(RATES, CA2, 7 * means, CS2)], [SATURATED] * 3, atol=1e-6
    )
    assert scv(RATES * [0, 1, 0], CA2, means, CS2)[1] == pytest.approx(CS2[1])


def test_bursty_source():
    assert_allclose(saturated.bursty_source(5, 0.8, 0.2, 0.5, 3, 2), [1.25, 7.90625])
    assert saturated.bursty_source(5, 0.8, 0.2, 0.5, 0, 2)[1] == pytest.approx(0.5)
    assert saturated.bursty_source(5, saturated.geometric_batch_scv(5), 0, 0.5, 3, 1)[1] == pytest.approx(9)


def test_batch_fits():
    ca2 = np.array([0.0, 0.5, 1.0, 5.0])
    size, rate, spacing = saturated.fit_batches(2.0, ca2)
    assert_allclose([size, size * rate, spacing], [[1, 1.5, 1, 3], [2] * 4, [0, 0, 1, 1]])
    assert_allclose(saturated.batch_stream_scv(size, spacing), ca2)
    assert_allclose(saturated.batch_dispersion(size, saturated.geometric_batch_scv(size), spacing), ca2)


def test_single_intervals():
    ca2, dispersion = saturated.batch_stream_scv(2, 0.5), saturated.batch_dispersion(3, 0, 1)
    assert saturated.saturated_interval_scv(1 / 3, 5 / 17, ca2, 0.5, dispersion, 2) == pytest.approx(2.285467)
    asymptotic = saturated.saturated_departure_scv(RATES[:2], CA2[:2], MEANS[:2], CS2[:2])[0]
    assert saturated.saturated_interval_scv(1 / 1.8, 3 / 7, 0.5, 1, 2, 0.5) == pytest.approx(asymptotic)
    common_law = split_departure_scv(0.3, 0.7, two_class_interference(0.3, 2, 4))
    assert saturated.saturated_interval_scv(0.3, 0.3, 2, 0.7, 4, 0.7) == pytest.approx(common_law)
