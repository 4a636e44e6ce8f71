"""Choosing the length of the next step."""

import math

from surfsnes.arrays import ABSENT, Floats
from surfsnes.case.settings import Time
from surfsnes.compiled import Record, count_up_to, inlined, kernel
from surfsnes.simulation.schedule import Schedule, Stop

# Shares of the run: the most that its first step may be, and by default any step.
FIRST, LONGEST = 1e-3, 0.05
# A step aims this far below the length that would use all of its allowance.
SAFETY = 0.9
# It is repeated only beyond this many allowances, since at a front the estimate swings.
LARGEST_EXCESS = 2.0
# A step is at most so many times the last. After a rejection, that starts from 1 and recovers.
GROWTH, RECOVERY = 4.0, 1.1
SHARPEST_CUT = 0.05
# A stop this many steps ahead is reached in one.
STRETCH = 1.2
# A first step's miss cannot be much more than all that the jump moves in it.
LARGEST_RESPONSE = 3.0
# The run ends after so many failures in a row, or so many within this share of its duration.
MOST_IN_A_ROW, MOST_ON_THE_SPOT, SPOT = 18, 60, 1e-5
# At the default tolerance, the pace is reviewed after so many attempts. The steps have stalled if
# the next stop is so many such rounds away, and they took only this share of the time since a jump.
REVIEW, STALLED_ROUNDS, STALLED_SHARE = 500, 20, 0.1


class Pace(Record):
    """All that the choice depends on; a checkpoint stores it."""

    step: float
    growth: float = GROWTH
    # The error of the first step after a jump, over the jump in the rates times that step.
    response: float = 0.2
    failures_in_a_row: int = 0
    failures: int = 0
    # When the failures were last reviewed, and when the attempts were.
    time_of_last_review: float = 0.0
    time_of_last_round: float = 0.0
    has_stalled: bool = False


class StepControl(Record):
    pace: Pace
    is_fixed: bool
    start: float
    end: float
    duration: float
    longest: float
    # The attempts between reviews.
    round: int
    # Another run's times. Following them, the two differ smoothly. Only a failure adds a step.
    given: Floats

    def __init__(self, settings: Time) -> None:
        self.start, self.end, self.duration = settings.start, settings.end, settings.duration
        self.is_fixed, self.given = settings.step is not None, ABSENT
        self.longest = min(
            settings.step or settings.max_step or LONGEST * settings.duration,
            settings.max_step or settings.end,
        )
        self.pace = Pace(step=settings.step or FIRST * settings.duration)
        self.pace.time_of_last_review = self.pace.time_of_last_round = settings.start
        self.round = round(REVIEW * max(math.sqrt(0.01 / settings.tolerance), 1))

    def settle_from(self, step: float) -> None:
        """Fixed steps start at this length, and double. They have no end to be measured by."""
        self.pace.step, self.end, self.duration = step, step, step

    def resume(self, pace: Pace) -> None:
        self.pace = pace
        if self.is_fixed and not pace.failures:
            pace.step = self.longest

    @kernel
    def shorten(self, time: float, stop: Stop, jump: float) -> None:
        """Bring the next stop to the step's end. `jump` is that of the rates, in allowances."""
        step, remaining = min(self.pace.step, self.longest), stop.time - time
        if len(self.given) and not self.pace.failures_in_a_row:
            self._follow(time, stop)
            return
        if jump:
            step = min(step, 1 / (jump * self.pace.response))
        step = max(step, self.shortest(time))
        reach = step if self.is_fixed else max(min(STRETCH * step, self.longest), step)
        if remaining > reach * (1 + 2e-6):
            stop.move_to(time + min(step, remaining / 2))

    @inlined
    def _follow(self, time: float, stop: Stop) -> None:
        """A stop that has moved a little takes the place of the given time beside it."""
        given, place = self.given, count_up_to(self.given, time)
        if 0 < place < len(given):
            place += given[place] - time < 0.01 * (given[place] - given[place - 1])
        if place < len(given) and stop.time - time >= 1.01 * (given[place] - time):
            stop.move_to(given[place])

    @inlined
    def shortest(self, time: float) -> float:
        return max(1e-12 * time, 1e-20 * self.end)

    @kernel
    def judge(self, time: float, dt: float, excess: float, jump: float) -> bool:
        """Whether a solved step that erred by so many allowances stands. Sets the next length.

        The error goes with the square of the length, but just after a jump with the length itself.
        """
        pace, factor, least = self.pace, SAFETY / math.sqrt(excess + 1e-20), self.shortest(time)
        is_rejected = excess > LARGEST_EXCESS and dt > 100 * least and not len(self.given)
        is_set_by_jump = dt * jump * pace.response >= 0.5
        if is_set_by_jump or (jump > 0 and is_rejected):
            seen = min(max(excess / (dt * jump), pace.response / GROWTH**2), LARGEST_RESPONSE)
            pace.response = math.sqrt(pace.response * seen)
        if jump:
            pace.growth = GROWTH
        if is_rejected:
            pace.step = dt * max(SAFETY / excess if jump else factor, SHARPEST_CUT)
            pace.growth = 1.0
            return False
        # A step that a stop has cut short says nothing against the one that was planned.
        longest = max(pace.growth * dt, 0.0 if is_set_by_jump else pace.step)
        pace.step = max(min(dt * factor, dt if pace.failures_in_a_row else longest), 100 * least)
        pace.growth = min(RECOVERY * pace.growth, GROWTH)
        return True

    @inlined
    def accepted(self, dt: float) -> None:
        pace = self.pace
        if self.is_fixed:
            pace.step = min(2 * pace.step, self.longest) if not pace.failures_in_a_row else dt
        pace.failures_in_a_row = 0

    def failed(self, time: float, dt: float) -> bool:
        """Shorten the step after the solver failed. Says whether trying again is worthwhile."""
        pace = self.pace
        pace.step, pace.growth = (
            dt / (2 if self.is_fixed and pace.failures_in_a_row < 3 else 4),
            1.0,
        )
        pace.failures_in_a_row += 1
        pace.failures += 1
        if pace.failures % MOST_ON_THE_SPOT == 0:
            progress, pace.time_of_last_review = time - pace.time_of_last_review, time
            if progress < SPOT * self.duration:
                return False
        return pace.failures_in_a_row < MOST_IN_A_ROW and pace.step > self.shortest(time)

    def stall(self, time: float, schedule: Schedule) -> str | None:
        """After a round of attempts: if the steps have stalled, says how badly."""
        pace = self.pace
        progress, pace.time_of_last_round = time - pace.time_of_last_round, time
        ahead = schedule.time_after(time) - time
        since_jump = schedule.spell(time) - ahead
        pace.has_stalled = progress < min(
            ahead / STALLED_ROUNDS, STALLED_SHARE * since_jump, self.longest
        )
        if not pace.has_stalled:
            return None
        return (
            f"the steps have stalled at t = {time:.6g}: the last {self.round} took the run only "
            f"{progress:.2g} further, with {self.end - time:.3g} to go"
        )
