"""One attempt at a step, and the counts of all so far."""

from dataclasses import dataclass, field

from surfsnes.simulation.schedule import Stop
from surfsnes.solvers.statistics import Statistics


@dataclass(slots=True)
class Attempt:
    number: int
    stop: Stop
    dt: float
    # Of all its stages.
    statistics: Statistics = field(default_factory=Statistics)
    accepted: bool = False
    # Why the run cannot go on, if it cannot.
    fatal: str | None = None
    warning: str | None = None


@dataclass
class Counts:
    steps: int = 0
    rejected_steps: int = 0
    iterations: int = 0
    linear_solves: int = 0
    krylov_iterations: int = 0
    conditions: dict[str, float] = field(default_factory=dict)

    def add(self, attempt: Attempt) -> None:
        statistics = attempt.statistics
        self.steps += attempt.accepted
        self.rejected_steps += not attempt.accepted
        self.iterations += len(statistics.iterations)
        self.linear_solves += statistics.linear_solves
        self.krylov_iterations += statistics.krylov_iterations
        for system, condition in statistics.conditions.items():
            self.conditions[system] = max(self.conditions.get(system, 0), condition)
