"""A run that a program advances, changes and takes back."""

import contextlib
import itertools
import re
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from types import TracebackType
from typing import Any, Literal, Self

import numpy as np

from surfsnes import environment
from surfsnes.case import units
from surfsnes.case.case import Case
from surfsnes.case.forms import Reader
from surfsnes.case.given import plain
from surfsnes.case.values import Range
from surfsnes.errors import CaseError, StoppedError, SurfsnesError
from surfsnes.execution import Execution
from surfsnes.output.log import Log
from surfsnes.output.recorder import CHECKPOINT, Mark
from surfsnes.output.understood import case_doubts
from surfsnes.parallel import Comm, on_root
from surfsnes.result import Result
from surfsnes.runner import add_estimates, communicator, recording, simulating
from surfsnes.simulation.schedule import SAME
from surfsnes.simulation.simulation import Simulation
from surfsnes.simulation.timeline import Bookmark
from surfsnes.stopping import Deadline

# An exception that has not reached every rank after so many seconds is one rank's alone.
PATIENCE = 10.0


def start(
    case: Case,
    *,
    output: str | PathLike[str] | Literal[False] | None = None,
    comm: Any = None,
    restart: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
    quiet: bool = True,
    verify: bool = False,
) -> "Run":
    """Set the case up, with the options of `run`, and make no step. Use it in a `with` block."""
    comm = communicator(comm)
    log, deadline = Log(comm.rank, quiet=quiet), Deadline(wall_time)
    return Run(case, output, comm, log, deadline, verify, restart=restart, overwrite=overwrite)


@dataclass(frozen=True)
class Saved:
    """What `Run.restore` goes back to. It is in memory, and belongs to one run."""

    time: float
    _run: object = field(repr=False)
    _bookmark: Bookmark = field(repr=False)
    _mark: Mark = field(repr=False)
    _warnings: tuple[str, ...] = field(repr=False)


class Run:
    """Made by `start`. Every rank must make the same calls."""

    def __init__(
        self,
        case: Case,
        output: str | PathLike[str] | Literal[False] | None,
        comm: Comm,
        log: Log,
        deadline: Deadline,
        verify: bool,
        **resuming: bool,
    ) -> None:
        self._comm, self._log, self._deadline, self._verify = comm, log, deadline, verify
        self._token, self._is_open = object(), True
        # Once it has finished, stopped or failed.
        self._summary: dict[str, Any] | None = None
        self._last: Result | None = None
        callers = np.geterr()
        with contextlib.ExitStack() as stack, environment.ending_all_ranks(comm):
            self._recorder, case = stack.enter_context(
                recording(case, output, comm, keeps_fields=True, **resuming)
            )
            saved = self._recorder.saved
            self._timeline = stack.enter_context(simulating(case, comm, deadline, saved=saved))
            self._one_thread = environment.blas_limiter()
            with self._one_thread():
                self._execution = Execution(self._timeline, self._recorder, log, deadline)
                self._execution.begin()
            self._time, self._exit_comm = self.simulation.time, comm.Dup()
            self._cleanup = stack.pop_all()
        np.seterr(**callers)  # The timeline stays open while the caller's code runs.
        self.simulation.solver.context.options.withhold()

    @property
    def simulation(self) -> Simulation:
        return self._timeline.simulation

    @property
    def time(self) -> float:
        return self._time

    def advance(self, until: float | str | None = None) -> None:
        """To this time, which may have a unit or be a date; by default, to the case's end.

        At the end, the run finishes as `run` does. A signal or `wall_time` raises StoppedError,
        after a checkpoint. After ConvergenceError, `restore` can take the run back.
        """
        target, end = self._read_time(until), self._timeline.case.time.end
        if self._summary and self._summary["status"] == "finished":
            return
        with self._working(), self._deadline.listening():
            self._require_soundness()
            try:
                reason = self._execution.advance(target)
                self._summary = None
                if reason or target == end:
                    self._summary = self._execution.end(reason, self._verify, True)
            except SurfsnesError as error:
                self._summary = self._execution.summary("diverged", str(error))
                raise
        if self._verify and target == end and not reason:
            case, result = self._timeline.case, self.result()
            add_estimates(case, result, self._recorder, self._comm, self._log, self._deadline)
        signal, self._deadline.signal = self._deadline.signal, None
        if signal == "SIGINT":
            raise KeyboardInterrupt
        if self._summary and self._summary["status"] == "stopped":
            raise StoppedError(f"stopped at t = {self.time:g} ({self._summary['reason']})")
        self._deadline.signal = signal  # One that came too late for this call stops the next.

    def _read_time(self, until: Any) -> float:
        case = self._timeline.case
        reader, end = (
            Reader(units=case.units.system(), start_date=case.time.start_date),
            case.time.end,
        )
        try:
            target = end if until is None else reader.number(plain(until), units.TIME, Range())
        except ValueError as error:
            raise CaseError(f"advance: the time {error}") from None
        # Sums of many steps are off by more than one rounding.
        target = next((t for t in (end, self.time) if abs(target - t) <= 100 * SAME * t), target)
        if not self.time <= target <= end:
            raise CaseError(
                f"advance: t = {target:g} is not between the run's time, {self.time:g}, and "
                f"time.end = {end:g}"
            )
        return target

    def set(self, key: str | Mapping[str, Any], value: Any = None) -> None:
        """Change a dotted key from now on, as an event does, or several that a dict has.

        None removes a key. After a CaseError, the run is as it was.
        """
        given = {key: value} if isinstance(key, str) else key
        changes = {
            "set": {key: plain(own) for key, own in given.items() if own is not None},
            "unset": [key for key, own in given.items() if own is None],
        }
        timeline, execution, recorder = self._timeline, self._execution, self._recorder
        taken = {*timeline.case.event, *self.simulation.balance.names}
        numbers = itertools.count(len(recorder.steering) + 1)
        name = next(f"set{number}" for number in numbers if f"set{number}" not in taken)
        with self._working():
            self._require_soundness()
            if self.time >= timeline.case.time.end:
                raise CaseError(f"{', '.join(given)}: cannot be set, since the run is at its end")
            before, bookmark = self.simulation.model.case, timeline.bookmark()
            try:
                while execution.has_event_before(self.time * (1 + 3 * SAME) + 1e-300):
                    execution.pass_event()
                with self._keeping_a_checkpoint():
                    execution.change(partial(timeline.add_event, name, changes))
                    recorder.steering += (name,)
            except CaseError as error:
                execution.change(partial(timeline.go_back, bookmark))
                raise CaseError(
                    re.sub(rf"^event\.{name}(\.(un)?set)?[.:] ?", "", str(error))
                ) from None
            for doubt in case_doubts([before, self.simulation.model.case]):
                if doubt.startswith(prefix := f"event.{name}.set."):
                    self._log.warn(doubt.removeprefix(prefix))

    def save(self) -> Saved:
        with self._working():
            self._require_soundness()
            bookmark, mark = self._timeline.bookmark(), self._recorder.mark()
        return Saved(self.time, self._token, bookmark, mark, tuple(self._log.warnings))

    def restore(self, saved: Saved) -> None:
        """The fields, the keys and the tables become what they were. It can be done again."""
        if not isinstance(saved, Saved) or saved._run is not self._token:
            raise CaseError("restore: takes only what `save` of this same run has returned")
        with self._working(), self._keeping_a_checkpoint():
            self._recorder.go_back(saved._mark)
            self._execution.change(partial(self._timeline.go_back, saved._bookmark))
            self._log.warnings, self._summary = [*saved._warnings], None

    def result(self) -> Result:
        """Of the run so far. Before the end, its status is "running"."""
        if self._last:
            return self._last
        with self._working():
            result = self._execution.result(
                self._summary or self._execution.summary("running", None)
            )
            result._tables.update(on_root(self._comm, self._recorder.contents))
        return result

    def close(self) -> None:
        """A run that has not reached its end counts as stopped, and leaves a checkpoint."""
        if not self._is_open:
            return
        with self._cleanup:
            try:
                with self._working():
                    if not self._summary:
                        is_over = self.time >= self._timeline.case.time.end
                        reason = None if is_over else "it was closed before its end"
                        self._summary = self._execution.end(reason, False, True)
                self._last = self.result()
            finally:
                self._is_open = False
                self._exit_comm.Free()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if error and self._is_open and self._comm.size > 1:
            request, due = self._exit_comm.Ibarrier(), time.monotonic() + PATIENCE
            while not request.Test():
                if time.monotonic() > due:
                    with environment.ending_all_ranks(self._comm):
                        raise RuntimeError("the other ranks have gone on") from error
                time.sleep(0.001)
        self.close()

    @contextlib.contextmanager
    def _working(self) -> Iterator[None]:
        if not self._is_open:
            raise SurfsnesError("the run has been closed")
        self.simulation.solver.context.options.bring_back()
        try:
            with (
                environment.ending_all_ranks(self._comm),
                np.errstate(all="ignore"),
                self._one_thread(),
            ):
                yield
        finally:
            self._time = self.simulation.time
            self.simulation.solver.context.options.withhold()

    @contextlib.contextmanager
    def _keeping_a_checkpoint(self) -> Iterator[None]:
        """One that no longer fits the tables goes, and so needs a successor."""
        path = self._recorder.path
        has_one = partial(on_root, self._comm, lambda: bool(path and (path / CHECKPOINT).exists()))
        had_one = has_one()
        yield
        if had_one and not has_one():
            self._execution.write_checkpoint()

    def _require_soundness(self) -> None:
        if self._summary and self._summary["status"] == "diverged":
            raise SurfsnesError(f"the run has failed ({self._summary['reason']}); restore it first")
