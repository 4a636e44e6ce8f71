"""The modified L-scheme (Mitra and Pop 2019): at each place and iterate,

L₁ = max(∂θ/∂ψ + M τ, 2 M τ)
"""

from surfsnes.arrays import Floats, filled
from surfsnes.compiled import kernel
from surfsnes.solvers.schemes.lscheme import LScheme
from surfsnes.solvers.system import System


class ModifiedLScheme(LScheme):
    name, title = "modified_lscheme", "the modified L-scheme"
    # M, in each store.
    growth: Floats

    def __init__(self, system: System) -> None:
        super().__init__(system)
        case = self.state.model.case
        # By default, a step as long as the whole run gets at least the plain scheme's L₁.
        default = self.constant(system.members[0]) / (2 * case.time.duration)
        self.growth = filled(case.solver.M_head or default, len(default))

    @kernel
    def renew_constants(self) -> None:
        for k, field in enumerate(self.system.members):
            if not field.is_carried:
                self.state.seed(field.index)
                for s, capacity in enumerate(field.equation.amount.slopes):
                    m_tau = self.growth[s] / self.state.stage.rate
                    self.constants[k, s] = max(capacity + m_tau, 2 * m_tau)
