"""An attempt at an error-controlled step: choose its length, solve its two stages, and judge it."""

import math

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.compiled import copy, inlined, kernel, summed
from surfsnes.physics.accounts.balance import Balance
from surfsnes.simulation.attempt import Attempt
from surfsnes.simulation.history import Level
from surfsnes.simulation.schedule import Schedule
from surfsnes.simulation.sdirk import BETA, GAMMA, Stages
from surfsnes.simulation.stage_solver import StageSolver
from surfsnes.simulation.step_error import PEAK, TROUGH, StepError
from surfsnes.simulation.steps import Steps

# Newton's residual may be this many tolerances of all that flows. Twice as much biases the runoff.
LEEWAY = 3.0
# At an output time, the fields themselves must close each balance to this.
CLOSURE = 3e-10
# The forcing just after a jump is read this share of the way to the next stop.
JUST_AFTER = 1e-6
# A fixed value that differs there by more than this share of its scale has jumped.
LEAST_JUMP = 1e-3


class ControlledSteps(Steps):
    error: StepError
    stages: Stages
    leeway: float
    # For each field: what may stay owed at an output time, and what is owed in all.
    slack: Floats
    owed: Floats

    def __init__(self, solver: StageSolver, balance: Balance, schedule: Schedule) -> None:
        self.stage_solver, self.balance, self.schedule = solver, balance, schedule
        state, case, is_auto = solver.state, solver.state.model.case, solver.solver.is_auto
        self.error = StepError(state, solver.history.now, [plane.nodes for plane in balance.planes])
        self.stages = Stages(state, is_auto)
        # The named schemes, and a tolerance of the user's, solve each stage to the end.
        self.leeway = LEEWAY * case.time.tolerance * (is_auto and not case.solver.tolerance)
        self.slack, self.owed = np.zeros((2, len(state.fields)))

    @kernel
    def attempt(self, attempt: Attempt) -> None:
        solver, history, stages = self.stage_solver, self.stage_solver.history, self.stages
        state, stop, balance = solver.state, attempt.stop, self.balance
        now, first, new = history.level(0), history.level(3), history.level(2)
        jump, beta, spell = 0.0, BETA, self.schedule.spell(now.time)
        is_first = history.count == 1  # Of the run, or since an event.
        has_jumped = is_first or self.schedule.is_jump(now.time)
        if has_jumped:
            jump, is_sudden = self._look_past_jump(stop.time - now.time, spell)
            # What has happened at once must not be extrapolated.
            beta = 0.0 if is_sudden or is_first else BETA
        solver.control.shorten(now.time, stop, jump)
        attempt.dt = dt = stop.time - now.time
        middle = now.time + GAMMA * dt
        for field in range(len(self.slack)):
            self.slack[field] = CLOSURE * balance.size(field)

        self._allow(False, True)
        stages.begin_first(now, history.owed)
        before = history.level(0 if has_jumped else history.count - 1)
        if not self._solve(attempt, middle, middle, GAMMA * dt, now, before):
            return
        first.take(state, middle)
        balance.measure(balance.first_rates)

        span = stages.begin_second(now, first, dt, beta, self.slack)
        self._allow(stop.is_output, not stop.is_output)
        if not self._solve(attempt, stop.time, stop.forcing_time, span, first, now):
            return
        new.take(state, stop.time)

        excess = self.error.of(now, first, new, stages, spell)
        is_accurate = solver.control.judge(now.time, dt, excess, jump)
        if is_accurate and not state.rejects(now.fields, now.time, stop.time):
            self.error.accept()
            stages.end(history.owed)
            balance.measure(balance.rates)
            history.advance(2, 2)
            for field in range(len(self.owed)):
                self.owed[field] = 0.0 if stop.is_output else summed(history.owed[field])
            state.team.add_up(self.owed)
            balance.add_step(state.stage.rate, (1 + stages.beta) * GAMMA * dt, self.owed)
            attempt.accepted = True

    @kernel
    def _solve(
        self,
        attempt: Attempt,
        time: float,
        forcing_time: float,
        span: float,
        now: Level,
        before: Level,
    ) -> bool:
        solver, state, past = self.stage_solver, self.stage_solver.state, self.error.past
        if not solver.begin(attempt, time, forcing_time, span):
            return False
        for field in state.unknowns:
            field.begin_solve(past[PEAK, field.index], solver.solver.is_auto)
        if before.time != now.time:
            solver.predict(time, now, before, before)
        if not solver.solve(attempt, now):
            return False
        # What the solve has left just beyond a bound goes onto it, and is owed.
        tidies = self.leeway > 0 and solver.solver.context.closure[0] == math.inf
        for field in state.unknowns:
            if state.team.anywhere(field.end_solve(past[TROUGH, field.index], tidies)):
                state.changed(field.acts_on_flow)
        state.evaluate(state.order)
        return solver.is_possible(attempt)

    @inlined
    def _allow(self, closes: bool, follows_water: bool) -> None:
        """Say how early the next solve may stop."""
        solver = self.stage_solver.solver
        solver.context.leeway = self.leeway
        for field, slack in enumerate(self.slack):
            solver.context.closure[field] = slack if closes else math.inf
        for field in solver.passive:
            solver.context.state.evaluation.follows_water[field] = follows_water and self.leeway > 0

    @kernel
    def _look_past_jump(self, span: float, spell: float) -> tuple[float, bool]:
        """By how many allowances the rates jump, and whether a fixed value jumps."""
        solver, state, history = (
            self.stage_solver,
            self.stage_solver.state,
            self.stage_solver.history,
        )
        now, is_sudden = history.level(0), False
        self._allow(False, False)
        copy(now.stored, state.stage.base)
        state.begin_stage(
            now.time + max(JUST_AFTER * span, solver.control.shortest(now.time)), 1 / span
        )
        state.impose_fixed_values()
        for field in state.unknowns:
            for node in field.fixed.node:
                move = abs(field.values[node] - now.fields[field.index, node])
                is_sudden |= move > LEAST_JUMP * field.scale
        state.evaluate(state.order)
        jump = self.error.of_jump(now, history.level(history.count - 1), spell)
        history.rewind()
        return jump, state.team.anywhere(is_sudden)
