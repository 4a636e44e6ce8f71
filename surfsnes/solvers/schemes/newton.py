"""Newton's method, on PETSc's own SNES and without a line search. M is the exact Jacobian:

    ⎡ ∂F_ψ/∂ψ   ∂F_ψ/∂c ⎤ ⎡ δψ ⎤       ⎡ F_ψ ⎤
    ⎣ ∂F_c/∂ψ   ∂F_c/∂c ⎦ ⎣ δc ⎦  =  − ⎣ F_c ⎦

The head, a surfactant and a viscous solute act on θ, K and u, and through those on every equation.
"""

from petsc4py import PETSc

from surfsnes.discretization.assembly import Block
from surfsnes.physics.state import State
from surfsnes.physics.terms import HEAD
from surfsnes.solvers.schemes.linearization import Linearization
from surfsnes.solvers.system import System


class Newton(Linearization):
    name, title = "newton", "Newton's method"
    is_exact = True

    def __init__(self, system: System) -> None:
        super().__init__(system)
        acting = [f for f in system.fields if f == HEAD or f in self.state.model.active_solutes]
        # The solutes' rows need the flow's derivatives, even in a system without the flow.
        self._of_flow = {
            column: self.blocks.get((HEAD, column)) or Block(self.state.model.grid.flow_pattern)
            for column in acting
        }
        self._transports = [self.state.transport[f] for f in system.fields if f != HEAD]

    @classmethod
    def block_pairs(cls, state: State, fields: tuple[int, ...]) -> list[tuple[int, int]]:
        return [
            (row, column)
            for row in fields
            for column in fields
            if column in (row, HEAD, *state.model.active_solutes)
            or (row != HEAD and column in state.transport[row].reactants)
        ]

    def add_terms(self) -> None:
        flow, step = self.state.flow, self.state.step
        for column, block in self._of_flow.items():
            if (HEAD, column) not in self.blocks:
                block.values.fill(0.0)
            slopes = flow.water.slopes(column)
            flow.add_storage(block, step, slopes.content)
            flow.add_darcy(block, by_head=column == HEAD, k_slope=slopes.conductivity)
            if column == HEAD:
                flow.add_sinks(block, step, is_exact=True)
        for transport in self._transports:
            row = transport.field
            transport.add_local(self.blocks[row, row], transport.bulk.slope)
            transport.add_advection_dispersion(self.blocks[row, row])
            if self._of_flow:
                column = next(iter(self._of_flow))
                transport.differentiate_fluxes(self.blocks[row, column], by_head=column == HEAD)
            for column, of_flow in self._of_flow.items():
                transport.add_water_slopes(self.blocks[row, column], step, column, of_flow)
            for column in transport.reactants:
                if (row, column) in self.blocks:
                    transport.add_reactant_slopes(self.blocks[row, column], column)

    def set_type(self, snes: PETSc.SNES) -> None:
        snes.setType("newtonls")
        self.system.context.options.preset(
            snes.getOptionsPrefix() or "", {"snes_linesearch_type": "basic"}
        )
