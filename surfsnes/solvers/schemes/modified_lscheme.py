"""The modified L-scheme (Mitra and Pop 2019): at each place and iterate,

L₁ = max(∂θ/∂ψ + M τ, 2 M τ)
"""

import numpy as np

from surfsnes.discretization.assembly import Block
from surfsnes.physics.terms import HEAD
from surfsnes.physics.water.richards import Richards
from surfsnes.solvers.schemes.lscheme import LScheme


class ModifiedLScheme(LScheme):
    name, title = "modified_lscheme", "the modified L-scheme"

    def add_flow(self, flow: Richards, block: Block) -> None:
        case, step = self.state.model.case, self.state.step
        # By default, a step as long as the whole run gets at least the plain scheme's L₁.
        m_tau = (case.solver.M_head or self.L1 / (2 * case.time.duration)) / step.rate
        flow.add_storage(
            block, step, np.maximum(flow.water.slopes(HEAD).content + m_tau, 2 * m_tau)
        )
        flow.add_darcy(block)
