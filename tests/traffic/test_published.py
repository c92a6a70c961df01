"""Every reproducible number in the tables of Fendick and Whitt 1989."""

import csv
from functools import cache
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qnjax.formulas import dispersion, equivalents, workload
from qnjax.formulas.laws import standard_third_moment, standard_transform

ROWS = [
    {"table": number} | row
    for number in (1, 2, 3)
    for row in csv.DictReader(
        (Path(__file__).parent / f"tables/fendick1989_table{number}.csv").read_text().splitlines()
    )
]


@jax.jit
def every_method(rho, ca2, cs2, sources):
    m3 = standard_third_moment(ca2)
    decay = dispersion.two_phase_decay(ca2, m3)
    ends = dispersion.renewal_ends(ca2, cs2, dispersion.two_phase_density(ca2, decay), m3).superposed(sources)
    at_ends = workload.workload_ends(ends)

    def curve(t):
        return cs2 + dispersion.two_phase_dispersion(t / sources, ca2, decay)

    times = {"13": "relaxation", "square": "square", "linear": "linear"}
    factors = {"16": "linear", "128": "square", "129": "blended"}
    return {
        **{
            f"time_{k}": workload.time_transformation_workload(rho, curve, ends.limit, rule=v) for k, v in times.items()
        },
        **{
            f"fixed_point_{k}": workload.fixed_point_workload(rho, curve, ends.limit, rule=v)[0]
            for k, v in factors.items()
        },
        "exact": equivalents.exponential_service_workload(
            jnp.minimum(rho, 1 - 1e-5), lambda s: standard_transform(s, 1.0, ca2)
        ),
        "interpolation": workload.interpolated_workload(rho, at_ends),
        "model_fit_h2m1": equivalents.model_fit_workload(rho, ends),
        **dict(zip(("cz2_at_0", "slope_at_0", "cz2_at_1", "slope_at_1"), at_ends, strict=True)),
    }


@cache
def computed():
    inputs = [
        [float(row.get(key) or default) for row in ROWS]
        for key, default in (("rho", 0), ("ca2", 1), ("cs2", 1), ("n_sources", 1))
    ]
    return jax.tree.map(np.asarray, every_method(*np.array(inputs)))


@pytest.mark.parametrize(
    "index",
    [index for index, row in enumerate(ROWS) if row["recomputed"]],
    ids=lambda index: "-".join(str(ROWS[index][key]) for key in ("table", "method", "rho")) + f"-{index}",
)
def test_row(index):
    row = ROWS[index]
    value = computed()[row["quantity"] if row["method"] == "end_values" else row["method"]][index]
    assert value == pytest.approx(float(row["recomputed"]), abs=1e-4)
    last_digit = 10.0 ** -len(row["published"].partition(".")[2])
    assert (abs(value - float(row["published"])) <= 1.5 * last_digit) == (row["status"] == "ok")


def test_no_reproducible_row_is_left_out():
    assert all(row["recomputed"] for row in ROWS if row["status"] != "reference")


@pytest.mark.parametrize(
    ("table", "method", "mean", "worst"),
    [
        (2, "time_13", 3.9, 12),
        (2, "fixed_point_16", 4.3, 9),
        (2, "interpolation", 5.7, 13),
        (2, "model_fit_h2m1", 4.7, 10),
        (3, "time_13", 7.8, 23),
        (3, "fixed_point_16", 6.3, 45),
        (3, "interpolation", 6.4, 46),
    ],
)
def test_errors_against_the_published_simulations(table, method, mean, worst):
    errors = [
        100 * abs(computed()[method][index] / float(row["published"]) - 1)
        for index, row in enumerate(ROWS)
        if (row["table"], row["method"]) == (table, "simulation")
    ]
    assert (round(np.mean(errors), 1), round(max(errors))) == (mean, worst)
