"""What the solvers of one run share: the current iterate, and the record of their work."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from surfsnes.physics.model import Model, State
from surfsnes.solvers.options import Options


class Iteration(NamedTuple):
    scheme: str
    system: str
    # By field: L² norms over √|Ω| of the increment, and of the residual per volume after it.
    increments: dict[int, float]
    residuals: dict[int, float]
    krylov_iterations: int
    condition: float | None


@dataclass
class Effort:
    """The work spent on one attempt at a step."""

    iterations: list[Iteration] = field(default_factory=list)
    linear_solves: int = 0
    krylov_iterations: int = 0
    # By system, the KSP's largest σmax/σmin.
    conditions: dict[str, float] = field(default_factory=dict)
    fell_back: bool = False
    failure: str | None = None
    interrupted: bool = False


class Workspace:
    state: State

    def __init__(self, model: Model, should_stop: Callable[[], bool]) -> None:
        self.model = model
        self.should_stop = should_stop
        self.options = Options(model.case.solver.petsc)
        self.effort = Effort()
        self.seconds = {"assembly": 0.0, "linear_solve": 0.0}
        # By system, the condition number of its first matrix.
        self.operator_conditions: dict[str, float | None] = {}
        # The linear solves since the last recorded iteration: their counts and conditions.
        self.unrecorded: list[tuple[int, float | None]] = []
        self._owned: list[Any] = []

    def own(self, petsc_object: Any) -> Any:
        """Destroy this with the workspace: left to the collector, ranks would do so out of step."""
        self._owned.append(petsc_object)
        return petsc_object

    def destroy(self) -> None:
        while self._owned:
            self._owned.pop().destroy()
        self.options.restore()
