"""What the solvers of one run share."""

from collections.abc import Callable

from surfsnes.physics.state import State
from surfsnes.solvers.options import Options
from surfsnes.solvers.statistics import Statistics


class Context:
    def __init__(self, state: State, should_stop: Callable[[], bool]) -> None:
        self.state, self.model, self.should_stop = state, state.model, should_stop
        self.settings = self.model.case.solver
        self.options = Options(self.settings.petsc)
        self.own = self.model.grid.nodes.plex.own
        self.seconds = {"assembly": 0.0, "linear_solve": 0.0}
        # The size of each field, which the tolerances are relative to.
        self.scales = self.model.scales.copy()
        # Of the present attempt at a step.
        self.statistics = Statistics()
        self.estimates_condition = False
