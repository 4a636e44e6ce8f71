"""One run, from a case to its result folder."""

import contextlib
import traceback
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import tomli_w
from mpi4py import MPI

from surfsnes import environment, verification
from surfsnes.case.case import Case
from surfsnes.case.loading import load
from surfsnes.compiled import compile_kernels
from surfsnes.discretization.kept import Kept
from surfsnes.errors import StoppedError
from surfsnes.execution import Execution
from surfsnes.output.log import Log, describe
from surfsnes.output.recorder import Recorder
from surfsnes.output.sampling import Samplers
from surfsnes.output.understood import doubts, understood
from surfsnes.parallel import Comm, on_root
from surfsnes.result import Result
from surfsnes.simulation.simulation import Simulation
from surfsnes.simulation.timeline import Timeline
from surfsnes.solvers.profile import SET_UP, logged
from surfsnes.stopping import Deadline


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
    comm, deadline = communicator(comm), Deadline(wall_time)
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
            keeps_fields=True,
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
    keeps_fields: bool = False,
    prepare: Callable[[Simulation], None] = lambda _: None,
    kept: Kept | None = None,
    judges_peaks: bool = True,
    **resuming: bool,
) -> Result:
    """`prepare` gets each period's simulation before its first step."""
    with (
        environment.ending_all_ranks(comm),
        environment.one_blas_thread(),
        recording(case, output, comm, keeps_fields=keeps_fields, **resuming) as (recorder, case),
    ):
        with simulating(case, comm, deadline, kept, recorder.saved) as timeline:
            run = Execution(timeline, recorder, log, deadline, prepare)
            run.begin()
            reason = run.advance(case.time.end)
            result = run.result(run.end(reason, verify, judges_peaks))
        del timeline, run
        if keeps_tables:  # The folder may be used again.
            result._tables.update(on_root(comm, recorder.contents))
        if verify and result.summary["status"] == "finished":
            add_estimates(case, result, recorder, comm, log, deadline)
        return result


def communicator(given: Any) -> Comm:
    """mpi4py's or PETSc's; by default, all ranks."""
    comm = MPI.COMM_WORLD if given is None else given
    return comm.tompi4py() if hasattr(comm, "tompi4py") else comm


@contextlib.contextmanager
def recording(
    case: Case, output: str | PathLike[str] | Literal[False] | None, comm: Comm, **options: bool
) -> Iterator[tuple[Recorder, Case]]:
    """On a restart, the case gets the events that a program had added to it."""
    environment.check_installation()
    path = None if output is False else Path(output or Path("output", case.name))
    with contextlib.closing(Recorder(path, comm, **options)) as recorder:
        if events := (recorder.saved or {}).get("steering"):
            name, raw = case.name, case.to_dict()
            case = on_root(comm, lambda: load(raw | {"event": raw["event"] | events}))
            case._name = name
        yield recorder, case


def add_estimates(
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
        with logged(SET_UP):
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
        with logged(SET_UP):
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
