"""An attempt at an error-controlled step: choose its length, solve its two stages, and judge it."""

from collections.abc import Callable

import numpy as np

from surfsnes.arrays import ABSENT, Numbers
from surfsnes.parallel import anywhere, total
from surfsnes.physics.solute.bounds import SoluteBounds
from surfsnes.physics.terms import HEAD, TimeStep
from surfsnes.physics.water.bounds import WaterBounds
from surfsnes.simulation.attempt import Attempt, Counts
from surfsnes.simulation.balance import Balance
from surfsnes.simulation.diagnosis import explain_stall
from surfsnes.simulation.history import History, Level
from surfsnes.simulation.schedule import Schedule, Stop
from surfsnes.simulation.sdirk import BETA, GAMMA, Stages
from surfsnes.simulation.step_error import StepError
from surfsnes.simulation.stepping import StepControl
from surfsnes.solvers.step_solver import StepSolver

Solve = Callable[[Attempt, TimeStep, float, list[Level]], bool]

# Newton's residual may be this many tolerances of all that flows. Twice as much biases the runoff.
LEEWAY = 3.0
# At an output time, the fields themselves must close each balance to this.
CLOSURE = 3e-10
# The forcing just after a jump is read this share of the way to the next stop.
JUST_AFTER = 1e-6
# A fixed value that differs there by more than this share of its scale has jumped.
LEAST_JUMP = 1e-3


class ControlledSteps:
    def __init__(
        self,
        solver: StepSolver,
        history: History,
        water: WaterBounds,
        balance: Balance,
        control: StepControl,
    ) -> None:
        self._context, self._passive, self._history = solver.context, solver.passive, history
        self._balance, self._control = balance, control
        self._state, self._comm = solver.context.state, solver.context.model.comm
        case = self._state.model.case
        self._is_auto = case.solver.linearization == "auto"
        self.error = StepError(self._state, history.now)
        self._bounds = bounds = SoluteBounds(self._state)
        self._stages = Stages(self._state, water, bounds, carries=self._is_auto)
        # The named schemes, and a tolerance of the user's, solve each stage to the end.
        self.leeway = LEEWAY * case.time.tolerance * (self._is_auto and not case.solver.tolerance)
        self._context.leeway.floors, self._context.leeway.ceilings = bounds.floors, bounds.ceilings
        history.owed = np.zeros_like(history.now.stored)

    def attempt(self, attempt: Attempt, schedule: Schedule, solve: Solve) -> None:
        """It comes with the next stop, and leaves with the one that it has tried to reach."""
        history, stages, balance = self._history, self._stages, self._balance
        now, jump, beta, spell = history.now, 0.0, BETA, schedule.spell(history.now.time)
        if has_jumped := attempt.number == 1 or schedule.is_jump(now.time):
            jump, is_sudden = self._look_past_jump(attempt.stop, spell)
            # What has happened at once must not be extrapolated.
            beta = 0.0 if is_sudden or attempt.number == 1 else BETA
        attempt.stop = stop = self._control.next_stop(now.time, attempt.stop, jump)
        attempt.dt = dt = stop.time - now.time
        middle, closure = now.time + GAMMA * dt, CLOSURE * balance.sizes()

        self._allow(np.inf, follows_water=True)
        step = stages.first(now, history.owed, dt, middle)
        if not solve(attempt, step, middle, history.levels[: 1 if has_jumped else 2]):
            return
        first = history.candidate(middle)
        balance.measure(balance.first_rates)

        step = stages.second(now, first, dt, stop.forcing_time, beta, closure)
        if stop.is_output:
            self._allow(closure, follows_water=False)
        if not solve(attempt, step, stop.time, [first, now]):
            return
        new = history.candidate(stop.time)

        excess, past = self.error.of((now, first, new), stages.beta, stages.cut, spell)
        if self._control.judge(now.time, dt, excess, jump):
            self.error.past, owed = past, stages.owed()
            balance.measure(balance.rates)
            history.advance([new, first], owed)
            in_all = ABSENT if stop.is_output else total(self._comm, owed.sum(axis=1))
            balance.add_step(step.rate, (1 + stages.beta) * GAMMA * dt, in_all)
            attempt.accepted = True

    def _allow(self, closure: Numbers, *, follows_water: bool) -> None:
        """Say how early the next solve may stop."""
        leeway = self._context.leeway
        leeway.share, leeway.closure[:] = self.leeway, closure
        self._state.terms.follows_water[self._passive] = follows_water and self.leeway > 0

    def _look_past_jump(self, target: Stop, spell: float) -> tuple[float, bool]:
        """By how many allowances the rates jump, and whether a fixed value jumps."""
        state, now = self._state, self._history.now
        span = target.time - now.time
        time = now.time + max(JUST_AFTER * span, self._control.shortest(now.time))
        self._allow(np.inf, follows_water=False)
        state.begin_step(TimeStep(time, 1 / span, now.stored))
        state.impose_fixed_values()
        moves = np.abs(state.fields - now.fields).max(axis=1, initial=0)
        is_sudden = anywhere(self._comm, (moves > LEAST_JUMP * state.model.scales).any())
        state.evaluate(state.all_fields)
        jump = self.error.of_jump(self._history.levels, spell)
        self._history.rewind()
        return jump, is_sudden

    def follow_solutes(self) -> None:
        """Before a solve: renew their ceilings, and the scales that the tolerances are of."""
        if self._state.transport:
            self._bounds.set_ceilings(self.error.past.peak)
            if self._is_auto:
                self.error.present_scales(self._context.scales)

    def restrain(self) -> None:
        """Stop extrapolated concentrations at their ceilings."""
        solutes = self._state.fields[1:]
        np.minimum(solutes, self._bounds.ceilings[1:, None], out=solutes)

    def tidy(self) -> None:
        """After an evaluated solve: what it left just beyond a bound goes onto it, and is owed."""
        state, leeway = self._state, self._context.leeway
        if state.transport:
            self._bounds.set_backgrounds(self.error.past.trough)
            if leeway.share and leeway.closure[HEAD] == np.inf:
                self._bounds.tidy(self._context.scales)
                state.evaluate(state.all_fields)

    def stalling(self, counts: Counts, schedule: Schedule) -> str | None:
        """A warning, the first time that the steps have stalled."""
        time = self._history.now.time
        stall = self._control.stall(counts.steps + counts.rejected_steps, time, schedule)
        return stall and f"{stall}. {explain_stall(self._state, *self.error.worst())}"
