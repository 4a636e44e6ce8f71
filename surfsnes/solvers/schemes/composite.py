"""SNES objects that only call on others: the parts of a splitting, and Anderson's inner step."""

from collections.abc import Sequence

from petsc4py import PETSc

from surfsnes.solvers.convergence import Convergence, Reason
from surfsnes.solvers.nonlinear import NonlinearSolver
from surfsnes.solvers.schemes.linearization import OF_LINEARIZATION
from surfsnes.solvers.unknowns import Unknowns

# The solvers below have inherited these.
PASSED_ON = dict.fromkeys(OF_LINEARIZATION, "no solver of this scheme uses it")


class FieldSolve:
    """Solves for the inner solver's fields, with the outer one's others frozen."""

    def __init__(self, snes: PETSc.SNES, outer: Unknowns, inner: NonlinearSolver) -> None:
        self._outer, self._inner, self._f = outer, inner, outer.new_vector()
        snes.setType("python")
        snes.setPythonContext(self)
        outer.give_residual_to(snes, self._f)
        give_empty_jacobian(snes, outer)

    def solve(self, snes: PETSc.SNES, _: PETSc.Vec | None, x: PETSc.Vec) -> None:
        self._outer.load(x.handle)
        solved = self._inner.solve()
        self._outer.store(x.handle)
        snes.setIterationNumber(1)
        if solved:
            # The SNES above takes its residual from here.
            snes.computeFunction(x, snes.getFunction()[0])
        snes.setConvergedReason(Reason.CONVERGED_ITS if solved else Reason.DIVERGED_INNER)

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        viewer.pushASCIITab()
        self._inner.snes.view(viewer)
        viewer.popASCIITab()


def sweep(
    parts: Sequence[NonlinearSolver], scheme: str, prefix: str, *, counts: bool, single: bool
) -> NonlinearSolver:
    """PETSc's multiplicative composite SNES: one iteration calls on each part in turn."""
    context = parts[0].context
    unknowns = Unknowns(context, tuple(field for part in parts for field in part.unknowns.fields))
    solver = NonlinearSolver(
        unknowns, Convergence(unknowns, scheme, counts=counts, single=single), prefix
    )
    preset = {
        "snes_composite_type": "multiplicative",
        "snes_composite_sneses": ",".join(["python"] * len(parts)),
    }
    fixed = dict.fromkeys(preset, "solver.coupling decides how the equations are split")
    solver.snes.setType("composite")
    give_empty_jacobian(solver.snes, unknowns)
    with context.options.ignoring(prefix, fixed):
        context.options.preset(prefix, preset)
        solver.read_options(PASSED_ON)
        context.options.withdraw(prefix, preset)
    if solver.snes.getType() != "composite":
        raise solver.refuse_type(
            "a splitting is a composite SNES; use solver.coupling = monolithic, "
            "or -flow_snes_type and -transport_snes_type for its parts"
        )
    for index, part in enumerate(parts):
        FieldSolve(solver.snes.getCompositeSNES(index), unknowns, part)
    return solver


def give_empty_jacobian(snes: PETSc.SNES, unknowns: Unknowns) -> None:
    """Such a SNES has no matrix, but PETSc would allocate one."""
    nodes, width = unknowns.nodes, len(unknowns.fields)
    size = width * nodes.owned, width * nodes.global_count
    empty = PETSc.Mat().createAIJ((size, size), nnz=0, comm=nodes.comm)
    empty.assemble()
    snes.setJacobian(lambda *_: None, unknowns.context.own(empty))
