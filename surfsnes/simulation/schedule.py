"""The times that steps must land on: outputs, jumps in the forcing, and the end."""

import bisect
import math
from typing import NamedTuple

from surfsnes.case.case import Case

# Times that differ by less than this fraction are one and the same.
SAME = 1e-12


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
    def __init__(self, case: Case) -> None:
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
        """How long it is between the jumps before and after a step that starts at this time."""
        index = min(bisect.bisect_right(self._jumps, time * (1 + SAME)), len(self._jumps) - 1)
        return self._jumps[index] - self._jumps[index - 1]

    def is_jump(self, time: float) -> bool:
        return (
            time > self._start
            and (stop := self.after(time * (1 - 3 * SAME))).time == time
            and stop.is_jump
        )


def _multiple(count: int, interval: float) -> float:
    """Rounded, so that three steps of 0.1 end at 0.3."""
    return float(f"{count * interval:.15g}")


def _merged(first: Stop, second: Stop) -> Stop:
    time = first.time if first.is_output else second.time
    forcing_time = min(first.forcing_time, second.forcing_time)
    return Stop(
        time, forcing_time, first.is_output or second.is_output, first.is_jump or second.is_jump
    )
