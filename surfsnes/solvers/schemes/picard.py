"""The modified Picard iteration (Celia, Bouloutas and Zarba 1990): only storage is differentiated.

    (∂θ/∂ψ) δψ/τ − ∇·(K ∇δψ)                              = −F_ψ
    (θ + c ∂θ/∂c) δc/τ + ∇·(u δc − D ∇δc) + (R/c) δc      = −F_c

K, u, D and R/c are those of the last iterate. With sorption, its slope stands beside θ.
"""

from surfsnes.compiled import kernel
from surfsnes.solvers.schemes.linearization import Linearization


class Picard(Linearization):
    name, title = "picard", "Picard's iteration"

    @kernel
    def add_slopes(self) -> None:
        for derivative in self.system.derivatives:
            self.state.seed(derivative.column)
            self.state.freeze(True)
            derivative.add_inexactly(False)
