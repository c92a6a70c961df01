import datetime
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from qnjax.errors import InputError, QnjaxWarning
from qnjax.files.studies.design_tables import read_designs
from qnjax.files.tables import delimited
from qnjax.files.tables.reader import read_table

CLEAN = "name,size\nsäge,1234.5\ndrill,0.25\n"


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / "t.csv", **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("ä", "a\u0308").rstrip(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "|"),
        "name;size\nsäge;1234,5\ndrill;0,25\n",
        "sep=;\nname;size\nsäge;1.234,5\ndrill;0,25\n",
        "name;size\nsäge;1\u00a0234,5\ndrill;25 %\n",
        'name, size\n"säge", "1,234.5"\ndrill, 2.5e-1\n',
        "Tools, March\n\n" + CLEAN,
        "Tools\n" + CLEAN,
        "# made by a, b, c\n" + CLEAN,
        "Exported,2024-01-31\nRows,2\n\n" + CLEAN,
        ",,,\n, NAME ,,Size \n,säge,,1234.5\n\n   \n,,,\n,drill,,0.25,\n",
        'size,note,name\n1234.5,"two\nlines",säge\n0.25,5" bit,drill\n',
    ],
)
@pytest.mark.filterwarnings("ignore::qnjax.errors.QnjaxWarning")
def test_saved_forms_read_like_the_clean_file(table, content):
    read = table(content)
    assert list(read.texts("name")) == ["säge", "drill"]
    assert list(read.numbers("size")) == [1234.5, 0.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("T\n\na,b\n1,2\n\n3,x\n", "row 6, column 'b': 'x' is not a number"),
        ("a,b\n1,2\n3,\n", "row 3, column 'b': the cell is empty"),
        ("a,b\n1,2\n3\n", "row 3, column 'b': the cell is empty"),
        ("a,b\n1,NaN\n", "row 2, column 'b': 'NaN' is not a number"),
        ("a,b\n1,inf\n", "not finite"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "row 3: it has 3 cells"),
        ('a,b\n1,2\n"3,4\n5,6\n', "row 3: a quotation mark"),
        ('a,b\n"1,2\n"3,4\n5,6\n', "row 2: a quotation mark"),
        ("a;b\n1;0,5\n2;0,25\n3;0.75\n", "row 4, .* decimal mark ','"),
        ("a;b\n1;1.234\n2;17\n", "row 2, .* 1.234 or 1234.*--decimal"),
        ("a,b,b\n1,2,3\n", "2 columns are called 'b'"),
        ("a,b\n1,\n", "it has no values"),
        ("a,bb\n1,2\n", "did you mean 'bb'"),
        ("\n\n", "empty"),
        (bytes(range(256)), "binary"),
        ("a,b\nä,1\nö,1\n".encode() + b"\xe4,2\n", "line 4"),
    ],
)
def test_bad_tables_name_the_place_and_cause(table, content, message):
    with pytest.raises(InputError, match=f"t.csv: .*{message}"):
        table(content).numbers("b")


@pytest.mark.parametrize(
    ("content", "decimal", "value"),
    [
        ("a,b\n1,1.234\n", None, 1.234),
        ('a,b\n1,"1,234"\n', None, 1234),
        ("a;b\n1;1,234\n", None, 1.234),
        ("a;b\n0,5;1.234\n", None, 1234),
        ("a;b\n0.5;1.234\n", None, 1.234),
        ("a;b\n1;1.234\n", ",", 1234),
        ("a\tb\n1\t1.234\n2\t1.234.567\n", None, 1234),
        ("b\n1,5\n2\n3,25\n", None, 1.5),
    ],
)
def test_the_decimal_mark_is_settled_by_evidence(table, content, decimal, value):
    assert table(content, decimal=decimal).numbers("b")[0] == value


def test_a_table_without_a_header_loses_no_row(table):
    assert list(table("1.5\n2.5\n").numbers("column 1")) == [1.5, 2.5]
    assert len(table("1,2\n3,4\nn/a,n/a\n5,6\n")) == 4


def test_a_code_page_is_announced(table):
    with pytest.warns(QnjaxWarning, match="säge"):
        table(CLEAN.encode("cp1252"))


def test_large_tables_are_read_in_blocks_and_again_on_demand(table, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 37)
    monkeypatch.setattr(delimited, "_KEPT_BYTES", 100)
    notes = ["plain", '"a\nb\nc"', '"x,""y"""', ""]
    read = table("n,note\n" + "".join(f"{n},{notes[n % 4]}\n" + "\n" * (n == 9) for n in range(400)))
    assert list(read.numbers("n")) == list(range(400))
    assert list(read.texts("note", optional=True)[-4:-1]) == ["plain", "a\nb\nc", 'x,"y"']
    assert read.rows[-1] == 402


INSTANTS = pd.to_datetime(["2024-03-05 00:30:00.250", "2024-03-31 12:00:01.500", "2024-03-05 23:59:59.000"])


@pytest.mark.parametrize(
    "spell",
    [
        *(
            lambda t, form=form: t.strftime(form)
            for form in (
                "%Y-%m-%d %H:%M:%S.%f",
                "%Y-%m-%dT%H:%M:%S.%f0000Z",
                "%Y/%m/%d %H:%M:%S.%f",
                "%d/%m/%Y %H:%M:%S.%f",
                "%m/%d/%y %I:%M:%S.%f %p",
                "%d.%m.%Y %H:%M:%S,%f",
                "%a, %d %b %Y %H:%M:%S.%f GMT",
                "%B %d, %Y %H:%M:%S.%f",
                "%d/%b/%Y:%H:%M:%S.%f +0000",
                "%Y%m%dT%H%M%S.%f",
            )
        ),
        *(
            lambda t, form=form: t.tz_localize("UTC").tz_convert("Europe/Berlin").strftime(form)
            for form in ("%FT%T.%f%z", "%d/%m/%Y %T.%f %z", "%F %T.%f %Z", "%F %T.%f Europe/Berlin")
        ),
        *(lambda t, tick=tick: t.value // tick for tick in (1, 10**3, 10**6)),
        lambda t: t.value / 1e9,
        lambda t: str(t.value / 86_400e9 + 25_569).replace(".", ","),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Excel dates")
def test_times_in_any_spelling(table, spell):
    times = table("n;when\n" + "".join(f"1;{spell(t)}\n" for t in INSTANTS)).times("when")
    assert times.dated
    assert abs(times.origin - INSTANTS[0]) < pd.Timedelta("2us")
    np.testing.assert_allclose(times.values, (INSTANTS - INSTANTS[0]).total_seconds(), atol=2e-6, rtol=0)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "03/02/2024"], "row 2, .*--day-first or --month-first"),
        (["13/02/2024", "14/02/2024", "02/15/2024"], "row 4, .*day first"),
        (["2024-02-28", "2024-02-30"], "row 3, .*not a date"),
        (["2024-02-28 10:00", "2024-02-28 25:00"], "row 3"),
        (["2024-02-28", "2024-02-28", "9999-12-31"], "row 4"),
        (["2024-02-28", "soon", "2024-02-29"], "row 3, .*'soon'"),
        (["2024-02-28 10:00Z", "2024-02-28 11:00"], "row 3, .*no time zone"),
        (["2024-10-27 02:30 Europe/Berlin"], "clocks change"),
        (["23:58:00", "23:59:00", "00:01:00"], "row 4, .*midnight"),
        ([*range(1_700_000_000, 1_700_000_020), 0], "row 22, .*far from"),
    ],
)
def test_bad_times(table, cells, message):
    with pytest.raises(InputError, match=message):
        table("when\n" + "".join(f"{cell}\n" for cell in cells)).times("when")


def test_day_and_month_follow_the_option_or_the_other_column(table):
    text = "a,b\n01/02/2024,02/02/2024\n"
    assert table(text, day_first=True).times_of(["a", "b"])[1].values[0] == 86_400
    assert table(text, day_first=False).times_of(["a", "b"])[1].values[0] == 31 * 86_400
    assert table("a,b\n01/02/2024,13/02/2024\n").times_of(["a", "b"])[0].origin == pd.Timestamp("2024-02-01")


def test_plain_numbers_keep_their_unit(table):
    times = table("t\n7\n5\n").times("t")
    assert (list(times.values), times.origin, times.dated) == ([2, 0], 5, False)
    with pytest.warns(QnjaxWarning, match="--clock plain"):
        assert table("t\n45000\n45001\n").times("t").values[1] == 86_400
    assert table("t\n45000\n45001\n").times("t", clock="plain").values[1] == 1


def test_durations(table):
    assert list(table("d\n0:00:01.5\n1 days 02:00:00\n").durations("d")) == [1.5, 93_600]


def test_typed_formats_keep_their_types(tmp_path):
    frame = pd.DataFrame({"when": INSTANTS, "size": [1.234, 2.0, 3.0], "took": pd.to_timedelta([1, 2, 90_000], "s")})
    frame.assign(when=INSTANTS.tz_localize("UTC").tz_convert("Asia/Tokyo")).to_parquet(tmp_path / "t.parquet")
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("data")
    for row in [["Title"], [], [None, *frame.columns], *([None, *row] for row in frame.itertuples(index=False))]:
        sheet.append(row)
    sheet["C5"] = "2,0"
    book.save(tmp_path / "t.xlsx")
    for name in ("t.parquet", "t.xlsx"):
        read = read_table(tmp_path / name)
        assert read.columns == ("when", "size", "took")
        assert read.time_columns()[0] == "when"
        assert list(read.times("when").values) == list((INSTANTS - INSTANTS[0]).total_seconds())
        assert list(read.numbers("size")) == [1.234, 2, 3]
        assert list(read.durations("took")) == [1, 2, 90_000]


@pytest.mark.parametrize(
    ("value", "message"),
    [("=1+1", "no stored result"), ("#DIV/0!", "not a number"), (datetime.date(2024, 5, 1), "not a number")],
)
def test_bad_workbook_cells(tmp_path, value, message):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, 2], [3, value]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match=f"sheet 'Sheet', row 3, column 'b': .*{message}"):
        read_table(tmp_path / "t.xlsx").numbers("b", optional=True)


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_files_cut_short(tmp_path, suffix):
    path = tmp_path / f"t{suffix}"
    getattr(pd.DataFrame({"a": [1]}), "to_excel" if suffix == ".xlsx" else "to_parquet")(path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="damaged"), warnings.catch_warnings(action="error"):
        read_table(path)


def test_designs(tmp_path):
    frame = pd.DataFrame({"Load": [0.5, 0.6], "stations.saw.servers": [2, np.inf], "order": ["a > b", "b > a"]})
    frame.to_csv(tmp_path / "d.csv")
    assert read_designs(tmp_path / "d.csv").to_dict("list") == frame.rename(columns={"Load": "load"}).to_dict("list")
    (tmp_path / "d.csv").write_text("STATIONS.SAW.SPEED,Notes\n2,fast\n")
    assert read_designs(tmp_path / "d.csv", paths=["stations.Saw.speed"]).to_dict("list") == {"stations.Saw.speed": [2]}
    (tmp_path / "d.csv").write_text("0.5,2\n0.6,3\n")
    with pytest.raises(InputError, match="no header"):
        read_designs(tmp_path / "d.csv")


@pytest.mark.parametrize(
    ("stamp", "options"),
    [
        (lambda t: t, {"encoding": "utf-16", "sep": "\t", "lineterminator": "\r\n"}),
        (lambda t: t.dt.strftime("%d/%m/%Y %H:%M:%S,%f"), {"encoding": "utf-8-sig", "sep": ";"}),
        (lambda t: t.dt.tz_localize("UTC").dt.tz_convert("Asia/Kolkata"), {"lineterminator": "\r"}),
        (lambda t: (t - pd.Timestamp(0)).dt.total_seconds().map("{:,.6f}".format), {}),
        (lambda t: (t - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1), {"sep": ";", "decimal": ","}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Excel dates")
def test_a_real_trace_in_other_forms(tmp_path, real_data, stamp, options):
    trace = pd.read_csv(real_data("AzureLLMInferenceTrace_code.csv"), parse_dates=["TIMESTAMP"])
    trace.assign(TIMESTAMP=stamp(trace["TIMESTAMP"])).to_csv(tmp_path / "t.csv", index=False, **options)
    gaps = np.diff(read_table(tmp_path / "t.csv").times("timestamp").values)
    assert (len(gaps) + 1, round(1 / gaps.mean(), 3), round(gaps.var() / gaps.mean() ** 2)) == (8819, 2.566, 173)
