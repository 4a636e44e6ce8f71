"""Weather as agencies publish it. Each expected total is the sum of the file's rows, by hand."""

import datetime
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surfsnes
from tests.case.series.support import rain_of
from tests.support import column, flux

MAY = datetime.datetime(2024, 5, 1)
DAYS = "date,rain\n2024-05-01,2\n2024-05-02,30\n2024-05-03,0\n2024-05-04,8\n"
MIDNIGHTS = DAYS.replace(",", " 00:00,").replace("date 00:00", "date")


def daily(tmp_path, content, days=4, start=MAY, **keys):
    """The millimetres of each day, and the warnings."""
    value = rain_of(tmp_path, content, start, days, "mm", **keys)
    sums = [value.within(0, day)[1] for day in range(1, days + 1)]
    return pytest.approx(np.diff(sums, prepend=0).tolist()), list(value.warnings)


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("TIMESTAMP,t_air", "%Y%m%d,11.5"),
        ("STN,YYYYMMDD", "260,%Y%m%d"),
        ("station,name,DATE", '10381234,"SITKA, AK",%Y-%m-%d'),
        ('"","date"', '"%j",%Y-%m-%d'),
        ("Year,Month,Day", "%Y,%m,%d"),
        ("Tag,Monat,Jahr", "%d,%b,%Y"),
        ("YEAR,DOY", "%Y,%j"),
        ("doy", "%j"),
        ("date", "%Y%j"),
        ("date", "%d-%b-%Y"),
        ("date", '"%A, %B %d, %Y"'),
        ("date", "%d%b%Y"),
        ("date", "%d.%m.%Y"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_day_is_found_wherever_it_is(tmp_path, header, layout, order):
    rain = [50, 2, 30, 0, 8]
    rows = [f"{MAY + datetime.timedelta(i - 1):{layout}},{r}" for i, r in enumerate(rain)]
    content = "\n".join(["lat,lon", "50.1,8.2", "", f"{header},rain", *rows[::order]])
    assert daily(tmp_path, content) == (rain[1:], [])


@pytest.mark.parametrize(
    ("header", "layout", "keys"),
    [
        ("time", "%Y-%m-%dT%H:%M", {}),
        ("time", "%Y-%m-%d %H:%M:%S.000+02:00", {}),
        ("time", "%d %b %Y %I:%M %p", {}),
        ("MESS_DATUM", "%Y%m%d%H", {}),
        ("Date,Time", "%Y-%m-%d,%H:%M", {}),
        ("YYYYMMDD,HH", "%Y%m%d,%H", {}),
        ("date,hour", "%Y-%m-%d,%H%M", {}),
        ("YYYY,MM,DD,hh,mm", "%Y,%m,%d,%H,%M", {}),
        ("a,b,c,d", "%Y,%m,%d,%H", {"time_column": ["a", "b", "c", "d"]}),
        ("when", "%m/%d/%y %Hh", {"date_format": "%m/%d/%y %Hh"}),
        ("date,time", "%d/%m/%Y,%H:%M", {"date_format": "%d/%m/%Y"}),
    ],
)
def test_hourly_totals(tmp_path, header, layout, keys):
    rows = [f"{MAY + datetime.timedelta(hours=h):{layout}},{h}" for h in range(1, 49)]
    content = "\n".join([f"{header},rain", *rows])
    assert daily(tmp_path, content, 2, unit="0.1 mm", **keys) == ([30, 87.6], [])


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        (DAYS.replace("rain", "rain\n,inch/d"), {}, [50.8, 762, 0, 203.2]),
        (DAYS.replace("rain", "rain (cm)"), {}, [20, 300, 0, 80]),
        (DAYS.replace(",30", ",-1"), {"missing": [-1], "fill": 0}, [2, 0, 0, 8]),
        (DAYS.replace(",30", ",T"), {"missing": ["T"], "fill": 0.1}, [2, 0.1, 0, 8]),
        (DAYS.replace(",30", ",NA"), {"fill": "linear"}, [2, 1, 0, 8]),
        ("date,rain\n2024-05-01,2\n2024-05-04,8\n", {"fill": 0}, [2, 0, 0, 8]),
        ("date,rain\n2024-05-01,2\n2024-05-04,8\n", {"fill": "linear"}, [2, 4, 6, 8]),
        (DAYS.replace("rain", "rain\n2024-04-01,x\n2024-03-01,-9") + "sum,40", {}, [2, 30, 0, 8]),
        ("date,rain\n2024-04-28,1\n2024-04-29,2\n", {"repeat": True}, [2, 1, 2, 1]),
        ("t,rain\n1,1\n3,4\n", {"repeat": True, "unit": "mm"}, [1, 2, 2, 1]),
        ("t,rain\n0,0\n1,2\n2,0\n", {"repeat": True, "interpolation": "linear"}, [1, 1, 1, 1]),
        (DAYS.replace("1,2", "1 00:00,2"), {}, [2, 30, 0, 8]),
        (MIDNIGHTS, {"stamps": "start"}, [2, 30, 0, 8]),
        ("start,end,rain\n2024050100,2024050200,1\n2024050200,2024050500,2", {}, [1, 2, 2, 2]),
    ],
)  # fmt: skip
def test_units_gaps_and_repeats(tmp_path, content, keys, expected):
    assert daily(tmp_path, content, **keys) == (expected, [])


@pytest.mark.parametrize(
    "dates",
    ["2024-01-01 2024-02-01", "2024-01-31 2024-02-29", "2024-01 2024-02", "Jan-2024 Feb-2024"],
)
@pytest.mark.parametrize("unit", ["mm", "mm/month"])
def test_a_monthly_row_is_its_whole_month(tmp_path, dates, unit):
    content = "date,rain\n{},62\n{},29\n".format(*dates.split())
    assert daily(tmp_path, content, 60, "2024-01-01", unit=unit) == ([2] * 31 + [1] * 29, [])


def test_the_clocks_change_without_a_gap(tmp_path):
    stamps = ["00:00+01:00", "01:00+01:00", "03:00+02:00", "04:00+02:00"]
    content = "time,rain\n" + "".join(f"2024-03-31T{s},{i}\n" for i, s in enumerate(stamps))
    for start in ("2024-03-31", "2024-03-30T23:00:00Z"):
        value = rain_of(tmp_path, content, start, 3 / 24, "mm", unit="mm")
        assert list(value.times) == pytest.approx([1 / 24, 2 / 24, 3 / 24])
        assert value.within(0, 3 / 24)[1] == pytest.approx(6)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (DAYS.replace("2024-05-01,2\n", ""), {}, "line 2: .*starts at 2024-05-02, .*2024-05-01"),
        (DAYS.replace("2024-05-04,8\n", ""), {}, "line 4: .*ends at 2024-05-04, .*2024-05-05"),
        (DAYS.replace(",30", ",9999"), {}, "line 3: 9999 .*2024-05-02.*missing"),
        (DAYS.replace(",30", ","), {}, "line 3: .*2024-05-02.*fill"),
        (DAYS.replace("05-02", "02-30"), {}, "line 3: '2024-02-30' is no date"),
        (DAYS.replace("2024-05", "05").replace(",", "-24,"), {"column": None}, "date_format"),
        ("n,a,b,rain\n1,2024-05-01,2024-05-02,1\n2,2024-05-02,2024-05-03,1", {}, "time_column"),
        ("day,rain\n122,2\n123,3\n124,4\n", {}, "line 2: .*count from the run's start"),
        ("depth,rain\n1,2\n50,3\n", {}, "along"),
        (DAYS, {"sheet": "a"}, "not an .xlsx"),
        (DAYS, {"unit": "kg"}, "wrong dimension"),
        (DAYS, {"fill": "zero"}, "'fill' must be"),
    ],
)  # fmt: skip
def test_refusals(tmp_path, content, keys, message):
    with pytest.raises(surfsnes.CaseError, match=message):
        daily(tmp_path, content, **keys)


def test_doubts_are_told(tmp_path):
    assert "in mm" in daily(tmp_path, DAYS.replace("rain", "rain (mm)"), unit="cm")[1][0]
    assert "stamps" in daily(tmp_path, MIDNIGHTS, 3)[1][0]


def test_a_workbook(tmp_path):
    book, content = openpyxl.Workbook(), io.BytesIO()
    page = book.create_sheet("Daily")
    for row in [["Station 7"], [], ["Date", "Rain"], [MAY, 2], [MAY.replace(day=2), 0.5], ["Sum"]]:
        page.append(row)
    book.save(content)
    assert daily(tmp_path, content.getvalue(), 2, sheet="Daily") == ([2, 0.5], [])
    with pytest.raises(surfsnes.CaseError, match="did you mean 'Daily'"):
        daily(tmp_path, content.getvalue(), 2, sheet="Dayly")


def test_a_written_series_repeats():
    rain = {"times": [1, 3], "values": [5, 2], "unit": "mm", "repeat": True}
    top = {"top": {"on": "top", "water": flux(rain)}}
    case = column(boundary=top, units={"length": "cm", "time": "d"}, time={"end": 10})
    assert surfsnes.load(case).boundary["top"].water.value.within(0, 10)[1] == pytest.approx(2.6)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(
    st.lists(st.sampled_from([0, 1.5, 7, None, "gap"]), min_size=4, max_size=12),
    st.sampled_from([1, 6, 24]),
    st.sampled_from([1, -1]),
)
def test_no_total_is_lost_or_doubled(tmp_path_factory, rain, hours, order):
    rain = [3, 0, *rain, 0, 4]
    layout, shift = ("%Y-%m-%d", 0) if hours == 24 else ("%Y-%m-%d %H:%M", 1)
    rows = [
        f"{MAY + datetime.timedelta(hours=hours * (i + shift)):{layout}},{'' if r is None else r}"
        for i, r in enumerate(rain)
        if r != "gap"
    ]
    end, content = len(rain) * hours / 24, "\n".join(["date,rain", *rows[::order]])
    value = rain_of(tmp_path_factory.getbasetemp(), content, MAY, end, "mm", unit="mm", fill=0)
    assert value.within(0, end)[1] == pytest.approx(sum(r for r in rain if r not in (None, "gap")))
