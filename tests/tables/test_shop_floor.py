"""Models in tables as engineers keep them, with every key, and the files that writing must not destroy."""

import copy
import datetime
import json

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qnjax
from qnjax.atomic import check_writable, protecting_inputs
from qnjax.errors import InputError, QnjaxWarning
from qnjax.files.models.columns import TABLE_FORMS
from qnjax.files.models.headings import header_unit, match_columns
from qnjax.files.models.loading import convert
from qnjax.files.models.table_reader import model_tables
from qnjax.files.models.table_writer import write_model_tables
from qnjax.files.tables.reader import frame_table
from qnjax.files.tables.writer import write_table
from tests.core.test_keys import EVERY_KEY

SHOP = {
    "stations": [("station", "servers", "mean", "scv"), ("saw", 2, 1.1, 0.2), ("drill", 1, 0.4, 1)],
    "classes": [("class", "rate"), ("a", 0.5)],
    "routes": [("station",), ("saw",), ("drill",)],
}
ROUTED = {"classes": [("class", "station", "rate"), ("a", "saw", 0.5)], "routes": []}
MACHINES = {"stations": [], "Machines": SHOP["stations"]}
MINUTES = {"model": [("time_unit",), ("min",)]}


@pytest.fixture
def workbook(tmp_path):
    def save(merged=(), percent=(), **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in (SHOP | sheets).items():
            sheet = book.create_sheet(title) if rows else None
            for row in rows:
                sheet.append(row)
        for cells in merged:
            book["stations"].merge_cells(cells)
        for cell in percent:
            book["routes"][cell].number_format = "0.0%"
        book.save(tmp_path / "shop.xlsx")
        return tmp_path / "shop.xlsx"

    return save


@pytest.mark.parametrize("name", ["m.xlsx", "m"])
def test_every_key_has_a_column(tmp_path, name):
    model = copy.deepcopy(EVERY_KEY)
    model["classes"]["request"] |= {"priority": -2, "arrivals": {"cpu": {"rate": 1}, "desk": {"rate": 0.1}}}
    model["calendar"] = {"hours": "Mon-Fri 09:00-17:00", "stretch": 4.2, "before_opening": "1 h"}
    model |= {"time_unit": "min", "arrival_pattern": {"lengths": ["1 h", 420], "shares": [0.5, 0.5]}}
    write_model_tables(model, tmp_path / name)
    with model_tables(tmp_path / name) as back:
        assert back == model
    qnjax.save(network := qnjax.from_dict(model), tmp_path / name)
    assert qnjax.load(tmp_path / name).to_dict() == network.to_dict()
    if name == "m":
        assert (tmp_path / "m/other_keys.csv").read_text() == "key,value\n"


@pytest.mark.parametrize("name", ["m.xlsx", "m"])
def test_a_key_without_a_column_is_kept_too(tmp_path, name):
    new = {"notes": ["=1+1", "12", "", " a\nb"], "hours": [[9, 17.5], []], "a.b": {"7": True, "x": [{"y": 1}]}}
    job = {"arrival": {"rate": 1, **new}, "route": [{"station": "1.5", **new}], **new}
    model = {"stations": {"1.5": {"service": {"mean": 1, **new}, **new}}, "classes": {"c": job}, **new}
    write_model_tables(model, tmp_path / name)
    with model_tables(tmp_path / name) as back:
        assert back == model


def test_no_header_of_our_own_is_read_as_a_unit():
    for name, form in TABLE_FORMS.items():
        table = frame_table(pd.DataFrame({field.header: [1] for field in form.fields}))
        assert match_columns(table, name) == {field.header: field.header for field in form.fields}
        assert not any(header_unit(table, field.header, field) for field in form.fields)


def test_the_whole_fab_survives_a_folder(tmp_path, real_data):
    network = qnjax.load(real_data("smt2020_lvhm.json"))
    qnjax.save(network, tmp_path / "fab")
    assert qnjax.load(tmp_path / "fab").to_dict() == network.to_dict()


def test_the_floor_as_it_is_typed(workbook):
    stations = [("Machine", "Mean", "Batch size", "Delay (h)", "MTBF_h", "MTTR min"), ("saw", 1, 4, 0.5, 10, 5)]
    maintenance = [("station", "every", "jobs", "duration"), ("saw", "1 week", None, "2 h"), (None, None, 400, 30)]
    classes = [("class", "station", "population"), ("a", "saw", 3)]
    model = qnjax.load(workbook(stations=stations, maintenance=maintenance, classes=classes, routes=[], **MINUTES))
    keys = ("batch.max", "delay.mean", "breakdowns.mtbf", "breakdowns.mttr", "maintenance.0.every")
    saw = model.to_dict()["stations"]["saw"]
    assert [model[f"stations.saw.{key}"] for key in keys[1:]] == [30, 600, 5, 10_080]
    assert saw["batch"] in (4, {"max": 4}) and [plan["time"]["mean"] for plan in saw["maintenance"]] == [120, 30]
    assert model.to_dict()["classes"]["a"]["start"] == "saw"


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        (("Machines", "Mean", "Std dev"), (2, 1.1, 0.5), (2, 1.1, (0.5 / 1.1) ** 2)),
        (("Min", "Mode", "Max"), (1, 2, 6), (1, 3, 21 / 18 / 9)),
        (("service_min", "service_mode", "service_max"), (1, 2, 6), (1, 3, 21 / 18 / 9)),
        (("Min (s)", "Most likely (s)", "Max (s)"), (60, 120, 360), (1, 3, 21 / 18 / 9)),
        (("Low (min)", "Mode (min)", "Max (min)"), (1, 2, 6), (1, 3, 21 / 18 / 9)),
        (("Service (min)", "CV %"), (1.1, 50), (1, 1.1, 0.25)),
        (("Mean [s]", "SD [s]"), (66, "0.55 min"), (1, 1.1, 0.25)),
        (("mean", "sd"), (datetime.time(0, 1, 6), datetime.timedelta(seconds=33)), (1, 1.1, 0.25)),
    ],
)
def test_service_times_in_other_forms(workbook, header, row, expected):
    model = qnjax.load(workbook(stations=[("station", *header), ("saw", *row), ("drill", *row)], **MINUTES))
    numbers = model.parameters
    assert_allclose([numbers.servers[0], numbers.service_mean[0], numbers.service_scv[0]], expected)


def test_units_in_headers_choose_the_model_s(workbook):
    stations = [("Station", "Mean (min)"), ("saw", 1.1), ("drill", 0.4)]
    with pytest.warns(QnjaxWarning, match="are in 'min'"):
        model = qnjax.load(workbook(stations=stations, classes=[("Class", "Rate (per h)"), ("a", 30)]))
    assert (model.time_unit, model["stations.saw.service.mean"], model["classes.a.arrival.rate"]) == ("min", 1.1, 0.5)
    with pytest.raises(InputError, match=r"column 'rate \(min\)': arrival_rate cannot be given in 'min'"):
        qnjax.load(workbook(classes=[("class", "rate (min)"), ("a", 30)]))


@pytest.mark.parametrize(("cell", "percent"), [(0.5, ()), ("0.5%", ()), (0.005, ("B3",))])
def test_a_percent_sign_counts_once(workbook, cell, percent):
    routes = [("station", "probability (%)"), ("saw",), ("drill", cell)]
    assert qnjax.load(workbook(routes=routes, percent=percent))["classes.a.route.1.probability"] == 0.005


def test_merged_cells_fill_their_range(workbook):
    model = qnjax.load(workbook(merged=("B2:B3", "D2:D3")))
    assert (model["stations.drill.servers"], model["stations.drill.service.scv"]) == (2, 0.2)
    rows = [("Our shop",), ("station", "Service", None, "Setup"), (None, "mean", "scv", "mean", "scv")]
    rows += [("saw", 1, 2, 3, 4), ("drill", 0.5)]
    model = qnjax.load(workbook(stations=rows, merged=("A1:E1", "A2:A3", "B2:C2", "D2:E2", "B5:C5")))
    assert [model[f"stations.{key}.scv"] for key in ("saw.service", "saw.setup", "drill.service")] == [2, 4, 0.5]


@pytest.mark.parametrize(
    "sheets",
    [
        {"Moves": [("from", "to", "probability"), ("saw", "drill", 0.75), ("drill", "saw", 0.2)]},
        {"routing": [(None, "saw", "drill"), ("saw", "-", 0.75), ("drill", "20%", 0)]},
        {"routing": [("From", "To saw (%)", "To drill (%)"), ("saw", 0, 75), ("drill", 20, 0)]},
        {"From-To": [("from \\ to (%)", "drill", "saw"), ("saw", 75), ("drill", None, 20)]},
        {"routing": [("class", "from", "saw", "drill", "exit"), ("a", "saw", 0, 30, 10), (None, "drill", 2, 0, 8)]},
    ],
)
def test_routing_in_other_forms(workbook, sheets):
    routing = qnjax.load(workbook(**ROUTED, **sheets)).to_dict()["classes"]["a"]["routing"]
    assert routing == {"saw": {"drill": 0.75}, "drill": {"saw": 0.2}}


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        (MACHINES | {"Flows": [("from", "to", "share"), ("saw", "drill", 1)]}, "'Flows' looks like the routing"),
        ({"routing": [("from", "saw", "dril"), ("saw", 0, 1)]}, "did you mean 'drill'"),
        ({"routing": [("from", "saw", "drill"), ("saw", 0, 70)]}, "row 2: a probability is at most 1"),
        ({"routing": [("to", "saw", "drill"), ("drill", 1, 0)]}, "transpose the matrix"),
        ({"routing": [(None, 10, 20), (10, 0, 1)]}, "sheet 'routing': found no header"),
        (
            {
                "stations": [*SHOP["stations"], ("Ship", 1, 1)],
                "routing": [("from", "drill", "ship"), ("saw", 0.5, 0.5)],
            },
            "did you mean 'Ship'",
        ),
        (
            {"stations": [*SHOP["stations"], (10,), (20,)], "routing": [("from", 10, 20, 31), (10, 0, 0, 1)]},
            "unknown station '31'",
        ),
        ({"routing": [("from", "drill", "exit"), ("saw", 0.5, 0.2)]}, "should sum to 1, not 0.7"),
        ({"routing": [("from", "drill", "exit"), ("saw", 7, 0.3)]}, "probabilities rather than counts"),
        ({"stations": [("station", "rate (%)"), ("saw", 1)]}, "service_rate cannot be given in '%'"),
        ({"maintenance": [("station", "time_mean"), ("saw", 1)]}, "sheet 'maintenance', row 2: .*give every"),
    ],
)
def test_doubtful_tables_are_refused(workbook, sheets, message):
    with pytest.raises(InputError, match=message):
        qnjax.load(workbook(**ROUTED, **sheets))


@pytest.mark.parametrize("corner", [None, "from", "from \\ to"])
def test_a_matrix_of_numbered_stations(workbook, tmp_path, corner):
    sheets = {"stations": [("station", "mean"), (1, 0.1), (20, 0.1)], "routes": []}
    sheets |= {"classes": [("class", "station", "rate"), ("a", 1, 0.5)]}
    for routing in (
        [(corner, 1, 20), (1, 0, 1), (20, 0.2, 0)],
        [("Updated", "2024-01-31", None), (None,) * 3, (corner, 1, 20), (1, 0, 1), (20, 0.2, 0)],
        [("from", "to", "probability"), (1, 20, 1), (20, 1, 0.2)],
    ):
        for title in ("stations", "classes", "routing"):
            pd.DataFrame(sheets.get(title, routing), dtype=object).to_csv(
                tmp_path / f"{title}.csv", header=False, index=False
            )
        for path in (tmp_path, workbook(**sheets, routing=routing)):
            assert qnjax.load(path).to_dict()["classes"]["a"]["routing"] == {"1": {"20": 1}, "20": {"1": 0.2}}


def test_a_time_in_parts_and_a_plain_one_beside_a_unit(workbook):
    stations = [("station", "mean (s)", "std dev"), ("saw", "1 min 30 s", 3), ("drill", 30, None)]
    with pytest.warns(QnjaxWarning, match=r"'std dev': this has no unit, so it is in 'min', unlike 'mean \(s\)'"):
        network = qnjax.load(workbook(stations=stations, **MINUTES))
    assert_allclose([network[f"stations.saw.service.{key}"] for key in ("mean", "scv")], [1.5, 4])


def test_an_unread_sheet_about_stations_draws_a_warning(workbook):
    with pytest.warns(QnjaxWarning, match="'Failures' names stations but is not read") as caught:
        qnjax.load(workbook(Failures=[("station", "mtbf"), ("saw", 9)], _mine=[("saw",)], sums=[("x", 1)]))
    assert len(caught) == 1


def test_names_that_look_like_numbers(tmp_path):
    text = "stations:\n  010: {service: {mean: 1}}\n%sclasses:\n  a: {arrival: {rate: 0.1}, route: [010]}"
    (tmp_path / "m.yaml").write_text(text % "")
    assert qnjax.load(tmp_path / "m.yaml").stations == ("010",)
    (tmp_path / "m.yaml").write_text(text % "  10: {}\n")
    with pytest.raises(InputError, match="could be '010' or '10'"):
        qnjax.load(tmp_path / "m.yaml")


def test_convert_keeps_units(tmp_path):
    station = {"service": {"mean": "90 s"}, "delay": {"law": "empirical", "samples": ["1.5 h", 2]}}
    model = {
        "time_unit": "min",
        "stations": {"a": station},
        "classes": {"c": {"arrival": {"rate": "20/h"}, "route": ["a"]}},
    }
    (tmp_path / "a.json").write_text(json.dumps(model))
    convert(tmp_path / "a.json", tmp_path / "b.xlsx")
    convert(tmp_path / "b.xlsx", tmp_path / "c.json")
    assert json.loads((tmp_path / "c.json").read_text()) == model


def test_no_sheet_is_dropped(workbook):
    path, frame = workbook(mine=[("precious", 42)]), pd.DataFrame({"x": [1]})
    before = path.read_bytes()
    for write in (lambda: qnjax.save(qnjax.line([0.5]), path), lambda: write_table(frame, path)):
        with pytest.raises(InputError, match=r"would be lost .*'mine'"):
            write()
    assert path.read_bytes() == before
    for _ in range(2):
        write_table(frame, path.with_name("results.xlsx"))


@pytest.mark.parametrize("command", ["evaluate", "breakdown", "simulate", "compare", "convert"])
def test_a_command_keeps_its_input_and_a_sheet_named_like_its_own(cli, tmp_path, command):
    qnjax.save(qnjax.line([0.5]), model := tmp_path / "shop.json")
    pd.DataFrame({"mine": [1]}).to_excel(
        tmp_path / "mine.xlsx", sheet_name="Model" if command == "convert" else "Table"
    )
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert [cli(command, model, "--out", file).code for file in before] == [2, 2]
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_no_input_is_replaced_under_any_name(tmp_path):
    qnjax.save(qnjax.line([0.5]), tmp_path / "shop")
    (tmp_path / "link.csv").symlink_to(tmp_path / "shop/routes.csv")
    frame = pd.DataFrame({"x": [1]})
    write_table(frame, tmp_path / "shop/results.csv")
    with protecting_inputs():
        qnjax.load(tmp_path / "shop")
        write_table(frame, tmp_path / "shop/results.csv")
        for name in ("shop/stations.csv", "shop/../link.csv"):
            with pytest.raises(InputError, match="this is an input"):
                write_table(frame, tmp_path / name)
    with protecting_inputs(), pytest.raises(InputError, match=r"link\.csv: this is an input"):
        check_writable(tmp_path / "link.csv")
        qnjax.load(tmp_path / "shop")
