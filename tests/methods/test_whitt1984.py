"""The departure rules, the baselines and the method series, on networks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnjax
from qnjax.formulas.series import Stream, queues_in_series
from qnjax.methods.series import Series

RHO, CS2 = np.array([0.8, 0.5, 0.7]), np.array([0.1, 0.4, 2.0])
LINE = qnjax.line(RHO, CS2, arrival_scv=0.3)


def wait(rho, ca2, cs2):
    return (
        rho**2 * (ca2 + cs2) / (2 * (1 - rho)) * np.exp(-2 * (1 - rho) * min(ca2 - 1, 0) ** 2 / (3 * rho * (ca2 + cs2)))
    )


@pytest.mark.parametrize(
    ("options", "rule"),
    [
        ({"departure": "asymptotic"}, lambda r, a, s: a),
        ({"departure": "busy-idle"}, lambda r, a, s: r * r * s + (1 - r) * a + r * (1 - r)),
        ({"departure": "marshall"}, lambda r, a, s: a + 2 * r * r * s - 2 * (1 - r) * wait(r, a, s)),
        (
            {"departure": "hybrid", "hybrid_weight": 0.25, "service_scv_floor": 0.2},
            lambda r, a, s: 0.25 * a + 0.75 * (r * r * max(s, 0.2) + (1 - r * r) * a),
        ),
    ],
)
def test_departure_rule(options, rule):
    ca2 = [0.3]
    for rho, cs2 in zip(RHO, CS2, strict=True):
        ca2.append(rule(rho, ca2[-1], cs2))
    result = qnjax.evaluate(LINE, qnjax.QNA(**options))
    assert_allclose([result.arrival_scv, result.departure_scv], [ca2[:-1], ca2[1:]])
    assert_allclose(result.wait, list(map(wait, RHO, ca2, CS2)))


@pytest.mark.parametrize(("name", "cs2"), [("mm1", 1), ("mg1", CS2)])
def test_baseline(name, cs2):
    assert_allclose(qnjax.evaluate(LINE, qnjax.QNA(wait=name)).wait, RHO**2 * (1 + cs2) / (2 * (1 - RHO)))


def test_series_reproduces_table_7():
    method = Series(lag1="tabulated", service_scv_floor=0.2)
    result = qnjax.evaluate(qnjax.line([0.8, 0.6], [0.1, 1.0], arrival_scv=4.0), method)
    assert result["classes.jobs.wait"] == pytest.approx(7.9448, abs=5e-5)


def test_series_follows_a_reordered_line_in_any_time_unit():
    order = [2, 0, 1]
    network = qnjax.line(5 * RHO, CS2, arrival_rate=0.2, arrival_scv=4.0).replace({"order": order})
    result = qnjax.evaluate(network, Series())
    expected = queues_in_series(0.2, Stream(4.0, 60.0, 0.0), 5 * RHO[order], CS2[order], form="stated")
    found = np.array([result.wait, result.departure_scv, result.departure_third_moment, result.departure_correlation])
    assert_allclose(found[:, order], [expected.wait, *expected.departures])


def test_series_refuses_what_is_no_line():
    with pytest.raises(qnjax.NotApplicableError, match=r"needs a line.*visits 's1' more than once; use qna"):
        qnjax.evaluate(qnjax.from_arrays([1, 0], [[0, 1], [0.2, 0]], [0.1, 0.1]), Series())
    leaking = qnjax.from_arrays([1, 0], [[0, 0.5], [0, 0]], [0.1, 0.1])
    assert "whole line" in qnjax.diagnose(leaking, qnjax.evaluate(leaking, Series()), Series())[0]


@pytest.mark.parametrize(
    ("method", "option", "value", "message"),
    [
        ("qna", "departure", "marshal", "did you mean 'marshall'"),
        ("qna", "hybrid_weight", 1.5, "from 0 to 1"),
        (Series(), "lag1", "table", "did you mean 'tabulated'"),
        ("multiclass", "procedure", 13, "unknown choice 13"),
        ("caldentey", "case", "inverse", "did you mean 'inversion'"),
        ("caldentey", "wait", "kbl", "did you mean 'klb'"),
        ("variability-functions", "alpha", 0.5, "unknown choice"),
        ("variability-functions", "window", -1, "from 0 to 1"),
    ],
)
def test_bad_option(method, option, value, message):
    with pytest.raises(qnjax.InputError, match=f"option {option}: .*{message}"):
        qnjax.get_method(method, **{option: value})
