"""One run, from a case to its result folder."""

import contextlib
import traceback
from collections.abc import Callable, Iterator
from functools import partial
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any, Literal

import numpy as np
import tomli_w
from mpi4py import MPI

from surfsnes import environment, verification
from surfsnes.case.case import Case
from surfsnes.compiled import compile_kernels
from surfsnes.discretization.kept import Kept
from surfsnes.errors import ConvergenceError, StoppedError, SurfsnesError
from surfsnes.output import changes
from surfsnes.output.fields import nodal_fields
from surfsnes.output.log import Log, describe
from surfsnes.output.recorder import Recorder
from surfsnes.output.rising import rising_outlets
from surfsnes.output.sampling import Samplers
from surfsnes.output.summary import summarize
from surfsnes.output.understood import doubts, end_doubts, understood
from surfsnes.parallel import Comm, anywhere, on_root
from surfsnes.result import Result
from surfsnes.simulation.attempt import Attempt
from surfsnes.simulation.simulation import Simulation
from surfsnes.simulation.stage_solver import SHOWN_STEPS
from surfsnes.simulation.timeline import Timeline
from surfsnes.stopping import Deadline

# The compiled loop runs for this long before its rows are written and its progress is shown.
STRETCH_SECONDS = 0.1


def run(
    case: Case,
    *,
    output: str | PathLike[str] | Literal[False] | None = None,
    comm: Any = None,
    restart: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
    quiet: bool = True,
    verify: bool = False,
) -> Result:
    """Solve the case on every rank of `comm`, by default all, and write the folder `output`.

    Raises CaseError, ConvergenceError or OutputError, on every rank. A run that a signal or
    `wall_time` stops returns with the status "stopped"; Ctrl-C raises after the checkpoint.
    `verify` adds error estimates to the summary. With `output=False`, nothing is written.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    deadline = Deadline(wall_time)
    with deadline.listening():
        log = Log(comm.rank, quiet=quiet)
        result = run_until(
            deadline,
            case,
            output,
            comm,
            log,
            verify,
            keeps_tables=True,
            restart=restart,
            overwrite=overwrite,
        )
    if deadline.signal == "SIGINT":
        raise KeyboardInterrupt
    return result


def run_until(
    deadline: Deadline,
    case: Case,
    output: str | PathLike[str] | Literal[False] | None,
    comm: Comm,
    log: Log,
    verify: bool = False,
    keeps_tables: bool = False,
    prepare: Callable[[Simulation], None] = lambda _: None,
    kept: Kept | None = None,
    judges_peaks: bool = True,
    **resuming: bool,
) -> Result:
    """`prepare` gets each period's simulation before its first step."""
    with environment.ending_all_ranks(comm), environment.one_blas_thread():
        environment.check_installation()
        path = None if output is False else Path(output or Path("output", case.name))
        recorder = Recorder(path, comm, **resuming)
        with contextlib.closing(recorder):
            with simulating(case, comm, deadline, kept, recorder.saved) as timeline:
                run = _Run(timeline, recorder, log, deadline, prepare)
                result = run.to_end(verify, judges_peaks)
            del timeline, run
            if keeps_tables:  # The folder may be used again.
                result._tables.update(on_root(comm, recorder.contents))
            if verify and result.summary["status"] == "finished":
                _verify(case, result, recorder, comm, log, deadline)
            return result


def _verify(
    case: Case, result: Result, recorder: Recorder, comm: Comm, log: Log, deadline: Deadline
) -> None:
    """Add the estimates to the summary. If told to stop, the run counts as stopped."""
    summary = result.summary
    baseline = on_root(comm, lambda: verification.Baseline.of(result))
    deadline.has_progressed = True
    try:
        summary["verification"] = verification.Verification(
            case, baseline, lambda finer: simulating(finer, comm, deadline), log
        ).estimates()
        log.say(verification.table(summary["verification"]))
    except StoppedError:
        summary |= {"status": "stopped", "reason": "--verify was cut short"}
    recorder.write_summary(summary)


def check(case: Case, comm: Comm, log: Log) -> None:
    """Go through the whole set-up, and print the resolved case and its size."""
    with simulating(case, comm, Deadline()) as timeline:
        Samplers((simulation := timeline.simulation).state)
        simulation.solver.set_up()
        lines = [describe(simulation), *understood(simulation.model)]
        log.say("\n# ".join([tomli_w.dumps(case.to_dict()), *lines]))
        for warning in doubts(timeline):
            log.warn(warning)


@contextlib.contextmanager
def simulating(
    case: Case,
    comm: Comm,
    deadline: Deadline,
    kept: Kept | None = None,
    saved: dict[str, Any] | None = None,
) -> Iterator[Timeline]:
    """At its start, or in the period of the `saved` header. With `kept`, it is one of a batch,
    whose events have been checked."""
    with opening(case, comm, deadline, kept) as timeline:
        if kept is None:
            timeline.check_events()
        timeline.resume(saved) if saved else timeline.begin()
        yield timeline


@contextlib.contextmanager
def opening(case: Case, comm: Comm, deadline: Deadline, kept: Kept | None) -> Iterator[Timeline]:
    """One that has not begun."""
    compile_kernels(comm)
    # Destroying is collective, so it must not run for an exception that is one rank's alone.
    # What overflows or is undefined shows in the residual, where the solver reports it.
    with (
        contextlib.ExitStack() as cleanup,
        environment.ending_all_ranks(comm),
        np.errstate(all="ignore"),
    ):
        kept = kept or cleanup.enter_context(contextlib.closing(Kept(comm)))
        timeline = Timeline(case, kept, deadline.is_due)
        try:
            yield cleanup.enter_context(contextlib.closing(timeline))
        except BaseException as error:
            _release_frames(error)
            raise


def _release_frames(error: BaseException | None) -> None:
    """A SNES that a traceback keeps alive would be destroyed after Python, and call into it."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


class _Run:
    def __init__(
        self,
        timeline: Timeline,
        recorder: Recorder,
        log: Log,
        deadline: Deadline,
        prepare: Callable[[Simulation], None],
    ) -> None:
        self._timeline, self._recorder, self._prepare = timeline, recorder, prepare
        self._log, self._deadline, self._comm = log, deadline, timeline.simulation.model.comm
        self._rising: dict[str, str | None] = {}
        prepare(timeline.simulation)
        recorder.attach(timeline)
        timeline.simulation.solver.set_up()
        log.warnings = list((recorder.saved or {}).get("warnings", []))
        self._setup_seconds, self._output_seconds = perf_counter() - deadline.run_started, 0.0

    @property
    def _simulation(self) -> Simulation:
        return self._timeline.simulation

    def to_end(self, is_verified: bool, judges_peaks: bool) -> Result:
        recorder = self._recorder
        with self._writing():
            recorder.begin()
        self._log.begin(self._simulation)
        for warning in doubts(self._timeline):
            self._log.warn(warning)
        if recorder.saved:
            self._tell_of_restart(recorder.saved["format"])
        try:
            while not (reason := self._advance()) and not self._simulation.is_finished:
                self._pass_event()
            self._simulation.solver.release()
            with self._writing():
                if reason is None:
                    recorder.write_output_time()
                recorder.write_checkpoint(self._seconds(), self._log.warnings)
        except SurfsnesError as error:
            self._log.close()
            with contextlib.suppress(SurfsnesError):
                summary = self._finish("diverged", str(error))
                if isinstance(error, ConvergenceError):
                    error.summary = summary
            raise
        if reason:
            return self._result(self._finish("stopped", reason))
        for warning in end_doubts(self._simulation, is_verified):
            self._log.warn(warning)
        if judges_peaks and self._simulation.model.case.solute:
            self._find_rising()
        # A run that is to be verified has not finished until it has its estimates.
        return self._result(self._finish("finished", None, is_written=not is_verified))

    def _tell_of_restart(self, version: int) -> None:
        since = f"begin at t = {self._simulation.time:g}"
        if version == 1:
            self._log.warn(
                "the folder had format 1, so fluxes.csv, the peaks, the totals and the storage by "
                f"phase {since}"
            )
        elif version == 2 and len(self._simulation.balance.later_places):
            self._log.say(f"the folder had format 2, so the columns of the solutes' runoff {since}")
        for change in self._recorder.new_changes:
            if changes.is_too_late(change, self._simulation.model.case.past):
                self._log.warn(f"{changes.text_of(change)}, which is too late to have any effect")
            else:
                self._log.say(changes.text_of(change))

    def _find_rising(self) -> None:
        table = partial(self._recorder.table, "fluxes.csv")
        self._rising = on_root(self._comm, lambda: dict(rising_outlets(self._simulation, table)))
        for warning in filter(None, self._rising.values()):
            self._log.warn(warning)

    def _pass_event(self) -> None:
        started, timeline = perf_counter(), self._timeline
        timeline.warnings.clear()
        timeline.pass_event()
        self._prepare(simulation := timeline.simulation)
        self._recorder.follow(simulation)
        simulation.solver.set_up()
        self._log.event(simulation)
        for warning in [*timeline.warnings, *simulation.schedule.warnings]:
            self._log.warn(warning)
        self._setup_seconds += perf_counter() - started

    def _advance(self) -> str | None:
        """Step to the next event or the end, or return the reason for stopping before it."""
        simulation, deadline = self._simulation, self._deadline
        interval = simulation.model.case.output.checkpoint_every
        next_checkpoint = perf_counter() + interval
        shown = simulation.counts.steps + (1 if self._log.is_quiet else SHOWN_STEPS)
        while not simulation.has_halted:
            seconds = min(STRETCH_SECONDS, next_checkpoint - perf_counter())
            attempt = simulation.advance(seconds if simulation.counts.steps >= shown else 0.0)
            if attempt.statistics.interrupted:
                signals = [name for name in self._comm.allgather(deadline.signal) if name]
                return f"received {signals[0]}" if signals else "the wall time is nearly up"
            deadline.has_progressed |= attempt.accepted
            self._report(attempt)
            if attempt.accepted and anywhere(self._comm, perf_counter() >= next_checkpoint):
                with self._writing():
                    self._recorder.write_checkpoint(self._seconds(), self._log.warnings)
                next_checkpoint = perf_counter() + interval
        return None

    def _report(self, attempt: Attempt) -> None:
        simulation, recorder = self._simulation, self._recorder
        started = perf_counter()
        recorder.record(attempt)
        self._output_seconds += perf_counter() - started
        self._log.step(attempt)
        if attempt.warning:
            self._log.warn(attempt.warning)
        if attempt.accepted:
            return
        span = f"the step from t = {simulation.time:.9g} (dt = {attempt.dt:.3g})"
        if attempt.fatal:
            recorder.write_output_time()
            raise ConvergenceError(f"{span} did not converge: {attempt.fatal}")
        if attempt.statistics.failure:
            self._log.note(f"{span} failed ({attempt.statistics.failure}); trying a shorter step")

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        started = perf_counter()
        yield
        self._output_seconds += perf_counter() - started

    def _seconds(self) -> dict[str, float]:
        """Rank 0's times, those of the runs that this one continues included."""
        seconds = {"setup": self._setup_seconds, **self._timeline.seconds}
        seconds |= {
            "output": self._output_seconds,
            "total": perf_counter() - self._deadline.run_started,
        }
        earlier = self._recorder.saved["seconds"] if self._recorder.saved else {}
        return self._comm.bcast(
            {part: time + earlier.get(part, 0) for part, time in seconds.items()}
        )

    def _finish(self, status: str, reason: str | None, is_written: bool = True) -> dict[str, Any]:
        summary = summarize(self._simulation, status, reason, self._seconds(), self._log.warnings)
        summary["changes"] = self._recorder.changes
        for key in self._rising:
            summary["peaks"][key]["still_rising"] = True
        if is_written:
            self._recorder.write_summary(summary)
        self._log.end(summary, self._recorder.path)
        return summary

    def _result(self, summary: dict[str, Any]) -> Result:
        grid = self._simulation.model.grid
        # The mesh's points or cells come first, and then any nodes on its outer faces.
        is_face = grid.volume[: grid.nodes.owned] == 0
        own = np.argsort(is_face, kind="stable") if is_face.any() else slice(len(is_face))
        if grid.has_twins:
            own = np.arange(len(is_face))[own]
            own = own[grid.own_node[own] == own]  # type: ignore[index]
        fields = {name: values[own] for name, values in nodal_fields(self._simulation).items()}
        return Result(
            summary,
            self._recorder.path,
            grid.nodes.points[own],
            fields,
            grid.volume[own],
            grid.nodes.ids[own],
            self._comm,
        )
