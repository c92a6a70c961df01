"""Logs as they are exported. Each says the same: one desk, a job each 600 s, served in 240 s."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import qnjax
from qnjax.errors import InputError, QnjaxWarning

pytestmark = pytest.mark.filterwarnings("ignore::qnjax.errors.QnjaxWarning")

START = pd.date_range("2025-03-03 09:00", periods=6, freq="10min")
MINUTE = pd.Timedelta(minutes=1)
VISITS = pd.DataFrame({"case": range(6), "station": "desk", "start": START, "end": START + 4 * MINUTE})


def fit(log, **options):
    return qnjax.fit(log, method="jackson", **options)


def transitions(headers="case activity lifecycle:transition time:timestamp", **minutes):
    minutes = minutes or {"start": 0, "complete": 4}
    rows = [(k, "desk", word, time + later * MINUTE) for k, time in enumerate(START) for word, later in minutes.items()]
    return pd.DataFrame(rows, columns=headers.split())


def xes(root="<log>", prologue='<?xml version="1.0"?>', extra=""):
    event = (
        '<event><string key="concept:name" value="{}"/><string key="lifecycle:transition" value="{}"/>'
        '<date key="time:timestamp" value="{:%Y-%m-%dT%H:%M:%S}"/>{}</event>'
    )
    traces = (
        f'<trace><string key="concept:name" value="{case}"/>'
        + "".join(event.format(*row[1:], extra) for row in rows.itertuples(index=False))
        + "</trace>\n"
        for case, rows in transitions().groupby("case")
    )
    return f"{prologue}\n{root}\n{''.join(traces)}</log>"


def assert_desk(fitted):
    assert fitted.stations[["visits", "servers", "service_mean"]].to_numpy().tolist() == [[6, 1, pytest.approx(240)]]
    assert 1 / fitted.classes["arrival_rate"].item() == pytest.approx(600, rel=1e-5)


NESTED = '<list key="parts"><values><string key="concept:name" value="bolt"/></values></list>'
GLOBALS = '<global scope="event"><string key="concept:name" value="none"/></global>'
FILES = {
    "no_station.csv": VISITS.drop(columns="station").to_csv(index=False).encode(),
    "lifecycle.csv": transitions().to_csv(index=False).encode(),
    "visits.csv.gz": gzip.compress(VISITS.to_csv(index=False).encode()),
    "visits.jsonl": VISITS.to_json(orient="records", lines=True, date_format="iso").encode(),
    "lifecycle.xes": xes().encode(),
    "lifecycle.xes.gz": gzip.compress(xes().encode()),
    "full.xml": xes(f'<log xmlns="http://www.xes-standard.org/">{GLOBALS}', extra=NESTED).encode(),
    "wide.xes": xes(prologue='<?xml version="1.0" encoding="UTF-16"?>').encode("utf-16"),
}


@pytest.mark.parametrize("name", FILES)
def test_files(tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name])
    fitted = fit(tmp_path / name)
    assert_desk(fitted)
    assert fitted.network.name == name.split(".")[0]


TRACES = {
    "requests.jsonl": [json.dumps({"timestamp": 600 * k, "tokens": 10}) for k in range(60)],
    "access.log": [
        f'192.0.2.1 - - [03/Mar/2025:{k // 6:02}:{k % 6}0:00 +0000] "GET / HTTP/1.1" 200 5' for k in range(60)
    ],
}


@pytest.mark.parametrize("name", TRACES)
def test_traces(tmp_path, name):
    (tmp_path / name).write_text("\n".join(TRACES[name]))
    assert qnjax.read_trace(tmp_path / name).times.tolist() == list(range(0, 36_000, 600))


def test_zipped_xes(tmp_path):
    with zipfile.ZipFile(tmp_path / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.xes", xes())
    assert_desk(fit(tmp_path / "export.zip"))


def zoned(frame):
    return frame.assign(**{c: frame[c].dt.tz_localize("Europe/Berlin") for c in frame.select_dtypes("datetime")})


FRAMES = {
    "pm4py": zoned(transitions("case:concept:name concept:name lifecycle:transition time:timestamp")),
    "pm4py intervals": zoned(
        VISITS.set_axis(["case:concept:name", "concept:name", "start_timestamp", "time:timestamp"], axis=1)
    ).assign(**{"lifecycle:transition": "complete"}),
    "Disco": VISITS.set_axis(["Case ID", "Activity", "Start Timestamp", "Complete Timestamp"], axis=1),
    "bupaR": transitions("case_id activity lifecycle_id timestamp").assign(activity_instance_id=np.arange(12) // 2),
    "shuffled": transitions(START=0, COMPLETE=4).sample(frac=1, random_state=0),
    "suspended": transitions(schedule=-1, assign=-1, start=0, suspend=1, resume=3, complete=6),
    "seconds": VISITS.drop(columns="end").assign(duration=240, status=["running", "done"] * 3),
    "minutes": VISITS.drop(columns="end").assign(**{"duration (min)": 4}),
    "end and duration": VISITS.drop(columns="start").assign(duration="0:04:00"),
    "times alone": VISITS[["start", "end"]],
}


@pytest.mark.parametrize("name", FRAMES)
def test_frames(name):
    assert_desk(fit(FRAMES[name]))


def test_a_suspension_and_a_schedule_are_waits():
    fitted = fit(FRAMES["suspended"])
    assert fitted.stations["other_delay"].item() == 60 + 120
    assert fitted.classes["observed_sojourn"].item() == 420


def test_a_job_that_was_never_served_is_reported(tmp_path):
    rows = VISITS[:4].assign(arrival=START[:4], start=START[:4] + MINUTE, end=START[:4] + 6 * MINUTE)
    (tmp_path / "log.csv").write_text(rows.to_csv(index=False) + "4,desk,,,2025-03-03 09:32:00\n")
    with pytest.warns(QnjaxWarning, match="1 row was never served"):
        fitted = fit(tmp_path / "log.csv")
    assert (*fitted.stations.loc["desk", ["visits", "service_mean"]], fitted.never_served) == (4, 300, 1)


def test_transitions_without_a_partner_are_reported():
    strays = [(7, "desk", "schedule", START[0]), (7, "desk", "withdraw", START[1]), (8, "desk", "start", START[5])]
    fitted = fit(pd.concat([transitions(), pd.DataFrame(strays, columns=transitions().columns)]))
    assert_desk(fitted)
    assert [warning[:24] for warning in fitted.warnings[:2]] == ["1 row was never served (", "1 row was never finished"]


@pytest.mark.parametrize("log", [transitions(complete=4), VISITS.drop(columns="start")])
def test_completion_times_alone_give_no_model(log):
    with pytest.raises(InputError, match=r"completion times only.*It does show 6 cases, one each 600 s"):
        fit(log)


def test_a_lifecycle_column_without_a_known_word_is_named():
    with pytest.raises(InputError, match="column 'lifecycle:transition': no row says start or complete; it holds 'x'"):
        fit(transitions(x=0, y=4), lifecycle="lifecycle:transition")
    with pytest.raises(InputError, match="no visit in the log ends"):
        fit(transitions(start=0), lifecycle="lifecycle:transition")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (xes(prologue='<!DOCTYPE log [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>'), "line 1: it declares an XML entity"),
        (xes(prologue='<!DOCTYPE log [<!ENTITY a SYSTEM "other.txt">]>'), "line 1: it declares an XML entity"),
        (xes()[:-200], "line 8: .*cut short"),
        ("<model/>", "no XES log"),
        ("<log/>", "no events"),
        ("<log>" + "<a>" * 200, "nested"),
        (xes().replace("T09:14", "T29:14"), "row 4, column 'time:timestamp'"),
    ],
)
def test_bad_xes(tmp_path, text, message):
    (tmp_path / "log.xes").write_text(text)
    with pytest.raises(InputError, match=rf"log\.xes: .*{message}"):
        fit(tmp_path / "log.xes")


def test_xes_that_expands_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("qnjax.files.archives.FREE_BYTES", 1 << 20)
    (tmp_path / "log.xes.gz").write_bytes(gzip.compress(b"<log>" + b" " * (8 << 20) + b"</log>"))
    with pytest.raises(InputError, match="expand"):
        fit(tmp_path / "log.xes.gz")


def test_a_date_in_a_column_of_its_own(tmp_path, cli):
    rows = (
        f"{8 * day + k},desk,2025-03-0{3 + day},{9 + k // 4}:{k % 4 * 15:02}:00,{9 + k // 4}:{k % 4 * 15 + 10}:00"
        for day in range(5)
        for k in range(8)
    )
    (tmp_path / "log.csv").write_text("\n".join(["case,station,date,start,end", *rows]))
    run = cli("fit", tmp_path / "log.csv", "--time-unit", "h", "--method", "jackson", "--format", "json")
    report = json.loads(run.out)
    assert (report["stations"]["desk"]["servers"], report["calendar"]) == (1, "Mon-Fri 09:00-11:00")
    assert report["classes"]["jobs"]["arrival_rate"] == pytest.approx(4)


def test_a_date_and_a_time_for_each_end(tmp_path):
    rows = (
        f"{day}-{hour},saw,2024-01-{day:02},{hour:02}:01,2024-01-{day:02},{hour:02}:31"
        for day in range(1, 6)
        for hour in range(8, 16)
    )
    (tmp_path / "log.csv").write_text("\n".join(["case,station,Start date,Start time,End date,End time", *rows]))
    assert fit(tmp_path / "log.csv").stations.loc["saw", ["servers", "service_mean"]].tolist() == [1, 1800]
