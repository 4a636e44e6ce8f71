"""Advancing a model through time, one attempt at a step after another."""

from collections.abc import Callable
from dataclasses import dataclass, field

from surfsnes.physics.initial import complete_initial_fields
from surfsnes.physics.model import Model
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD
from surfsnes.simulation import diagnosis
from surfsnes.simulation.balance import Balance
from surfsnes.simulation.fluxes import Fluxes
from surfsnes.simulation.history import BACKWARD_EULER, History, Level
from surfsnes.simulation.resolution import Resolution
from surfsnes.simulation.schedule import SAME, Schedule, Stop
from surfsnes.simulation.step_error import StepError
from surfsnes.simulation.stepping import StepControl
from surfsnes.solvers.condition.schedule import OperatorConditions
from surfsnes.solvers.predictor import predict
from surfsnes.solvers.statistics import Statistics
from surfsnes.solvers.step_solver import StepSolver


@dataclass(slots=True)
class Attempt:
    number: int
    stop: Stop
    dt: float
    statistics: Statistics = field(init=False)
    accepted: bool = False
    # Why the run cannot go on, if it cannot.
    fatal: str | None = None
    warning: str | None = None


@dataclass
class Counts:
    steps: int = 0
    rejected_steps: int = 0
    iterations: int = 0
    linear_solves: int = 0
    krylov_iterations: int = 0
    conditions: dict[str, float] = field(default_factory=dict)

    def add(self, attempt: Attempt) -> None:
        statistics = attempt.statistics
        self.steps += attempt.accepted
        self.rejected_steps += not attempt.accepted
        self.iterations += len(statistics.iterations)
        self.linear_solves += statistics.linear_solves
        self.krylov_iterations += statistics.krylov_iterations
        for system, condition in statistics.conditions.items():
            self.conditions[system] = max(self.conditions.get(system, 0), condition)


class Simulation:
    """Between attempts, the state is at the newest time level. Only an accepted step moves that."""

    def __init__(self, model: Model, should_stop: Callable[[], bool] = lambda: False) -> None:
        self.model, case = model, model.case
        complete_initial_fields(model)
        self.state = State(model)
        self.history = History(self.state)
        self.step_error = StepError(self.state, self.history.now)
        self.balance = Balance(self.state, self.history.now.stored)
        self.fluxes = Fluxes(self.balance, model)
        self.resolution, self._sinks = Resolution(self.state), diagnosis.Sinks(self.state)
        self.control, self.counts = StepControl(case), Counts()
        self.operator_conditions = OperatorConditions()
        self._schedule, self._pore_space = Schedule(case), diagnosis.PoreSpace(model)
        self._is_auto, self._end = case.solver.linearization == "auto", case.time.end
        self._estimates_condition = case.solver.condition != "off"
        self._all_fields = tuple(range(len(model.names)))
        self.solver = StepSolver(self.state, should_stop)
        unknowns = len(model.names) * model.grid.nodes.global_count
        self._rows = unknowns / len(self.solver.system_names)

    def resume_from(self, levels: list[Level]) -> None:
        self.history.levels = levels[:1] if self._schedule.is_jump(levels[0].time) else levels
        self.history.rewind()

    @property
    def time(self) -> float:
        return self.history.levels[0].time

    @property
    def is_finished(self) -> bool:
        return self.time >= self._end * (1 - SAME)

    def attempt(self) -> Attempt:
        time = self.time
        stop = self.control.next_stop(time, self._schedule.after(time))
        attempt = Attempt(self.counts.steps + 1, stop, stop.time - time)
        try:
            self._attempt(attempt)
        finally:
            if not attempt.accepted:
                self.history.rewind()
        if not attempt.statistics.interrupted:
            self.counts.add(attempt)
            self.operator_conditions.add(attempt.statistics, self._rows)
        return attempt

    def _attempt(self, attempt: Attempt) -> None:
        state, history, control, dt = self.state, self.history, self.control, attempt.dt
        weight = BACKWARD_EULER if control.is_fixed else history.weight(dt)
        step = history.step(weight, dt, attempt.stop.forcing_time)
        state.begin_step(step)
        if overflow := self._pore_space.overflow(step.base[HEAD], 1 / step.rate):
            self._overflowed(attempt, *overflow)
            return
        self._solve(attempt)
        if attempt.statistics.failure:
            if not attempt.statistics.interrupted and not self._may_shorten(attempt):
                place = diagnosis.explain_failure(state, history)
                attempt.fatal = f"{attempt.statistics.failure}; {place}"
            return
        state.evaluate(self._all_fields)
        attempt.fatal = diagnosis.lost_tension(state) or diagnosis.lost_viscosity(state)
        if attempt.fatal:
            return
        if control.is_fixed:  # No error is estimated, so the oldest level can make room.
            del history.levels[2:]
        level = history.candidate(attempt.stop.time)
        if not control.is_fixed:
            spell = self._schedule.spell(self.time)
            error, order, extremes = self.step_error.of(level, history.levels, weight, spell)
            if not control.judge(self.time, dt, error, order):
                return
            self.step_error.extremes = extremes
        history.push(level, 1 if attempt.stop.is_jump else 3)
        self.balance.add_step(step.rate, weight.used)
        self.fluxes.add_step(level.time)
        self.resolution.add_step(dt)
        attempt.warning = self._sinks.overdrying() or self._sinks.missing_roots()
        control.accepted(dt, attempt.stop)
        attempt.accepted = True

    def _solve(self, attempt: Attempt) -> None:
        state, levels = self.state, self.history.levels
        if self._is_auto and state.transport and not self.control.is_fixed:
            self.step_error.present_scales(state.fields, self.solver.context.scales)
        if self._is_auto and len(levels) > 1:
            gaps = [attempt.stop.time - level.time for level in levels]
            predict([level.fields for level in levels], gaps, state.fields)
            state.changed()
        state.impose_fixed_values()
        is_due = self._estimates_condition and self.operator_conditions.are_due(self._progress())
        attempt.statistics = self.solver.solve(
            levels[0].fields,
            failures=self.control.state.failures_in_a_row,
            estimates_condition=is_due,
        )

    def _progress(self) -> float:
        """From 0 to 1. The first steps count for half, since the log shows each of them."""
        period = self.model.case.time
        return ((self.time - period.start) / period.duration + min(self.counts.steps / 20, 1)) / 2

    def _may_shorten(self, attempt: Attempt) -> bool:
        """A named scheme with a fixed step gets no second chance, so that its failure shows."""
        is_plain = self.control.is_fixed and not self._is_auto
        return not is_plain and self.control.failed(self.time, attempt.dt)

    def _overflowed(self, attempt: Attempt, reason: str, time_left: float) -> None:
        attempt.statistics = Statistics(failure="the inflow does not fit")
        if time_left <= 1e-3 * (self.time - self.model.case.time.start) or not self._may_shorten(
            attempt
        ):
            attempt.fatal = reason
