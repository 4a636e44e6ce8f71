"""Solving one stage of backward Euler: its first iterate, its solve, and what a failure means."""

import math

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.compiled import Record, inlined, interpreted, kernel
from surfsnes.physics.diagnosis import PoreSpace, Watch, explain_failure
from surfsnes.physics.state import State
from surfsnes.simulation.attempt import Attempt, Counts
from surfsnes.simulation.history import History, Level
from surfsnes.simulation.stepping import StepControl
from surfsnes.solvers.condition.schedule import OperatorConditions
from surfsnes.solvers.step_solver import StepSolver

# The first steps count for half of the run's progress, since the log shows each of them.
SHOWN_STEPS = 20
# A field that has moved by less than this share of its scale is at rest, and is not extrapolated.
AT_REST = 1e-10


class StageSolver(Record):
    state: State
    history: History
    solver: StepSolver
    control: StepControl
    counts: Counts
    conditions: OperatorConditions
    estimates_condition: bool
    pore_space: PoreSpace
    watch: Watch
    # Those of `extrapolated`.
    weights: Floats

    def __init__(self, history: History, solver: StepSolver, control: StepControl) -> None:
        self.state, self.history, self.solver, self.control = (
            history.state,
            history,
            solver,
            control,
        )
        self.counts = Counts(solver.system_names)
        self.conditions, self.weights = OperatorConditions(solver.system_names), np.zeros(3)
        self.estimates_condition = solver.context.settings.condition != "off"
        self.pore_space, self.watch = PoreSpace(self.state), Watch(self.state)

    @kernel
    def begin(self, attempt: Attempt, time: float, forcing_time: float, span: float) -> bool:
        """A stage of this span from the base that is set. Says whether it can have a solution."""
        self.state.begin_stage(forcing_time, 1 / span)
        self.solver.context.is_flow_predicted = False
        left = self.pore_space.time_left()
        if left < math.inf:
            # A second stage's base stands for a time well into the step.
            self._overflow(attempt, left + time - self.history.level(0).time - span)
        return left == math.inf

    @kernel
    def predict(self, time: float, now: Level, before: Level, first: Level) -> None:
        """Extrapolate the fields to this time. The last two levels may be the same."""
        if self.solver.is_auto:
            weights, last = self.weights, now.time - before.time
            weights[0] = (time - now.time) / last
            weights[1] = weights[2] = 0.0
            if first.time != before.time:
                weights[1] = weights[0] * (time - before.time) / (now.time - first.time)
                weights[2] = last / (before.time - first.time)
            moves_flow = False
            for k, field in enumerate(self.state.unknowns):
                least = AT_REST * field.present_scale
                if not field.acts_on_flow or self._moves(now.fields[k], before.fields[k], least):
                    field.predict(now.fields[k], before.fields[k], first.fields[k], weights)
                    moves_flow |= field.acts_on_flow
            self.state.changed(moves_flow)
            self.solver.context.is_flow_predicted = moves_flow

    @inlined
    def _moves(self, now: Floats, before: Floats, least: float) -> bool:
        moves = False
        for i in range(len(now)):
            moves |= abs(now[i] - before[i]) > least
        return self.state.team.anywhere(moves)

    @kernel
    def solve(self, attempt: Attempt, old: Level) -> bool:
        """From the state's fields, which it leaves evaluated. A failure is noted in the attempt."""
        state, made, control = self.state, attempt.statistics, self.control
        state.impose_fixed_values()
        progress = (self.history.level(0).time - control.start) / control.duration
        progress = (progress + min(self.counts.steps / SHOWN_STEPS, 1.0)) / 2
        is_wanted = self.estimates_condition and not made.has_estimates
        self.solver.context.estimates_condition = is_wanted and self.conditions.are_due(progress)
        self.solver.solve(old.fields, control.pace.failures_in_a_row)
        if made.has_failed:
            self._note_failure(attempt)
            return False
        state.evaluate(state.order)
        return True

    @kernel
    def is_possible(self, attempt: Attempt) -> bool:
        """Whether a soil could have the evaluated state."""
        return not (self.watch.is_impossible() and self._note_finding(attempt, True))

    @inlined
    def look_for_warning(self, attempt: Attempt) -> None:
        if self.watch.has_warning():
            self._note_finding(attempt, False)

    @interpreted
    def _note_finding(self, attempt: Attempt, is_fatal: bool) -> bool:
        attempt.remark(**{"fatal" if is_fatal else "warning": self.watch.finding})
        return True

    def _may_shorten(self, attempt: Attempt) -> bool:
        """A named scheme with a fixed step gets no second chance, so that its failure shows."""
        is_plain = self.control.is_fixed and not self.solver.is_auto
        return not is_plain and self.control.failed(self.history.now.time, attempt.dt)

    @interpreted
    def _note_failure(self, attempt: Attempt) -> None:
        if not (attempt.statistics.interrupted or self._may_shorten(attempt)):
            cause = explain_failure(self.state, self.history.now.fields, self.history.rewind)
            attempt.remark(fatal=f"{attempt.statistics.failure}; {cause}")

    @interpreted
    def _overflow(self, attempt: Attempt, time_left: float) -> None:
        attempt.statistics.fail("the inflow does not fit")
        is_full = time_left <= 1e-3 * (self.history.now.time - self.control.start)
        if is_full or not self._may_shorten(attempt):
            attempt.remark(fatal=self.pore_space.reason())
