"""The intervals that the leachate is averaged over: years, or parts of them under steady flow."""

import math

import numpy as np

from surfsnes.arrays import Array
from surfsnes.case.case import Case
from surfsnes.case.units import TIME

# Under steady flow a year has so many parts, but a run has no fewer and no more than these.
PARTS, FEWEST, MOST = 10, 500, 20_000
# A start's water has drained once a year's largest flux is less than so many times its last.
SURGE = 1.25


def year_of(case: Case) -> float:
    return case.units.system().convert(1.0, "year", TIME)


def mean_rates(rows: Array, case: Case, has_weather: bool) -> tuple[Array, Array]:
    """The intervals' two ends, and each field's mean rate in them. A row has a step's time, each
    field's total, and its rate."""
    time, fields, year = case.time, rows.shape[1] // 2, year_of(case)
    times = np.append(time.start, rows[:, 0])
    totals, rates = (
        np.vstack([np.zeros(fields), rows[:, 1 : 1 + fields]]).T,
        rows[:, 1 + fields :].T,
    )
    span = min(year, time.duration if has_weather else time.duration / PARTS)
    count = math.ceil(time.duration / span * (1 - 1e-9))
    ends = np.minimum(time.start + span * np.arange(1, count + 1), time.end)
    # A part of a year would have only some of the seasons, so the last one is a whole year too.
    whole = np.array([ends - span, ends])
    means = np.array([np.diff(np.interp(whole, times, own), axis=0)[0] / span for own in totals])
    if has_weather:
        return whole, means
    surging = _surging(times[1:], rates[0], ends, span, case.period[1])
    parts = min(max(PARTS, math.ceil(FEWEST / count)), max(MOST // count, 1))
    first = time.start + surging * span
    edges = np.append(np.arange(first, time.end - 1e-3 * span / parts, span / parts), time.end)
    middles = (edges[1:] + edges[:-1]) / 2
    fine = np.array([np.interp(middles, times[1:], own) for own in rates])
    return (
        np.hstack([whole[:, :surging], [edges[:-1], edges[1:]]]),
        np.hstack([means[:, :surging], fine]),
    )


def _surging(times: Array, flux: Array, ends: Array, span: float, first_event: float) -> int:
    """For how many spans the start's water gushes out. Parts of them would show a false peak."""
    for count, end in enumerate(ends[:-1]):
        inside = flux[(times > end - span) & (times <= end)]
        if end > first_event or inside.max(initial=0) <= SURGE * np.interp(end, times, flux).clip(
            0
        ):
            return count
    return 0
