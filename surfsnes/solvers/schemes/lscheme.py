"""The L-scheme (List and Radu 2016): constants stand for the derivatives of θ.

    L₁ δψ/τ − ∇·(K ∇δψ)                             = −F_ψ
    (θ + L₂) δc/τ + ∇·(u δc − D ∇δc) + (R/c) δc     = −F_c

K, u, D and R/c are those of the last iterate. It converges if L₁ ≥ ½ max ∂θ/∂ψ.
"""

import numpy as np

from surfsnes.arrays import Floats, filled
from surfsnes.discretization.assembly import Block
from surfsnes.physics.model import Model
from surfsnes.physics.soil.hydraulics import Hydraulics
from surfsnes.physics.soil.hysteresis import wetting_ratio
from surfsnes.physics.solute.transport import Transport
from surfsnes.physics.water.richards import Richards
from surfsnes.solvers.schemes.linearization import Linearization
from surfsnes.solvers.system import System

# The default constants, as a fraction of the largest derivative; more is slower.
MARGIN = 0.65


class LScheme(Linearization):
    name, title = "lscheme", "the L-scheme"

    def __init__(self, system: System) -> None:
        super().__init__(system)
        model, settings = self.state.model, system.context.settings
        by_head, by_solute = largest_slopes(model)
        self.L1 = filled(settings.L_head or MARGIN * by_head, len(by_head))
        self.L2 = {
            field: filled(
                MARGIN * by_solute.get(field, 0.0)
                if settings.L_solute is None
                else settings.L_solute,
                len(by_head),
            )
            for field in system.fields
            if field in self.state.transport
        }
        self._capacity = self.L1 + model.hydraulics.specific_storage

    def add_flow(self, flow: Richards, block: Block) -> None:
        flow.add_storage(block, self.state.step, self._capacity)
        flow.add_darcy(block)

    def add_transport(self, transport: Transport, block: Block) -> None:
        transport.add_local(block, transport.bulk.steepest)
        transport.add_local(block, self.L2[transport.field], self.state.step.rate)
        transport.add_advection_dispersion(block)
        if transport.reaction:
            transport.add_local(block, transport.reaction.ratio())


def largest_slopes(model: Model) -> tuple[Floats, dict[int, Floats]]:
    """In each store, bounds on ∂θ/∂ψ, and on |c ∂θ/∂c| ≤ (b/g) |ψ ∂θ/∂ψ| for each surfactant."""
    soils = Hydraulics(model.materials, np.arange(model.materials.count))
    steepest, widest = np.zeros((2, soils.size))
    for multiple in [1e-9, 1e-3, *np.geomspace(0.02, 20, 120)]:
        suction = soils.suction_at(multiple)
        capacity = soils.capacity(suction)
        steepest, widest = np.maximum(steepest, capacity), np.maximum(widest, suction * capacity)
    steepest *= wetting_ratio(model.materials)
    material, least = model.grid.stores.material, model.least_tension
    curves = model.surfactants.curves.items()
    return steepest[material] / least, {f: c.b / least * widest[material] for f, c in curves}
