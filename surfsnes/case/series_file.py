"""One column of a CSV file against time, as spreadsheets and loggers save it."""

import csv
import math
import re
import statistics
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from surfsnes.case.text import read_text
from surfsnes.errors import suggestion

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DATE = re.compile(r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})(?:[T ]+(\d{1,2}:\d\d(?::\d\d)?)Z?)?")
_NO_TABLE = "found no header above rows that start with a number, or a date such as 2024-03-31"


class Row(NamedTuple):
    line: int
    time: str
    value: str


def read_series(
    path: Path, column: str | None, start: datetime | None, *, whole_days: bool
) -> tuple[list[float], list[float], bool]:
    """The times, the values, and whether the times are dates, given as seconds since `start`.

    With `whole_days`, a date without a time of day stands for the end of that day.
    """
    text = read_text(path)
    try:
        rows = _rows(text, column)
        dated = _DATE.fullmatch(rows[0].time) is not None
        if dated:
            times = _seconds(rows, start, whole_days)
        else:
            times = _numbers([(row.line, row.time) for row in rows], "time")
        _check_order(rows, times, dated)
        return times, _numbers([(row.line, row.value) for row in rows], "value"), dated
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path.name}: {error}") from None


def _plain(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().lstrip("#").strip().casefold())


def _starts_data(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace(",", ".")) or _DATE.fullmatch(cell))


def _table(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    table = []
    for number, line in enumerate(text.split("\n"), start=1):
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
        cells = [cell.strip().replace("−", "-") for cell in cells]
        if any(cells):
            table.append((number, cells))
    return table


def _split(text: str) -> tuple[list[tuple[int, list[str]]], int]:
    """The non-blank rows and the place of the first row of data, by the delimiter that fits."""
    for delimiter in "\t;, ":
        table = _table(text, delimiter)
        data = [i for i, (_, row) in enumerate(table) if any(row[1:]) and _starts_data(row[0])]
        # A title may itself start with a number, so data start below the first row.
        if data and data[-1] > 0:
            return table, next(i for i in data if i > 0)
    raise ValueError(_NO_TABLE)


def _rows(text: str, column: str | None) -> list[Row]:
    table, first = _split(text)
    header_place, place = _find_column([cells for _, cells in table[:first]], column)
    header = table[header_place][1]
    rows = []
    for index, (line, cells) in enumerate(table[header_place + 1 :], start=header_place + 1):
        is_units = index < first and not any(_starts_data(cell) for cell in cells)
        if is_units or cells[0].startswith("#"):
            continue
        if any(cells[len(header) :]):
            raise ValueError(
                f"line {line} has more cells than the header; with decimal commas, "
                "separate the columns by semicolons or tabs"
            )
        rows.append(Row(line, cells[0], cells[place] if place < len(cells) else ""))
    return rows


def _find_column(heading: list[list[str]], column: str | None) -> tuple[int, int]:
    """Which of the rows above the data is the header, and which of its cells is the column."""
    worded = [row for row in heading if not all(_starts_data(cell) for cell in row[1:] if cell)]
    if not worded:
        raise ValueError(_NO_TABLE)
    names = [name for name in max(worded, key=len)[1:] if name]
    if column is None:
        if len(names) != 1:
            raise ValueError(f"say which column to use (known: {', '.join(names)})")
        column = names[0]
    for same in (str.__eq__, lambda a, b: _plain(a) == _plain(b)):
        for row in reversed(range(len(heading))):
            places = [i for i, name in enumerate(heading[row]) if i > 0 and same(name, column)]
            if len(places) > 1:
                raise ValueError(f"two columns are named '{column}'")
            if places:
                return row, places[0]
    raise ValueError(f"no column '{column}'{suggestion(column, names)}")


def _numbers(cells: list[tuple[int, str]], what: str) -> list[float]:
    with_point, with_comma = ([cell for cell in cells if mark in cell[1]] for mark in ".,")
    if with_point and with_comma:
        line, text = max(with_point[0], with_comma[0])
        raise ValueError(f"line {line}: '{text}' is ambiguous: the column has both '.' and ','")
    # "1,200" among whole numbers below a thousand may be twelve hundred.
    if 0 < len(with_comma) < len(cells) and all(_GROUPED.fullmatch(t) for _, t in with_comma):
        line, text = with_comma[0]
        raise ValueError(f"line {line}: '{text}' is ambiguous: decimal comma or thousands?")
    numbers = []
    for line, text in cells:
        if not text:
            raise ValueError(f"line {line}: the {what} is missing")
        plain = text.replace(",", ".")
        number = float(re.sub("[dD]", "e", plain)) if _NUMBER.fullmatch(plain) else math.nan
        if not math.isfinite(number):
            raise ValueError(f"line {line}: the {what} {text[:40]!r} is not a finite number")
        numbers.append(number)
    return numbers


def _seconds(rows: list[Row], start: datetime | None, whole_days: bool) -> list[float]:
    if start is None:
        raise ValueError("the first column holds dates, so time.start_date must be set")
    dates = []
    for row in rows:
        if (date := _DATE.fullmatch(row.time)) is None:
            raise ValueError(f"line {row.line}: {row.time[:40]!r} is not a date")
        dates.append(date)
    order = _date_order(dates)
    shift = timedelta(days=whole_days and not any(date[5] for date in dates))
    seconds = []
    for row, date in zip(rows, dates, strict=True):
        year, month, day = (int(date[group]) for group in order)
        hours, minutes, rest, *_ = (*map(int, (date[5] or "0:0").split(":")), 0)
        try:
            moment = datetime(year, month, day) + timedelta(0, 3600 * hours + 60 * minutes + rest)
            seconds.append((moment + shift - start).total_seconds())
        except (ValueError, OverflowError):
            raise ValueError(f"line {row.line}: there is no date '{row.time}'") from None
    return seconds


def _date_order(dates: list[re.Match[str]]) -> tuple[int, int, int]:
    """The groups of the match that hold the year, the month and the day."""
    if len(dates[0][1]) == 4:
        return 1, 3, 4
    if len(dates[0][4]) == 4:
        if dates[0][2] == "." or any(int(date[1]) > 12 for date in dates):
            return 4, 3, 1
        if any(int(date[3]) > 12 for date in dates):
            return 4, 1, 3
    raise ValueError(f"the date '{dates[0][0]}' is ambiguous; write it as YYYY-MM-DD")


def _check_order(rows: list[Row], times: list[float], dated: bool) -> None:
    intervals = [later - earlier for earlier, later in pairwise(times)]
    for row, interval in zip(rows[1:], intervals, strict=True):
        if interval <= 0:
            raise ValueError(f"line {row.line}: the time '{row.time}' is not after the one above")
    if not dated and intervals and 20_000 < times[0] < 70_000 and max(intervals) <= 31:
        raise ValueError(
            f"line {rows[0].line}: the time '{rows[0].time}' looks like a spreadsheet's number for "
            "a date; save the dates as YYYY-MM-DD, or count the times from the run's start"
        )
    # Numbers may be spaced freely, but a regular calendar with a hole has lost a row.
    usual = statistics.median_low(intervals) if dated and intervals else math.inf
    for row, interval in zip(rows[1:], intervals, strict=True):
        if interval > 1.5 * usual:
            raise ValueError(f"line {row.line}: there is a gap in the dates before '{row.time}'")
