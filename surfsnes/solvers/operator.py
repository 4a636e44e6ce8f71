"""A system's matrix together with the derivative of the flux limiters, which it has no room for."""

import numpy as np
from petsc4py import PETSc

from surfsnes.physics.solute.transport import Transport
from surfsnes.solvers.unknowns import Unknowns


class LimitedOperator:
    """The context of a PETSc shell matrix. The matrix alone preconditions it."""

    def __init__(self, unknowns: Unknowns, matrix: PETSc.Mat) -> None:
        self._matrix, self._nodes, self._width = matrix, unknowns.nodes, len(unknowns.fields)
        transport = unknowns.state.transport
        self.solutes: list[tuple[int, Transport]] = [
            (offset, transport[field])
            for offset, field in enumerate(unknowns.fields)
            if field in transport
        ]
        self._vector, self._product = np.zeros((2, self._nodes.count if self.solutes else 0))

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.mult(x, y)
        owned, vector, product = self._nodes.owned, self._vector, self._product
        for offset, transport in self.solutes:
            if transport.limiter and transport.is_limited:
                vector[:owned] = x.array_r[offset :: self._width]
                self._nodes.update_ghosts(vector)
                product.fill(0.0)
                transport.limiter.add_derivative(vector, product)
                product[transport.fixed.node] = 0.0
                y.array[offset :: self._width] += product[:owned]
