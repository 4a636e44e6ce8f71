"""Anderson acceleration of any scheme.

With the scheme's one iteration G as its left preconditioner, PETSc's SNES mixes the x − G(x).
"""

from petsc4py import PETSc

from surfsnes.compiled import kernel
from surfsnes.solvers.convergence import MET, Test
from surfsnes.solvers.nonlinear import NonlinearSolver
from surfsnes.solvers.schemes.composite import PASSED_ON, FieldSolve, give_empty_jacobian
from surfsnes.solvers.unknowns import Unknowns

# The prefix of the scheme that is accelerated.
PLAIN = "plain_"


class _PlainTest(Test):
    """The state is left at the last G(x), whose increment the plain scheme has tested."""

    plain: Test

    @kernel
    def check(self, iteration: int, norm: float) -> int:
        if iteration == 0:
            self.first_norm = norm
        self.met = self.plain.met or self.meets_options(norm)
        return MET if self.met else self.within_limit(iteration + 1)


def accelerated(plain: NonlinearSolver, depth: int) -> NonlinearSolver:
    unknowns = Unknowns(plain.context, plain.unknowns.fields)
    solver = NonlinearSolver(unknowns, _PlainTest(context=plain.context, plain=plain.test), "")
    solver.snes.setType("anderson")
    plain.context.options.preset("", {"snes_anderson_m": depth})
    FieldSolve(solver.snes.getNPC(), unknowns, plain)
    solver.snes.setNPCSide(PETSc.PC.Side.LEFT)
    give_empty_jacobian(solver.snes, unknowns)
    solver.read_options(PASSED_ON)
    if solver.snes.getType() != "anderson":
        raise solver.refuse_type(f"solver.anderson needs its own SNES; use -{PLAIN}snes_type")
    return solver
