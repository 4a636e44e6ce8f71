"""Choosing the length of the next step."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass

from surfsnes.case.case import Case
from surfsnes.case.values import Formula
from surfsnes.simulation.schedule import Stop

# Measured, so that peaks and rates come out within about the case's tolerance.
STEP_SHARE = 0.3
# Below this, the estimate would measure what the nonlinear iteration leaves.
LEAST_ERROR = 1e-9
SAFETY = 0.85
LARGEST_GROWTH = {1: 4.0, 2: 3.0, 3: 2.4}


@dataclass
class ControllerState:
    """All that the choice depends on; a checkpoint stores it."""

    step: float
    # What the first step after the last jump in the forcing could have been.
    after_jump: float
    failures_in_a_row: int = 0
    failures: int = 0
    time_of_last_review: float = 0.0


class StepControl:
    def __init__(self, case: Case) -> None:
        self._settings = settings = case.time
        # The errors of second-order steps add up as the 2/3 power of what each is allowed.
        self._allowed = max(STEP_SHARE * settings.tolerance**1.5, LEAST_ERROR)
        self.is_fixed = settings.step is not None
        # A formula in t can do anything between two steps, and storage need not show it.
        has_formula = any(isinstance(v, Formula) and v.varies_in_time for _, v in case.values())
        default = settings.duration / (200 if has_formula else 50)
        self._longest = min(
            settings.step or settings.max_step or default, settings.max_step or settings.end
        )
        self.state = ControllerState(settings.step or 1e-6 * settings.duration, self._longest)
        self.state.time_of_last_review = settings.start
        self._given: Sequence[float] = ()

    def follow(self, times: Sequence[float]) -> None:
        """Take another run's steps, so that the two differ smoothly. Only a failure adds one."""
        self._given = times

    def resume(self, state: ControllerState) -> None:
        self.state = state
        if self.is_fixed and not state.failures:
            state.step = self._longest

    def next_stop(self, time: float, target: Stop) -> Stop:
        if self._given and not self.state.failures_in_a_row:
            return self._next_given(time, target)
        step = max(min(self.state.step, self._longest), self.shortest(time))
        remaining = target.time - time
        if remaining <= step * (1 + 2e-6):
            return target
        return Stop.plain(time + min(step, remaining / 2))

    def _next_given(self, time: float, target: Stop) -> Stop:
        """A stop that has moved a little takes the place of the given time beside it."""
        given, place = self._given, bisect.bisect_right(self._given, time)
        if 0 < place < len(given) and given[place] - time < 0.01 * (
            given[place] - given[place - 1]
        ):
            place += 1
        if place >= len(given) or target.time - time < 1.01 * (given[place] - time):
            return target
        return Stop.plain(given[place])

    def shortest(self, time: float) -> float:
        return max(1e-12 * time, 1e-20 * self._settings.end)

    def judge(self, time: float, dt: float, error: float, order: int) -> bool:
        """Whether a solved step with this error stands. Sets the length of the next."""
        excess = error / self._allowed
        factor = SAFETY * max(excess, 1e-10) ** (-1 / order)
        if order == 1:
            self.state.after_jump = dt * min(factor, LARGEST_GROWTH[order])
        if excess > 1 and not self._given and dt > 100 * self.shortest(time):
            self.state.step = dt * max(factor, 0.01 if order == 1 else 0.2)
            return False
        growth = 1.0 if self.state.failures_in_a_row else LARGEST_GROWTH[order]
        self.state.step = max(dt * min(factor, growth), 100 * self.shortest(time))
        return True

    def accepted(self, dt: float, stop: Stop) -> None:
        state = self.state
        if self.is_fixed:
            state.step = min(2 * state.step, self._longest) if not state.failures_in_a_row else dt
        elif stop.is_jump:
            state.step = min(state.step, state.after_jump)
        state.failures_in_a_row = 0

    def failed(self, time: float, dt: float) -> bool:
        """Shorten the step after the solver failed. Says whether trying again is worthwhile."""
        state = self.state
        state.step = dt / (2 if self.is_fixed and state.failures_in_a_row < 3 else 4)
        state.failures_in_a_row += 1
        state.failures += 1
        if state.failures % 60 == 0:
            progress, state.time_of_last_review = time - state.time_of_last_review, time
            if progress < 1e-5 * self._settings.duration:
                return False
        return state.failures_in_a_row < 18 and state.step > self.shortest(time)
