import json
from itertools import pairwise

import openpyxl
import pytest

import qnjax
from qnjax.cli import main
from qnjax.errors import InputError, QnjaxWarning
from qnjax.files.models.columns import TABLE_FORMS
from qnjax.files.models.table_reader import model_tables
from qnjax.files.models.table_writer import write_model_tables

AWKWARD = [
    "=1+1",
    "+x",
    "007",
    "1,5",
    " pad ",
    "e\u0301",
    "a.b",
    '"q"',
    "a\r\nb",
    "_x0041_",
    "TRUE",
    "\x01",
    "車床",
    "station",
]
EVERYTHING = {
    "format": 1,
    "name": "=shop",
    "time_unit": "min",
    "stations": {
        "saw": {
            "servers": 2.5,
            "speed": 1.125,
            "cost": 0.1 + 0.2,
            "service": {"rate": 3, "cv": 0.5, "law": "lognormal"},
            "breakdowns": {"mtbf": 100, "mttr": 2, "repair_scv": 0.5},
            "setup": {"mean": 0.1, "scv": 0, "every": 4},
        },
        "oven": {"servers": "inf", "service": {"law": "uniform", "low": 1, "high": 2}},
        "idle": {},
        **{name: {"service": {"mean": 0.01}} for name in AWKWARD},
    },
    "classes": {
        "-fixed": {
            "arrival": {"mean": 4, "scv": 2, "sources": 3},
            "route": [
                "saw",
                {"station": "oven", "service": {"law": "empirical", "samples": [0.5, 1, 2]}, "probability": 0.25},
                {"station": "saw", "service": {"mean": 0.2, "law": "erlang", "phases": 3}},
                {"station": "oven", "rework": {"to": 1, "probability": 0.1}},
                *AWKWARD,
            ],
        },
        "random": {
            "arrivals": {
                "saw": {"rate": 0.1, "variability": {"rho": [0, 1], "scv": [1, 3]}},
                "oven": {"rate": 0.1, "periodic": {"spacing": 0.5, "size": 2}},
            },
            "routing": {"saw": {"oven": 0.7, "saw": 0}, "oven": {"saw": 0.2}},
            "service": {"oven": {"mean": 0.5, "scv": 2}},
        },
    },
}
HAND_WRITTEN = {
    "Stations.csv": "Tools of the shop\n\nName;Servers;Mean;Notes\nsaw;2;1,5;old\ndrill;INF;0,4\n",
    "classes.csv": "class,arrival rate\nbracket,0.5\n",
    "routes.csv": "Step,Station,Rework to,Rework probability\n20,drill,10,5%\n10,saw\n",
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def convert(*paths):
    with pytest.raises(SystemExit) as stop:
        main(["convert", *map(str, paths)])
    return stop.value.code


def test_every_feature_survives_every_format(tmp_path):
    names = ["a.json", "b.xlsx", "c.toml", "d", "e.yaml", "f.json"]
    (tmp_path / names[0]).write_text(json.dumps(EVERYTHING))
    for source, target in pairwise(names):
        assert convert(tmp_path / source, tmp_path / target) == 0
    back = json.loads((tmp_path / names[-1]).read_text())
    assert back == EVERYTHING
    assert list(back["stations"]) == list(EVERYTHING["stations"])
    book = openpyxl.load_workbook(tmp_path / "b.xlsx")
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)


@pytest.mark.parametrize("name", ["m.xlsx", "m"])
def test_a_trace_keeps_its_options(tmp_path, name):
    trace = {"file": "in/a.csv", "time": "when", "day_first": False, "decimal": ","}
    document = {"stations": {"a": {}}, "classes": {"c": {"arrival": {"trace": trace}, "route": ["a"]}}}
    write_model_tables(document, tmp_path / name)
    with model_tables(tmp_path / name) as back:
        assert back == document


def test_no_two_columns_share_a_spelling():
    for layout in TABLE_FORMS.values():
        spellings = [*layout.keys, *(spelling for field in layout.fields for spelling in field.spellings)]
        assert len(set(spellings)) == len(spellings)


def test_saving_over_a_folder_leaves_nothing_of_the_old_model(tmp_path):
    qnjax.save(qnjax.from_dict(EVERYTHING), tmp_path)
    qnjax.save(line := qnjax.line([0.5, 0.6]), tmp_path)
    assert qnjax.load(tmp_path).to_dict() == line.to_dict()


def test_the_fab_survives_a_workbook(tmp_path, real_data):
    source = real_data("fab_lvhm.json")
    assert convert(source, tmp_path / "fab.xlsx") == 0
    assert qnjax.load(tmp_path / "fab.xlsx").to_dict() == qnjax.load(source).to_dict()


def test_hand_written_tables(tmp_path):
    with model_tables(write(tmp_path, HAND_WRITTEN)) as document:
        assert document == {
            "stations": {
                "saw": {"servers": 2, "service": {"mean": 1.5}},
                "drill": {"servers": float("inf"), "service": {"mean": 0.4}},
            },
            "classes": {
                "bracket": {
                    "arrival": {"rate": 0.5},
                    "route": ["saw", {"station": "drill", "rework": {"to": 0, "probability": 0.05}}],
                }
            },
        }


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("Stations.csv", "station,mean\nsaw,1\n\ndrill,-1\n", "row 4, column 'mean': should be greater"),
        ("Stations.csv", "station,mean,scv\nsaw,1,1\ndrill,,1\n", "row 3: service: give a mean"),
        ("Stations.csv", "station,mean\nsaw,1\nsaw,2\n", "row 3: row 2 has already given"),
        ("Stations.csv", "station,mean\nsaw,1\n,2\n", "row 3, column 'station'"),
        ("Stations.csv", "station,mean,servrs\nsaw,1,2\n", "column 'servrs': .*did you mean 'servers'"),
        ("Stations.csv", "station,mean,Buffer size\nsaw,1,2\n", "column 'Buffer size': .*finite buffers"),
        ("Stations.csv", "station;mean\nsaw;1.125\n", "row 2, .*of the table 'model'"),
        ("routes.csv", "station\nsaw\ndril\n", "row 3, column 'station': .*did you mean 'drill'"),
        ("routes.csv", "class,station\nbraket,saw\n", "row 2, column 'class': .*did you mean 'bracket'"),
        ("routes.csv", "step,station\n1,saw\n1,drill\n", "row 3, .*two steps"),
        ("routes.csv", "step,station,rework_to\n1,saw,2\n2,drill\n", "row 2, .*earlier"),
        ("routing.csv", "from,to,probability\nsaw,drill,1\n", "row 2: .*a fixed route"),
        ("classes.csv", "class,rate\nbracket,-1\n", "row 2, column 'rate'"),
    ],
)
def test_errors_point_to_the_cell(tmp_path, name, text, message):
    with pytest.raises(InputError, match=f"{name}: {message}"):
        qnjax.load(write(tmp_path, HAND_WRITTEN | {name: text}))


def test_errors_in_a_workbook_name_the_sheet(tmp_path):
    qnjax.save(qnjax.line([0.5, 0.6]), tmp_path / "m.xlsx")
    book = openpyxl.load_workbook(tmp_path / "m.xlsx")
    book["stations"]["B3"] = 0
    book.save(tmp_path / "m.xlsx")
    with pytest.raises(InputError, match=r"m\.xlsx: sheet 'stations', row 3, column 'servers'"):
        qnjax.load(tmp_path / "m.xlsx")


def test_what_is_not_understood_is_not_passed_over(tmp_path):
    with pytest.warns(QnjaxWarning, match="'owner'"):
        qnjax.load(write(tmp_path, HAND_WRITTEN | {"classes.csv": "class,rate,owner\nbracket,1,sales\n"}))
    with pytest.warns(QnjaxWarning, match="row 4: .*adds up"):
        qnjax.load(write(tmp_path, HAND_WRITTEN | {"Stations.csv": "station,mean\nsaw,1\ndrill,2\nTotal,3\n"}))
    with pytest.raises(InputError, match="did you mean 'services'"):
        qnjax.load(write(tmp_path, {"servces.csv": "class\n"}))


@pytest.mark.parametrize("target", ["m.toml", "m.txt", "no/m.json"])
def test_convert_refuses_a_bad_target(tmp_path, target):
    qnjax.save(qnjax.line([0.5]), tmp_path / "m.toml")
    assert convert(tmp_path / "m.toml", tmp_path / target) == 2
    assert [file.name for file in tmp_path.iterdir()] == ["m.toml"]
