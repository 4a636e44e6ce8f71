"""The modified Picard iteration (Celia, Bouloutas and Zarba 1990): only storage is differentiated.

    (∂θ/∂ψ) δψ/τ − ∇·(K ∇δψ)                              = −F_ψ
    (θ + c ∂θ/∂c) δc/τ + ∇·(u δc − D ∇δc) + (R/c) δc      = −F_c

K, u, D and R/c are those of the last iterate. With sorption, its slope stands beside θ.
"""

from surfsnes.discretization.assembly import Block
from surfsnes.physics.solute.transport import Transport
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.richards import Richards
from surfsnes.solvers.schemes.linearization import Linearization


class Picard(Linearization):
    name, title = "picard", "Picard's iteration"

    def add_flow(self, flow: Richards, block: Block) -> None:
        flow.add_storage(block, self.state.step, flow.water.slopes(HEAD).content)
        flow.add_darcy(block)

    def add_transport(self, transport: Transport, block: Block) -> None:
        bulk, water = transport.bulk, self.state.water
        transport.add_local(block, bulk.slope)
        if transport.field in water.surfactants.curves:
            of_theta = water.slopes(transport.field).content
            transport.add_local(block, bulk.c * of_theta, self.state.step.rate)
        transport.add_advection_dispersion(block)
        if transport.reaction:
            transport.add_local(block, transport.reaction.ratio())
