"""A system's matrix together with the derivatives that it has no room for: its terms' wide ones."""

from petsc4py import PETSc

from surfsnes.compiled import Record, fill, petsc, shell_callback
from surfsnes.solvers.options import Options
from surfsnes.solvers.unknowns import Unknowns

# A shell only multiplies. These ask for its transpose, and these options for its entries.
_TRANSPOSING_KSPS = ("bicg", "cgls", "cgne", "ibcgs", "lsqr")
_TRANSPOSING_SNESES = ("newtontr", "newtontrdc", "vinewtonrsls", "vinewtonssls")
_READING_ENTRIES = ("use_amat", "ksp_diagonal_scale")
_MATOP_MULT = 3


def needs_matrix(options: Options, ksp: PETSc.KSP) -> bool:
    """Whether the user has chosen a solver that cannot work with a shell."""
    return (
        ksp.getType() in _TRANSPOSING_KSPS
        or options.chooses_one_of("snes_type", _TRANSPOSING_SNESES)
        or options.chooses_one_of("pc_type", ("eisenstat",))
        or any(map(options.chooses_any, _READING_ENTRIES))
    )


class WholeOperator(Record):
    """The context of a PETSc shell matrix. The matrix alone preconditions it."""

    unknowns: Unknowns
    matrix: int

    def __init__(self, unknowns: Unknowns, matrix: PETSc.Mat) -> None:
        self.unknowns, self.matrix = unknowns, matrix.handle
        self.shell = unknowns.context.own(PETSc.Mat().create(matrix.comm))
        self.shell.setSizes(matrix.getSizes())
        self.shell.setType("shell")
        petsc.call("MatShellSetContext", self.shell, self)
        petsc.call("MatShellSetOperation", self.shell, _MATOP_MULT, WholeOperator._multiply)
        self.shell.setUp()

    @shell_callback("MatShellGetContext")
    def _multiply(self, shell: int, x: int, y: int) -> None:
        unknowns, state = self.unknowns, self.unknowns.state
        petsc.MatMult(self.matrix, x, y)
        direction = unknowns.direction(x)
        for index in unknowns.needed:
            field = state.unknowns[index]
            fill(direction.result[index], 0.0)
            if direction.includes[index] or not field.is_carried:
                for term in field.equation.terms:
                    term.add_product(field.equation, direction)
        product = petsc.room_of(y, unknowns.size)
        for k, field in enumerate(unknowns.members):
            if not (field.is_carried or field.equation.is_wide()):
                continue
            added, held = direction.result[field.index], state.evaluation.held[field.index]
            factor = 1 / unknowns.unit[k]
            for node in range(unknowns.owned):
                product[unknowns.place(node, k)] += factor * added[node] * (held[node] == 0)
