"""One column of a file against time. Only the faults within the run's period count."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case import units
from surfsnes.case.series import dates, scaling
from surfsnes.case.series.intervals import intervals_of
from surfsnes.case.series.numbers import UNCALCULATED, NumberColumn
from surfsnes.case.series.repeating import MOST_ROWS, repeated
from surfsnes.case.series.request import Request
from surfsnes.case.series.sheet import Sheet
from surfsnes.case.series.stamps import find_stamps
from surfsnes.case.units import Dimension
from surfsnes.case.values import Range

# Agencies mark a missing value by nines, or by the ends of a range of numbers.
_SENTINEL = re.compile(r"-?9{2,}(\.9+)?|-?(32767|32768|8888|7777|1e\+[23]\d|9\.9+\d*e\+[23]\d)")
_FILL = 'fill = 0 or "linear" would stand in'
_LIST_IT = "list it in missing and set fill"
# The row of an interval that the file lacks.
GAP = -1


class Column(NamedTuple):
    times: Array
    values: Array
    # Over the whole file, the sums of the positive and of the negative numbers.
    signs: tuple[float, float]


def read_series(path: Path, request: Request, dimension: Dimension, accepted: Range) -> Column:
    return _Reading(Sheet(path, request.column, request.sheet), request).column(dimension, accepted)


class _Reading:
    def __init__(self, sheet: Sheet, request: Request) -> None:
        self._sheet, self._request = sheet, request
        value = None if request.column is None else sheet.place(request.column)
        rows, stamps, self._place = find_stamps(sheet, value, request)
        steps = np.diff(stamps.times[np.isfinite(stamps.times)])
        if (steps < 0).sum() > (steps > 0).sum():
            rows, stamps = rows.reversed(), stamps.reversed()
        self._rows, self._stamps = rows, stamps
        self._is_dated = stamps.resolution != "number"
        self._numbers = NumberColumn(rows.cells[self._place], request.missing or ())
        # The rows that have a time.
        self._timed = timed = np.flatnonzero(np.isfinite(stamps.times))
        if not len(timed):
            raise self._unreadable_time(0)
        begins = None if stamps.begins is None else stamps.begins[timed]
        self._intervals = intervals_of(
            stamps._replace(times=stamps.times[timed], begins=begins), request
        )
        self._period = request.start, request.end
        if request.repeat and self._intervals.ends[-1] < request.end:
            self._period = -np.inf, np.inf

    def column(self, dimension: Dimension, accepted: Range) -> Column:
        request, months = self._request, self._intervals.months
        first, last = self._window()
        begins, ends, row = self._with_gaps(first, last)
        needed = self._needed(ends)
        begins, ends, row = begins[needed], ends[needed], row[needed]

        def factors(lengths: Array) -> Array:
            found = scaling.of_column(self._sheet, self._place, dimension, lengths, months, request)
            return np.broadcast_to(found, len(lengths))

        numbers = self._checked_numbers(row)
        factor = factors(ends - begins)
        values = factor * numbers
        if (is_missing := np.isnan(values)).any():
            if request.fill == "linear":
                whole = self._intervals
                known = factors(whole.ends - whole.begins) * self._numbers.values[self._timed]
                values[is_missing] = self._joined(known, begins[is_missing], ends[is_missing])
            else:
                values[is_missing] = request.fill * factor[is_missing]  # type: ignore[operator]
        for i in np.flatnonzero(accepted.excludes(values))[:1]:
            complaint = accepted.complaint(values[i])
            if is_missing[i]:
                raise ValueError(f"'fill' {complaint}")
            text = self._rows.text(row[i], self._place)
            raise self._fault(row[i], f"the value {complaint}", f"if {text} marks none, {_LIST_IT}")
        self._check_sentinels(row[row != GAP])
        if self._period[1] == np.inf:
            period = ends[-1] - (ends[0] if request.is_linear and not self._is_dated else begins[0])
            ends, values = repeated(ends, values, period, request.end, is_linear=request.is_linear)
        every = self._numbers.values
        return Column(ends, values, (every[every > 0].sum(), every[every < 0].sum()))

    def _when(self, time: float) -> str:
        request = self._request
        if not self._is_dated or request.start_date is None:
            return f"{time:g}"
        seconds = time / request.units.from_si(units.TIME)
        return dates.date_text(round(dates.since_1970(request.start_date) + seconds))

    def _stamp(self, row: int) -> str:
        return self._rows.text(row, *self._stamps.places)

    def _fault(self, row: int, cause: str, advice: str = "") -> ValueError:
        at = f" (at {'' if self._is_dated else 'time '}{self._stamp(row)})"
        return ValueError(f"line {self._rows.line[row]}: {cause}{at}{'; ' * bool(advice)}{advice}")

    def _unreadable_time(self, row: int) -> ValueError:
        text, layout = self._stamp(row), self._request.date_format
        cause = NumberColumn(self._rows.cells[self._stamps.places[0]]).complaint(row, "time")
        if not self._is_dated and row == 0 and text:
            cause += "; name the right column with time_column, or set date_format"
        elif self._is_dated and text.strip():
            cause = f"{text[:40]!r} is no date; date_format tells how to read an unusual one"
            cause = f"{text[:40]!r} does not fit date_format = {layout!r}" if layout else cause
        earlier = self._timed[self._timed < row][-1:]
        after = "".join(f" (after {self._stamp(i)})" for i in earlier)
        return ValueError(f"line {self._rows.line[row]}: {cause}{after}")

    def _window(self) -> tuple[int, int]:
        """The first and the last of the timed rows around the period. They are checked."""
        (start, end), ends, timed = self._period, self._intervals.ends, self._timed
        end *= 1 - 1e-12
        inside = np.flatnonzero((ends > start) & (ends < end))
        later = np.flatnonzero(ends >= end)
        first = inside[0] if len(inside) else later[0] if len(later) else len(ends)
        last = inside[-1] + 1 if len(inside) else first
        while last + 1 < len(ends) and ends[last + 1] == ends[last]:
            last += 1
        # A row without a time could belong anywhere between its neighbours.
        low = timed[first - 1] if first > 0 else -1
        high = timed[last] if last < len(ends) else len(self._rows.line)
        if first == 0 and self._intervals.begins[0] <= start and self._is_dated:
            low = timed[0]
        if last == len(ends) and end == np.inf:  # What follows a repeated series is a footer.
            high = timed[-1]
        for row in np.flatnonzero(np.isnan(self._stamps.times[low + 1 : high]))[:1]:
            raise self._unreadable_time(low + 1 + row)
        first, last = max(first - 1, 0), min(last, len(ends) - 1)
        for i in np.flatnonzero(np.diff(ends[first : last + 1]) <= 0)[:1]:
            row, other = timed[first + i + 1], timed[first + i]
            raise ValueError(
                f"line {self._rows.line[row]}: the time '{self._stamp(row)}' is not after that of "
                f"line {self._rows.line[other]}, '{self._stamp(other)}'; if other columns belong "
                "to the time, list them in time_column"
            )
        self._check_ends(first, last)
        return first, last

    def _check_ends(self, first: int, last: int) -> None:
        request, (begins, ends, _), timed = self._request, self._intervals, self._timed
        begin = ends[0] if request.is_linear else begins[0]
        if first == 0 and begin - request.start > 1e-12 * min(request.end, abs(ends[-1])):
            raise ValueError(
                f"line {self._rows.line[timed[0]]}: the series starts at {self._when(begin)}, "
                f"after the run does, at {self._when(request.start)}"
            )
        if ends[last] < self._period[1] * (1 - 1e-12) < np.inf:
            raise ValueError(
                f"line {self._rows.line[timed[last]]}: the series ends at "
                f"{self._when(ends[last])}, before time.end, at {self._when(request.end)}; "
                "repeat = true would start it again"
            )
        if not self._is_dated and len(ends) > 1:
            self._check_origin(np.diff(self._stamps.times[timed[:30]]))

    def _check_origin(self, steps: Array) -> None:
        """Numbers count from the run's start; an even series that starts late may not."""
        row, first = self._timed[0], self._stamps.times[self._timed[0]]
        start = f"line {self._rows.line[row]}: the time '{self._stamp(row)}'"
        written = NumberColumn(self._rows.cells[self._stamps.places[0]][self._timed[:30]]).values
        if 20_000 < written[0] < 70_000 and np.diff(written).max() <= 31:
            raise ValueError(
                f"{start} looks like a spreadsheet's number for a date; save the dates as "
                "YYYY-MM-DD, or count the times from the run's start"
            )
        if (
            len(steps) > 1
            and np.ptp(steps) < 0.15 * steps[0]
            and first - self._request.start > 2.5 * steps[0]
        ):
            cause = f"{start} is the first, though times count from the run's start"
            advice = "for dates, see time_column and date_format"
            if first - steps[0] >= self._request.end:
                raise ValueError(f"{cause}, and the run ends at {self._request.end:g}; {advice}")
            self._request.warnings.append(f"{cause}, so its value holds from 0; {advice}")

    def _with_gaps(self, first: int, last: int) -> tuple[Array, Array, Array]:
        """The intervals and their rows, with gaps cut into intervals like the one after them."""
        begins, ends = (part[first : last + 1] for part in self._intervals[:2])
        row, request = self._timed[first : last + 1], self._request
        gaps = np.flatnonzero(begins[1:] - ends[:-1] > 1e-6 * (ends - begins)[1:]) + 1
        reach = ends if request.is_linear else begins
        gaps = gaps[reach[gaps] > self._period[0]]
        if not len(gaps):
            return begins, ends, row
        if request.fill is None:
            i = gaps[0]
            raise ValueError(
                f"line {self._rows.line[row[i]]}: there is a gap in the dates between "
                f"'{self._stamp(row[i - 1])}' and '{self._stamp(row[i])}'; {_FILL}"
            )
        width = begins[gaps] - ends[gaps - 1]
        counts = np.maximum(np.round(width / (ends - begins)[gaps]), 1)
        if counts.sum() > MOST_ROWS:
            raise self._fault(row[gaps[counts.argmax()]], "the gap before it is too long to fill")
        counts = counts.astype(int)
        where, piece = gaps.repeat(counts), (width / counts).repeat(counts)
        left = (np.cumsum(counts).repeat(counts) - np.arange(len(where)) - 1) * piece
        stops = begins[where] - left
        return (
            np.insert(begins, where, stops - piece),
            np.insert(ends, where, stops),
            np.insert(row, where, GAP),
        )

    def _needed(self, ends: Array) -> slice:
        start, end = self._period
        first = np.searchsorted(ends, start, side="right") - self._request.is_linear
        return slice(max(first, 0), np.searchsorted(ends, end * (1 - 1e-12)) + 1)

    def _checked_numbers(self, row: Array) -> Array:
        """NaN where `fill` must stand in."""
        column, real = self._numbers, row[row != GAP]
        for i in real[self._rows.is_broken[real]][:1]:
            raise ValueError(
                f"line {self._rows.line[i]} has more cells than the header, or fewer between "
                f"spaces (at {self._stamp(i)}); with decimal commas, separate them by semicolons"
            )
        is_filled = column.is_missing[real] & (self._request.fill is not None)
        for i in real[np.isnan(column.values[real]) & ~is_filled][:1]:
            advice = _FILL if column.is_missing[i] else f"if it marks none, {_LIST_IT}"
            if self._rows.text(i, self._place) == UNCALCULATED:
                raise ValueError(f"line {self._rows.line[i]}: {column.complaint(i, 'value')}")
            raise self._fault(i, column.complaint(i, "value"), advice)
        return np.where(row == GAP, np.nan, column.values[row])

    def _joined(self, known: Array, begins: Array, ends: Array) -> Array:
        """On the straight line between the nearest values, each in the middle of its interval."""
        whole, share = self._intervals, 0.0 if self._request.is_linear else 0.5
        has_value = np.isfinite(known) & ~self._rows.is_broken[self._timed]
        if not has_value.any():
            raise ValueError(f"the column '{self._sheet.names[self._place]}' has no values")
        places = (whole.ends - share * (whole.ends - whole.begins))[has_value]
        order = np.argsort(places, kind="stable")
        return np.interp(ends - share * (ends - begins), places[order], known[has_value][order])

    def _check_sentinels(self, rows: Array) -> None:
        numbers = self._numbers.values
        if self._request.missing == [] or not np.isfinite(numbers[rows]).any():
            return
        row = rows[np.nanargmax(np.abs(numbers[rows]))]
        text, size = f"{numbers[row]:.10g}", abs(numbers[row])
        others = np.abs(numbers[np.abs(numbers) < size])
        if _SENTINEL.fullmatch(text) and len(others) and size > 5 * others.max():
            advice = f"{_LIST_IT}, or set missing = [] if it is a true value"
            fault = self._fault(row, f"{text} looks like a mark for a missing value", advice)
            if size > 999:
                raise fault
            self._request.warnings.append(str(fault))
