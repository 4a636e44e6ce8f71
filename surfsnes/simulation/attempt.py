"""One attempt at a step, and the counts of all so far."""

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.compiled import Record, inlined, interpreted, kernel
from surfsnes.simulation.schedule import Stop
from surfsnes.solvers.statistics import Statistics


class Attempt(Record):
    """A simulation has one, which each attempt overwrites."""

    number: int
    stop: Stop
    dt: float
    # Of all its stages.
    statistics: Statistics
    accepted: bool
    # Whether it has a `warning`, or is `fatal`, which then says why the run cannot go on.
    has_remarks: bool
    warning: str | None
    fatal: str | None

    def __init__(self, statistics: Statistics) -> None:
        self.stop, self.statistics = Stop(), statistics
        self._forget_remarks()

    @inlined
    def begin(self, number: int) -> None:
        self.number, self.accepted = number, False
        self.statistics.clear()
        if self.has_remarks:
            self._forget_remarks()

    def remark(self, *, fatal: str | None = None, warning: str | None = None) -> None:
        self.fatal, self.warning = fatal or self.fatal, self.warning or warning
        self.has_remarks = bool(self.fatal or self.warning)

    @interpreted
    def _forget_remarks(self) -> None:
        self.fatal, self.warning, self.has_remarks = None, None, False


class Observer(Record):
    """It is shown each attempt, with the state at the newest time level."""

    @kernel
    def observe(self, attempt: Attempt) -> bool:
        """Says whether Python should see this attempt too. Collective."""
        return False


class Counts(Record):
    steps: int
    rejected_steps: int
    iterations: int
    linear_solves: int
    krylov_iterations: int
    # For each system, the KSP's largest σmax/σmin, or 0.
    largest: Floats

    def __init__(self, systems: list[str]) -> None:
        self._systems, self.largest = systems, np.zeros(len(systems))

    @property
    def conditions(self) -> dict[str, float]:
        return {s: c for s, c in zip(self._systems, self.largest.tolist(), strict=True) if c}

    def resume(self, conditions: dict[str, float], **numbers: int) -> None:
        Record.__init__(self, **numbers)
        self.largest[:] = [conditions.get(system, 0.0) for system in self._systems]

    @inlined
    def add(self, attempt: Attempt) -> None:
        statistics = attempt.statistics
        self.steps += attempt.accepted
        self.rejected_steps += not attempt.accepted
        self.iterations += statistics.iterations
        self.linear_solves += statistics.linear_solves
        self.krylov_iterations += statistics.krylov_iterations
        for system, condition in enumerate(statistics.conditions):
            self.largest[system] = max(self.largest[system], condition)
