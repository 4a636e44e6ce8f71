"""What a run says on the screen."""

import sys
from pathlib import Path
from time import perf_counter
from typing import Any

from surfsnes.environment import show
from surfsnes.output.progress import LINE_INTERVAL, new_bar
from surfsnes.output.understood import understood
from surfsnes.simulation.attempt import Attempt
from surfsnes.simulation.simulation import Simulation
from surfsnes.simulation.stage_solver import SHOWN_STEPS

CONDITIONS = {
    "preconditioned": "preconditioned {:.4g}",
    "operator": "operator {:.4g} at first",
    "largest_operator": "at most {:.4g}",
}


def describe(simulation: Simulation) -> str:
    """The size of the problem. Every rank must call this."""
    model = simulation.model
    grid, settings = model.grid, model.case.solver
    cells = model.comm.allreduce(int(grid.mesh.owned.sum()))
    return (
        f"{grid.mesh.dimension}-D, {cells} cells ({model.case.mesh.discretization}), "
        f"{len(model.names) * grid.nodes.global_count} unknowns, {model.comm.size} rank(s); "
        f"linearization {settings.linearization}, coupling {settings.coupling}"
    )


class Log:
    def __init__(self, rank: int, *, quiet: bool) -> None:
        self._is_root, self.speaks = rank == 0, rank == 0 and not quiet
        self.is_quiet = quiet
        self._bar: Any = None
        self._lines = 0
        # Those that were shown; summary.json keeps them.
        self.warnings: list[str] = []
        self._last_line = perf_counter()

    def say(self, text: str) -> None:
        if self.speaks:
            show(text, sys.stdout)

    def note(self, text: str) -> None:
        if self._bar:
            self._bar.clear()
        self.say(text)

    def warn(self, text: str) -> None:
        text = " ".join(text.splitlines())
        if text not in self.warnings:
            self.warnings.append(text)
        if self._is_root:
            if self._bar:
                self._bar.clear()
            show(f"warning: {text}", sys.stderr)

    def begin(self, simulation: Simulation) -> None:
        case, self._conditions = simulation.model.case, simulation.operator_conditions
        self._period, self._unit = case.time, f" {case.units.time}" if case.units.time else ""
        if self.is_quiet:
            return
        title = "".join(letter if letter.isprintable() else " " for letter in case.title)
        self.say(
            "\n".join([title or case.name, describe(simulation), *understood(simulation.model)])
        )
        if simulation.time > case.time.start:
            self.say(f"restarting from t = {simulation.time:g}{self._unit}")
        if self.speaks:
            self._bar = new_bar(self._share(simulation.time))

    def follow(self, simulation: Simulation) -> None:
        self._conditions = simulation.operator_conditions

    def event(self, simulation: Simulation) -> None:
        self.note(f"event {simulation.model.case.past[-1]} at t = {simulation.time:g}{self._unit}")

    def step(self, attempt: Attempt) -> None:
        if not self.speaks or not attempt.accepted:
            return
        if self._bar:
            self._bar.set_description_str(self._line(attempt), refresh=False)
            self._bar.update(self._share(attempt.stop.time) - self._bar.n)
        elif self._lines < SHOWN_STEPS or perf_counter() > self._last_line + LINE_INTERVAL:
            self.say(f"{self._share(attempt.stop.time):4.0%}  {self._line(attempt)}")
            self._lines, self._last_line = self._lines + 1, perf_counter()

    def _share(self, time: float) -> float:
        return (time - self._period.start) / self._period.duration

    def _line(self, attempt: Attempt) -> str:
        made, latest = attempt.statistics, self._conditions.latest
        conditions = ", ".join(f"{name} {value:.3g}" for name, value in latest.items())
        return (
            f"step {attempt.number}  t = {attempt.stop.time:.6g}{self._unit}  "
            f"dt = {attempt.dt:.3g}  iterations {made.iterations}"
            f"{' (fell back on the L-scheme)' * made.fell_back}"
            f"{f'  condition {conditions}' * bool(conditions)}"
        )

    def close(self) -> None:
        if self._bar:
            self._bar.close()
            self._bar = None

    def end(self, summary: dict[str, Any], folder: Path | None) -> None:
        self.close()
        self.say(
            f"{summary['status']} at t = {summary['time']:g}{self._unit}: {summary['steps']} steps "
            f"({summary['rejected_steps']} rejected), {summary['iterations']} iterations, "
            f"{summary['krylov_iterations']} Krylov iterations, {summary['seconds']['total']:.2f} s"
        )
        errors = (f"{name} {error:.1e}" for name, error in summary["balance_error"].items())
        self.say(f"balance error: {', '.join(errors)}")
        for system, estimates in summary["condition"].items():
            known = [
                text.format(estimates[kind]) for kind, text in CONDITIONS.items() if estimates[kind]
            ]
            self.say(f"condition number of {system}: {', '.join(known) or 'not estimated'}")
        if folder:
            self.say(f"results in {folder}")
