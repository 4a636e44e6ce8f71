"""The times that steps must land on to follow an expression in t: its jumps, and its bends.

Samples alone could miss a pulse. Bounds on the expression between them cannot.
"""

import ast
from collections.abc import Mapping

import numpy as np

from surfsnes.arrays import Array, Floats, Vectors
from surfsnes.case.enclosure import Enclosure, Interval
from surfsnes.case.values import Formula
from surfsnes.errors import CaseError
from surfsnes.parallel import Comm, together

FIRST_INTERVALS = 64
# Of an expression that varies in space, so many places are followed at most.
MOST_PLACES = 64
# Limits on the samples that are held at once, and on those times the expression's operations.
MOST_SAMPLES, MOST_WORK = 2_000_000, 30_000_000
# As shares of the time: how closely a jump is found. Of the run: the narrowest pulse.
SHARPEST, NARROWEST = 1e-13, 1e-10
# A change of this share of the value itself is not followed.
FAINT = 1e-4


class Course:
    """An expression's values through the run, at the places that tell most. Alike on all ranks."""

    def __init__(
        self,
        formula: Formula,
        points: Array,
        others: Mapping[str, float],
        period: tuple[float, float],
        comm: Comm,
    ) -> None:
        """`others` stand in for its variables besides time and place. Collective."""
        self.key, self._formula, self._others = formula.key, formula, others
        start, end = period
        self._narrowest = NARROWEST * (end - start)
        # No step takes its values at the start itself, where a formula may well be singular.
        self._grid = np.linspace(start + self._narrowest, end, FIRST_INTERVALS + 1)
        self._points = np.zeros((1, points.shape[1]))
        if formula.expression.names & {"x", "y", "z"}:
            with together(comm):
                own = self._liveliest(points)
            self._points = self._liveliest(np.concatenate(comm.allgather(own)))
            self._points = self._distinct()
        operations = sum(isinstance(node, ast.expr) for node in ast.walk(formula.expression.tree))
        self._most = min(MOST_SAMPLES, MOST_WORK // operations) // max(len(self._points), 1)

    def _variables(self, time: object) -> dict[str, object]:
        """Places run along the first axis, and times along the second."""
        places = self._formula.variables(self._points, 0.0)
        return {**self._others, **{k: np.reshape(v, (-1, 1)) for k, v in places.items()}, "t": time}

    def _at(self, times: Array) -> Vectors:
        values = self._formula.expression(self._variables(times))
        return np.broadcast_to(values, (len(self._points), len(times)))

    def _over(self, starts: Array, ends: Array) -> tuple[Vectors, Vectors, Array]:
        """The bounds on each interval, and whether a comparison may switch in it."""
        found = Enclosure(self._formula.expression, self._variables(Interval(starts, ends)))
        shape = len(self._points), len(starts)
        low, high, may_switch = (
            np.broadcast_to(part, shape) for part in (found.low, found.high, found.may_switch)
        )
        return low, high, may_switch.any(axis=0)

    def _liveliest(self, points: Array) -> Array:
        """Those where it varies most, and a scatter of the others. No partition changes them."""
        self._points = points = np.unique(points, axis=0)
        low, high, _ = self._over(self._grid[:1], self._grid[-1:])
        spread = np.nan_to_num(high - low)[:, 0]
        scatter = np.sin(1e4 * points @ [1.0, 1.3, 1.7][: points.shape[1]])
        orders = np.lexsort((scatter, -spread)), np.lexsort((scatter, spread == 0))
        return points[np.union1d(*(order[: MOST_PLACES // 2] for order in orders))]

    def _distinct(self) -> Array:
        """One place stands for all whose courses differ only in scale."""
        low, high, _ = self._over(self._grid[:-1], self._grid[1:])
        marks = np.nan_to_num(np.hstack([low, high, self._at(self._grid)]), posinf=0, neginf=0)
        marks -= marks.min(axis=1, keepdims=True)
        marks /= marks.max(axis=1, keepdims=True) + 1e-300
        return self._points[np.sort(np.unique(marks.round(6), axis=0, return_index=True)[1])]

    def jumps(self) -> tuple[Floats, Floats]:
        """The last times before its comparisons switch, and the first after."""
        starts, ends = self._grid[:-1], self._grid[1:]
        while True:
            may_switch = self._over(starts, ends)[2]
            starts, ends = starts[may_switch], ends[may_switch]
            if 2 * len(starts) > self._most:
                # The bounds may be too wide to tell. Then only what the samples show is followed.
                differs = self._steps_between(starts, ends)
                starts, ends = starts[differs], ends[differs]
                if FIRST_INTERVALS * len(starts) > self._most:
                    raise self._too_fast()
            is_wide = ends - starts > SHARPEST * ends
            if not is_wide.any():
                break
            middles = (starts + ends)[is_wide] / 2
            starts, ends = np.sort(np.append(starts, middles)), np.sort(np.append(ends, middles))
        differs = self._steps_between(starts, ends)
        return starts[differs], ends[differs]

    def _steps_between(self, starts: Array, ends: Array) -> Array:
        """Whether it changes more over each interval than over the two beside it."""
        width = ends - starts
        around = [self._at(times) for times in (starts - width, starts, ends, ends + width)]
        before, across, after = np.nan_to_num(np.abs(np.diff(around, axis=0)))
        return (across > 10 * np.minimum(before, after) + 1e-9 * np.abs(around[1])).any(axis=0)

    def _too_fast(self) -> CaseError:
        return CaseError(
            f"{self.key}: changes too often for the steps to follow; give its mean, or a series"
        )

    def table(self, jumps: tuple[Floats, Floats], accuracy: float) -> tuple[Floats, Vectors]:
        """Times and values, so close that nothing between them goes beyond this accuracy."""
        times = np.unique(np.concatenate([self._grid, *jumps]))
        values = self._at(times)
        while len(times) < self._most:
            starts, ends, middles = times[:-1], times[1:], (times[:-1] + times[1:]) / 2
            (low, high, _), at_middles = self._over(starts, ends), self._at(middles)
            first, last = values[:, :-1], values[:, 1:]
            hidden = np.fmax(high - np.maximum(first, last), np.minimum(first, last) - low)
            bend = np.abs(at_middles - (first + last) / 2)
            allowed = accuracy * _sizes(times, values)
            is_open = (np.fmax(hidden, 4 * bend) > np.fmin(allowed[:, :-1], allowed[:, 1:])).any(0)
            split = np.flatnonzero(is_open & (ends - starts > self._narrowest))
            if not len(split):
                break
            times = np.insert(times, split + 1, middles[split])
            values = np.insert(values, split + 1, at_middles[:, split], axis=1)
        return times, values

    def bends(self, jumps: tuple[Floats, Floats], accuracy: float) -> Floats:
        """Times between which it is straight to this accuracy (Douglas and Peucker 1973)."""
        times, values = self.table(jumps, accuracy)
        allowed = accuracy * _sizes(times, values) + 1e-300
        given = np.searchsorted(times, np.concatenate([self._grid[[0, -1]], *jumps]))
        kept = np.unique(given)
        while True:
            chords = np.array([np.interp(times, times[kept], row[kept]) for row in values])
            excess = np.nan_to_num(np.abs(values - chords) / allowed).max(axis=0, initial=0)
            # Halving takes few rounds, where the worst point of each piece could take thousands.
            split = np.maximum.reduceat(excess, kept[:-1]) > 1
            if not split.any():
                break
            kept = np.union1d(kept, (kept[:-1] + kept[1:])[split] // 2)
        if len(times) >= self._most and len(kept) > len(times) / 2:
            raise self._too_fast()
        return times[np.setdiff1d(kept, given)]

    def share_seen(self, jumps: tuple[Floats, Floats], step: float) -> float:
        """How much of its departure from its usual value shows at the ends of fixed steps."""
        self._most //= FIRST_INTERVALS  # A warning is worth less work.
        times, values = self.table(jumps, 0.1)
        first, last = np.ceil(times[0] / step), np.floor(times[-1] / step)
        if last - first > self._most:
            return 1.0
        ends = np.unique(
            np.concatenate([times[[0, -1]], step * np.arange(first, last + 1), jumps[0]])
        )
        usual = _usual(times, values)
        whole = np.nansum(np.abs(values - usual) @ _weights(times))
        seen = np.nansum(np.abs(self._at(ends[1:]) - usual) @ np.diff(ends))
        return float(seen / whole) if whole > 0 else 1.0


def _weights(times: Floats) -> Floats:
    return np.convolve(np.diff(times), [0.5, 0.5])


def _usual(times: Floats, values: Vectors) -> Vectors:
    """The median over time at each place."""
    even = np.searchsorted(times, np.linspace(times[0], times[-1], 1009)[:-1])
    return np.median(np.nan_to_num(values[:, even]), axis=1, keepdims=True)


def _sizes(times: Floats, values: Vectors) -> Vectors:
    """What each value's accuracy is relative to: its departure from the usual, and the mean one."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    departure = np.abs(values - _usual(times, values))
    mean = departure @ _weights(times) / (times[-1] - times[0])
    return departure + mean[:, None] + FAINT * np.abs(values)
