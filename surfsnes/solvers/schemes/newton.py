"""Newton's method, on PETSc's own SNES and without a line search. M is the exact Jacobian:

    ⎡ ∂F_ψ/∂ψ   ∂F_ψ/∂c ⎤ ⎡ δψ ⎤       ⎡ F_ψ ⎤
    ⎣ ∂F_c/∂ψ   ∂F_c/∂c ⎦ ⎣ δc ⎦  =  − ⎣ F_c ⎦

The head, a surfactant and a viscous solute act on θ, K and u, and through those on every equation.
"""

from collections.abc import Sequence

from petsc4py import PETSc

from surfsnes.compiled import fill, kernel
from surfsnes.discretization.assembly import Block
from surfsnes.physics.equation import Derivative
from surfsnes.physics.state import State
from surfsnes.solvers.schemes.linearization import Linearization
from surfsnes.solvers.system import System


class Newton(Linearization):
    name, title = "newton", "Newton's method"
    is_exact = True
    # The system's, and before them any that they build on. Those go into spare blocks.
    derivatives: Sequence[Derivative]
    spare: Sequence[Block]
    regularizes: bool

    def __init__(self, system: System) -> None:
        super().__init__(system)
        derivatives, spare, flow = [], [], self.state.flow
        for field in system.members:
            column = [d for d in system.derivatives if d.column == field.index]
            if field.acts_on_flow:
                if column[0].equation is not flow:
                    spare.append(Block(self.state.unknowns[flow.field].pattern))
                    column.insert(0, Derivative(equation=flow, column=field.index, block=spare[-1]))
                for derivative in column[1:]:
                    derivative.of_flow = None if self.state.lagged else column[0].block
            derivatives += column
        self.derivatives, self.spare = derivatives, spare

    @classmethod
    def block_pairs(cls, state: State, fields: tuple[int, ...]) -> list[tuple[int, int]]:
        return [
            (row, column)
            for row in fields
            for column in fields
            if state.unknowns[column].acts_on_flow
            or column in (row, *state.unknowns[row].equation.reactants)
        ]

    @kernel
    def add_slopes(self) -> None:
        for block in self.spare:
            fill(block.values, 0.0)
        for derivative in self.derivatives:
            self.state.seed(derivative.column)
            derivative.add()
            if self.regularizes and derivative.column == derivative.equation.field:
                self.state.unknowns[derivative.column].regularize(derivative.block)

    def set_type(self, snes: PETSc.SNES) -> None:
        snes.setType("newtonls")
        self.system.context.options.preset(
            snes.getOptionsPrefix() or "", {"snes_linesearch_type": "basic"}
        )
