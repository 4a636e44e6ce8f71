"""A column of dates. Cells that differ only in their digits share a layout, which is read once."""

import contextlib
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from surfsnes.arrays import Array, Numbers

DAY = 86400.0
# A number is taken for a compact date only within these years.
YEARS = range(1700, 2400)

# In a layout, each digit is a 0.
_NAME, _DAY = r"(?P<name>[^\W\d]{3,})", r"(?P<day>00?)(?:st|nd|rd|th)?"
_DAYS = (
    r"(?P<year>0000)[-/. ](?P<month>00?)[-/. ](?P<day>00?)",
    r"(?P<first>00?)(?P<mark>[-/. ]) ?(?P<next>00?)[-/. ] ?(?P<year>0000|00)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    rf"{_DAY}[-/. ]*{_NAME}[-/., ]*(?P<year>0000|00)",
    rf"{_NAME}[-/. ]*{_DAY}[-/., ]+(?P<year>0000|00)",
    rf"(?P<year>0000)[-/. ]{_NAME}[-/. ]{_DAY}",
    r"(?P<year>0000)-(?P<ordinal>000)",
)
_MONTHS = (
    r"(?P<year>0000)[-/m](?P<month>00?)",
    r"(?P<month>00?)[-/](?P<year>0000)",
    rf"{_NAME}[-/., ]*(?P<year>0000|00)",
    rf"(?P<year>0000)[-/ ]{_NAME}",
)
_CLOCK = (
    r"(?P<hour>00|0(?!0))(?::?(?P<minute>00)(?::?(?P<second>00)(?:[.,](?P<fraction>0{1,9}))?)?)?"
    r" ?(?P<half>[ap]m\b)? ?(?P<zone>[a-z]{1,5})?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_TO_LAYOUT = bytes.maketrans(b"123456789", b"0" * 9)

Resolution = Literal["clock", "day", "month", "year"]


class Dates(NamedTuple):
    # Since 1970 on the file's own clock; NaN for a cell that is no date.
    seconds: Array
    resolution: Resolution
    # How far that clock is ahead of UTC, if the file says so.
    offset: Array | None = None
    # Whether the offsets are only from the zone's own winter time.
    is_local: bool = False


@cache
def _patterns() -> list[re.Pattern[str]]:
    clock = rf"(?:(?:t|[-_:, ]+|(?<=0{{8}})){_CLOCK})?"
    return [re.compile(p) for p in (*(_WEEKDAY + day + clock for day in _DAYS), *_MONTHS)]


@cache
def month_named(name: str) -> int | None:
    from dateutil.parser import parserinfo  # Seldom needed.

    return parserinfo().month(name.rstrip("."))


def _match(layout: bytes) -> re.Match[str] | None:
    # Latin-1 keeps each character at its byte's place.
    text = layout.lower().decode("latin-1")
    for pattern in _patterns() if b"00" in layout else ():
        if match := pattern.fullmatch(text):
            name = match.groupdict().get("name")
            return match if name is None or month_named(name) else None
    return None


_cached_match = cache(_match)


def is_date(cell: str) -> bool:
    if cell.isdigit():
        with contextlib.suppress(ValueError):
            date = datetime(int(cell[:4]), int(cell[4:6]), int(cell[6:8]))
            return len(cell) in (8, 10, 12, 14) and date.year in YEARS and cell[8:10] <= "24"
        return False
    if re.fullmatch(r"-?\d{0,7}\.\d+", cell):  # This spares most files the patterns.
        return False
    return 5 < len(cell) < 50 and _cached_match(cell.encode().translate(_TO_LAYOUT)) is not None


def is_clock(cell: str) -> bool:
    return ":" in cell and bool(re.fullmatch(_CLOCK, re.sub(r"\d", "0", cell.lower())))


def seconds_of(year: Numbers, month: Numbers, day: Numbers, *, is_ordinal: bool = False) -> Array:
    """NaN where the calendar has no such day."""
    year, month, day = np.broadcast_arrays(year, month, day)
    is_sound = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    is_sound &= (year % 1 == 0) & (month % 1 == 0)
    months = np.where(is_sound, 12 * (year - 1970) + month - 1, 0).astype(int)
    first, seconds = month_starts(months), DAY * (day - 1)
    is_sound &= first + seconds < month_starts(months + (12 if is_ordinal else 1))
    return np.where(is_sound, first + seconds, np.nan)


def month_starts(months: Array) -> Array:
    """From months since 1970 to seconds."""
    return months.astype("datetime64[M]").astype("datetime64[s]").astype(float)


def months_of(seconds: Array) -> Array:
    return np.floor(seconds).astype(int).astype("datetime64[s]").astype("datetime64[M]").astype(int)


def date_text(seconds: float) -> str:
    text = str(np.datetime64(round(seconds), "s")).replace("T", " ")
    return text.removesuffix(" 00:00:00") if seconds % DAY == 0 else text.removesuffix(":00")


def since_1970(date: datetime) -> float:
    """On the date's own clock."""
    return date.replace(tzinfo=UTC).timestamp()


def _by_layout(cells: Array) -> Iterator[tuple[bytes, Array | slice, Array]]:
    """Each layout, its rows, and their characters as digits."""
    cells = np.ascontiguousarray(cells)
    layouts = np.frombuffer(cells.tobytes().translate(_TO_LAYOUT), cells.dtype)
    digits = cells.view(np.uint8).reshape(len(cells), -1)
    if (layouts == layouts[0]).all():
        yield layouts[0], slice(None), digits
        return
    order = np.argsort(layouts, kind="stable")
    ordered = layouts[order]
    for rows in np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1):
        yield layouts[rows[0]], rows, digits[rows]


def _part(match: re.Match[str], digits: Array, name: str, default: int = 0) -> Array:
    if not match.groupdict().get(name):
        return np.array(default, np.int32)
    value = np.zeros(len(digits), np.int32)
    for place in range(*match.span(name)):
        value = 10 * value + (digits[:, place] - ord("0"))
    return value


def _clock(match: re.Match[str], digits: Array) -> Array:
    hour, minute, second = (_part(match, digits, name) for name in ("hour", "minute", "second"))
    found = match.groupdict()
    is_sound = (hour <= (12 if found.get("half") else 24)) & (minute < 60) & (second <= 60)
    if found.get("half"):
        hour = hour % 12 + 12 * (found["half"] == "pm")
    fraction = _part(match, digits, "fraction") / 10 ** len(found.get("fraction") or "")
    return np.where(is_sound, 3600 * hour + 60 * minute + second + fraction, np.nan)


def _offset(match: re.Match[str], digits: Array) -> tuple[Numbers, bool]:
    """The zone's offset or NaN, and whether it is only from the zone's winter time."""
    found = match.groupdict()
    if found.get("sign"):
        size = 3600 * _part(match, digits, "zone_hour") + 60 * _part(match, digits, "zone_minute")
        return size * (-1.0 if found["sign"] == "-" else 1.0), False
    if (zone := found.get("zone")) in (None, "z", "utc", "gmt"):
        return np.nan if zone is None else 0.0, False
    is_summer = re.fullmatch(r"\w+dt|[cewm]es[tz]|bst", zone or "")
    return 3600.0 * bool(is_summer), True


def read_clocks(cells: Array) -> Array:
    """Times of day in seconds; NaN for a cell that is none."""
    seconds = np.full(len(cells), np.nan)
    for layout, rows, digits in _by_layout(cells):
        if match := re.fullmatch(_CLOCK, layout.lower().decode("latin-1")):
            seconds[rows] = _clock(match, digits)
    return seconds


def read_dates(cells: Array) -> Dates:
    """Dates that could be read two ways raise a ValueError that gives the first one's row."""
    day_first, month_first, offset = np.full((3, len(cells)), np.nan)
    kinds, is_local, has_points = set(), False, False
    for layout, rows, digits in _by_layout(cells):
        if (match := _match(layout)) is None:
            continue
        found = match.groupdict()
        if len(found["year"]) == 2:
            if len(digits) > len(cells) / 2 or "name" in found or "first" in found:
                raise AmbiguousDateError(int(np.arange(len(cells))[rows][0]), "%d.%m.%y")
            continue
        year, clock = _part(match, digits, "year"), _clock(match, digits)
        if "first" in found:
            first, second = _part(match, digits, "first"), _part(match, digits, "next")
            day_first[rows] = seconds_of(year, second, first) + clock
            month_first[rows] = seconds_of(year, first, second) + clock
            has_points |= found["mark"] == "."
        else:
            named = month_named(found["name"]) if "name" in found else None
            day = _part(match, digits, "ordinal" if "ordinal" in found else "day", 1)
            month = _part(match, digits, "month", named or 1)
            seconds = seconds_of(year, month, day, is_ordinal="ordinal" in found)
            day_first[rows] = month_first[rows] = seconds + clock
        offset[rows], is_named = _offset(match, digits)
        is_local |= is_named
        kinds.add("clock" if found.get("hour") else "day" if "hour" in found else "month")
    resolution: Resolution = "clock" if "clock" in kinds else "day" if "day" in kinds else "month"
    seconds = _chosen(day_first, month_first, has_points)
    return Dates(seconds, resolution, None if np.isnan(offset).all() else offset, is_local)


class AmbiguousDateError(ValueError):
    def __init__(self, row: int, example: str) -> None:
        super().__init__(f'is ambiguous; write it as YYYY-MM-DD, or set date_format ("{example}")')
        self.row = row


def _chosen(day_first: Array, month_first: Array, has_points: bool) -> Array:
    """The order in which more cells are dates. With points, the day comes first."""
    lead = int(np.isnan(month_first).sum()) - int(np.isnan(day_first).sum())
    differs = np.isfinite(day_first + month_first) & (day_first != month_first)
    if lead == 0 and not has_points and differs.any():
        raise AmbiguousDateError(int(differs.argmax()), '%d/%m/%Y" or "%m/%d/%Y')
    return day_first if lead >= 0 else month_first


def read_formatted(cells: Array, layout: str) -> Dates:
    """As `strptime` reads them."""
    seconds, offset = np.full((2, len(cells)), np.nan)
    for row, cell in enumerate(cells.tolist()):
        text, extra = cell.decode(errors="replace"), 0.0
        for _ in range(2):
            try:
                date = datetime.strptime(text, layout)
            except (ValueError, re.error):  # Loggers write 24:00, which it does not know.
                text, extra = re.sub(r"24(:?00(:?00)?)?$", r"00\1", text), DAY
                continue
            seconds[row], ahead = since_1970(date) + extra, date.utcoffset()
            offset[row] = np.nan if ahead is None else ahead.total_seconds()
            break
    codes = set(re.findall("%(.)", layout))
    resolution: Resolution = "month" if codes & set("mbB") else "year"
    resolution = "clock" if codes & set("HIMXc") else "day" if codes & set("djx") else resolution
    return Dates(seconds, resolution, None if np.isnan(offset).all() else offset)
