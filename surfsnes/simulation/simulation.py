"""Advancing a model through time, one attempt at a step after another."""

from collections.abc import Callable, Sequence

from surfsnes.arrays import NO_VECTORS
from surfsnes.physics.initial import complete_initial_fields
from surfsnes.physics.model import Model
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD, TimeStep
from surfsnes.physics.water.bounds import WaterBounds
from surfsnes.simulation import diagnosis
from surfsnes.simulation.attempt import Attempt, Counts
from surfsnes.simulation.balance import Balance
from surfsnes.simulation.controlled import ControlledSteps
from surfsnes.simulation.fluxes import Fluxes
from surfsnes.simulation.history import History, Level
from surfsnes.simulation.resolution import Resolution
from surfsnes.simulation.schedule import SAME, Schedule, Stop
from surfsnes.simulation.stepping import StepControl
from surfsnes.solvers.condition.schedule import OperatorConditions
from surfsnes.solvers.predictor import predict
from surfsnes.solvers.step_solver import StepSolver


class Simulation:
    """Between attempts, the state is at the newest time level. Only an accepted step moves that."""

    def __init__(self, model: Model, should_stop: Callable[[], bool] = lambda: False) -> None:
        self.model, case = model, model.case
        complete_initial_fields(model)
        self.state = State(model)
        self.history, self._bounds = History(self.state), WaterBounds(self.state)
        self.balance = Balance(self.state, self.history.now.stored)
        self.fluxes = Fluxes(self.balance, model)
        self.resolution, self._sinks = Resolution(self.state), diagnosis.Sinks(self.state)
        self.control, self.counts = StepControl(case.time), Counts()
        self.operator_conditions = OperatorConditions()
        self.schedule, self._pore_space = Schedule(model), diagnosis.PoreSpace(model)
        self._is_auto, self._end = case.solver.linearization == "auto", case.time.end
        self._estimates_condition = case.solver.condition != "off"
        self.solver = StepSolver(self.state, should_stop)
        # Absent with fixed steps.
        self.controlled: ControlledSteps | None = None
        if not self.control.is_fixed:
            self.controlled = ControlledSteps(
                self.solver, self.history, self._bounds, self.balance, self.control
            )
        unknowns = len(model.names) * model.grid.nodes.global_count
        self._rows = unknowns / len(self.solver.system_names)

    @property
    def time(self) -> float:
        return self.history.levels[0].time

    @property
    def is_finished(self) -> bool:
        return self.time >= self._end * (1 - SAME)

    def prepare_for_differences(self, times: Sequence[float] = ()) -> None:
        """Make the results change smoothly with the case's numbers.

        Each stage is solved to the end. Given another run's `times`, the steps go to those.
        """
        self.control.follow(times)
        if self.controlled:
            self.controlled.leeway = 0.0

    def attempt(self) -> Attempt:
        time, target = self.time, self.schedule.after(self.time)
        attempt = Attempt(self.counts.steps + 1, target, target.time - time)
        try:
            if self.controlled:
                self.controlled.attempt(attempt, self.schedule, self._solve)
            else:
                self._attempt_fixed(attempt, self.control.next_stop(time, target))
            if attempt.accepted:
                self._accept(attempt)
        finally:
            if not attempt.accepted:
                self.history.rewind()
        if not attempt.statistics.interrupted:
            self.counts.add(attempt)
            self.operator_conditions.add(attempt.statistics, self._rows)
            if self.controlled and not attempt.warning:
                attempt.warning = self.controlled.stalling(self.counts, self.schedule)
        return attempt

    def _attempt_fixed(self, attempt: Attempt, stop: Stop) -> None:
        """One step of backward Euler."""
        history, now = self.history, self.history.now
        attempt.stop, attempt.dt = stop, stop.time - now.time
        # Only a checkpoint of controlled steps leaves something owed.
        base = now.stored + history.owed if len(history.owed) else now.stored
        step = TimeStep(stop.forcing_time, 1 / attempt.dt, base)
        if self._solve(attempt, step, stop.time, history.levels):
            del history.levels[2:]  # The oldest makes room for the new one.
            earlier = [] if stop.is_jump else history.levels
            history.advance([history.candidate(stop.time), *earlier], NO_VECTORS)
            self.balance.measure(self.balance.rates)
            self.balance.add_step(step.rate)
            attempt.accepted = True

    def _accept(self, attempt: Attempt) -> None:
        self.fluxes.add_step(self.time)
        self.resolution.add_step(attempt.dt)
        attempt.warning = self._sinks.overdrying() or self._sinks.missing_roots()
        self.control.accepted(attempt.dt)

    def _solve(self, attempt: Attempt, step: TimeStep, time: float, levels: list[Level]) -> bool:
        """Solve for the fields at this time, from the first of these levels, and evaluate them.

        If that fails, the attempt says why.
        """
        state, made = self.state, attempt.statistics
        state.begin_step(step)
        if overflow := self._pore_space.overflow(step.base[HEAD], 1 / step.rate):
            reason, time_left = overflow
            # A second stage's base stands for a time well into the step.
            self._overflowed(attempt, reason, time_left + time - self.time - 1 / step.rate)
            return False
        if self.controlled:
            self.controlled.follow_solutes()
        if self._is_auto and len(levels) > 1:
            gaps = [time - level.time for level in levels]
            predict([level.fields for level in levels], gaps, state.fields)
            self._bounds.restrain(levels[0].fields[HEAD], state.fields[HEAD])
            if self.controlled and state.transport:
                self.controlled.restrain()
            state.changed()
        state.impose_fixed_values()
        is_due = self._estimates_condition and not made.operator_conditions
        self.solver.solve(
            levels[0].fields,
            made,
            failures=self.control.pace.failures_in_a_row,
            estimates_condition=is_due and self.operator_conditions.are_due(self._progress()),
        )
        if made.failure:
            if not made.interrupted and not self._may_shorten(attempt):
                attempt.fatal = f"{made.failure}; {diagnosis.explain_failure(state, self.history)}"
            return False
        state.evaluate(state.all_fields)
        if self.controlled:
            self.controlled.tidy()
        attempt.fatal = diagnosis.lost_tension(state) or diagnosis.lost_viscosity(state)
        return not attempt.fatal

    def _progress(self) -> float:
        """From 0 to 1. The first steps count for half, since the log shows each of them."""
        period = self.model.case.time
        return ((self.time - period.start) / period.duration + min(self.counts.steps / 20, 1)) / 2

    def _may_shorten(self, attempt: Attempt) -> bool:
        """A named scheme with a fixed step gets no second chance, so that its failure shows."""
        is_plain = self.control.is_fixed and not self._is_auto
        return not is_plain and self.control.failed(self.time, attempt.dt)

    def _overflowed(self, attempt: Attempt, reason: str, time_left: float) -> None:
        attempt.statistics.failure = "the inflow does not fit"
        if time_left <= 1e-3 * (self.time - self.model.case.time.start) or not self._may_shorten(
            attempt
        ):
            attempt.fatal = reason
