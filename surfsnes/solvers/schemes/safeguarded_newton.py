"""The scheme of `auto`: inexact Newton, with each field's own moves, and backtracking."""

import math

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Floats
from surfsnes.case.settings import Solver
from surfsnes.compiled import copy, highest, inlined, kernel, petsc, shell_callback
from surfsnes.solvers.schemes.linearization import MEMORY, PROBING, Linearization
from surfsnes.solvers.schemes.newton import Newton
from surfsnes.solvers.system import System

LOOSEST = 1e-2
# A matrix is used again only after it has cut the residual by this factor.
LEAST_GAIN = 20
# After an iteration that has cut it to this share, the new matrix is much like the last.
SIMILAR = 0.1
FRACTIONS = (1.0, 0.5, 0.2)


class SafeguardedNewton(Newton):
    title = "the automatic scheme"
    regularizes = True
    # The vector's values before a move.
    start: Floats
    progress: float
    most_extra: int

    def __init__(self, system: System) -> None:
        super().__init__(system)
        grid, context, self.start = self.state.model.grid, system.context, np.zeros(system.size)
        # Ahead of a plume, which is most of a large mesh, those slopes would multiply nothing.
        if grid.mesh.dimension == 3 and not any(map(context.options.chooses_any, PROBING)):
            for field in system.members:
                field.overlook_traces()
        # A front crosses the mesh once; but a limit that the user has set stands.
        is_limited = context.settings.max_iterations < Solver().max_iterations
        if not (is_limited or context.options.chooses_any("snes_max_it")):
            self.most_extra = 2 * round(grid.nodes.global_count ** (1 / grid.mesh.dimension))

    def set_type(self, snes: PETSc.SNES) -> None:
        """A shell saves a trip through Python in each solve, but `-snes_view` shows less of it."""
        if self.system.context.options.chooses_any("snes"):
            Linearization.set_type(self, snes)
            return
        snes.setType("shell")
        self.correction = self.system.new_vector().handle
        petsc.call("SNESShellSetContext", snes, self)
        petsc.call("SNESShellSetSolve", snes, SafeguardedNewton._solve)

    @shell_callback("SNESShellGetContext")
    def _solve(self, snes: int, x: int) -> None:
        self.iterate(snes, x)

    @inlined
    def _gain(self) -> float:
        return self.history[0] / (self.history[1] + 1e-300)

    @kernel
    def needs_matrix(self) -> bool:
        """Not if the last one should do to finish: it gains about as much again as it just did."""
        self.system.linear.is_similar = False
        if self.iteration == 0 or self.is_matrix_free:
            return True
        self.system.linear.is_similar = self._gain() < SIMILAR
        return self._gain() * highest(self.convergence.norms.excess, LEAST_GAIN) >= 1

    @kernel
    def linear_tolerance(self) -> float:
        """Eisenstat and Walker's (1996) second choice, and no tighter than convergence needs."""
        forcing, sufficient = LOOSEST, 0.2 / highest(self.convergence.norms.excess, 1.0)
        if self.system.is_linear and self.operator == self.system.matrix_handle:
            forcing, sufficient = 0.0, 0.05 * sufficient
        elif self.iteration:
            forcing = self._gain() * self._gain()
        return min(max(max(forcing, sufficient), 1e-12), LOOSEST)

    @kernel
    def advance(self, x: int) -> float:
        """A front's residual rises and falls as it passes nodes, so only growth over several
        iterations is cut back. A cycle's return to its own largest must not pass by rounding."""
        system, is_late = self.system, self.iteration + 1 >= MEMORY
        bound, norm = 0.999 * highest(self.history, 0.0) if is_late else math.inf, math.inf
        is_plain = system.is_linear and not is_late
        copy(petsc.values_of(x, system.size), self.start)
        for fraction in FRACTIONS:
            if fraction < 1 or self.has_trial_points:
                copy(self.start, petsc.room_of(x, system.size))
                system.evaluate(x)
            self._move(x, fraction, is_plain)
            norm = self.evaluate(x)
            if norm < bound or is_plain:
                break
        if is_late:
            self._allow_for_progress()
        return norm

    @inlined
    def _move(self, x: int, fraction: float, is_plain: bool) -> None:
        system, direction = self.system, self.system.direction(self.correction)
        # An iterate that may be left unfinished must be one that a solution could be. But only at
        # first: a solution that does pass a bound must still be reached.
        is_bounded = self.iteration < MEMORY and system.context.leeway > 0
        for k in range(len(system.members) - 1, -1, -1):
            field = system.members[k]
            values, moved = field.values, direction.result[field.index]
            for node in range(system.owned if is_plain else 0):
                moved[node] = values[node] - direction.change[field.index, node]
            if not is_plain:
                field.move(direction, fraction)
            floor, ceiling = field.lower_bound(), field.ceiling
            for node in range(system.owned if is_bounded and floor > -math.inf else 0):
                was_within = (floor <= values[node]) & (values[node] <= ceiling)
                moved[node] = min(max(moved[node], floor), ceiling) if was_within else moved[node]
        system.put(direction.result, x)

    @inlined
    def _allow_for_progress(self) -> None:
        """An iteration that gains in a field's own terms does not count against the limit."""
        convergence, count = self.convergence, 0.0
        for field in self.system.members:
            count += field.progress()
        if self.iteration >= MEMORY and count > self.progress:
            convergence.extra_iterations = min(convergence.extra_iterations + 1, self.most_extra)
        self.progress = count
