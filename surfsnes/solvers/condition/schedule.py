"""The run's estimates, and when the next are due.

Work is counted rather than timed, so that a run's files do not depend on the clock.
"""

from dataclasses import dataclass, field

from surfsnes.solvers.statistics import Statistics

# The share of the work that goes into estimates. Starting the program counts as work too.
SHARE = 0.02
START_UP_SECONDS = 0.7


def nominal_seconds(rows: float, *, matrices: int, krylov: int, products: int = 0) -> float:
    """Roughly what one core takes to assemble and factor, to iterate, and to multiply."""
    overhead = 35 * matrices + 10 * krylov + 12 * products
    return 1e-6 * (overhead + rows * (0.1 * matrices + 0.025 * krylov + 0.008 * products))


@dataclass
class OperatorConditions:
    """By system. A checkpoint stores it."""

    first: dict[str, float | None] = field(default_factory=dict)
    latest: dict[str, float] = field(default_factory=dict)
    largest: dict[str, float] = field(default_factory=dict)
    # In nominal seconds: the solvers' work, and the cost of the estimates after the first.
    work: float = 0.0
    spent: float = 0.0
    last_cost: float = 0.0

    def are_due(self, progress: float) -> bool:
        """The start-up's share is given out as `progress` goes from 0 to 1."""
        return self.spent + self.last_cost <= SHARE * (self.work + START_UP_SECONDS * progress)

    def add(self, statistics: Statistics, rows: float) -> None:
        solves, krylov = statistics.linear_solves, statistics.krylov_iterations
        self.work += nominal_seconds(rows, matrices=solves, krylov=krylov)
        if statistics.operator_conditions:
            self.spent += statistics.estimation_cost if self.last_cost else 0.0
            self.last_cost = statistics.estimation_cost
        for system, estimate in statistics.operator_conditions.items():
            if estimate is not None:
                self.first[system] = self.first.get(system) or estimate
                self.latest[system] = estimate
                self.largest[system] = max(self.largest.get(system, 0), estimate)
