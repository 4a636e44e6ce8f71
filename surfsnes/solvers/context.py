"""What the solvers of one run share."""

import math
import time
from collections.abc import Callable

import numpy as np

from surfsnes.arrays import Floats
from surfsnes.compiled import Record, clock, inlined, interpreted
from surfsnes.mesh.plex import Owner
from surfsnes.physics.state import State
from surfsnes.solvers import profile
from surfsnes.solvers.options import Options
from surfsnes.solvers.profile import ASSEMBLY
from surfsnes.solvers.statistics import Statistics

# Python is asked this often, in seconds, whether to stop. Only then does it handle a signal.
POLL_INTERVAL = 0.01


class Context(Record):
    state: State
    # Of the present attempt at a step.
    statistics: Statistics
    estimates_condition: bool
    # An extrapolated flow must be iterated on, or its noise would grow from step to step.
    is_flow_predicted: bool
    # What `auto` may leave unsolved, because the next stage makes it up: the residual's size as a
    # share of all that flows, and by field the net amount, which would show in the balance.
    leeway: float
    closure: Floats
    # Newton's method gives up after so many iterations in a row without gain.
    patience: float = math.inf
    assembly_seconds: float
    assembly_began: float
    solve_seconds: float
    next_poll: float
    # Whether PETSc keeps a log, as for -log_view.
    is_logged: bool

    def __init__(self, state: State, systems: list[str], should_stop: Callable[[], bool]) -> None:
        self.state, self.model, self.should_stop = state, state.model, should_stop
        self.settings = self.model.case.solver
        self.is_auto = self.settings.linearization == "auto"
        self.options = Options(self.settings.petsc)
        self._owner, self.is_logged = Owner(), profile.is_logging()
        self.own = self._owner.own
        self.statistics = Statistics(len(state.fields), systems)
        self.closure = np.full(len(state.fields), np.inf)

    def close(self) -> None:
        """Collective."""
        self.options.restore()
        self._owner.destroy()

    @property
    def seconds(self) -> dict[str, float]:
        return {"assembly": self.assembly_seconds, "linear_solve": self.solve_seconds}

    @inlined
    def note(self, part: int, begins: bool) -> None:
        """In that log, one of the events of profile.py begins or ends."""
        if self.is_logged:
            self._note(part, begins)

    @interpreted
    def _note(self, part: int, begins: bool) -> None:
        profile.note(part, begins)

    @inlined
    def begin_assembly(self) -> None:
        self.note(ASSEMBLY, True)
        self.assembly_began = clock()

    @inlined
    def end_assembly(self) -> None:
        self.assembly_seconds += clock() - self.assembly_began
        self.note(ASSEMBLY, False)

    @inlined
    def wants_to_stop(self) -> bool:
        """On this rank."""
        return clock() >= self.next_poll and self._poll()

    @interpreted
    def _poll(self) -> bool:
        if self.should_stop():
            return True
        self.next_poll = time.monotonic() + POLL_INTERVAL
        return False
