"""The L-scheme (List and Radu 2016): constants stand for the derivatives of θ.

    L₁ δψ/τ − ∇·(K ∇δψ)                             = −F_ψ
    (θ + L₂) δc/τ + ∇·(u δc − D ∇δc) + (R/c) δc     = −F_c

K, u, D and R/c are those of the last iterate. It converges if L₁ ≥ ½ max ∂θ/∂ψ.
"""

import numpy as np

from surfsnes.arrays import Floats, Vectors, filled
from surfsnes.compiled import kernel
from surfsnes.discretization.assembly import add_stored
from surfsnes.physics.field import Field
from surfsnes.solvers.schemes.linearization import Linearization
from surfsnes.solvers.system import System

# The default constants, as a fraction of the largest derivative; more is slower.
MARGIN = 0.65


class LScheme(Linearization):
    name, title = "lscheme", "the L-scheme"
    # For each of the system's fields and each store.
    constants: Vectors

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.constants = np.array([self.constant(f) + f.elasticity for f in system.members])

    def constant(self, field: Field) -> Floats:
        """L₁ or L₂."""
        settings, bound = self.system.context.settings, field.largest_slope()
        given = settings.L_solute if field.is_carried else settings.L_head
        return MARGIN * bound if given is None else filled(given, len(bound))

    @kernel
    def renew_constants(self) -> None:
        """Those of the plain scheme stay as they are."""

    @kernel
    def add_slopes(self) -> None:
        self.renew_constants()
        self.state.freeze(False)
        k = 0
        for derivative in self.system.derivatives:
            if derivative.column == derivative.equation.field:  # As a fallback, it has Newton's.
                derivative.add_inexactly(True)
                stores, rate = derivative.equation.stores, self.state.stage.rate
                add_stored(derivative.block, stores, rate, self.constants[k])
                k += 1
