"""The times that steps must land on: outputs, jumps and bends in the forcing, and the end."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from surfsnes.arrays import Floats, Vectors
from surfsnes.case.case import Case
from surfsnes.case.units import TIME
from surfsnes.case.values import Formula, Series
from surfsnes.compiled import Record, count_up_to, inlined, interpreted, kernel
from surfsnes.physics.model import Model
from surfsnes.physics.state import State
from surfsnes.simulation.pulses import Course

# Times that differ by less than this fraction are one and the same.
SAME = 1e-12
# Between stops, an expression leaves a straight line by at most so many tolerances of its size.
STRAIGHT = 2.0
# Fixed steps that see less than this share of an expression's pulses draw a warning.
LEAST_SEEN = 0.5


# The columns of a stop.
AT, FORCED_AT, IS_OUTPUT, IS_JUMP = range(4)


class Stop(Record):
    time: float
    # When the step that ends here takes its forcing: just before any jump.
    forcing_time: float
    is_output: bool
    is_jump: bool

    @inlined
    def move_to(self, time: float) -> None:
        """To a time at which nothing happens."""
        self.time = self.forcing_time = time
        self.is_output = self.is_jump = False


class Schedule(Record):
    step: float  # Or 0.
    stops: Vectors
    times: Floats
    # With the start and the end.
    jumps: Floats
    # Its forcing may add jumps as the run goes.
    state: State

    def __init__(self, state: State) -> None:
        """Of the case's period, up to its next event."""
        self.state, model = state, state.model
        case, (start, end) = model.case, model.case.period
        self.step, outputs = case.time.step or 0.0, [*case.output.times, end]
        if every := case.output.every:
            outputs += [
                _multiple(k, every) for k in range(int(start / every), int(end / every) + 1)
            ]
        jumps = np.unique(np.concatenate([[], *(value.jumps() for _, value in case.values())]))
        parts = [_stops(outputs, is_output=True), _stops(jumps, jumps * (1 - 1e-15))]
        # Of what fixed steps pass over.
        self.warnings: list[str] = []
        for course in _courses(model) if end > start else ():
            parts += self._following(course, jumps, case.time.tolerance)
        if not self.step:
            parts += map(_stops, _daily_rows(case))
        stops = np.vstack(parts)
        stops = stops[(start * (1 + SAME) < stops[:, AT]) & (stops[:, AT] <= end * (1 + SAME))]
        self.stops = stops = _merged(stops if len(stops) else parts[0][-1:])
        stops[-1, AT] = end
        self._planned, self.times = stops, stops[:, AT].copy()
        self.jumps = np.array([start, *stops[:-1][stops[:-1, IS_JUMP] > 0, AT], end])

    def land_on(self, time: float) -> None:
        """Until the next call, steps land on this time too."""
        stops = self._planned
        row = np.searchsorted(stops[:, AT], time * (1 - SAME))
        if row < len(stops) and stops[row, AT] > time * (1 + SAME):
            stops = np.insert(stops, row, _stops([time]), axis=0)
        self.stops, self.times = stops, stops[:, AT].copy()

    def _following(self, course: Course, known: Floats, tolerance: float) -> list[Vectors]:
        """The stops that an expression needs, beside the known jumps."""
        jumps = course.jumps()
        is_known = np.searchsorted(known, jumps[0] * (1 - SAME)) < np.searchsorted(
            known, jumps[1] * (1 + SAME)
        )
        # Rounded, so that a jump at a whole hour falls on it.
        before = jumps[0][~is_known]
        stops = [_stops([float(f"{t:.12g}") for t in before], before)]
        if not self.step:
            stops.append(_stops(course.bends(jumps, STRAIGHT * max(tolerance, 1e-6))))
        elif (seen := course.share_seen(jumps, self.step)) < LEAST_SEEN:
            self.warnings.append(
                f"{course.key}: steps of {self.step:g} pass over {1 - seen:.0%} of its pulses; "
                "shorten time.step, or leave it out"
            )
        return stops

    @inlined
    def _row_after(self, time: float) -> Floats:
        return self.stops[min(count_up_to(self.times, time * (1 + SAME)), len(self.times) - 1)]

    @kernel
    def time_after(self, time: float) -> float:
        return self._row_after(time)[AT]

    @inlined
    def find_next(self, time: float, stop: Stop) -> None:
        """With fixed steps, their multiples are stops too."""
        row, margin = self._row_after(time), 1e-6 * self.step
        stop.time, stop.forcing_time = row[AT], row[FORCED_AT]
        stop.is_output, stop.is_jump = row[IS_OUTPUT] > 0, row[IS_JUMP] > 0
        jump = self.state.jumps_around(time)[1]
        if jump * (1 + SAME) < stop.time:
            stop.move_to(jump)
        if jump <= stop.time * (1 + SAME):
            stop.is_jump, stop.forcing_time = True, min(stop.forcing_time, jump * (1 - 1e-15))
        if self.step:
            multiple = self._steps(int((time + margin) / self.step) + 1)
            if stop.time > multiple + margin:
                stop.move_to(multiple)

    @interpreted
    def _steps(self, count: int) -> float:
        return _multiple(count, self.step)

    @kernel
    def spell(self, time: float) -> float:
        """How long the present forcing will have lasted at the next stop."""
        index = min(count_up_to(self.jumps, time * (1 + SAME)), len(self.jumps) - 1)
        last, coming = self.state.jumps_around(time)
        return min(self._row_after(time)[AT], coming) - max(self.jumps[index - 1], last)

    @inlined
    def is_jump(self, time: float) -> bool:
        row = self._row_after(time * (1 - 3 * SAME))
        return (row[AT] == time and row[IS_JUMP] > 0) or self.state.jumps_around(time)[
            0
        ] >= time * (1 - SAME)


def _stops(times: ArrayLike, before: Floats | None = None, *, is_output: bool = False) -> Vectors:
    """They are jumps if they have times just `before` them."""
    stops = np.empty((np.size(times), 4))
    stops[:, AT], stops[:, FORCED_AT] = times, times if before is None else before
    stops[:, IS_OUTPUT], stops[:, IS_JUMP] = is_output, before is not None
    return stops


def _courses(model: Model) -> Iterator[Course]:
    """Of the expressions that use t. A reaction is taken at the solutes' scales, in moist soil."""
    case, grid = model.case, model.grid
    values = [(prescribed.value, prescribed.places.points) for prescribed in model.forcing.varying]
    reactions = [solute.reaction for solute in case.solute.values() if solute.reaction]
    values += [(reaction, grid.middles[: grid.nodes.owned]) for reaction in reactions]
    others = dict(zip(case.carried, model.scales[1:], strict=True), theta=0.3)
    for value, points in values:
        if isinstance(value, Formula) and value.varies_in_time:
            yield Course(value, points, others, case.period, model.comm)


def _daily_rows(case: Case) -> Iterator[Floats]:
    """The times of the series' rows, but only the first of each day.

    Results are read by these periods, also through a spell in which the forcing does not change.
    """
    day = case.units.time and 86400 * case.units.system().from_si(TIME)
    for _, value in case.values():
        if isinstance(value, Series):
            times = np.asarray(value.times)
            yield (
                times[np.unique(np.floor(times / day + 1e-9), return_index=True)[1]]
                if day
                else times
            )


def _multiple(count: int, interval: float) -> float:
    """Rounded, so that three steps of 0.1 end at 0.3."""
    return float(f"{count * interval:.15g}")


def _merged(stops: Vectors) -> Vectors:
    """In order. Those that coincide become one, at the time of an output, or else of a jump."""
    stops = stops[np.argsort(stops[:, AT], kind="stable")]
    is_first = np.append(True, stops[1:, AT] > stops[:-1, AT] * (1 + SAME))
    firsts = np.flatnonzero(is_first)
    merged = np.maximum.reduceat(stops, firsts)
    merged[:, FORCED_AT] = np.minimum.reduceat(stops[:, FORCED_AT], firsts)
    best = np.lexsort((-stops[:, IS_JUMP], -stops[:, IS_OUTPUT], is_first.cumsum()))
    merged[:, AT] = stops[best[firsts], AT]
    return merged
