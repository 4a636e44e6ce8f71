"""‖M‖ ‖M⁻¹‖ of one matrix, in the case's units and without the unknowns that are held."""

import math

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Array, Floats
from surfsnes.parallel import largest, smallest
from surfsnes.solvers import presets
from surfsnes.solvers.condition.norm import Accuracy, Operator, two_norm
from surfsnes.solvers.condition.schedule import nominal_seconds
from surfsnes.solvers.linear import LinearSolver
from surfsnes.solvers.unknowns import Unknowns

PREFIX = "condition_"
CLOSE, ROUGH = Accuracy(1e-3, 4), Accuracy(5e-2, 2)
# Beyond so many unknowns the rough estimate serves, unless the case asks for the operator.
CLOSE_UP_TO = {"auto": 20_000, "named": 100_000}
# For one of its linear solves. A rough estimate would rather wait for a better moment.
PATIENCE = {CLOSE: 1000, ROUGH: 8}
TOLERANCE = {CLOSE: 1e-5, ROUGH: 5e-2}


class ConditionEstimator:
    """Its solves borrow the preconditioner that the linear solver has just set up."""

    def __init__(self, unknowns: Unknowns, linear: LinearSolver) -> None:
        self._unknowns, self._linear, self._matrix = unknowns, linear, linear.matrix
        settings, self._rows = unknowns.context.settings, linear.matrix.getSize()[0]
        limit = CLOSE_UP_TO["auto" if settings.linearization == "auto" else "named"]
        self._accuracy = CLOSE if settings.condition == "operator" or self._rows <= limit else ROUGH
        # Whether the last estimate failed, and with which preconditioner. The next one is tried.
        self.is_waiting, self._rung = False, linear.rung

    def estimate_after_solve(self) -> None:
        """If one is due. The matrix is new, and the state is the one that it was made from."""
        unknowns, context = self._unknowns, self._unknowns.context
        is_due = (
            context.estimates_condition
            and unknowns.name not in context.statistics.operator_conditions
        )
        if not (is_due or (self.is_waiting and self._linear.rung != self._rung)):
            return
        free = unknowns.state.terms.held[list(unknowns.fields), : unknowns.nodes.owned].T == 0
        self._linear.after_solve = lambda: self._record(free)

    def _record(self, free: Array) -> None:
        self._matrices, self._products, self._krylov = 1, 0, 0
        self._scratch: list[PETSc.Object] = []
        estimate = self._estimate(free)
        for petsc_object in self._scratch:
            petsc_object.destroy()
        statistics, name = self._unknowns.context.statistics, self._unknowns.name
        statistics.operator_conditions[name] = max(estimate, 1) if 0 < estimate < math.inf else None
        self.is_waiting, self._rung = math.isnan(estimate), self._linear.rung
        statistics.estimation_cost += nominal_seconds(
            self._rows, matrices=self._matrices, krylov=self._krylov, products=self._products
        )

    def _estimate(self, free: Array) -> float:
        unknowns, matrix, comm = self._unknowns, self._matrix, self._unknowns.nodes.comm
        self._left, self._right, self._scaled, *self._work = (self._vector() for _ in range(6))
        # These take the held unknowns out, and the fields back to the case's units.
        self._left.array[:] = (free * unknowns.layout.unit).ravel()
        self._right.array[:] = (free / unknowns.layout.unit).ravel()
        matrix.getDiagonal(self._scaled)
        diagonal = np.abs(self._scaled.array_r.reshape(free.shape)) + 1e-300
        # The smallest singular vector is smooth and the largest rough; either may sit at one node.
        least = smallest(comm, diagonal.min(initial=np.inf, where=free))
        inverse_norm = self._norm(*self._inverses(), 1.0 * free, least / diagonal)
        if not inverse_norm > 0:
            return math.nan
        ids = unknowns.nodes.ids[: len(free), None] + np.divide(
            unknowns.fields, len(unknowns.units)
        )
        rough = free * np.sin(np.sqrt(1.0 + ids) * 1e4)
        greatest = largest(comm, diagonal.max(initial=0, where=free))
        return inverse_norm * self._norm(
            matrix.mult, matrix.multTranspose, rough, diagonal / greatest
        )

    def _vector(self) -> PETSc.Vec:
        self._scratch.append(self._matrix.createVecRight())
        return self._scratch[-1]

    def _norm(self, apply: Operator, transposed: Operator, start: Floats, focus: Floats) -> float:
        """From `start`, with as much again where `focus` is near 1."""

        def scaled(operator: Operator, before: PETSc.Vec, after: PETSc.Vec) -> Operator:
            def product(x: PETSc.Vec, y: PETSc.Vec) -> None:
                self._scaled.pointwiseMult(before, x)
                operator(self._scaled, y)
                y.pointwiseMult(after, y)
                self._products += 1

            return product

        everywhere, focused, _ = self._work
        everywhere.array[:] = start.ravel()
        focused.array[:] = (start * np.square(np.square(np.minimum(focus, 1)))).ravel()
        if not everywhere.normalize():
            return math.nan
        focused.normalize()
        everywhere.axpy(1.0, focused)
        forward = scaled(apply, self._right, self._left)
        return two_norm(
            forward, scaled(transposed, self._left, self._right), self._work, self._accuracy
        )

    def _inverses(self) -> tuple[Operator, Operator]:
        ksp = self._solver()

        def counted(solve: Operator) -> Operator:
            def apply(right: PETSc.Vec, solution: PETSc.Vec) -> None:
                solve(right, solution)
                self._krylov += ksp.getIterationNumber() + 1
                if ksp.getConvergedReason() < 0:
                    solution.array[:] = math.nan

            return apply

        return counted(ksp.solve), counted(ksp.solveTranspose)

    def _solver(self) -> PETSc.KSP:
        linear, context = self._linear, self._unknowns.context
        ksp = PETSc.KSP().create(self._matrix.comm)
        self._scratch.append(ksp)
        ksp.setOperators(self._matrix)
        ksp.setType("preonly" if linear.is_exact else "gmres")
        ksp.setTolerances(
            rtol=TOLERANCE[self._accuracy], atol=1e-300, max_it=PATIENCE[self._accuracy]
        )
        dimension, nodes = context.model.grid.mesh.dimension, self._unknowns.nodes
        is_direct = linear.rung.startswith("direct") and linear.transposes
        fits = dimension < 3 and nodes.global_count <= presets.DIRECT_LAST[dimension]
        if self._accuracy == CLOSE and fits and not is_direct:
            # In a plane, a factorisation is cheaper than many solves of so smooth a load.
            preset = presets.direct(dimension, nodes.comm.size) | {"ksp_type": "preonly"}
            ksp.setOptionsPrefix(PREFIX)
            context.options.preset(PREFIX, preset)
            ksp.setFromOptions()
            self._matrices += 30
        else:
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(
                _Borrowed(linear.ksp.getPC(), transposes=linear.transposes)
            )
        return ksp


class _Borrowed:
    """Another solver's preconditioner. Where it has no transpose, it stands for that too."""

    def __init__(self, preconditioner: PETSc.PC, *, transposes: bool) -> None:
        self._forward = preconditioner.apply
        self._backward = preconditioner.applyTranspose if transposes else preconditioner.apply

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._forward(x, y)

    def applyTranspose(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._backward(x, y)
