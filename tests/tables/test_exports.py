"""Tables as systems export them: compressed, as JSON records or access logs, with dates and units apart."""

import bz2
import gzip
import io
import json
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qnjax
from qnjax.files import archives
from qnjax.files.tables.reader import frame_table, read_table

CSV = b"time,size\n10,1\n12.5,2\n17,3\n"


def zipped(*members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(members):
            archive.writestr(f"part{number}.csv", content)
    return packed.getvalue()


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
@pytest.mark.parametrize("form", ["csv", "utf16", "xlsx", "parquet", "lines", "array"])
def test_any_table_may_be_compressed(saved, pack, form):
    frame, book = pd.read_csv(io.BytesIO(CSV)), io.BytesIO()
    frame.to_excel(book, index=False)
    forms = {"csv": CSV, "utf16": CSV.decode().encode("utf-16"), "xlsx": book.getvalue(), "parquet": frame.to_parquet()}
    forms["lines"] = frame.to_json(orient="records", lines=True).encode()
    forms["array"] = frame.to_json(orient="records", indent=2).encode()
    assert qnjax.read_trace(saved(pack(forms[form]), "table.gz")).times.tolist() == [0, 2.5, 7]


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_an_archive_that_is_too_large_or_cut_short_is_refused(saved, pack, monkeypatch):
    monkeypatch.setattr(archives, "FREE_BYTES", 1 << 20)
    with pytest.raises(qnjax.InputError, match="expands beyond the limit of 200 times"):
        read_table(saved(pack(b"1\n" * (1 << 21)), "large.zip"))
    with pytest.raises(qnjax.InputError, match="cut short"):
        read_table(saved(pack(CSV)[:-12], "short.zip"))


def test_an_archive_of_several_files_names_them(saved):
    with pytest.raises(qnjax.InputError, match=r"holds 2 files \(part0.csv, part1.csv\)"):
        read_table(saved(zipped(CSV, CSV), "two.zip"))


def test_json_records_may_nest_and_differ(saved):
    records = [{"at": {"s": 1.234}, "ids": [1]}, {"at": {"s": 2}, "who": "1,5"}]
    table = read_table(saved("\n\n".join(map(json.dumps, records))))
    assert table.columns == ("at.s", "who") and table.rows.tolist() == [1, 3]
    assert table.numbers("at.s").tolist() == [1.234, 2]
    with pytest.raises(qnjax.InputError, match="line 2: not valid JSON"):
        read_table(saved('{"time": 1}\n{"time": \n'))


@pytest.mark.parametrize("records", ['{"time": 1}\n// later\n{"time": 3}', '[{"time": 1},\n{"time": 3}]'])
@pytest.mark.parametrize("around", ["# exported on Monday\n\n%s\n", "```json\n%s\n```\n"])
def test_json_records_under_a_comment_or_in_a_fence(saved, records, around):
    assert qnjax.read_trace(saved(around % records)).times.tolist() == [0, 2]


def test_json_records_under_a_long_comment_or_a_title(saved):
    records = '{"time": 1}\n{"time": 3}\n'
    assert qnjax.read_trace(saved("# licence\n" * 2000 + records)).times.tolist() == [0, 2]
    with pytest.raises(qnjax.InputError, match=r"line 1: not valid JSON.*a comment begins with #"):
        qnjax.read_trace(saved("Exported on Monday\n" + records))


def test_access_logs(saved):
    line = '192.0.2.1 - - [03/Mar/2025:00:{}:00 +0000] "GET /a,b HTTP/1.1" 200 5{}\n'
    for tail in ("", ' "-" "Agent \\"x\\" 1.0"'):
        assert qnjax.read_trace(saved(line.format(10, tail) + line.format(20, tail))).times.tolist() == [0, 600]
    timed = qnjax.read_trace(saved(line.format(10, ' "-" "x" 1.250') + line.format(20, " 0.500")), service="duration")
    assert timed.services.tolist() == [1.25, 0.5]
    with pytest.raises(qnjax.InputError, match="line 2: this is not a line of an access log"):
        qnjax.read_trace(saved(line.format(10, "") + "oops\n"))
    iis = "#Version: 1.0\n#Fields: date time cs-uri time-taken\n2025-03-03 23:59:00 / 250\n2025-03-04 00:01:00 / 500\n"
    trace = qnjax.read_trace(saved(iis), service="time-taken")
    assert (trace.times.tolist(), trace.services.tolist()) == ([0, 120], [0.25, 0.5])


@pytest.mark.parametrize(
    "text",
    [
        "day,arrival,end\n2025-03-03,09:00:00,09:10:00\n2025-03-04,09:01:00,09:10:00\n",
        "Arrival date,Arrival time\n2025-03-03,09:00\n2025-03-04,09:01\n",
        "Datum;Uhrzeit\n13.03.2025;09:00\n14.03.2025;09:01\n",
        "date,time,due date\n20250303,9:00 AM,2025-01-01\n20250304,9:01 AM,2025-01-01\n",
        "day,time\n1,09:00\n2,09:01\n",
        "day,time\nMonday,09:00\nTue,09:01\n",
        "year,month,day,time\n2024,1,31,09:00\n2024,2,1,09:01\n",
        "Time between arrivals\n5\n86460\n",
        "job,gap (s)\n1,\n2,86460\n",
    ],
)
def test_arrivals_a_day_and_a_minute_apart(saved, text):
    assert qnjax.read_trace(saved(text)).times.tolist() == [0, 86_460]


def test_a_header_s_unit_counts_where_it_meets_another(saved):
    path = saved("time [min],work (s)\n" + "".join(f"{2 * job},30\n" for job in range(200)))
    trace = qnjax.read_trace(path, service="work")
    assert (trace.times[1], trace.services[1]) == (2, 0.5)
    classes = {"c": {"arrival": {"trace": str(path)}, "route": ["a"]}}
    network = qnjax.from_dict({"time_unit": "h", "stations": {"a": {"service": {"mean": 0.01}}}, "classes": classes})
    assert_allclose(network["classes.c.arrival.rate"], 30)


def test_a_row_of_units_a_code_fence_and_wide_digits(saved):
    trace = qnjax.read_trace(
        saved("```csv\nid,time,work\n-,[min],s\na,0,30\nb,\uff12\uff0e\uff15,60\n```\n"), service="work"
    )
    assert (trace.times.tolist(), trace.services.tolist()) == ([0, 2.5], [0.5, 1])
    assert len(read_table(saved("class,station\nd,s\nd,h\n"))) == 2


def test_the_hint_for_a_model_s_trace_can_be_followed(saved):
    def rate(**options):
        arrival = {"trace": {"file": str(saved("a,b\n" + "".join(f"{n},{2 * n}\n" for n in range(200)))), **options}}
        model = {"stations": {"s": {"service": {"mean": 1}}}, "classes": {"c": {"arrival": arrival, "route": ["s"]}}}
        return qnjax.from_dict(model)["classes.c.arrival.rate"]

    with pytest.raises(qnjax.InputError, match="key of the trace"):
        rate()
    assert_allclose(rate(time="b"), 0.5)


def test_a_date_of_doubtful_meaning_is_asked_about(saved):
    path = saved("due date,time\n2025-03-03,09:00\n2025-03-04,09:01\n")
    with pytest.raises(qnjax.InputError, match=r"'due date\+time', or as '\+time'"):
        qnjax.read_trace(path)
    assert [qnjax.read_trace(path, time=name).times[1] for name in ("due date+time", "+time")] == [86_460, 60]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day,time\nFri,09:00\nMon,09:01\n", "row 3, column 'day': the weekdays start again"),
        ("month,day,time\n1,31,09:00\n2,1,09:01\n", "add one of years"),
        ("day,arrival\n1,5\n1,470\n2,3\n2,450\n", "start again with each 'day'"),
    ],
)
def test_days_that_cannot_be_placed_are_refused(saved, text, message):
    with pytest.raises(qnjax.InputError, match=message):
        qnjax.read_trace(saved(text))
    assert qnjax.read_trace(saved("day,arrival\n1,5\n1,470\n2,483\n2,950\n")).times[-1] == 945


def test_a_visit_may_pass_midnight_or_have_no_times():
    frame = pd.DataFrame({"date": pd.to_datetime(["2025-03-03"] * 2), "start": ["23:50", None], "end": ["00:10", None]})
    start, end = frame_table(frame).times_of(["start", "end"], optional=True)
    assert_allclose(end.values - start.values, [1200, np.nan])


def test_gaps_under_another_header_are_not_taken_for_instants(saved):
    gaps = np.random.default_rng(0).exponential(5, 200).round(2)
    path = saved("time\n" + "\n".join(map(str, gaps)))
    with pytest.raises(qnjax.InputError, match="--time 'gaps:time'"):
        qnjax.read_trace(path)
    assert_allclose(qnjax.read_trace(path, time="gaps:time").times[-1], gaps[1:].sum())
    assert_allclose(qnjax.read_trace(path, time="instants:time").times[-1], np.ptp(gaps))
    with pytest.warns(qnjax.QnjaxWarning, match="read as instants"):
        qnjax.read_trace(saved("time\n" + "\n".join(map(str, np.random.default_rng(0).uniform(4, 6, 200)))))


@pytest.mark.parametrize(
    ("header", "cell"), [("duration (min)", "1.5"), ("duration_ms", "90000"), ("duration", "90 s")]
)
def test_service_times_with_units(saved, header, cell):
    path = saved(f"time,{header}\n2024-01-01 08:00,{cell}\n2024-01-01 08:05,{cell}\n")
    assert qnjax.read_trace(path, service="duration").services.tolist() == [90, 90]


@pytest.mark.parametrize(
    ("text", "message"),
    [("time,work\n1,30 s\n2,30 s\n", "both are taken to count in s"), ("time (h),work (m)\n1,3\n2,3\n", "read in h")],
)
def test_service_times_whose_unit_is_in_doubt_draw_a_warning(saved, text, message):
    with pytest.warns(qnjax.QnjaxWarning, match=message):
        qnjax.read_trace(saved(text), service=text.split("\n")[0].split(",")[1])
