"""An attempt at a step, and one of a fixed length: backward Euler."""

from surfsnes.compiled import Record, copy, fill, flat, kernel
from surfsnes.physics.accounts.balance import Balance
from surfsnes.simulation.attempt import Attempt
from surfsnes.simulation.schedule import Schedule
from surfsnes.simulation.stage_solver import StageSolver


class Steps(Record):
    stage_solver: StageSolver
    balance: Balance
    schedule: Schedule

    @kernel
    def attempt(self, attempt: Attempt) -> None:
        """It comes with the next stop, and leaves with the one that it has tried to reach."""


class FixedSteps(Steps):
    @kernel
    def attempt(self, attempt: Attempt) -> None:
        solver, history, stop = self.stage_solver, self.stage_solver.history, attempt.stop
        now, state = history.level(0), solver.state
        solver.control.shorten(now.time, stop, 0.0)
        attempt.dt = stop.time - now.time
        copy(now.stored, state.stage.base)
        # Only a checkpoint of controlled steps leaves something owed.
        for i, owed in enumerate(flat(history.owed)):
            flat(state.stage.base)[i] += owed
        if not solver.begin(attempt, stop.time, stop.forcing_time, attempt.dt):
            return
        if history.count > 1:
            solver.predict(stop.time, now, history.level(1), history.level(history.count - 1))
        is_solved = solver.solve(attempt, now) and solver.is_possible(attempt)
        if is_solved and not state.rejects(now.fields, now.time, stop.time):
            history.level(2).take(state, stop.time)
            history.advance(1, 1 if stop.is_jump else min(history.count + 1, 3))
            fill(history.owed, 0.0)
            self.balance.measure(self.balance.rates)
            self.balance.add_step(state.stage.rate, 0.0, flat(history.owed)[:0])
            attempt.accepted = True
