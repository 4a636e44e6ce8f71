"""Anderson acceleration of any scheme.

With the scheme's one iteration G as its left preconditioner, PETSc's SNES mixes the x − G(x).
"""

from petsc4py import PETSc

from surfsnes.solvers.convergence import Reason, meets_options, out_of_iterations
from surfsnes.solvers.nonlinear import NonlinearSolver
from surfsnes.solvers.schemes.composite import PASSED_ON, FieldSolve, give_empty_jacobian
from surfsnes.solvers.unknowns import Unknowns

# The prefix of the scheme that is accelerated.
PLAIN = "plain_"


class _PlainTest:
    """The state is left at the last G(x), whose increment the plain scheme has tested."""

    def __init__(self, plain: NonlinearSolver) -> None:
        self._plain, self.met = plain, False

    def __call__(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        if iteration == 0:
            self._first_norm = norms[2]
        self.met = self._plain.test.met or meets_options(snes, norms[2], self._first_norm)
        if self.met:
            return Reason.CONVERGED_SNORM_RELATIVE
        return out_of_iterations(snes, self._plain.context.statistics, iteration + 1)

    def stands(self) -> bool:
        return self.met


def accelerated(plain: NonlinearSolver, depth: int) -> NonlinearSolver:
    unknowns = Unknowns(plain.context, plain.unknowns.fields)
    solver = NonlinearSolver(unknowns, _PlainTest(plain), "")
    solver.snes.setType("anderson")
    plain.context.options.preset("", {"snes_anderson_m": depth})
    FieldSolve(solver.snes.getNPC(), unknowns, plain)
    solver.snes.setNPCSide(PETSc.PC.Side.LEFT)
    give_empty_jacobian(solver.snes, unknowns)
    solver.read_options(PASSED_ON)
    if solver.snes.getType() != "anderson":
        raise solver.refuse_type(f"solver.anderson needs its own SNES; use -{PLAIN}snes_type")
    return solver
