"""The custom SNES types. `-snes_view` shows them by these names."""

import itertools
import math
from time import perf_counter
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from surfsnes.physics.safeguards import Safeguards
from surfsnes.solvers.convergence import Convergence, Reason
from surfsnes.solvers.linear import EXACT
from surfsnes.solvers.system import System, Unknowns


class LinearizedIteration:
    """x ← x − M⁻¹ F(x), with whichever M the SNES's Jacobian callback assembles."""

    def __init__(self, system: System, convergence: Convergence) -> None:
        self.system, self.convergence = system, convergence
        self._f, self._correction = system.new_vector(), system.new_vector()

    def solve(self, snes: PETSc.SNES, _: PETSc.Vec | None, x: PETSc.Vec) -> None:
        system, matrix = self.system, self.system.matrix.petsc
        self._norms = [self._evaluate(snes, x)]
        for iteration in itertools.count():
            snes.setIterationNumber(iteration)
            snes.setFunctionNorm(self._norms[-1])
            snes.monitor(iteration, self._norms[-1])
            if reason := snes.callConvergenceTest(iteration, 0.0, 0.0, self._norms[-1]):
                break
            snes.computeJacobian(x, matrix, matrix)
            if not system.linear.solve(self._f, self._correction, system.name, self.tolerance()):
                reason = Reason.DIVERGED_LINEAR_SOLVE
                break
            self._norms.append(self.advance(snes, x))
        snes.setConvergedReason(reason)

    def tolerance(self) -> float:
        """The relative tolerance of the next linear solve."""
        return EXACT

    def advance(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        """Apply the correction, and return the norm of the new residual."""
        x.axpy(-1.0, self._correction)
        return self._evaluate(snes, x)

    def _evaluate(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        snes.computeFunction(x, self._f)
        norm = self._f.norm()
        # PETSc refuses NaN as a norm; the convergence test reports it.
        return norm if math.isfinite(norm) else math.inf


class Picard(LinearizedIteration):
    """The modified Picard iteration."""


class LScheme(LinearizedIteration):
    """The L-scheme."""


class ModifiedLScheme(LinearizedIteration):
    """The modified L-scheme."""


class SafeguardedNewton(LinearizedIteration):
    """Inexact Newton, with moves along the soil's curves and backtracking that breaks cycles."""

    LOOSEST = 1e-2
    # A front's residual rises and falls as it passes nodes, so only growth over several is cut.
    MEMORY = 4

    def __init__(self, system: System, convergence: Convergence, safeguards: Safeguards) -> None:
        super().__init__(system, convergence)
        self._safeguards = safeguards

    def tolerance(self) -> float:
        """Eisenstat and Walker's (1996) second choice, and no tighter than convergence needs."""
        sufficient = 0.2 / max(1, *(norms.excess for norms in self.convergence.norms.values()))
        forcing = self.LOOSEST
        if self.system.is_linear:
            forcing, sufficient = 0.0, 0.05 * sufficient
        elif len(self._norms) > 1:
            forcing = (self._norms[-1] / (self._norms[-2] + 1e-300)) ** 2
        return min(max(forcing, sufficient, 1e-12), self.LOOSEST)

    def advance(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        system = self.system
        start, status = system.linearized_at, system.work.model.flow_equation.status
        for fraction in (1.0, 0.5, 0.2):
            started = perf_counter()
            status[:] = start.status
            pairs = zip(system.parts(self._correction.array_r), system.parts(x.array), strict=True)
            for (field, correction), (_, part) in pairs:
                unit = system.units[field]
                moved = self._safeguards.moved(start, field, -fraction * unit * correction)
                np.divide(moved[: len(part)], unit, out=part)
            system.work.seconds["assembly"] += perf_counter() - started
            norm = self._evaluate(snes, x)
            if math.isfinite(norm) and (
                len(self._norms) < self.MEMORY or norm < max(self._norms[-self.MEMORY :])
            ):
                break
        del system.linearized_at
        return norm


class Solvable(Protocol):
    def solve(self) -> bool: ...


class FieldSolve:
    """One part of a composite: solves for the inner SNES's fields with the others frozen."""

    def __init__(self, outer: Unknowns, inner: Solvable, snes: PETSc.SNES) -> None:
        self._outer, self._inner, self._snes = outer, inner, snes

    def solve(self, snes: PETSc.SNES, _: PETSc.Vec | None, x: PETSc.Vec) -> None:
        self._outer.load(x)
        solved = self._inner.solve()
        self._outer.store(x)
        snes.setIterationNumber(1)
        snes.setConvergedReason(Reason.CONVERGED_ITS if solved else Reason.DIVERGED_INNER)

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        viewer.pushASCIITab()
        self._snes.view(viewer)
        viewer.popASCIITab()
