"""`--verify`: the error of each total and probe peak, from finer meshes and from shorter steps."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.case.case import Case
from surfsnes.compiled import kernel
from surfsnes.errors import CaseError, ConvergenceError
from surfsnes.output.log import Log
from surfsnes.output.sampling import Probes
from surfsnes.result import Result
from surfsnes.simulation.attempt import Attempt, Observer
from surfsnes.simulation.simulation import Simulation
from surfsnes.simulation.timeline import Timeline

Simulating = Callable[[Case], AbstractContextManager[Timeline]]

# Roache's (1998) factor for an estimate from three levels.
SAFETY = 1.25
# Differences that fall more slowly than this have not settled to an order.
SLOWEST = 0.8
# Two refinements show the order. A large mesh gets one, and an unsettled small one up to four.
MOST_LEVELS = 4
MOST_UNKNOWNS = {2: 500_000, 3: 30_000, 4: 30_000}


class Baseline(NamedTuple):
    """Of the run that is verified."""

    # By name, the totals at the end and the probes' peaks.
    values: dict[str, float]
    longest_step: float
    unknowns: int
    dimension: int

    @classmethod
    def of(cls, result: Result) -> "Baseline":
        """From its tables, which have the steps before any restart too."""
        balance, probes, summary = result.table("balance"), result.table("probes"), result.summary
        values = {name: column[-1] for name, column in balance.items() if name != "time"}
        # A probe's column could have the name of a balance's.
        peaks = {name: np.fmax.reduce(c) for name, c in probes.items() if name != "time"}
        values |= {"probes." * (name in values) + name: peak for name, peak in peaks.items()}
        numbers = {name: float(value) for name, value in values.items()}
        return cls(
            numbers,
            float(np.diff(balance["time"]).max()),
            summary["unknowns"],
            summary["dimension"],
        )


def errors(levels: list[Floats]) -> tuple[Floats, bool]:
    """The error of the first level, and whether the last differences fall as they should.

    With the ratio r of the last two differences, r/(1 − r) of the last is still to come. One
    refinement alone is taken to be of first order.
    """
    last = levels[-1] - levels[-2]
    ratio = np.full(len(last), 0.5)
    if len(levels) > 2:
        before = levels[-2] - levels[-3]
        ratio = np.divide(last, before, out=ratio, where=before != 0)
    # What swings has shown no order, and is taken to swing again by as much.
    rest = np.where(ratio < 0, 1.0, 1 / (1 - ratio.clip(0, SLOWEST)) - 1) * np.abs(last)
    error = np.abs(levels[-1] - levels[0]) + rest
    matters = np.abs(last) > np.maximum(0.05 * error, 1e-4 * np.abs(levels[0]))
    return SAFETY * error, not (matters & (np.abs(ratio) > SLOWEST)).any()


class Verification:
    def __init__(self, case: Case, baseline: Baseline, simulating: Simulating, log: Log) -> None:
        self._case, self._baseline, self._simulating, self._log = case, baseline, simulating, log

    def estimates(self) -> dict[str, dict[str, float | None]]:
        """An error that could not be estimated is None, with a warning. Raises StoppedError."""
        of_mesh, of_time = (
            self._errors("mesh", self._finer()),
            self._errors("steps", self._shorter()),
        )
        return {
            name: {"value": value, "mesh_error": mesh, "time_error": time}
            for (name, value), mesh, time in zip(
                self._baseline.values.items(), of_mesh, of_time, strict=True
            )
            if np.isfinite(value)  # A run that format 1 finished lacks some.
        }

    def _finer(self) -> Iterator[Case]:
        mesh, baseline = self._case.mesh, self._baseline
        for level in range(1, MOST_LEVELS + 1):
            if (
                level == 1
                or baseline.unknowns << baseline.dimension * level <= MOST_UNKNOWNS[level]
            ):
                finer = mesh.model_copy(update={"refine": mesh.refine + level})
                yield self._case.model_copy(update={"mesh": finer})

    def _shorter(self) -> Iterator[Case]:
        time, longest = self._case.time, self._baseline.longest_step
        for level in (1, 2, 3):
            changes = {"tolerance": time.tolerance / 4**level, "max_step": longest / 2**level}
            if time.step:
                changes = {"step": min(time.step, longest) / 2**level}
            yield self._case.model_copy(update={"time": time.model_copy(update=changes)})

    def _errors(self, what: str, cases: Iterator[Case]) -> list[float | None]:
        names = list(self._baseline.values)
        levels, is_settled = [np.array(list(self._baseline.values.values()))], False
        is_result = np.array([not name.endswith(".error") for name in names])
        for case in cases:
            run = f"the run with the {what} halved {len(levels)} time(s)"
            self._log.say(f"verifying: {run}")
            try:
                levels.append(self._solve(case))
            except (CaseError, ConvergenceError) as error:
                self._log.warn(f"--verify: {run} failed: {error}")
                break
            is_settled = errors([level[is_result] for level in levels])[1]
            if len(levels) > 2 and is_settled:
                break
        if len(levels) == 1:
            return [None] * len(names)
        if not is_settled:
            self._log.warn(
                f"--verify: with the {what} halved, some results do not settle; "
                "their errors may be larger"
            )
        return errors(levels)[0].tolist()

    def _solve(self, case: Case) -> Floats:
        quiet = case.solver.model_copy(update={"condition": "off"})
        peaks = _Peaks()
        with self._simulating(case.model_copy(update={"solver": quiet})) as timeline:
            timeline.complete(peaks.follow)
            return np.concatenate([timeline.simulation.balance.row(), peaks.values])


class _Peaks(Observer):
    probes: Probes
    values: Floats

    def follow(self, simulation: Simulation) -> None:
        simulation.observer, self.probes = self, Probes(simulation.state)
        if not simulation.model.case.past:
            self.probes.sample()
            self.values = self.probes.row.copy()

    @kernel
    def observe(self, attempt: Attempt) -> bool:
        if attempt.accepted:
            self.probes.sample()
            for i, value in enumerate(self.probes.row):
                if value > self.values[i] or math.isnan(self.values[i]):
                    self.values[i] = value
        return False


def table(estimates: dict[str, dict[str, float | None]]) -> str:
    """For the screen, without what is nothing or is itself an error."""
    width = max(map(len, estimates))
    lines = [f"{'':{width}}  {'value':>12}  {'mesh error':>10}  {'time error':>10}"]
    for name, row in estimates.items():
        if any(row.values()) and not name.endswith(".error"):
            mesh, time = (
                "unknown" if (e := row[k]) is None else f"{e:.2g}"
                for k in ("mesh_error", "time_error")
            )
            lines.append(f"{name:{width}}  {row['value']:12.6g}  {mesh:>10}  {time:>10}")
    return "\n".join(lines)
