"""Every reproducible number in the tables of Whitt 1984, 1994 and 1995."""

import csv
from functools import cache, partial
from pathlib import Path

import jax
import numpy as np
import pytest

from qnjax.formulas import variability
from qnjax.formulas.departures import stationary_interval_scv
from qnjax.formulas.erlang import mmm_wait
from qnjax.formulas.multiclass import class_departure_scv, common_service_departure_scv, pool_service
from qnjax.formulas.series import Stream, queues_in_series
from qnjax.formulas.streams import departure_scv, merge_weight, periodic_variability
from qnjax.formulas.waits import klb_factor, two_moment_wait

TABLES = Path(__file__).parent / "tables"
ALPHAS = {
    "alpha_eq7": [variability.alpha_qna],
    "heavy_traffic": [variability.alpha_bottleneck],
    "alpha_eq11": [variability.alpha_network],
    "alpha_eq7_and_eq11": [variability.alpha_qna, variability.alpha_network],
}


class Row(dict):
    """Text by key, and numbers by attribute."""

    def __getattr__(self, name):
        return float(self[name])


@cache
def rows(table):
    with (TABLES / f"{table}.csv").open() as file:
        return [Row(row) for row in csv.DictReader(file)]


@partial(jax.jit, static_argnames="method")
def line(ca2, rho, cs2, method):
    if method in ("mm1", "mg1"):
        return {"EW": mmm_wait(rho, rho) if method == "mm1" else two_moment_wait(rho, rho, 1.0, cs2)}
    form = {"qna": "none", "qna_lag1": "tabulated"}[method]
    result = queues_in_series(1.0, Stream(ca2, 6.0, 0.0), rho, cs2, form=form, floor=0.2)
    return {"EW": result.wait, "ca2": result.arrivals.scv, "alpha": result.arrivals.correlation}


def eight_queues(table, row, quantity=None):
    nodes = {r["node"]: (r.rho, r.cs2) for r in rows(table)}
    values = line(1.0, *np.array(list(nodes.values())).T, row["method"])
    return np.asarray(values[quantity or row["quantity"]])[int(row.node) - 1]


def errors(table, row):
    (simulated,) = (
        r.published for r in rows(table) if (r.case, r.node, r["method"]) == (row.case, row.node, "simulation")
    )
    return eight_queues(f"whitt1984_table{row['case']}", row, "EW") - simulated


def two_queues(_, row):
    return np.sum(line(row.ca2, np.array([row.rho1, row.rho2]), np.array([row.cs2_1, row.cs2_2]), row["method"])["EW"])


def superposition(_, row):
    if row["quantity"] == "weight":
        return merge_weight(row.rho, 1 / row.n_streams)
    return variability.superposition_variability(row.rho, row.n_streams, row.ca2_stream)


departures = jax.jit(class_departure_scv, static_argnames="procedure")
merged = jax.jit(variability.merged_variability)


def common_service(quantity, shares, row):
    """A quantity of the first class, where all classes share their SCVs and their service law."""
    rates = np.pad(shares, (0, 10 - len(shares)))
    match quantity:
        case "nu":
            return 1 / np.sum(rates**2)
        case "weight":
            return merge_weight(row.rho, np.sum(rates**2))
        case "ca2_others":
            return merged(row.rho, rates[1:], row.ca2)
        case "ca2_total":
            return merged(row.rho, rates, row.ca2)
        case "cd2_total":
            return stationary_interval_scv(row.rho, merged(row.rho, rates, row.ca2), row.cs2)
        case "eq38":
            return common_service_departure_scv(row.rho, row.rho * rates[0], row.ca2, row.cs2)
    return departures(rates, row.ca2, row.rho, row.cs2, procedure=quantity)[0]


def equal_classes(_, row, quantity=None):
    return common_service(quantity or row["quantity"], np.full(int(row.n_classes), 1 / row.n_classes), row)


def unequal_classes(_, row):
    return common_service(row["quantity"], np.array([row.p1, 1 - row.p1]), row)


def klb_queue_length(rho, ca2, cs2):
    return two_moment_wait(rho, rho, ca2, cs2) * klb_factor(rho, ca2, cs2)


def next_queue(table, row):
    rho, cs2 = row.rho_next, row.cs2_next
    if row["method"] in ("mm1", "mg1"):
        return rho + klb_queue_length(rho, 1.0, 1.0 if row["method"] == "mm1" else cs2)
    # Bitran and Tirupati's Erlang procedure is not specified: its published SCV is the input.
    ca2 = 0.340 if row["method"] == "int3" else equal_classes(table, row, row["method"])
    return rho + klb_queue_length(rho, ca2, cs2)


def two_classes(_, row):
    rates, ca2, means, cs2, following = (
        np.array([float(row[f"{name}_{i}"]) for i in (1, 2)]) for name in ("rate", "ca2", "tau", "cs2", "tau_next")
    )
    rho, rho_next = rates @ means, rates * following
    if "customer_class" in row:
        i = int(row.customer_class) - 1
        # "exact" is a class that has an M/M/1 queue to itself, which (13) gets right.
        cd2 = departures(rates, ca2, means, cs2, procedure=row["method"].replace("exact", "eq13"))[i]
        return cd2 if row["quantity"] == "cd2" else klb_queue_length(rho_next[i], cd2, 0.0)
    mean, pooled_cs2 = pool_service(rates, means, cs2)
    pooled_ca2 = merged(rho, rates, ca2)
    return {
        "rho_next_1": rho_next[0],
        "rho_next_2": rho_next[1],
        "p1": rates[0] / rates.sum(),
        "q1": rates[0] * means[0] / rho,
        "rho": mean * rates.sum(),
        "rate_total": rates.sum(),
        "tau_total": mean,
        "cs2_total": pooled_cs2,
        "ca2_total": pooled_ca2,
        "cd2_total": stationary_interval_scv(rho, pooled_ca2, pooled_cs2),
    }[row["quantity"]]


def periodic_example(_, row):
    stream = partial(periodic_variability, spacing=row.spacing, size=row.k)
    if row["method"] == "eq32":
        return stream({"ca2(0.5)": 0.5, "ca2(0.25)": 0.25, "ca2(0+)": 1e-9, "ca2(1-)": 1 - 1e-9}[row["quantity"]])
    if row["method"] == "exact":
        return variability.periodic_wait(row.rho_1 if row["quantity"] == "EW_1" else row.rho_2, row.spacing, row.k)
    alpha = variability.alpha_network(row.rho_1, row.rho_2)
    ca2 = departure_scv(alpha, stream(row.rho_2 if row["method"] == "alpha_eq11" else row.rho_1), row.cs2)
    wait = two_moment_wait(row.rho_2, row.rho_2, ca2, row.cs2)
    return {"alpha": alpha, "ca2_queue2": ca2, "EW_2": wait}[row["quantity"]]


def superposition_example(_, row):
    return departure_scv(variability.alpha_two_queue(row.rho_1, row.rho_2), row.ca2_input, row.cs2)


def nine_queues(_, row):
    r = row.rho_9 if row.queue == 9 else row.rho_1_to_8
    if row["method"] == "mm1":
        return mmm_wait(r, r)
    ca2, alpha = row.ca2_external, np.array([rule(row.rho_1_to_8, r) for rule in ALPHAS[row["method"]]])
    for _ in range(int(row.queue) - 1):
        ca2 = departure_scv(alpha, ca2, row.cs2)
    return two_moment_wait(r, r, ca2, row.cs2)


RECIPES = {
    **{f"whitt1984_table{n}": eight_queues for n in (1, 2, 3)},
    **{f"whitt1984_table{n}": errors for n in (4, 5)},
    **{f"whitt1984_table{n}": two_queues for n in (6, 7, 8)},
    "whitt1994_table2": superposition,
    "whitt1994_table3": equal_classes,
    "whitt1994_table4": equal_classes,
    "whitt1994_table5": unequal_classes,
    "whitt1994_table6": two_classes,
    "whitt1994_table7": two_classes,
    "whitt1994_section5": next_queue,
    "whitt1995_section4": periodic_example,
    "whitt1995_section5": superposition_example,
    "whitt1995_table1": nine_queues,
}


@pytest.mark.parametrize("table", sorted(path.stem for path in TABLES.glob("whitt*.csv")))
def test_table(table):
    checked = [row for row in rows(table) if row["status"] != "reference"]
    assert checked
    for row in checked:
        value = np.asarray(RECIPES[table](table, row))
        assert value == pytest.approx(row.recomputed, abs=0.51e-4), row
        last_digit = 10.0 ** -len(row["published"].partition(".")[2])
        assert np.all(abs(value - row.published) <= 1.5 * last_digit) == (row["status"] == "ok"), row
