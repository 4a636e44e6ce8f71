"""One run, from a case to its result folder."""

import contextlib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import tomli_w
from mpi4py import MPI

from surfsnes import environment
from surfsnes.case.case import Case
from surfsnes.errors import ConvergenceError, SurfsnesError
from surfsnes.kernels import compile_kernels
from surfsnes.output.fields import nodal_fields
from surfsnes.output.log import Log, describe
from surfsnes.output.recorder import Recorder
from surfsnes.output.sampling import Samplers
from surfsnes.output.summary import summarize
from surfsnes.parallel import Comm, largest
from surfsnes.physics.setup import build_model
from surfsnes.result import Result
from surfsnes.simulation.simulation import Attempt, Simulation
from surfsnes.stopping import Deadline


def run(
    case: Case,
    *,
    output: str | PathLike[str] | None = None,
    comm: Any = None,
    restart: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
    quiet: bool = True,
) -> Result:
    """Solve the case on every rank of `comm`, by default all, and write the folder `output`.

    Raises CaseError, ConvergenceError or OutputError, on every rank. A run that a signal or
    `wall_time` stops returns with the status "stopped".
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    deadline = Deadline(wall_time)
    with deadline.listening():
        log = Log(comm.rank, quiet=quiet)
        return run_until(deadline, case, output, comm, log, restart=restart, overwrite=overwrite)


def run_until(
    deadline: Deadline, case: Case, output: Any, comm: Comm, log: Log, **resuming: bool
) -> Result:
    with environment.ending_all_ranks(comm), environment.one_blas_thread():
        environment.check_installation()
        recorder = Recorder(Path(output or Path("output", case.name)), comm, **resuming)
        with contextlib.closing(recorder), simulating(case, comm, deadline) as simulation:
            return _Run(simulation, recorder, log, deadline).to_end()


def check(case: Case, comm: Comm, log: Log) -> None:
    """Go through the whole set-up, and print the resolved case and its size."""
    with simulating(case, comm, Deadline()) as simulation:
        Samplers(simulation.model)
        log.say(f"{tomli_w.dumps(case.to_dict())}\n# {describe(simulation)}")
        for warning in simulation.solver.warnings():
            log.warn(warning)


@contextlib.contextmanager
def simulating(case: Case, comm: Comm, deadline: Deadline) -> Iterator[Simulation]:
    compile_kernels(comm)
    simulation = Simulation(build_model(case, comm), deadline.is_due)
    # Destroying is collective, so it must not run for an exception that is one rank's alone.
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(simulation.model.grid.nodes.destroy)
        cleanup.callback(simulation.solver.work.destroy)
        with environment.ending_all_ranks(comm):
            yield simulation


class _Run:
    def __init__(
        self, simulation: Simulation, recorder: Recorder, log: Log, deadline: Deadline
    ) -> None:
        self._simulation, self._recorder, self._log, self._deadline = (
            simulation,
            recorder,
            log,
            deadline,
        )
        self._comm = simulation.model.comm
        self._setup_seconds, self._output_seconds = perf_counter() - deadline.run_started, 0.0

    def to_end(self) -> Result:
        simulation, recorder = self._simulation, self._recorder
        with self._writing():
            recorder.begin(simulation)
        self._log.begin(simulation)
        for warning in simulation.solver.warnings():
            self._log.warn(warning)
        try:
            reason = self._advance()
            with self._writing():
                if reason is None and recorder.last_output_time != simulation.time:
                    recorder.write_output_time()
                recorder.write_checkpoint(self._seconds())
        except SurfsnesError as error:
            self._log.close()
            with contextlib.suppress(SurfsnesError):
                summary = self._finish("diverged", str(error))
                if isinstance(error, ConvergenceError):
                    error.summary = summary
            raise
        return self._result(self._finish("stopped" if reason else "finished", reason))

    def _advance(self) -> str | None:
        """Step to the end, or return the reason for stopping before it."""
        simulation, deadline = self._simulation, self._deadline
        interval = simulation.model.case.output.checkpoint_every
        next_checkpoint = perf_counter() + interval
        while not simulation.is_finished:
            attempt = simulation.attempt()
            if attempt.effort.interrupted:
                signals = [name for name in self._comm.allgather(deadline.signal) if name]
                return f"received {signals[0]}" if signals else "the wall time is nearly up"
            deadline.has_progressed |= attempt.accepted
            self._report(attempt)
            if attempt.accepted and largest(self._comm, perf_counter() >= next_checkpoint):
                with self._writing():
                    self._recorder.write_checkpoint(self._seconds())
                next_checkpoint = perf_counter() + interval
        return None

    def _report(self, attempt: Attempt) -> None:
        simulation, recorder = self._simulation, self._recorder
        with self._writing():
            recorder.record(attempt)
        self._log.step(attempt)
        span = f"the step from t = {simulation.time:.9g} (dt = {attempt.dt:.3g})"
        if attempt.fatal:
            if recorder.last_output_time != simulation.time:
                recorder.write_output_time()
            raise ConvergenceError(f"{span} did not converge: {attempt.fatal}")
        if attempt.effort.failure:
            tell = self._log.warn if simulation.control.is_fixed else self._log.note
            tell(f"{span} failed ({attempt.effort.failure}); trying a shorter step")

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        started = perf_counter()
        yield
        self._output_seconds += perf_counter() - started

    def _seconds(self) -> dict[str, float]:
        """Rank 0's times, those of the runs that this one continues included."""
        seconds = {"setup": self._setup_seconds, **self._simulation.solver.work.seconds}
        seconds |= {
            "output": self._output_seconds,
            "total": perf_counter() - self._deadline.run_started,
        }
        earlier = self._recorder.saved["seconds"] if self._recorder.saved else {}
        return self._comm.bcast(
            {part: time + earlier.get(part, 0) for part, time in seconds.items()}
        )

    def _finish(self, status: str, reason: str | None) -> dict[str, Any]:
        summary = summarize(self._simulation, status, reason, self._seconds())
        self._recorder.write_summary(summary)
        self._log.end(summary, str(self._recorder.path))
        return summary

    def _result(self, summary: dict[str, Any]) -> Result:
        grid = self._simulation.model.grid
        own = slice(grid.nodes.owned)
        fields = {
            name: np.array(values[own]) for name, values in nodal_fields(self._simulation).items()
        }
        return Result(
            *(summary, self._recorder.path, grid.nodes.points[own], fields),
            *(grid.volume[own], grid.nodes.ids[own], self._comm),
        )
