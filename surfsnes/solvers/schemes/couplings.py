"""The paper's three ways to couple flow and transport. Each works with any linearisation.

With `single`, a solve is one iteration of the whole scheme, for Anderson's method to build on.
"""

from collections.abc import Callable, Sequence

from surfsnes.solvers.nonlinear import NonlinearSolver
from surfsnes.solvers.schemes.composite import sweep
from surfsnes.solvers.schemes.linearization import Linearization

Coupling = Callable[[Sequence[Linearization], str, bool], NonlinearSolver]


def monolithic(parts: Sequence[Linearization], prefix: str, single: bool) -> NonlinearSolver:
    """(ψ, c) ← (ψ, c) − M⁻¹ F(ψ, c): one linear solve for all fields."""
    (whole,) = parts
    return whole.solver(prefix, counts=True, single=single)


def nonlinear_splitting(
    parts: Sequence[Linearization], prefix: str, single: bool
) -> NonlinearSolver:
    """Solve F_ψ(ψ, c) = 0 for ψ, and then F_c(ψ, c) = 0 for c. Every inner iteration counts."""
    solvers = [part.solver(part.system.prefix, counts=True, single=False) for part in parts]
    return sweep(solvers, parts[0].name, prefix, counts=False, single=single)


def alternate_splitting(
    parts: Sequence[Linearization], prefix: str, single: bool
) -> NonlinearSolver:
    """ψ ← ψ − M_ψ⁻¹ F_ψ(ψ, c), and then c ← c − M_c⁻¹ F_c(ψ, c). The pair counts as one."""
    solvers = [part.solver(part.system.prefix, counts=False, single=True) for part in parts]
    return sweep(solvers, parts[0].name, prefix, counts=True, single=single)
