"""The time that each row of a file bears."""

import re
from typing import Literal, NamedTuple

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case import units
from surfsnes.case.series import dates, time_columns
from surfsnes.case.series.dates import DAY, Dates, Resolution
from surfsnes.case.series.numbers import NumberColumn
from surfsnes.case.series.request import Request
from surfsnes.case.series.sheet import Rows, Sheet
from surfsnes.case.series.time_columns import Roles

_TIME_WORDS = re.compile(r"(?:\w+_)?(s|sec|second|min|minute|h|hr|hour|d|day|week|year|yr)s?")


class Stamps(NamedTuple):
    # Numbers in the case's unit, or seconds since 1970 on the clock of the start date; or NaN.
    times: Array
    resolution: Resolution | Literal["number"]
    places: list[int]
    # Where each row's interval begins, if the file says so.
    begins: Array | None = None

    def reversed(self) -> "Stamps":
        begins = None if self.begins is None else self.begins[::-1]
        return self._replace(times=self.times[::-1], begins=begins)


def find_stamps(sheet: Sheet, value: int | None, request: Request) -> tuple[Rows, Stamps, int]:
    """Also gives the place of the values, which a file with one column of them need not be told."""
    has_format = request.date_format is not None
    if request.time_column is not None:
        readings = [time_columns.named(sheet, request.time_column, has_format)]
    else:
        readings = time_columns.readings(sheet, value, request.start_date is not None, has_format)
    known = ", ".join(filter(None, sheet.names))
    if not readings:
        raise ValueError(f"found no column of times; name it with time_column (known: {known})")
    if value is None:
        value = only_other_column(sheet, set(readings[0].values()))
        readings = [roles for roles in readings if value not in roles.values()]
    rows = sheet.read({value, *(place for roles in readings for place in roles.values())})
    first, *others = (_stamps(sheet, rows, roles, request) for roles in readings)
    for other in others:
        if not _agree(first, other, request):
            one, two = (", ".join(sheet.names[p] for p in s.places) for s in (first, other))
            doubt = f"the time could be the column '{one}' or '{two}'; say which with time_column"
            if first.places != [0] or "number" in (first.resolution, other.resolution):
                raise ValueError(doubt)
            request.warnings.append(f"{doubt} (the first is taken)")
    if first.resolution == "number" and request.time_column is None:
        _check_numbers(sheet, first, request)
    return rows, first, value


def only_other_column(sheet: Sheet, taken: set[int]) -> int:
    left = [place for place, name in enumerate(sheet.names) if name and place not in taken]
    left = [place for place in left if not time_columns.is_index(sheet, place)] or left
    if len(left) != 1:
        raise ValueError(
            f"say which column to use (known: {', '.join(sheet.names[p] for p in left)})"
        )
    return left[0]


def _check_numbers(sheet: Sheet, stamps: Stamps, request: Request) -> None:
    name = sheet.names[place := stamps.places[0]]
    if time_columns.is_height(name):
        raise ValueError(
            f'the column \'{name}\' is no time; for a profile, set along = "z" or "depth"'
        )
    if time_columns.is_index(sheet, place):
        request.warnings.append(
            "the first column is taken for the time, though it may only count the rows; "
            "time_column names another"
        )


def _agree(first: Stamps, second: Stamps, request: Request) -> bool:
    def elapsed(stamps: Stamps) -> Array:
        if stamps.resolution == "number":
            return stamps.times
        assert request.start_date
        seconds = stamps.times - dates.since_1970(request.start_date)
        is_whole = stamps.resolution == "day" and not request.is_linear
        return (seconds + DAY * is_whole) * request.units.from_si(units.TIME)

    one, two = elapsed(first), elapsed(second)
    return bool((np.isclose(one, two, rtol=1e-6, atol=0) | np.isnan(one + two)).all())


def _stamps(sheet: Sheet, rows: Rows, roles: Roles, request: Request) -> Stamps:
    places = [place for role, place in roles.items() if role != "begin"]
    if "number" in roles:
        numbers = NumberColumn(rows.cells[places[0]]).values
        found = _numbered_dates(numbers, sheet.names[places[0]], request)
        if found is None:
            # Dividing by 24 keeps a day whole, where multiplying by its inverse would not.
            factor = _time_factor(sheet, places[0], request)
            times = numbers * factor if factor >= 1 else numbers / float(f"{1 / factor:.13g}")
            return Stamps(times, "number", places)
    else:
        found = _dates(sheet, rows, roles, request)
    if request.start_date is None:
        name = sheet.names[places[0]]
        raise ValueError(f"the column '{name}' holds dates, so time.start_date must be set")
    begins = None
    if "begin" in roles:
        begins = _on_start_clock(_dates(sheet, rows, {"date": roles["begin"]}, request), request)
    elif time_columns.counts_from_its_start(sheet.names[places[0]]):
        request.stamps = request.stamps or "start"
    return Stamps(_on_start_clock(found, request), found.resolution, places, begins)


def _time_factor(sheet: Sheet, place: int, request: Request) -> float:
    if request.time_unit is not None:
        return request.units.convert(1.0, request.time_unit, units.TIME)
    if request.units.time is None:
        return 1.0
    named = _TIME_WORDS.fullmatch(time_columns.word(sheet.names[place]))
    for unit in [*sheet.stated_units(place), *([named[1]] if named else [])]:
        if unit in (request.units.time, {"d": "day", "h": "hour"}.get(request.units.time)):
            break
        if factor := request.units.factor_if_any(unit, units.TIME):
            return factor
    return 1.0


def _numbered_dates(numbers: Array, name: str, request: Request) -> Dates | None:
    """Numbers that can only be dates: days of the year, years, or Unix times."""
    known, start = numbers[np.isfinite(numbers)], request.start_date
    if start is None or request.time_unit is not None or not len(known):
        return None
    is_whole = (known % 1 == 0).all()
    if time_columns.is_ordinal(name) and 1 <= known.min() <= known.max() < 367:
        turns = np.cumsum(np.diff(numbers, prepend=known[0]) < -180)
        is_earlier = known[0] > start.timetuple().tm_yday + 1 and turns[-1] > 0
        seconds = dates.seconds_of(start.year - is_earlier + turns, 1, numbers, is_ordinal=True)
        return Dates(seconds, "day" if is_whole else "clock")
    if time_columns.word(name) in time_columns.PARTS["year"].split() and known[0] in dates.YEARS:
        return Dates(dates.seconds_of(numbers, 1, 1), "year") if is_whole else None
    if known.min() > 1e8 and known.min() - 32 * DAY < dates.since_1970(start) < known.max():
        return Dates(numbers, "clock", np.zeros(len(numbers)))
    return None


def _dates(sheet: Sheet, rows: Rows, roles: Roles, request: Request) -> Dates:
    def numbers(role: str) -> Array:
        return NumberColumn(rows.cells[roles[role]]).values

    if request.date_format is not None:
        cells, *more = (rows.cells[place] for role, place in roles.items() if role != "begin")
        if "hour" in roles and not re.search("%[HIX]", request.date_format):
            return _with_clock(dates.read_formatted(cells, request.date_format), rows, roles)
        for part in more:
            cells = np.char.add(np.char.add(cells, b" "), part)
        return dates.read_formatted(cells, request.date_format)
    if "date" in roles:
        return _with_clock(_date_column(sheet, rows, roles["date"]), rows, roles)
    month = _months(rows.cells[roles["month"]]) if "month" in roles else 1.0
    day = next((numbers(role) for role in ("day", "ordinal") if role in roles), None)
    seconds = dates.seconds_of(
        numbers("year"), month, 1.0 if day is None else day, is_ordinal="month" not in roles
    )
    is_fractional = day is not None and (day % 1 > 0).any()
    resolution: Resolution = "month" if day is None else "clock" if is_fractional else "day"
    return _with_clock(Dates(seconds, resolution), rows, roles)


def _date_column(sheet: Sheet, rows: Rows, place: int) -> Dates:
    cells, sample = rows.cells[place], sheet.sample(place)
    if all(cell.isdigit() and not dates.is_date(cell) for cell in sample):
        layout = {6: "%Y%m", 7: "%Y%j"}.get(len(sample[0]))
        if layout and all(int(c[:4]) in dates.YEARS for c in sample):
            found = dates.read_formatted(cells, layout)
            # 200501 to 200512 are months of 2005, or days of May 2020.
            if np.isfinite(found.seconds).all() and (layout == "%Y%j" or not _may_be_days(sample)):
                return found
        error = dates.AmbiguousDateError(0, "%Y%m" if len(sample[0]) == 6 else "%d%m%Y")
    else:
        try:
            return dates.read_dates(cells)
        except dates.AmbiguousDateError as caught:
            error = caught
    raise ValueError(
        f"line {rows.line[error.row]}: the date '{rows.text(error.row, place)}' {error}"
    )


def _may_be_days(sample: list[str]) -> bool:
    return len({cell[:4] for cell in sample}) == 1 and "01" <= sample[0][2:4] <= "12"


def _months(cells: Array) -> Array:
    months = NumberColumn(cells).values
    for name in np.unique(cells[np.isnan(months)]):
        months[cells == name] = dates.month_named(name.decode(errors="replace")) or np.nan
    return months


def _with_clock(days: Dates, rows: Rows, roles: Roles) -> Dates:
    if "hour" not in roles or np.nanmax(days.seconds % DAY, initial=0) > 0:
        return days
    cells = rows.cells[roles["hour"]]
    hours = NumberColumn(cells).values
    if np.isnan(hours).all():
        clock = dates.read_clocks(cells)
    elif np.nanmax(hours) > 24:  # As in 930 and 2400.
        clock = np.where((hours <= 2400) & (hours % 100 < 60), hours // 100 * 3600, np.nan)
        clock += hours % 100 * 60
    else:
        clock = 3600 * hours
        if "minute" in roles:
            clock += 60 * NumberColumn(rows.cells[roles["minute"]]).values
    return days._replace(seconds=days.seconds + np.round(clock), resolution="clock")


def _on_start_clock(found: Dates, request: Request) -> Array:
    """A start date without a zone is in the one that the file has then."""
    assert request.start_date
    if found.offset is None:
        return found.seconds
    ahead, universal = request.start_date.utcoffset(), found.seconds - found.offset
    if ahead is not None and not found.is_local:
        return universal + ahead.total_seconds()
    distance = np.abs(universal + found.offset - dates.since_1970(request.start_date))
    return universal + found.offset[np.nan_to_num(distance, nan=np.inf).argmin()]
