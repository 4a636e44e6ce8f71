"""The 2-norm condition number of an unpreconditioned matrix, by power iteration on AᵀA."""

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Array
from surfsnes.solvers import presets
from surfsnes.solvers.workspace import Workspace

PREFIX = "condition_"
Operator = Callable[[PETSc.Vec, PETSc.Vec], object]


def operator_condition(
    work: Workspace, matrix: PETSc.Mat, free: Array, seeds: Array
) -> float | None:
    """For the rows and columns marked `free`. `seeds` name the rows whatever the partition."""
    comm = work.model.comm
    rows = np.flatnonzero(free) + matrix.getOwnershipRange()[0]
    kept = PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=comm)
    part = matrix.createSubMatrix(kept, kept)
    transposed = part.transpose(PETSc.Mat())
    start = part.createVecRight()
    start.array[:] = 0.2 + np.sin(np.sqrt(1.0 + seeds[free]) * 1e4)
    estimate = math.nan
    grid = work.model.grid
    ladder = presets.ladder(grid.mesh.dimension, grid.nodes.global_count, comm.size, coupled=False)
    # Dozens of solves follow, which in two dimensions repay a factorisation.
    names = sorted(ladder, key=lambda name: name != "direct" or grid.mesh.dimension == 3)
    for name in names if part.getSize()[0] else ():
        work.options.preset(PREFIX, ladder[name])
        solvers = [_solver(operator) for operator in (part, transposed)]
        inverse_norm = _norm(*(_inverse(solver) for solver in solvers), start=start)
        for solver in solvers:
            solver.destroy()
        work.options.withdraw(PREFIX, ladder[name])
        if math.isfinite(inverse_norm):
            estimate = inverse_norm * _norm(part.mult, transposed.mult, start=start, least=60)
            break
    for petsc_object in (start, transposed, part, kept):
        petsc_object.destroy()
    return estimate if math.isfinite(estimate) else None


def _solver(matrix: PETSc.Mat) -> PETSc.KSP:
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(PREFIX)
    ksp.setOperators(matrix)
    ksp.setTolerances(rtol=1e-5, atol=1e-300, max_it=300)
    ksp.setFromOptions()
    return ksp


def _inverse(ksp: PETSc.KSP) -> Operator:
    def apply(right: PETSc.Vec, solution: PETSc.Vec) -> None:
        ksp.solve(right, solution)
        if ksp.getConvergedReason() < 0:
            solution.array[:] = math.nan

    return apply


def _norm(apply: Operator, transposed: Operator, *, start: PETSc.Vec, least: int = 12) -> float:
    vector, image = start.copy(), start.duplicate()
    vector.normalize()
    norm = 0.0
    for iteration in range(300):
        apply(vector, image)
        if not math.isfinite(size := image.norm()) or size == 0:
            norm = math.nan
            break
        image.scale(1 / size)
        transposed(image, vector)
        before, norm = norm, vector.norm()
        if not math.isfinite(norm) or (iteration >= least and norm < before * (1 + 3e-4)):
            break
        vector.scale(1 / norm)
    vector.destroy()
    image.destroy()
    return norm
