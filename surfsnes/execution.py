"""A timeline on its way, with its rows, checkpoints and messages."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from surfsnes.errors import ConvergenceError, SurfsnesError
from surfsnes.output import changes
from surfsnes.output.labelled import Fields
from surfsnes.output.log import Log
from surfsnes.output.nodal import Snapshot, shown_nodes
from surfsnes.output.recorder import Recorder
from surfsnes.output.rising import rising_outlets
from surfsnes.output.summary import summarize
from surfsnes.output.understood import doubts, end_doubts
from surfsnes.parallel import anywhere, on_root
from surfsnes.result import Result
from surfsnes.simulation.attempt import Attempt
from surfsnes.simulation.schedule import SAME
from surfsnes.simulation.simulation import Simulation
from surfsnes.simulation.stage_solver import SHOWN_STEPS
from surfsnes.simulation.timeline import Timeline
from surfsnes.solvers.profile import OUTPUT, SET_UP, logged
from surfsnes.stopping import Deadline

# The compiled loop runs for this long before its rows are written and its progress is shown.
STRETCH_SECONDS = 0.1


class Execution:
    """Call `begin`, then `advance` any number of times, and then `end`."""

    def __init__(
        self,
        timeline: Timeline,
        recorder: Recorder,
        log: Log,
        deadline: Deadline,
        prepare: Callable[[Simulation], None] = lambda _: None,
    ) -> None:
        self._timeline, self._recorder, self._prepare = timeline, recorder, prepare
        self._log, self._deadline, self._comm = log, deadline, timeline.simulation.model.comm
        self._rising: dict[str, str | None] = {}
        with logged(SET_UP):
            prepare(timeline.simulation)
            recorder.attach(timeline)
            timeline.simulation.solver.set_up()
        self._last_checkpoint = perf_counter()
        log.warnings = list((recorder.saved or {}).get("warnings", []))
        self._setup_seconds, self._output_seconds = perf_counter() - deadline.run_started, 0.0

    @property
    def _simulation(self) -> Simulation:
        return self._timeline.simulation

    def begin(self) -> None:
        with self._writing():
            self._recorder.begin()
        self._log.begin(self._simulation)
        for warning in doubts(self._timeline):
            self._log.warn(warning)
        if self._recorder.saved:
            self._tell_of_restart(self._recorder.saved["format"])

    def advance(self, until: float) -> str | None:
        """Through the events before this time, and to it. Returns any reason for stopping early."""
        with self._reporting_failure():
            while True:
                simulation = self._simulation
                end = simulation.model.case.period[1]
                simulation.until = end if until >= end * (1 - SAME) else until
                simulation.schedule.land_on(simulation.until)
                if (reason := self._step()) or not self.has_event_before(until):
                    return reason
                self.pass_event()

    def has_event_before(self, time: float) -> bool:
        """One that is still to come. Those at the start come before the end, however near it is."""
        case = self._simulation.model.case
        is_before = case.period[1] < time * (1 - SAME) or time >= case.time.end
        return len(case.past) < len(case.event) and is_before

    def end(self, reason: str | None, is_verified: bool, judges_peaks: bool) -> dict[str, Any]:
        """With a `reason`, the run has stopped before its end. Returns the summary."""
        with self._reporting_failure():
            if reason is None:
                self._simulation.solver.release()
                with self._writing():
                    self._recorder.write_output_time()
            self.write_checkpoint()
        if reason:
            return self._finish("stopped", reason)
        for warning in end_doubts(self._simulation, is_verified):
            self._log.warn(warning)
        if judges_peaks and self._simulation.model.case.solute:
            self._find_rising()
        # A run that is to be verified has not finished until it has its estimates.
        return self._finish("finished", None, is_written=not is_verified)

    @contextlib.contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        try:
            yield
        except SurfsnesError as error:
            self._log.close()
            with contextlib.suppress(SurfsnesError):
                summary = self._finish("diverged", str(error))
                if isinstance(error, ConvergenceError):
                    error.summary = summary
            raise

    def write_checkpoint(self) -> None:
        with self._writing():
            self._recorder.write_checkpoint(self._seconds(), self._log.warnings)
        self._last_checkpoint = perf_counter()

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

    def pass_event(self) -> None:
        self.change(self._timeline.pass_event)
        self._log.event(self._simulation)

    def change(self, action: Callable[[], None]) -> None:
        """Go on with the simulation that this action leaves in the timeline."""
        started, timeline = perf_counter(), self._timeline
        timeline.warnings.clear()
        self._rising = {}
        with logged(SET_UP):
            action()
            self._prepare(simulation := timeline.simulation)
            simulation.solver.set_up()
            self._recorder.follow(simulation)
        self._log.follow(simulation)
        for warning in [*timeline.warnings, *simulation.schedule.warnings]:
            self._log.warn(warning)
        self._setup_seconds += perf_counter() - started

    def _step(self) -> str | None:
        """Until the simulation halts, or there is a reason to stop before that."""
        simulation, deadline = self._simulation, self._deadline
        interval = simulation.model.case.output.checkpoint_every
        shown = simulation.counts.steps + (1 if self._log.is_quiet else SHOWN_STEPS)
        while not simulation.has_halted:
            due = self._last_checkpoint + interval
            seconds = min(STRETCH_SECONDS, due - perf_counter())
            attempt = simulation.advance(seconds if simulation.counts.steps >= shown else 0.0)
            if attempt.statistics.interrupted:
                signals = [name for name in self._comm.allgather(deadline.signal) if name]
                return f"received {signals[0]}" if signals else "the wall time is nearly up"
            deadline.has_progressed |= attempt.accepted
            self._report(attempt)
            if attempt.accepted and anywhere(self._comm, perf_counter() >= due):
                self.write_checkpoint()
        return None

    def _report(self, attempt: Attempt) -> None:
        simulation, recorder = self._simulation, self._recorder
        with self._writing():
            recorder.record(attempt)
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
        with logged(OUTPUT):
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

    def summary(self, status: str, reason: str | None) -> dict[str, Any]:
        summary = summarize(
            self._simulation, status, reason, self._seconds(), [*self._log.warnings]
        )
        summary["changes"] = self._recorder.changes
        for key in self._rising:
            summary["peaks"][key]["still_rising"] = True
        return summary

    def _finish(self, status: str, reason: str | None, is_written: bool = True) -> dict[str, Any]:
        # `verify` adds its own warnings to this list.
        summary = self.summary(status, reason) | {"warnings": self._log.warnings}
        if is_written:
            self._recorder.write_summary(summary)
        self._log.end(summary, self._recorder.path)
        return summary

    def result(self, summary: dict[str, Any]) -> Result:
        """Only a Python program's result has the velocity and the earlier fields."""
        recorder, grid = self._recorder, self._simulation.model.grid
        own, is_whole = shown_nodes(grid), recorder.keeps_fields
        fields = Snapshot.of(self._simulation, has_velocity=is_whole).fields
        velocity = fields.pop("velocity", np.empty((len(own), 0)))
        history = Fields.of(self._timeline.case, recorder.snapshots, recorder.field_files())
        points, volumes, ids = grid.nodes.points[own], grid.volume[own], grid.nodes.ids[own]
        return Result(
            summary, recorder.path, points, fields, volumes, ids, self._comm, {}, velocity, history
        )
