"""Advancing a model through time, one attempt at a step after another."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from surfsnes.arrays import Array
from surfsnes.physics import safeguards
from surfsnes.physics.flow import Flow, Step
from surfsnes.physics.model import Model, Problem, State
from surfsnes.physics.moisture import HEAD
from surfsnes.physics.scales import find_scales
from surfsnes.simulation import diagnosis
from surfsnes.simulation.balance import Balance
from surfsnes.simulation.history import Formula, History, Level
from surfsnes.simulation.schedule import SAME, Schedule, Stop
from surfsnes.simulation.stepping import StepControl
from surfsnes.solvers.step_solver import StepSolver
from surfsnes.solvers.workspace import Effort


class Attempt(NamedTuple):
    number: int
    stop: Stop
    dt: float
    accepted: bool
    effort: Effort
    # Why the run cannot go on, if it cannot.
    fatal: str | None = None


@dataclass
class Counts:
    steps: int = 0
    rejected_steps: int = 0
    iterations: int = 0
    linear_solves: int = 0
    krylov_iterations: int = 0
    conditions: dict[str, float] = field(default_factory=dict)

    def add(self, attempt: Attempt) -> None:
        effort = attempt.effort
        self.steps += attempt.accepted
        self.rejected_steps += not attempt.accepted
        self.iterations += len(effort.iterations)
        self.linear_solves += effort.linear_solves
        self.krylov_iterations += effort.krylov_iterations
        for system, condition in effort.conditions.items():
            self.conditions[system] = max(self.conditions.get(system, 0), condition)


class Simulation:
    """Only an accepted step changes the history, the balances or the flow."""

    def __init__(self, model: Model, should_stop: Callable[[], bool] = lambda: False) -> None:
        self.model, case = model, model.case
        fields = model.initial_fields()
        model.scales, least_tension = find_scales(model, fields)
        stored = model.stored(fields, model.moisture(fields))
        self.history = History(model, Level(0.0, fields, stored))
        self.balance = Balance(model, stored)
        self.control, self.counts = StepControl(case), Counts()
        self._schedule, self._room = Schedule(case), diagnosis.Room(model)
        self._is_auto = case.solver.linearization == "auto"
        self.resume_from(self.history.levels)
        self.solver = StepSolver(model, least_tension, should_stop)

    def resume_from(self, levels: list[Level]) -> None:
        self.history.levels = levels[:1] if self._schedule.is_jump(levels[0].time) else levels
        self.moisture = self.model.moisture(levels[0].fields)

    def flow(self) -> Flow:
        """The flow of the present fields, for output."""
        at_rest = Step(self.time or self.model.loads.first_time, 0.0, self.history.now.stored)
        self.model.flow_equation.begin_step(self.moisture)
        return Flow(self.model.flow_equation, at_rest, self.moisture)

    @property
    def time(self) -> float:
        return self.history.now.time

    @property
    def is_finished(self) -> bool:
        return self.time >= self.model.case.time.end * (1 - SAME)

    def attempt(self) -> Attempt:
        stop = self.control.next_stop(self.time, self._schedule.after(self.time))
        attempt = self._attempt(
            Attempt(self.counts.steps + 1, stop, stop.time - self.time, False, Effort())
        )
        if not attempt.effort.interrupted:
            self.counts.add(attempt)
        return attempt

    def _attempt(self, attempt: Attempt) -> Attempt:
        history, control, dt = self.history, self.control, attempt.dt
        formula = Formula() if control.is_fixed else history.formula(dt, self.moisture)
        base, duration = history.base(formula, dt)
        step = Step(attempt.stop.load_time, 1 / duration, base)
        problem = Problem(self.model, step, self.moisture)
        if overflow := self._room.overflow(base[HEAD], duration):
            return self._overflowed(attempt, *overflow)
        state, effort = self.solver.solve(problem, history.now.fields, lambda: self._predicted(dt))
        attempt = attempt._replace(effort=effort)
        if effort.failure:
            return attempt if effort.interrupted else self._failed(attempt, state)
        if reason := diagnosis.lost_tension(state.flow.moisture, self.model):
            return attempt._replace(fatal=reason)
        if not control.is_fixed:
            error, order, change = history.error(state, attempt.stop.time, formula)
            if not control.judge(self.time, dt, error, order):
                return attempt
            history.change = change
        self._accept(state, attempt, formula)
        return attempt._replace(accepted=True)

    def _predicted(self, dt: float) -> list[Array]:
        if not self._is_auto or len(self.history.levels) < 2:
            return self.history.now.fields
        now, before = self.history.levels[:2]
        return safeguards.predict(now.fields, before.fields, dt / (now.time - before.time))

    def _accept(self, state: State, attempt: Attempt, formula: Formula) -> None:
        stored = [state.equation(field).stored for field in range(len(state.fields))]
        depth = 1 if attempt.stop.is_jump else 2 if self.control.is_fixed else 3
        self.history.push(Level(attempt.stop.time, list(state.fields), stored), depth)
        self.balance.add_step(state, formula.weight)
        self.control.accepted(attempt.dt, attempt.stop)
        self.moisture = state.flow.moisture

    def _may_shorten(self, attempt: Attempt) -> bool:
        """A named scheme with a fixed step gets no second chance, so that its failure shows."""
        is_plain = self.control.is_fixed and not self._is_auto
        return not is_plain and self.control.failed(self.time, attempt.dt)

    def _failed(self, attempt: Attempt, state: State) -> Attempt:
        if self._may_shorten(attempt):
            return attempt
        place = diagnosis.explain_failure(state, self.moisture)
        return attempt._replace(fatal=f"{attempt.effort.failure}; {place}")

    def _overflowed(self, attempt: Attempt, reason: str, time_left: float) -> Attempt:
        attempt.effort.failure = "the inflow does not fit"
        if time_left > 1e-3 * self.time and self._may_shorten(attempt):
            return attempt
        return attempt._replace(fatal=reason)
