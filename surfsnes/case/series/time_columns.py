"""Which columns hold the time. Where two readings are possible, `time_column` must settle it."""

import re
import unicodedata
from collections.abc import Callable
from itertools import pairwise

from surfsnes.case.series.dates import YEARS, is_clock, is_date, month_named
from surfsnes.case.series.numbers import is_number, number
from surfsnes.case.series.sheet import Sheet

# The place of the column that has each role: a key of PARTS, or "date", "begin" or "number".
Roles = dict[str, int]

PARTS = {
    "year": "year years yr yyyy yy jahr jaar annee ano anno",
    "month": "month mo mon mm mnth monat maand mois mes mese",
    "day": "day dy dd da tag dag jour dia giorno",
    "ordinal": "doy yday jday julian julian_day julianday day_of_year dayofyear ddd",
    "hour": "hour hours hr hh hhmm time zeit uhrzeit stunde uur tijd heure hora ora",
    "minute": "minute minutes min mi mn minuut",
}
_ELAPSED = re.compile(
    r"(?:elapsed_?|sim_?)?(?:t|time|tatm|zeit|tijd|temps|tiempo|elapsed|days?|doy|tag|hours?"
    r"|minutes?|seconds?|weeks?|months?|years?)(?:_\w+)?"
)
_INDEX = re.compile(r"|unnamed_0|index|idx|id|row|no|nr|n|record|rownames?|x_?1")
_DATE_NAME = re.compile(r"date|datum|stamp|fecha|^data$|yyyy|yymm")
_BEGIN, _END = re.compile(r"start|begin|^from|^von"), re.compile(r"(?:^|_)(?:ende?|to|bis|stop)")
_HEIGHT = re.compile(r"(?:z|depth|tiefe|height|elevation|diepte|profondeur)(?:_\w+)?")


def word(name: str) -> str:
    """A column's name without its unit, accents, case and punctuation."""
    bare = unicodedata.normalize("NFKD", re.sub(r"[(\[].*", "", name)).encode("ascii", "ignore")
    return "_".join(re.findall(r"[a-z0-9]+", bare.decode().lower()))


def is_height(name: str) -> bool:
    return _HEIGHT.fullmatch(word(name)) is not None


def is_elapsed(name: str) -> bool:
    return _ELAPSED.fullmatch(word(name)) is not None


def _part(name: str) -> str | None:
    bare = re.sub(r"_(utc|gmt|lst|local|[a-z]{1,2}[sd]t)$", "", word(name))
    return next((role for role, names in PARTS.items() if bare in names.split()), None)


def _mostly(cells: list[str], holds: Callable[[str], bool]) -> bool:
    return 2 * sum(map(holds, cells)) > len(cells)


def is_index(sheet: Sheet, place: int) -> bool:
    """Whether a column only counts the rows, as pandas and R write it."""
    numbers = list(map(number, sheet.sample(place)))
    counts = all(n % 1 == 0 for n in numbers) and all(abs(b - a) >= 1 for a, b in pairwise(numbers))
    return counts and _INDEX.fullmatch(word(sheet.names[place])) is not None


def _is_monotone(sheet: Sheet, place: int) -> bool:
    steps = [b - a for a, b in pairwise(map(number, sheet.sample(place)))]
    return _mostly(sheet.sample(place), is_number) and all(abs(step) > 0 for step in steps[:3])


def named(sheet: Sheet, names: list[str], has_format: bool) -> Roles:
    """The roles of the columns that the case names: by their names, or else by their order."""
    places = [sheet.place(name) for name in names]
    first = sheet.sample(places[0])
    if has_format:
        return {"date": places[0], **{f"date{i}": place for i, place in enumerate(places[1:])}}
    if len(places) == 1:
        return _alone(sheet, places[0])
    if _mostly(first, is_date):
        order = ["date", "hour", "minute"]
    elif None not in (parts := [_part(name) for name in names]) and len({*parts}) == len(parts):
        order = [str(part) for part in parts]
    elif len(places) == 2 and any(number(cell) > 12 for cell in sheet.sample(places[1])):
        order = ["year", "ordinal"]
    else:
        order = ["year", "month", "day", "hour", "minute"]
    if len(places) > len(order) or not {"date", "year"} & {*order[: len(places)]}:
        raise ValueError(
            "'time_column' must name a date and its time of day, or the year, month, day, hour "
            "and minute; for others, set date_format"
        )
    return dict(zip(order, places, strict=False))


def _alone(sheet: Sheet, place: int) -> Roles:
    cells = sheet.sample(place)
    return {"date" if _mostly(cells, is_date) or _are_stamps(sheet, place) else "number": place}


def _are_stamps(sheet: Sheet, place: int) -> bool:
    """Whether a column that is named like a date has 202405 or 2024122, or no numbers at all."""
    cells = sheet.sample(place)
    is_short = all(cell.isdigit() and len(cell) in (6, 7, 8) for cell in cells)
    is_text = not _mostly(cells, is_number)
    return bool(cells and _DATE_NAME.search(word(sheet.names[place]))) and (is_short or is_text)


def readings(sheet: Sheet, value: int | None, has_start: bool, has_format: bool) -> list[Roles]:
    """The ways to read the time, the likeliest first. They had better agree."""
    others = [p for p in range(len(sheet.names)) if p != value and sheet.sample(p)]
    columns = [p for p in others if not is_index(sheet, p)]
    dated = _dated(sheet, columns)
    if has_format:
        return dated[:1] or [{"date": place} for place in columns[:1]]
    used = {place for roles in dated for place in roles.values()}
    numeric = [p for p in columns if p not in used and _is_monotone(sheet, p)]
    elapsed = [
        p for p in numeric if is_elapsed(sheet.names[p]) or _part(sheet.names[p]) == "ordinal"
    ]
    if dated:
        if others[0] not in elapsed or _part(sheet.names[others[0]]) == "ordinal":
            return dated
        return dated * has_start + [{"number": others[0]}]
    if elapsed:
        return [{"number": p} for p in (elapsed[:1] if others[0] in elapsed else elapsed)]
    timelike = [p for p in columns if is_elapsed(sheet.names[p])]
    if timelike or (columns and columns[0] == 0):
        return [{"number": (timelike or columns)[0]}]
    # Behind an index, the time is either that or another column.
    rising = [p for p in numeric if _rises(sheet, p)]
    return [{"number": p} for p in ([0] if 0 in others else []) + rising]


def _rises(sheet: Sheet, place: int) -> bool:
    return all(a < b for a, b in pairwise(map(number, sheet.sample(place))))


def _dated(sheet: Sheet, columns: list[int]) -> list[Roles]:
    parts: Roles = {}
    for place in columns:
        role, cells = _part(sheet.names[place]), sheet.sample(place)
        if _mostly(cells, is_clock) and not re.search("sun|max|min", word(sheet.names[place])):
            parts.setdefault("hour", place)
        elif role == "month" and "month" in parts and "hour" in parts:  # YYYY, MM, DD, hh, mm
            parts.setdefault("minute", place)
        elif role and (_mostly(cells, is_number) or (role == "month" and month_named(cells[0]))):
            parts.setdefault(role, place)
    clock = {role: parts[role] for role in ("hour", "minute") if role in parts and "hour" in parts}
    # A station's number can look like a date, but is the same in every row.
    dates = [p for p in columns if _mostly(sheet.sample(p), is_date) or _are_stamps(sheet, p)]
    dates = [p for p in dates if len({*sheet.sample(p)}) > 1] or [
        p for p in dates if p == dates[-1] or _DATE_NAME.search(word(sheet.names[p]))
    ]
    begins = [p for p in dates if _BEGIN.search(word(sheet.names[p]))]
    ends = [p for p in dates if _END.search(word(sheet.names[p])) and p not in begins]
    if len(begins) == len(ends) == 1:
        return [{"date": ends[0], "begin": begins[0]}]
    if dates:
        # A column of hours beside dates that do not repeat holds something else.
        cells = sheet.sample(dates[0])
        is_clocked = "hour" in clock and (
            len({*cells}) < len(cells) or _mostly(sheet.sample(clock["hour"]), is_clock)
        )
        return [{"date": place} | (clock if is_clocked else {}) for place in dates]
    if "year" not in parts or not all(number(c) in YEARS for c in sheet.sample(parts["year"])[:1]):
        return []
    for roles in (("month", "day"), ("ordinal",), ("day",), ("month",)):
        if all(role in parts for role in roles):
            return [{role: parts[role] for role in ("year", *roles)} | clock]
    return []


def counts_from_its_start(name: str) -> bool:
    return _BEGIN.search(word(name)) is not None


def is_ordinal(name: str) -> bool:
    return _part(name) == "ordinal"
