"""Series and case files as people really save them."""

import contextlib
import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surfsnes
from tests.case.series.support import rain_of
from tests.support import INPUT

CLEAN = "time,rain,heat °C\n1,0.001,5\n2,0,6\n3.5,0.25,7\n"
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=200)


def series(tmp_path, content, start_date=None, end=3.5, **keys):
    value = rain_of(tmp_path, content, start_date, end, **keys)
    return list(value.times), list(value.values)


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
        CLEAN + "Total,0.251,\n",
        CLEAN.replace(",", "|"),
        CLEAN.replace("3.5", "time,rain,heat °C\n3.5"),
        "variable,rain\nlatitude,50.1\n" + CLEAN,
        ",time,rain\n0,1,0.001\n1,2,0\n2,3.5,0.25\n",
        "rain,t\n0.001,1\n0,2\n0.25,3.5\n",
        "time (h),rain (mm/d)\n24,0.01\n48,0\n84,2.5\n",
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
        (CLEAN.replace("2,0,", "2,NaN,"), "line 3: the value 'NaN'.*at time 2.*fill"),
        (CLEAN.replace("2,0,", "2,1e999,"), "line 3: the value '1e999'"),
        (CLEAN.replace("2,0,", "0.5,0,"), "line 3: the time '0.5' is not after"),
        (CLEAN.replace("2,0,", "1,0,"), "line 3: the time '1' is not after"),
        (CLEAN.replace("3.5", "Total"), "line 4: the time 'Total'"),
        (CLEAN.replace("0.25", "0,25"), "line 4 has more cells"),
        ("t;rain\n1;0.5\n4;0,5\n", "line 3: '0,5' is ambiguous"),
        ("t;rain\n1;900\n4;1,200\n", "decimal comma or thousands"),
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
    found = series(tmp_path, "\n".join(["date;rain", *rows]), start, 3, unit="mm/d")
    assert found == ([1, 2, 3], pytest.approx([0, 0.1, 0.2]))


def test_dates_with_times_gaps_and_doubts(tmp_path):
    hourly = "when,rain\n2024-01-01 12:00,1\n2024-01-01T24:00:00,2\n"
    assert series(tmp_path, hourly, "2024-01-01", 1)[0] == [0.5, 1]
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
    content = "\r\n".join([f"t{delimiter}rain", *rows]).encode(encoding)
    folder = tmp_path_factory.getbasetemp()
    assert series(folder, content, end=len(values) - 0.5, missing=[])[1] == values


@SEEDED
@given(st.lists(st.sampled_from([*'012,;.\t\n\n" -e#\0', "rain", "t,rain\n", "2024-01-01", "é"])))
def test_any_text_is_refused_or_gives_a_sorted_series(tmp_path_factory, tokens):
    found = None
    with contextlib.suppress(surfsnes.CaseError):
        found = series(tmp_path_factory.getbasetemp(), "".join(tokens), "2024-01-01", 1)
    if found:
        assert found[0] == sorted(set(found[0]))
        assert len(found[0]) == len(found[1]) > 0
