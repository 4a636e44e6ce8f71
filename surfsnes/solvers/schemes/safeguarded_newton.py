"""The scheme of `auto`: inexact Newton, with moves along the soil's curves and backtracking."""

import math
from time import perf_counter

import numpy as np
from petsc4py import PETSc

from surfsnes.case.settings import Solver
from surfsnes.compiled.kernels import kernel
from surfsnes.discretization.assembly import add_to_diagonal
from surfsnes.parallel import anywhere, total
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.richards import Richards
from surfsnes.solvers.safeguards import Safeguards
from surfsnes.solvers.schemes.linearization import Linearization
from surfsnes.solvers.schemes.newton import Newton
from surfsnes.solvers.system import System

LOOSEST = 1e-2
# A matrix is used again only after it has cut the residual by this factor.
LEAST_GAIN = 20
# A front's residual rises and falls as it passes nodes, so only growth over several is cut back.
MEMORY = 4
FRACTIONS = (1.0, 0.5, 0.2)


class SafeguardedNewton(Newton):
    title = "the automatic scheme"

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._safeguards, self._start = Safeguards(system), system.new_vector()
        grid, options = self.state.model.grid, system.context.options
        self._own_stores = int(np.searchsorted(grid.stores.node, grid.nodes.owned))
        # A front crosses the mesh once; but a limit that the user has set stands.
        is_limited = (
            options.chooses_any("snes_max_it")
            or system.context.settings.max_iterations < Solver().max_iterations
        )
        self._most_extra = (
            0 if is_limited else 2 * round(grid.nodes.global_count ** (1 / grid.mesh.dimension))
        )
        self._saturated, self._has_datum = 0.0, True

    def set_type(self, snes: PETSc.SNES) -> None:
        Linearization.set_type(self, snes)

    def add_terms(self) -> None:
        """A saturated domain with no head held has a singular Jacobian; a shift mends that."""
        super().add_terms()
        if (HEAD, HEAD) in self.blocks:
            flow = self.state.flow
            has_datum = _has_datum(flow) or flow.drains or any(pond.is_wet() for pond in flow.ponds)
            self._has_datum = anywhere(self.state.model.comm, has_datum)
        if not self._has_datum:
            add_to_diagonal(self.blocks[HEAD, HEAD], 1e-12, self.state.flow.conductance)

    def needs_matrix(self) -> bool:
        """Not if the last one should do to finish: it gains about as much again as it just did."""
        if len(self.history) < 2 or self._is_matrix_free:
            return True
        gain = self.history[-1] / (self.history[-2] + 1e-300)
        return gain * max(self.convergence.excess, LEAST_GAIN) >= 1

    def linear_tolerance(self) -> float:
        """Eisenstat and Walker's (1996) second choice, and no tighter than convergence needs."""
        sufficient = 0.2 / max(1, self.convergence.excess)
        forcing = LOOSEST
        if self.system.is_linear and self._operator is self.system.matrix.petsc:
            forcing, sufficient = 0.0, 0.05 * sufficient
        elif len(self.history) > 1:
            forcing = (self.history[-1] / (self.history[-2] + 1e-300)) ** 2
        return min(max(forcing, sufficient, 1e-12), LOOSEST)

    def advance(self, snes: PETSc.SNES, x: PETSc.Vec, correction: PETSc.Vec) -> float:
        if self.system.is_linear and len(self.history) < MEMORY:
            x.axpy(-1.0, correction)
            self._keep_within_bounds(x)
            return self.evaluate(snes, x)
        # A cycle comes back to its own largest residual, and must not pass by rounding.
        bound = 0.999 * max(self.history[-MEMORY:]) if len(self.history) >= MEMORY else math.inf
        x.copy(self._start)
        for fraction in FRACTIONS:
            started = perf_counter()
            if fraction < 1 or self.has_trial_points:
                self.system.evaluate(self._start)
            self._safeguards.move(correction.array_r, -fraction, x.array, has_datum=self._has_datum)
            self._keep_within_bounds(x)
            self.system.context.seconds["assembly"] += perf_counter() - started
            if (norm := self.evaluate(snes, x)) < bound:
                break
        if len(self.history) >= MEMORY and HEAD in self.system.fields:
            self._allow_for_filling()
        return norm

    def _keep_within_bounds(self, x: PETSc.Vec) -> None:
        """Only at first: a solution that does pass a bound must still be reached."""
        if len(self.history) <= MEMORY and self.system.context.leeway.share:
            self._safeguards.keep_within_bounds(x.array)

    def _allow_for_filling(self) -> None:
        """Pressure passes one more node of nearly saturated soil in each iteration, however short
        the step. Such an iteration is progress, and does not count against the limit."""
        model, convergence = self.state.model, self.convergence
        water, own = self.state.water, slice(self._own_stores)
        # Where n < 2, the saturation rounds to 1 before the pressure arrives, so both count.
        filled = np.count_nonzero(water.saturation[own] >= 1)
        pressed = np.count_nonzero(water.scaled_head[own] > 1e-9 * model.scales[HEAD])
        count = total(model.comm, float(filled + pressed))
        if len(self.history) > MEMORY and count > self._saturated:
            convergence.extra_iterations = min(convergence.extra_iterations + 1, self._most_extra)
        self._saturated = count


@kernel
def _has_datum(flow: Richards) -> bool:
    for saturation in flow.water.saturation:
        if saturation < 1:
            return True
    held = 0
    for node in flow.forcing.limits.node:
        held += flow.terms.held[HEAD, node]
    return held > 0
