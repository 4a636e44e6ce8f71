"""The run's estimates, and when the next are due.

Work is counted rather than timed, so that a run's files do not depend on the clock.
"""

from typing import Any

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.compiled import Record, inlined, interpreted
from surfsnes.solvers.statistics import Statistics

# The share of the work that goes into estimates. Starting the program counts as work too.
SHARE = 0.02
START_UP_SECONDS = 0.35


def estimation_seconds(rows: float, matrices: int, krylov: int, products: int) -> float:
    """An estimate is made in Python, where each call costs more."""
    calls = 35 * matrices + 10 * krylov + 12 * products
    return 1e-6 * (calls + 0.008 * rows * products) + nominal_seconds(rows, matrices, krylov)


@inlined
def nominal_seconds(rows: float, matrices: int, krylov: int) -> float:
    """Roughly what one core takes to assemble and factor, and to iterate."""
    return 1e-6 * (4 * matrices + krylov + rows * (0.1 * matrices + 0.025 * krylov))


class OperatorConditions(Record):
    """`first`, `latest` and `largest` are by system. A checkpoint stores it."""

    # In nominal seconds: the solvers' work, and the cost of the estimates after the first.
    work: float
    spent: float
    last_cost: float
    # The latest in the order of the systems; NaN while there is none.
    shown: Floats

    def __init__(self, systems: list[str]) -> None:
        self._systems, self.shown = systems, np.full(len(systems), np.nan)
        self.first: dict[str, float | None] = {}
        self.latest: dict[str, float] = {}
        self.largest: dict[str, float] = {}

    def later(self) -> dict[str, Any]:
        return {"latest": self.latest, "largest": self.largest, **self.numbers()}

    def resume(self, first: dict[str, float | None], later: dict[str, Any]) -> None:
        Record.__init__(self, first=first, **later)
        self.shown[:] = [self.latest.get(system, np.nan) for system in self._systems]

    @inlined
    def are_due(self, progress: float) -> bool:
        """The start-up's share is given out as `progress` goes from 0 to 1."""
        return self.spent + self.last_cost <= SHARE * (self.work + START_UP_SECONDS * progress)

    @inlined
    def add(self, statistics: Statistics, rows: float) -> None:
        self.work += nominal_seconds(rows, statistics.linear_solves, statistics.krylov_iterations)
        if statistics.has_estimates:
            self._add_estimates(statistics)

    @interpreted
    def _add_estimates(self, statistics: Statistics) -> None:
        self.spent += statistics.estimation_cost if self.last_cost else 0.0
        self.last_cost = statistics.estimation_cost
        for system, estimate in statistics.operator_conditions.items():
            if estimate is not None:
                self.first[system] = self.first.get(system) or estimate
                self.latest[system] = self.shown[self._systems.index(system)] = estimate
                self.largest[system] = max(self.largest.get(system, 0), estimate)
