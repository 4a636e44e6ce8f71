"""What the solvers of one run share."""

import math
from collections.abc import Callable

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.compiled.records import Record
from surfsnes.physics.state import State
from surfsnes.solvers.options import Options
from surfsnes.solvers.statistics import Statistics


class Leeway(Record):
    """What `auto` may leave unsolved, because the next stage makes it up."""

    # The residual's size, as a share of all that flows. At 0, the stage is solved to the end.
    share: float
    # By field, the net amount, which would show in the balance.
    closure: Floats
    # The bounds that an unfinished iterate is kept within.
    floors: Floats
    ceilings: Floats

    def __init__(self, fields: int) -> None:
        self.share, self.closure = 0.0, np.full(fields, np.inf)
        self.floors, self.ceilings = np.full(fields, -np.inf), np.full(fields, np.inf)


class Context:
    def __init__(self, state: State, should_stop: Callable[[], bool]) -> None:
        self.state, self.model, self.should_stop = state, state.model, should_stop
        self.settings = self.model.case.solver
        self.options = Options(self.settings.petsc)
        self.own = self.model.grid.nodes.plex.own
        self.seconds = {"assembly": 0.0, "linear_solve": 0.0}
        # The size of each field, which the tolerances are relative to.
        self.scales = self.model.scales.copy()
        self.leeway = Leeway(len(self.scales))
        # Of the present attempt at a step.
        self.statistics = Statistics()
        self.estimates_condition = False
        # Newton's method gives up after so many iterations in a row without gain.
        self.patience = math.inf
