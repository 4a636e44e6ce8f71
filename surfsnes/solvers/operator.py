"""A system's matrix together with the derivatives that it has no room for.

Those are the flux limiters', which reach the neighbours of neighbours, and that of the roots'
compensation, which joins all nodes of a root zone.
"""

import numpy as np
from petsc4py import PETSc

from surfsnes.arrays import Floats
from surfsnes.physics.solute.transport import Transport
from surfsnes.physics.terms import HEAD
from surfsnes.solvers.options import Options
from surfsnes.solvers.unknowns import Unknowns

# A shell only multiplies. These ask for its transpose, and these options for its entries.
_TRANSPOSING_KSPS = ("bicg", "cgls", "cgne", "ibcgs", "lsqr")
_TRANSPOSING_SNESES = ("newtontr", "newtontrdc", "vinewtonrsls", "vinewtonssls")
_READING_ENTRIES = ("use_amat", "ksp_diagonal_scale")


def needs_matrix(options: Options, ksp: PETSc.KSP) -> bool:
    """Whether the user has chosen a solver that cannot work with a shell."""
    return (
        ksp.getType() in _TRANSPOSING_KSPS
        or options.chooses_one_of("snes_type", _TRANSPOSING_SNESES)
        or options.chooses_one_of("pc_type", ("eisenstat",))
        or any(map(options.chooses_any, _READING_ENTRIES))
    )


class WholeOperator:
    """The context of a PETSc shell matrix. The matrix alone preconditions it."""

    def __init__(self, unknowns: Unknowns, matrix: PETSc.Mat) -> None:
        self._matrix, self._nodes, self._width = matrix, unknowns.nodes, len(unknowns.fields)
        self._flow, self._units, transport = (
            unknowns.state.flow,
            unknowns.units,
            unknowns.state.transport,
        )
        self._solutes: list[tuple[int, Transport]] = [
            (offset, transport[field])
            for offset, field in enumerate(unknowns.fields)
            if field in transport
        ]
        self._roots = self._flow.roots if HEAD in unknowns.fields else []
        self._has_roots = False
        self._vector, self._product = np.zeros((2, self._nodes.count if self._solutes else 0))

    def exceeds_matrix(self, is_exact: bool) -> bool:
        """In the evaluated state. Only an exact scheme differentiates the compensation."""
        if self._roots:
            self._has_roots = is_exact and any(uptake.is_compensated for uptake in self._roots)
        for _, transport in self._solutes:
            if transport.is_limited:
                return True
        return self._has_roots

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.mult(x, y)
        owned, vector, product = self._nodes.owned, self._vector, self._product
        for offset, transport in self._solutes:
            if transport.limiter and transport.is_limited:
                vector[:owned] = x.array_r[offset :: self._width]
                self._nodes.update_ghosts(vector)
                product.fill(0.0)
                transport.limiter.add_derivative(vector, product)
                product[transport.fixed.node] = 0.0
                y.array[offset :: self._width] += product[:owned]
        if self._has_roots:
            self._add_compensation(x.array_r[:: self._width], y.array)

    def _add_compensation(self, change_of_head: Floats, y: Floats) -> None:
        flow, owned = self._flow, self._nodes.owned
        is_free = flow.terms.held[:, :owned] == 0
        for uptake in self._roots:
            change = uptake.change_through_index(change_of_head)
            y[:: self._width] += is_free[HEAD] * change
            for offset, transport in self._solutes:
                if not transport.is_lagged:
                    # At a held node, the boundary makes up for what the roots take.
                    entering = flow.held_share * transport.crossing.by_water
                    brought = np.bincount(flow.forcing.contacts.node, entering, owned)
                    taken = sum(own.concentration for own in transport.roots if own.water is uptake)
                    factor = is_free[transport.field] / self._units[transport.field]
                    y[offset :: self._width] += factor * (taken - brought) * change
