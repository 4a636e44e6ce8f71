"""Advancing a model through time, one attempt at a step after another."""

import math
import sys
from collections.abc import Callable, Sequence

import numpy as np
from petsc4py import PETSc

from surfsnes.compiled import Record, clock, inlined, interpreted, kernel
from surfsnes.errors import ConvergenceError, StoppedError
from surfsnes.physics.accounts.balance import Balance
from surfsnes.physics.accounts.fluxes import Fluxes
from surfsnes.physics.accounts.resolution import Resolution
from surfsnes.physics.diagnosis import explain_stall
from surfsnes.physics.model import Model
from surfsnes.physics.state import State
from surfsnes.simulation.attempt import Attempt, Observer
from surfsnes.simulation.controlled import ControlledSteps
from surfsnes.simulation.history import History
from surfsnes.simulation.schedule import SAME, Schedule
from surfsnes.simulation.stage_solver import StageSolver
from surfsnes.simulation.stepping import StepControl
from surfsnes.simulation.steps import FixedSteps, Steps
from surfsnes.solvers.profile import OUTPUT, STEP_CONTROL, logged
from surfsnes.solvers.step_solver import StepSolver


class Simulation(Record):
    """Between attempts, the state is at the newest time level. Only an accepted step moves that."""

    history: History
    control: StepControl
    steps: Steps
    fluxes: Fluxes
    resolution: Resolution
    last: Attempt
    observer: Observer | None
    # Of each system, on average.
    rows: float
    # It goes no further: the end, the next event, or an output time that it is told to halt at.
    until: float

    def __init__(self, model: Model, should_stop: Callable[[], bool] = lambda: False) -> None:
        self.model, self.observer, self.until = model, None, model.case.period[1]
        self.state = state = State(model)
        self.history, self.control = History(state), StepControl(model.case.time)
        self.balance, self.schedule = Balance(state, self.history.now.stored), Schedule(state)
        self.fluxes, self.resolution = Fluxes(self.balance, model), Resolution(state)
        self.solver = StepSolver(state, should_stop)
        self.last = Attempt(self.solver.context.statistics)
        solver = StageSolver(self.history, self.solver, self.control)
        self.counts, self.operator_conditions = solver.counts, solver.conditions
        # Absent with fixed steps.
        self.controlled: ControlledSteps | None = None
        if self.control.is_fixed:
            self.steps = FixedSteps(
                stage_solver=solver, balance=self.balance, schedule=self.schedule
            )
        else:
            self.steps = self.controlled = ControlledSteps(solver, self.balance, self.schedule)
        self.rows = len(model.names) * model.grid.nodes.global_count / len(self.solver.system_names)

    @property
    def time(self) -> float:
        return self.history.now.time

    @property
    def is_finished(self) -> bool:
        return self.has_halted and self.until == self.control.end

    @property
    def has_halted(self) -> bool:
        return self._has_ended()

    @inlined
    def _has_ended(self) -> bool:
        return self.history.level(0).time >= self.until * (1 - SAME)

    def prepare_for_differences(self, times: Sequence[float] = ()) -> None:
        """Make the results change smoothly with the case's numbers.

        Each stage is solved to the end. Given another run's `times`, the steps go to those.
        """
        self.control.given = np.array(times, float)
        if self.controlled:
            self.controlled.leeway = 0.0

    def advance(self, seconds: float, most: int = sys.maxsize) -> Attempt:
        """Make attempts until the end, or for about so long, or until one fails or has a remark.

        Returns the last.
        """
        self.solver.context.next_poll = 0.0
        try:
            with self.solver.context.options.unwatched(), logged(STEP_CONTROL):
                self._advance(seconds, most)
        except PETSc.Error as error:
            self.solver.context.options.blame(error)
            raise
        return self.last

    def complete(self) -> list[str]:
        """Go on until it halts, with nobody to watch. Returns the warnings."""
        warnings: list[str] = []
        while not self.has_halted:
            attempt = self.advance(math.inf)
            if attempt.statistics.interrupted:
                raise StoppedError("the run was told to stop")
            if attempt.fatal:
                raise ConvergenceError(f"at t = {self.time:g}, {attempt.fatal}")
            warnings += filter(None, [attempt.warning])
        return warnings

    def attempt(self) -> Attempt:
        return self.advance(0.0, 1)

    @kernel
    def _advance(self, seconds: float, most: int) -> None:
        attempt, history, solver = self.last, self.history, self.steps.stage_solver
        until, control, counts = clock() + seconds, self.control, solver.counts
        context = solver.solver.context
        for _ in range(most):
            attempt.begin(counts.steps + 1)
            history.state.look(history.level(0).time)
            self.steps.schedule.find_next(history.level(0).time, attempt.stop)
            self.steps.attempt(attempt)
            if attempt.accepted:
                self.fluxes.add_step(attempt.stop.time)
                self.resolution.add_step(attempt.dt)
                solver.look_for_warning(attempt)
                control.accepted(attempt.dt)
            else:
                history.rewind()
            if attempt.statistics.interrupted:
                return
            counts.add(attempt)
            solver.conditions.add(attempt.statistics, self.rows)
            if (counts.steps + counts.rejected_steps) % control.round == 0:
                self._review()
            context.note(STEP_CONTROL, False)
            context.note(OUTPUT, True)
            is_wanted = self.observer.observe(attempt) if self.observer else False
            context.note(OUTPUT, False)
            context.note(STEP_CONTROL, True)
            if (
                is_wanted
                or attempt.has_remarks
                or attempt.statistics.has_failed
                or self._has_ended()
            ):
                return
            if attempt.accepted and history.state.team.anywhere(clock() >= until):
                return

    @interpreted
    def _review(self) -> None:
        """Warn, the first time that the steps have stalled."""
        may_warn = not (self.last.warning or self.control.pace.has_stalled)
        if self.controlled and may_warn and (stall := self.control.stall(self.time, self.schedule)):
            cause = explain_stall(self.state, *self.controlled.error.worst())
            self.last.remark(warning=f"{stall}. {cause}")
