"""The record of the solvers' work on one attempt at a step."""

import math

import numpy as np

from surfsnes.arrays import Floats, Vectors
from surfsnes.compiled import Record, fill, inlined, interpreted

# How a failure's text ends if more iterations might have done.
STILL_CONTRACTING = ", though the increments still fall"
# An iteration's row: its scheme and system as places in `words`, the work of its linear solves, and
# for each field the L² norms over √|Ω| of the increment and of the residual per volume, or NaN.
SCHEME, SYSTEM, KRYLOV, CONDITION, NORMS = range(5)


class Statistics(Record):
    rows: Vectors
    iterations: int
    linear_solves: int
    krylov_iterations: int
    # For each system, the KSP's largest σmax/σmin, or 0.
    conditions: Floats
    # Whether `operator_conditions` has, by system, an estimate of its first matrix's.
    has_estimates: bool
    estimation_cost: float
    fell_back: bool
    # Far from a solution, a term's wide derivative can defeat GMRES. A named scheme, which has no
    # fallback, then goes without it for the rest of the step.
    matrix_only: bool
    has_failed: bool
    interrupted: bool
    # Of the linear solves since the last iteration was recorded.
    krylov_since: int
    condition_since: float

    def __init__(self, fields: int, systems: list[str]) -> None:
        self.rows, self.conditions = np.zeros((64, NORMS + 2 * fields)), np.zeros(len(systems))
        self.systems, self.words = systems, list(systems)
        self.operator_conditions: dict[str, float | None] = {}

    def word(self, text: str) -> int:
        if text not in self.words:
            self.words.append(text)
        return self.words.index(text)

    @property
    def failure(self) -> str | None:
        return self._failure if self.has_failed else None

    def fail(self, reason: str) -> None:
        self.has_failed, self._failure = True, reason

    @inlined
    def clear(self) -> None:
        self.iterations = self.linear_solves = self.krylov_iterations = self.krylov_since = 0
        self.fell_back = self.matrix_only = self.has_failed = self.interrupted = False
        self.condition_since = 0.0
        fill(self.conditions, 0.0)
        if self.has_estimates:
            self._forget_estimates()

    @interpreted
    def _forget_estimates(self) -> None:
        self.operator_conditions, self.has_estimates, self.estimation_cost = {}, False, 0.0

    @inlined
    def add_linear_solve(self, system: int, iterations: int, condition: float) -> None:
        self.linear_solves += 1
        self.krylov_iterations += iterations
        self.krylov_since += iterations
        self.conditions[system] = max(self.conditions[system], condition)
        self.condition_since = max(self.condition_since, condition)

    @inlined
    def add_iteration(self, scheme: int, system: int) -> Floats:
        """Returns the room for its norms."""
        if self.iterations == len(self.rows):
            self._grow()
        row = self.rows[self.iterations]
        fill(row, math.nan)
        row[SCHEME], row[SYSTEM], row[KRYLOV] = scheme, system, self.krylov_since
        row[CONDITION] = self.condition_since if self.condition_since else math.nan
        self.iterations, self.krylov_since, self.condition_since = self.iterations + 1, 0, 0.0
        return row[NORMS:]

    @interpreted
    def _grow(self) -> None:
        self.rows = np.vstack([self.rows, self.rows])

    def is_contracting(self, count: int) -> bool:
        """Whether the largest increment fell from each tenth of the last iterations to the next.

        The first two tenths are passed over. Fewer would often fall by chance.
        """
        span = count // 10
        if not span or self.iterations < 8 * span:
            return False
        increments = self.rows[self.iterations - 8 * span : self.iterations, NORMS::2]
        peaks = np.fmax.reduce(increments.reshape(8, -1), axis=1)
        return bool((peaks[1:] < 0.99 * peaks[:-1]).all())
