"""‖M‖ ‖M⁻¹‖ of one matrix, in the case's units and without the unknowns that are held."""

import math
from functools import partial

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Array
from surfsnes.parallel import largest, smallest
from surfsnes.solvers import presets
from surfsnes.solvers.condition.norm import Accuracy, Operator, two_norm
from surfsnes.solvers.condition.schedule import estimation_seconds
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
        free = unknowns.state.evaluation.held[list(unknowns.fields), : unknowns.nodes.owned].T == 0
        self._linear.follow_next_solve(lambda: self._record(free))

    def _record(self, free: Array) -> None:
        self._matrices, self._products, self._krylov = 1, 0, 0
        self._scratch: list[PETSc.Vec] = []
        estimate = self._estimate(free)
        for vector in self._scratch:
            vector.destroy()
        statistics, name = self._unknowns.context.statistics, self._unknowns.name
        statistics.operator_conditions[name] = max(estimate, 1) if 0 < estimate < math.inf else None
        self.is_waiting, self._rung = math.isnan(estimate), self._linear.rung
        work = self._matrices, self._krylov, self._products
        statistics.estimation_cost += estimation_seconds(self._rows, *work)
        statistics.has_estimates = True

    def _estimate(self, free: Array) -> float:
        unit = self._unknowns.unit
        self._left, self._scaled, *self._work = (self._vector() for _ in range(5))
        self._right = self._left if (unit == 1).all() else self._vector()
        # These take the held unknowns out, and the fields back to the case's units.
        self._left.array[:] = (free * unit).ravel()
        self._right.array[:] = (free / unit).ravel()
        if not self._start(free, of_inverse=True):
            return math.nan
        ksp = self._solver()
        inverse_norm = self._norm(
            *map(partial(self._counted, ksp), (ksp.solve, ksp.solveTranspose))
        )
        ksp.destroy()
        if not inverse_norm > 0:
            return math.nan
        self._start(free, of_inverse=False)
        return inverse_norm * self._norm(self._matrix.mult, self._matrix.multTranspose)

    def _vector(self) -> PETSc.Vec:
        self._scratch.append(self._matrix.createVecRight())
        return self._scratch[-1]

    def _start(self, free: Array, *, of_inverse: bool) -> bool:
        """Guess the singular vector, and say whether any unknown is free.

        The smallest is smooth and the largest rough. Either may sit at one node, so the guess has
        as much again where the diagonal is extreme.
        """
        unknowns, comm = self._unknowns, self._unknowns.nodes.comm
        everywhere, focused, _ = self._work
        self._matrix.getDiagonal(self._scaled)
        diagonal = np.abs(self._scaled.array_r.reshape(free.shape)) + 1e-300
        if of_inverse:
            start = 1.0 * free
            focus = smallest(comm, diagonal.min(initial=np.inf, where=free)) / diagonal
        else:
            fields = np.divide(unknowns.fields, len(unknowns.state.fields))
            start = free * np.sin(
                np.sqrt(1.0 + unknowns.nodes.ids[: len(free), None] + fields) * 1e4
            )
            focus = diagonal / largest(comm, diagonal.max(initial=0, where=free))
        everywhere.array[:] = start.ravel()
        focused.array[:] = (start * np.square(np.square(np.minimum(focus, 1)))).ravel()
        if not everywhere.normalize():
            return False
        focused.normalize()
        everywhere.axpy(1.0, focused)
        return True

    def _norm(self, apply: Operator, transposed: Operator) -> float:
        def scaled(operator: Operator, before: PETSc.Vec, after: PETSc.Vec) -> Operator:
            def product(x: PETSc.Vec, y: PETSc.Vec) -> None:
                self._scaled.pointwiseMult(before, x)
                operator(self._scaled, y)
                y.pointwiseMult(after, y)
                self._products += 1

            return product

        forward = scaled(apply, self._right, self._left)
        return two_norm(
            forward, scaled(transposed, self._left, self._right), self._work, self._accuracy
        )

    def _counted(self, ksp: PETSc.KSP, solve: Operator) -> Operator:
        def apply(right: PETSc.Vec, solution: PETSc.Vec) -> None:
            solve(right, solution)
            self._krylov += ksp.getIterationNumber() + 1
            if ksp.getConvergedReason() < 0:
                solution.array[:] = math.nan

        return apply

    def _solver(self) -> PETSc.KSP:
        linear, context = self._linear, self._unknowns.context
        ksp = PETSc.KSP().create(self._matrix.comm)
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
