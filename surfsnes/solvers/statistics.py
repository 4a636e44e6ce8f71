"""The record of the solvers' work on one attempt at a step."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

# How a failure's text ends if more iterations might have done.
STILL_CONTRACTING = ", though the increments still fall"


class Iteration(NamedTuple):
    scheme: str
    system: str
    fields: tuple[int, ...]
    # For each of them, L² norms over √|Ω| of the increment and of the residual per volume after it.
    norms: list[list[float]]
    krylov_iterations: int
    condition: float | None


@dataclass(slots=True)
class Statistics:
    iterations: list[Iteration] = field(default_factory=list)
    linear_solves: int = 0
    krylov_iterations: int = 0
    # By system, the KSP's largest σmax/σmin.
    conditions: dict[str, float] = field(default_factory=dict)
    # By system, the estimate of its first matrix's condition number, if one was asked for.
    operator_conditions: dict[str, float | None] = field(default_factory=dict)
    estimation_cost: float = 0.0
    fell_back: bool = False
    # Far from a solution, the limiter's derivative can defeat GMRES. A named scheme, which has no
    # fallback, then goes without it for the rest of the step.
    matrix_only: bool = False
    failure: str | None = None
    interrupted: bool = False
    # Of the linear solves since the last iteration was recorded.
    _krylov_since: int = 0
    _condition_since: float = 0.0

    def is_contracting(self, count: int) -> bool:
        """Whether the largest increment fell from each tenth of the last iterations to the next.

        The first two tenths are passed over. Fewer would often fall by chance.
        """
        span = count // 10
        sizes = [max(size for size, _ in made.norms) for made in self.iterations[-8 * span :]]
        if not span or len(sizes) < 8 * span:
            return False
        peaks = [max(sizes[first : first + span]) for first in range(0, len(sizes), span)]
        return all(later < 0.99 * earlier for earlier, later in pairwise(peaks))

    def add_linear_solve(self, system: str, iterations: int, condition: float | None) -> None:
        self.linear_solves += 1
        self.krylov_iterations += iterations
        self._krylov_since += iterations
        if condition is not None:
            self.conditions[system] = max(self.conditions.get(system, 0), condition)
            self._condition_since = max(self._condition_since, condition)

    def add_iteration(
        self, scheme: str, system: str, fields: tuple[int, ...], norms: list[list[float]]
    ) -> None:
        made = Iteration(
            scheme, system, fields, norms, self._krylov_since, self._condition_since or None
        )
        self.iterations.append(made)
        self._krylov_since, self._condition_since = 0, 0.0
