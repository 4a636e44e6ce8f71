"""The times that steps must land on: outputs, jumps and bends in the forcing, and the end."""

import bisect
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case.case import Case
from surfsnes.case.units import TIME
from surfsnes.case.values import Formula, Series
from surfsnes.physics.model import Model
from surfsnes.simulation.pulses import Course

# Times that differ by less than this fraction are one and the same.
SAME = 1e-12
# Between stops, an expression leaves a straight line by at most so many tolerances of its size.
STRAIGHT = 2.0
# Fixed steps that see less than this share of an expression's pulses draw a warning.
LEAST_SEEN = 0.5


class Stop(NamedTuple):
    time: float
    # When the step that ends here takes its forcing: just before any jump.
    forcing_time: float
    is_output: bool = False
    is_jump: bool = False

    @classmethod
    def plain(cls, time: float) -> "Stop":
        return cls(time, time)


class Schedule:
    def __init__(self, model: Model) -> None:
        case = model.case
        self._end, self._step, every = case.time.end, case.time.step, case.output.every
        start = self._start = case.time.start
        outputs = [*case.output.times, self._end]
        if every:
            outputs += [
                _multiple(k, every) for k in range(int(start / every), int(self._end / every) + 1)
            ]
        jumps = {jump for _, value in case.values() for jump in value.jumps()}
        stops = [Stop(time, time, is_output=True) for time in outputs]
        stops += [Stop(time, time * (1 - 1e-15), is_jump=True) for time in jumps]
        # Of what fixed steps pass over.
        self.warnings: list[str] = []
        for course in _courses(model):
            stops += self._following(course, np.array(sorted(jumps)), case.time.tolerance)
        if self._step is None:
            stops += map(Stop.plain, _daily_rows(case))
        self._stops: list[Stop] = []
        for stop in sorted(
            stop for stop in stops if start * (1 + SAME) < stop.time <= self._end * (1 + SAME)
        ):
            if self._stops and stop.time <= self._stops[-1].time * (1 + SAME):
                stop = _merged(self._stops.pop(), stop)
            self._stops.append(stop)
        self._stops[-1] = self._stops[-1]._replace(time=self._end)
        self._times = [stop.time for stop in self._stops]
        self._jumps = [start, *(stop.time for stop in self._stops[:-1] if stop.is_jump), self._end]

    def _following(self, course: Course, known: Floats, tolerance: float) -> list[Stop]:
        """The stops that an expression needs, beside the known jumps."""
        jumps = course.jumps()
        is_known = np.searchsorted(known, jumps[0] * (1 - SAME)) < np.searchsorted(
            known, jumps[1] * (1 + SAME)
        )
        # Rounded, so that a jump at a whole hour falls on it.
        stops = [Stop(float(f"{t:.12g}"), t, is_jump=True) for t in jumps[0][~is_known].tolist()]
        if self._step is None:
            stops += map(Stop.plain, course.bends(jumps, STRAIGHT * max(tolerance, 1e-6)).tolist())
        elif (seen := course.share_seen(jumps, self._step)) < LEAST_SEEN:
            self.warnings.append(
                f"{course.key}: steps of {self._step:g} pass over {1 - seen:.0%} of its pulses; "
                "shorten time.step, or leave it out"
            )
        return stops

    def after(self, time: float) -> Stop:
        """The next stop; with fixed steps, their multiples are stops too."""
        index = bisect.bisect_right(self._times, time * (1 + SAME))
        stop = self._stops[min(index, len(self._stops) - 1)]
        if self._step is None:
            return stop
        margin = 1e-6 * self._step
        multiple = _multiple(math.floor((time + margin) / self._step) + 1, self._step)
        return stop if stop.time <= multiple + margin else Stop.plain(multiple)

    def spell(self, time: float) -> float:
        """How long the present forcing will have lasted at the next stop."""
        index = min(bisect.bisect_right(self._jumps, time * (1 + SAME)), len(self._jumps) - 1)
        return self.after(time).time - self._jumps[index - 1]

    def is_jump(self, time: float) -> bool:
        return (
            time > self._start
            and (stop := self.after(time * (1 - 3 * SAME))).time == time
            and stop.is_jump
        )


def _courses(model: Model) -> Iterator[Course]:
    """Of the expressions that use t. A reaction is taken at the solutes' scales, in moist soil."""
    case, grid = model.case, model.grid
    values = [(prescribed.value, prescribed.places.points) for prescribed in model.forcing.varying]
    reactions = [solute.reaction for solute in case.solute.values() if solute.reaction]
    values += [(reaction, grid.middles[: grid.nodes.owned]) for reaction in reactions]
    others = dict(zip(case.solute, model.scales[1:], strict=True), theta=0.3)
    for value, points in values:
        if isinstance(value, Formula) and value.varies_in_time:
            yield Course(value, points, others, (case.time.start, case.time.end), model.comm)


def _daily_rows(case: Case) -> set[float]:
    """The times of the series' rows, but only the first of each day.

    Results are read by these periods, also through a spell in which the forcing does not change.
    """
    day = case.units.time and 86400 * case.units.system().from_si(TIME)
    rows: set[float] = set()
    for _, value in case.values():
        if isinstance(value, Series):
            times = np.asarray(value.times)
            if day:
                times = times[np.unique(np.floor(times / day + 1e-9), return_index=True)[1]]
            rows.update(times.tolist())
    return rows


def _multiple(count: int, interval: float) -> float:
    """Rounded, so that three steps of 0.1 end at 0.3."""
    return float(f"{count * interval:.15g}")


def _merged(first: Stop, second: Stop) -> Stop:
    keeps_first = first.is_output or (first.is_jump and not (second.is_jump or second.is_output))
    time = first.time if keeps_first else second.time
    forcing_time = min(first.forcing_time, second.forcing_time)
    return Stop(
        time, forcing_time, first.is_output or second.is_output, first.is_jump or second.is_jump
    )
