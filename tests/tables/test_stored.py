"""Models that release 0.1.0 opened still open, and none changes its meaning without a word."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qnjax
from qnjax.atomic import protecting_inputs

SHOP = {
    "stations": "station,mean,scv\nsaw,1.1,0.2\ndrill,0.4,1",
    "classes": "class,rate\na,0.5",
    "routes": "station\nsaw\ndrill",
}
ROUTED = {"classes": "class,station,rate\na,saw,0.5", "routes": "station"}
MOVES = "from,to,probability\nsaw,drill,0.5"
STOPS = "station,every,duration\nsaw,100,5"


def opened(read):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return read(), " ".join(str(warning.message) for warning in caught)


@pytest.fixture(params=["folder", "workbook"])
def load(request, tmp_path_factory):
    def load(tables):
        path = tmp_path_factory.mktemp("shop")
        if request.param == "folder":
            for title, text in (SHOP | tables).items():
                (path / f"{title}.csv").write_text(text)
        else:
            with pd.ExcelWriter(path := path / "shop.xlsx") as book:
                for title, text in (SHOP | tables).items():
                    rows = pd.DataFrame(line.split(",") for line in text.split("\n"))
                    rows.to_excel(book, sheet_name=title, header=False, index=False)
        return opened(lambda: qnjax.load(path).to_dict())

    return load


@pytest.mark.parametrize(
    ("base", "title", "text"),
    [
        ({}, "Maintenance", "machine,date,done by\nsaw,2024-01-31,day shift"),
        ({}, "maintenance", "station,every,duration\nsaw,spring,long"),
        ({}, "maintenence", STOPS),
        ({}, "other_keys", "key,value\nstore room,17"),
        ({}, "Moves", MOVES),
        (ROUTED, "From-To", "metres,saw,drill\nsaw,0,35\ndrill,35,0"),
        (ROUTED, "Flows", MOVES),
    ],
)
def test_a_sheet_of_the_user_s_own_is_left_out_with_a_warning(load, base, title, text):
    model, said = load(base | {title: text})
    assert model == load(base)[0] and title in said


@pytest.mark.parametrize(("title", "text"), [("maintenance", STOPS), ("Moves", MOVES)])
def test_a_sheet_that_now_counts_says_so_and_can_be_kept_out(load, title, text):
    model, said = load(ROUTED | {title: text})
    assert model != load(ROUTED)[0] and "is read as the model's table" in said
    assert load(ROUTED | {f"_{title}": text}) == load(ROUTED)


def test_a_table_with_our_own_headers_is_no_guess(load):
    assert load({"maintenance": "station,every,time_mean\nsaw,100,5"})[1] == ""
    with pytest.raises(qnjax.InputError, match="unknown station 'sow'"):
        load({"maintenance": "station,every,time_mean\nsow,100,5"})


@pytest.mark.parametrize(
    ("header", "cell"),
    [("Tools", "blade"), ("Model", "X2"), ("Mode", "auto"), ("Max", 9), ("SD", 3), ("mean (s)", 66), ("Batch no", 7)],
)
def test_a_column_of_the_user_s_own_is_left_out_with_a_warning(load, header, cell):
    model, said = load({"stations": f"station,mean,scv,{header}\nsaw,1.1,0.2,{cell}\ndrill,0.4,1,{cell}"})
    assert model == load({})[0] and header in said


def test_a_vague_column_that_now_counts_says_so(load):
    model, said = load({"routes": "station,Time\nsaw,0.7\ndrill,0.3"})
    assert model["classes"]["a"]["route"][0]["service"]["mean"] == 0.7 and "is read as service_mean" in said


@pytest.mark.parametrize("title", ["maintenance", "other_keys", "model", "routes"])
@pytest.mark.parametrize("name", ["shop", "shop.xlsx"])
def test_saving_replaces_no_table_of_the_user_s_own(tmp_path, name, title):
    path, own = tmp_path / name, pd.DataFrame({"date": ["2024-01-31"], "done by": ["day shift"]})
    for _ in range(2):
        with protecting_inputs():
            qnjax.save(qnjax.line([0.5]), path)
    if path.is_dir():
        own.to_csv(file := path / f"{title}.csv", index=False)
    else:
        own.to_excel(file := path, sheet_name=title, index=False)
    before = file.read_bytes()
    with pytest.raises(qnjax.InputError, match=f"{title}.* would be lost"):
        qnjax.save(qnjax.line([0.5]), path)
    assert file.read_bytes() == before


def test_only_the_guess_that_fails_is_taken_back(load):
    model, _ = load({"stations": "station,mean,Machines,Mode\nsaw,1,2,auto\ndrill,1,3,auto", "Moves": MOVES})
    assert model["stations"]["drill"]["servers"] == 3
    with pytest.raises(qnjax.InputError, match="'soon' is not a number"):
        load({"stations": "station,mean,mtbf (h),mttr (h)\nsaw,1,soon,1\ndrill,1,,"})


def test_a_packed_copy_beside_a_table_is_not_read(tmp_path):
    for title, text in SHOP.items():
        (tmp_path / f"{title}.csv").write_text(text)
    (tmp_path / "classes.csv.gz").write_bytes(gzip.compress(b"class,rate\na,0.1"))
    assert qnjax.load(tmp_path)["classes.a.arrival.rate"] == 0.5


GAPS = np.random.default_rng(0).exponential(5, 200).round(2)
STEADY = np.arange(200) * 2.0
STAMPS = pd.Timestamp("2025-03-03 09:00") + pd.to_timedelta(STEADY, "min")
CLOCKS = STAMPS.strftime("%H:%M:%S")
SHIFTS = pd.Timestamp("2025-03-03 09:00") + pd.to_timedelta(STEADY % 100 + STEADY // 100 * 1440, "min")
PEAKED = np.random.default_rng(0).normal(500, 30, 2000)


@pytest.mark.parametrize(
    ("columns", "unit", "span", "setting"),
    [
        ({"time": GAPS}, "min", GAPS[1:].sum(), "gaps:time"),
        ({"time": PEAKED}, "min", np.ptp(PEAKED), "instants:time"),
        ({"due date": np.tile(["2025-04-01", "2025-05-01"], 100), "time": CLOCKS}, "min", 398, "+time"),
        ({"due date": SHIFTS.date, "time": SHIFTS.time}, "min", 3 * 1440 + 98, "due date+time"),
        ({"day": STEADY // 100, "arrival": STEADY % 100}, "min", 98, "+arrival"),
        ({"time": STAMPS}, "[min]", 398, None),
        ({"job": 1, "elapsed": CLOCKS}, "min", 398, None),
        ({"interval": STEADY}, "min", 398, None),
        ({"time_in": STEADY, "delta": GAPS}, "min", 398, None),
    ],
)
def test_a_doubtful_trace_opens_in_a_model(tmp_path, columns, unit, span, setting):
    (frame := pd.DataFrame(columns)).to_csv(tmp_path / "trace.csv", index=False, float_format="%.12g")

    def rate(**options):
        job = {"arrival": {"trace": {"file": "trace.csv", **options}}, "route": ["s"]}
        model = {"time_unit": unit, "stations": {"s": {"service": {"mean": 0.01}}}, "classes": {"c": job}}
        return opened(lambda: float(qnjax.from_dict(model, folder=tmp_path)["classes.c.arrival.rate"]))

    found, said = rate()
    assert_allclose(found, len(frame) / span, rtol=0.025)
    if setting:
        again, said_again = rate(time=setting)
        assert f'set time = "{setting}"' in said and again == found and "set time" not in said_again
