"""Progress on the screen: a bar on a terminal, and plain lines in a batch log."""

import os
import shutil
import sys
from time import perf_counter
from typing import Any

from surfsnes.environment import show
from surfsnes.output.understood import understood
from surfsnes.simulation.simulation import Attempt, Simulation

# Every step gets a line at first; after that, one in this many seconds.
FIRST_LINES, LINE_INTERVAL = 20, 5.0
MOST_WARNINGS = 10
CONDITIONS = {
    "preconditioned": "preconditioned {:.4g}",
    "operator": "operator {:.4g} at first",
    "largest_operator": "at most {:.4g}",
}


def _is_terminal() -> bool:
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return sys.stdout.isatty()
    # Open MPI gives every rank a terminal, so it is the launcher's output that tells.
    try:
        return os.readlink(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False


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
        self._is_root, self._speaks = rank == 0, rank == 0 and not quiet
        self._bar: Any = None
        self._lines = 0
        # Those that were shown; summary.json keeps them.
        self.warnings: list[str] = []
        self._step_warnings = 0
        self._last_line = perf_counter()

    def say(self, text: str) -> None:
        if self._speaks:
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

    def warn_of_step(self, text: str) -> None:
        self._step_warnings += 1
        if self._step_warnings == MOST_WARNINGS:
            text += " (further warnings are not shown; see steps.csv)"
        if self._step_warnings <= MOST_WARNINGS:
            self.warn(text)

    def begin(self, simulation: Simulation) -> None:
        case, self._conditions = simulation.model.case, simulation.operator_conditions
        self._end, self._unit = case.time.end, f" {case.units.time}" if case.units.time else ""
        title = "".join(letter if letter.isprintable() else " " for letter in case.title)
        self.say(
            "\n".join([title or case.name, describe(simulation), *understood(simulation.model)])
        )
        if simulation.time > 0:
            self.say(f"restarting from t = {simulation.time:g}{self._unit}")
        if self._speaks and _is_terminal():
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar:20}| {elapsed}<{remaining} {desc}"
            # The terminal that a launcher provides may have no size, and tqdm would draw nothing.
            columns, rows = shutil.get_terminal_size((120, 24))
            self._bar = tqdm(
                total=1.0,
                initial=simulation.time / self._end,
                bar_format=layout,
                file=sys.stdout,
                ncols=columns,
                nrows=rows,
            )

    def step(self, attempt: Attempt) -> None:
        if not self._speaks or not attempt.accepted:
            return
        if self._bar:
            self._bar.set_description_str(self._line(attempt), refresh=False)
            self._bar.update(attempt.stop.time / self._end - self._bar.n)
        elif self._lines < FIRST_LINES or perf_counter() > self._last_line + LINE_INTERVAL:
            self.say(f"{attempt.stop.time / self._end:4.0%}  {self._line(attempt)}")
            self._lines, self._last_line = self._lines + 1, perf_counter()

    def _line(self, attempt: Attempt) -> str:
        made, latest = attempt.statistics, self._conditions.latest
        conditions = ", ".join(f"{name} {value:.3g}" for name, value in latest.items())
        return (
            f"step {attempt.number}  t = {attempt.stop.time:.6g}{self._unit}  "
            f"dt = {attempt.dt:.3g}  iterations {len(made.iterations)}"
            f"{' (fell back on the L-scheme)' * made.fell_back}"
            f"{f'  condition {conditions}' * bool(conditions)}"
        )

    def close(self) -> None:
        if self._bar:
            self._bar.close()
            self._bar = None

    def end(self, summary: dict[str, Any], folder: str) -> None:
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
        self.say(f"results in {folder}")
