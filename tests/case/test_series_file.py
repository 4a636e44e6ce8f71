"""Series and case files as people really save them."""

import contextlib
import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surfsnes
from surfsnes.case.series_file import read_series
from tests.support import INPUT, column, flux

CLEAN = "time,rain,heat °C\n1,0.001,5\n2,0,6\n3.5,0.25,7\n"
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=200)


def series(tmp_path, content, start_date=None, **keys):
    (tmp_path / "w.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    rain = {"file": str(tmp_path / "w.csv"), "column": "rain", **keys}
    case = column(
        boundary={"top": {"on": "top", "water": flux(rain)}}, units={"length": "cm", "time": "d"}
    )
    value = surfsnes.load(case, {"time.start_date": start_date}).boundary["top"].water.value
    return value.times, value.values


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n\n,,,\n"),
        CLEAN.replace("rain", ' " RAIN "'),
        CLEAN.replace("0.001", "1.0D-3"),
        CLEAN.rstrip(),
        "Station 7; weather, daily\n\n" + CLEAN,
        "2024, a wet year\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN + "# the end\n",
        CLEAN.replace("°C\n", "°C\nd,cm/d,°C\n"),
        'time,rain\n"1","0,001"\n"2","0"\n"3,5","0,25"\n',
        "time   rain\n  1  0.001\n  2  0\n3.5  0.25\n",
    ],
)
def test_every_spelling_reads_like_the_clean_file(tmp_path, content):
    assert series(tmp_path, content) == ([1, 2, 3.5], [0.001, 0, 0.25])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2,0,", "2,,"), "line 3: the value is missing"),
        (CLEAN.replace("2,0,6", "2"), "line 3: the value is missing"),
        (CLEAN.replace("2,0,", ",0,"), "line 3: the time is missing"),
        (CLEAN.replace("1,0.001", ",0.001"), "line 2: the time is missing"),
        (CLEAN.replace("1,0.001,5", "1"), "line 2: the value is missing"),
        (CLEAN.replace("2,0,", "2,NaN,"), "line 3: the value 'NaN'"),
        (CLEAN.replace("2,0,", "2,1e999,"), "line 3: the value '1e999'"),
        (CLEAN.replace("2,0,", "4,0,"), "line 4: the time '3.5' is not after"),
        (CLEAN.replace("2,0,", "1,0,"), "line 3: the time '1' is not after"),
        (CLEAN + "Total,0.251,\n", "line 5: the time 'Total'"),
        (CLEAN.replace("0.25", "0,25"), "line 4 has more cells"),
        ("t;rain\n1;0.5\n2;0,5\n", "line 3: '0,5' is ambiguous"),
        ("t;rain\n900;1\n1,200;2\n", "decimal comma or thousands"),
        (CLEAN.replace("rain", "rein"), "did you mean 'rein'"),
        (CLEAN.replace("heat °C", "rain"), "two columns"),
        ("date,rain\n45302,1\n45303,1\n", "line 2: .*spreadsheet's number for a date"),
        ("1,2\n3,4\n", "no header"),
        ("", "no header"),
        ("time,rain\n0.5,1\n", "ends at 0.5, before time.end"),
        ("day,rain\n2024-01-01,1\n", "time.start_date"),
        (b"PK\x03\x04", "spreadsheet"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(surfsnes.CaseError, match=rf"boundary\.top\.water\.value: .*{message}"):
        series(tmp_path, content)


@pytest.mark.parametrize("layout", ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d"])
def test_a_date_stands_for_its_whole_day(tmp_path, layout):
    start = datetime.date(2024, 2, 28)
    rows = [f"{start + datetime.timedelta(days):{layout}};{days}" for days in range(3)]
    found = series(tmp_path, "\n".join(["date;rain", *rows]), start, unit="mm/d")
    assert found == ([1, 2, 3], pytest.approx([0, 0.1, 0.2]))


def test_dates_with_times_gaps_and_doubts(tmp_path):
    hourly = "when,rain\n2024-01-01 12:00,1\n2024-01-01T24:00:00,2\n"
    assert series(tmp_path, hourly, "2024-01-01")[0] == [0.5, 1]
    with pytest.raises(surfsnes.CaseError, match="line 4: there is a gap"):
        series(tmp_path, "d,rain\n2024-01-01,1\n2024-01-02,1\n2024-01-04,1\n", "2024-01-01")
    with pytest.raises(surfsnes.CaseError, match="ambiguous; write it as YYYY-MM-DD"):
        series(tmp_path, "d,rain\n01/02/2024,1\n02/02/2024,1\n", "2024-01-01")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_case_files_in_any_encoding(tmp_path, encoding):
    text = (INPUT / "celia.toml").read_text().replace("tracer", "tracé").replace("\n", "\r\n")
    (tmp_path / "case.toml").write_bytes(text.encode(encoding))
    expected = surfsnes.load(INPUT / "celia.toml").to_dict()
    expected["title"] = expected["title"].replace("tracer", "tracé")
    assert surfsnes.load(tmp_path / "case.toml").to_dict() == expected


@SEEDED
@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ",")]),
    st.sampled_from(["utf-8", "utf-16", "utf-8-sig"]),
)
def test_numbers_survive_any_dialect(tmp_path_factory, values, dialect, encoding):
    delimiter, point = dialect
    rows = [
        f"{i + 0.5}{delimiter}{value:.17e}".replace(".", point) for i, value in enumerate(values)
    ]
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes("\r\n".join([f"t{delimiter}rain", *rows]).encode(encoding))
    assert read_series(path, "rain", None, whole_days=True)[1] == values


@SEEDED
@given(st.lists(st.sampled_from([*'012,;.\t\n\n" -e#\0', "rain", "t,rain\n", "2024-01-01", "é"])))
def test_any_text_is_refused_or_gives_a_sorted_series(tmp_path_factory, tokens):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_text("".join(tokens), encoding="utf-8")
    found = None
    with contextlib.suppress(ValueError):
        found = read_series(path, "rain", datetime.datetime(2024, 1, 1), whole_days=True)
    if found:
        assert found[0] == sorted(set(found[0]))
        assert len(found[0]) == len(found[1]) > 0
