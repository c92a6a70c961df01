"""Answers show a table in a notebook, in which users' text stays text."""

import numpy as np
import pandas as pd
import pytest

import qnjax

NAME = "<img src=x>"


def named_line():
    return qnjax.line([1.0, 4.0], names=[NAME.strip(">"), "drill"])


def fitted():
    start = np.arange(200) * 2.0
    log = pd.DataFrame({"case": range(200), "station": NAME, "start": start, "end": start + 1})
    return qnjax.fit(log, method="qna")


@pytest.mark.filterwarnings("ignore::qnjax.QnjaxWarning")
@pytest.mark.parametrize(
    ("make", "shown"),
    [
        (lambda: qnjax.grid({f"stations.{NAME}.speed": [1.25, 2]}), "1.25"),
        (lambda: qnjax.orders(named_line()), "drill"),
        (lambda: qnjax.optimize(named_line(), budget=8, method="jackson"), "network.sojourn"),
        (lambda: qnjax.tradeoff(named_line(), "speed", [4, 6, 8], method="jackson"), "infeasible"),
        (lambda: qnjax.best_order(named_line().replace({"load": 0.5}), method="qna"), "worst"),
        (fitted, "observed_wait"),
        (lambda: qnjax.Recording(np.array([0, 2.5]), np.array([1, 3.75]), NAME), "3.75"),
    ],
    ids=["grid", "orders", "optimum", "tradeoff", "ordering", "fit", "recording"],
)
def test_an_answer_shows_its_table_and_escapes_names(make, shown):
    page = make()._repr_html_()
    assert "<table" in page and shown in page
    assert "&lt;img" in page and "<img" not in page


def test_a_report_shows_its_summary_and_waits():
    page = qnjax.analyze_trace(np.arange(1000) * 2.0, loads=[0.6], service_scv=0)._repr_html_()
    assert page.count("<table") == 2 and "arrival_scv" in page and "replay" in page


def test_a_vast_space_and_a_long_recording_show_only_their_ends():
    space = qnjax.grid({f"stations.s{k}.speed": np.arange(1, 10**5 + 1) for k in range(3)})
    for page, last in (
        (space._repr_html_(), "999999999999999"),
        (qnjax.Recording(np.arange(1e6))._repr_html_(), "999999"),
    ):
        assert last in page and page.count("<tr") < 15
