"""The interval of time that each row stands for."""

from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case import units
from surfsnes.case.series import dates
from surfsnes.case.series.dates import DAY
from surfsnes.case.series.request import Request
from surfsnes.case.series.stamps import Stamps

# So many rows on either side of the run's period help to tell their usual spacing.
CONTEXT = 10


class Intervals(NamedTuple):
    """In the case's time. A row that begins after the last one's end has a gap before it.

    In a linear series a row's point is its end.
    """

    begins: Array
    ends: Array
    # How many calendar months a row has, if that is what it stands for.
    months: int = 0


def intervals_of(stamps: Stamps, request: Request) -> Intervals:
    """No stamp may be NaN."""
    times = stamps.times
    if stamps.resolution == "number":
        if request.stamps == "start" and not request.is_linear:
            length = times[-1] - times[-2] if len(times) > 1 else request.end
            return Intervals(times, np.append(times[1:], times[-1] + length))
        # Numbers may be spaced freely, and the first row holds from the start.
        return Intervals(np.append(min(times[0], 0.0), times[:-1]), times)
    assert request.start_date
    start, factor = dates.since_1970(request.start_date), request.units.from_si(units.TIME)
    begins, ends, months = _calendar(stamps, start, start + request.end / factor, request)
    # Dividing keeps whole days and hours whole.
    length = round(1 / factor, 9)
    return Intervals((begins - start) / length, (ends - start) / length, months)


def _calendar(stamps: Stamps, start: float, end: float, request: Request) -> Intervals:
    times, resolution = stamps.times, stamps.resolution
    if stamps.begins is not None and not request.is_linear:
        is_inclusive = resolution == "day" and not (stamps.begins[1:] == times[:-1]).any()
        ends = times + DAY * is_inclusive
        return Intervals(np.where(stamps.begins < ends, stamps.begins, ends - DAY), ends)
    near = np.flatnonzero((times >= start) & (times <= end))
    near = near if len(near) else np.array([np.abs(times - start).argmin()])
    nearby = times if request.repeat else times[max(near[0] - CONTEXT, 0) : near[-1] + CONTEXT + 1]
    usual = _usual_spacing(nearby, resolution == "day", request.fill is not None)
    is_midnight = resolution == "clock" and len(times) > 1 and not (nearby % DAY).any()
    if is_midnight and not request.is_linear and _are_whole_days(times, usual, start, end, request):
        resolution = "day"
    if months := {"month": 1, "year": 12}.get(resolution) or _months_apart(nearby):
        by_month = _months(times, nearby, months, resolution != "clock", request)
        if by_month is not None:
            return by_month
    if request.stamps == "start" and not request.is_linear:
        usual = usual or (DAY if resolution == "day" else end - times[0])
        following = np.append(times[1:], np.inf)
        return Intervals(times, np.where(following - times > 1.5 * usual, times + usual, following))
    ends = times + DAY * (resolution == "day" and not request.is_linear)
    usual = usual or (DAY if resolution == "day" else max(ends[0] - start, 1.0))
    before = np.append(-np.inf, ends[:-1])
    begins = np.where(ends - before > 1.5 * usual, ends - usual, before)
    if len(ends) > 1 and ends[0] - start <= 1.1 * max(usual, ends[1] - ends[0]) < 1.7 * usual:
        begins[0] = min(begins[0], start)  # Readings are seldom spaced exactly.
    return Intervals(begins, ends)


def _usual_spacing(times: Array, are_days: bool, has_fill: bool) -> float | None:
    steps = np.diff(times)
    if not len(steps := np.sort(steps[steps > 0])):
        return None
    usual = float(steps[(len(steps) - 1) // 2])
    is_regular = len(steps) > 2 and (np.abs(steps - usual) < 0.15 * usual).mean() >= 0.75
    if has_fill and not is_regular:  # Such a file may list only the wet days or hours.
        if are_days:
            return DAY
        if steps[0] % 60 == 0 and not (steps % steps[0]).any():
            return float(steps[0])
    return usual


def _are_whole_days(
    times: Array, usual: float | None, start: float, end: float, request: Request
) -> bool:
    """Whether rows at midnight are dates with a needless time of day, rather than ends."""
    if request.stamps:
        return False
    if times[0] > start:
        return False
    if times[-1] < end and not request.repeat:
        return True
    request.warnings.append(
        'every row is at midnight, and is taken to end there; set stamps = "start" if a row holds '
        f'for the {"day" if usual == DAY else "interval"} that begins then, or else stamps = "end"'
    )
    return False


def _months_apart(times: Array) -> int:
    steps = np.sort(np.diff(dates.months_of(times)))
    months = int(steps[(len(steps) - 1) // 2]) if len(steps) else 0
    return months if months in (1, 3, 12) else 0


def _months(
    times: Array, nearby: Array, months: int, are_dates: bool, request: Request
) -> Intervals | None:
    """A month's row is dated its first day, its middle or its last day."""
    day = (nearby - dates.month_starts(dates.months_of(nearby))) // DAY + 1
    first = dates.months_of(times)
    is_last = (dates.months_of(nearby + DAY) > dates.months_of(nearby)).all()
    if request.is_linear:
        before = np.append(-np.inf, times[:-1])
        spacing = dates.month_starts(first) - dates.month_starts(first - months)
        return Intervals(np.where(times - before > 1.5 * spacing, times - spacing, before), times)
    if is_last and are_dates and request.stamps != "start":
        first += 1 - months
    elif (day == 1).all() and (request.stamps == "end" or not (are_dates or request.stamps)):
        first -= months
    elif not (
        (day == 1).all() or (months == 1 and (np.abs(day - 15) <= 1).all() and not request.stamps)
    ):
        return None
    return Intervals(dates.month_starts(first), dates.month_starts(first + months), months)
