"""The water's first step in Examples 1B and 2A, by a five-point scheme that shares no code.

It has no sources and no solute.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu


class FirstStep:
    def __init__(self, example, cells, step, alpha=0.95):
        line = np.linspace(0, 1, cells + 1)
        x, z = (values.ravel() for values in np.meshgrid(line, line))
        width = np.r_[0.5, np.ones(cells - 1), 0.5]
        self.z, self.alpha, self.area = z, alpha, np.kron(width, width) / cells**2
        difference, same = (
            sparse.diags([-1.0, 1.0], [0, 1], (cells, cells + 1)),
            sparse.eye(cells + 1),
        )
        self.rise = sparse.vstack([sparse.kron(same, difference), sparse.kron(difference, same)])
        self.conductance = step * np.r_[np.kron(width, np.ones(cells)), np.tile(width, cells)]
        self.start = np.where(z > 0.25, -2, {"1B": 0.25, "2A": -0.25}[example] - z)
        self.old = self.curves(self.start)[0]
        well = (np.hypot(x - 0.5, z - 0.75) < 0.05 + 1e-9) & (example == "2A")
        self.start[z == 1], self.start[well] = -3, -10
        self.free = np.flatnonzero((z < 1) & ~well)

    def curves(self, head):
        """θ and K of van Genuchten and Mualem."""
        m = 1 - 1 / 2.9
        se = (1 + (self.alpha * np.where(head.real < 0, -head, 1e-30)) ** 2.9) ** -m
        return 0.026 + 0.394 * se, 0.12 * np.sqrt(se) * (1 - (1 - se ** (1 / m)) ** m) ** 2

    def linearized(self, head, scheme):
        """The free nodes' residual and matrix."""
        theta, k = self.curves(head + 1e-30j)
        rise, mean, diagonal = self.rise, abs(self.rise) / 2, sparse.diags
        drive, conductance = rise @ (head + self.z), self.conductance * (mean @ k.real)
        residual = self.area * (theta.real - self.old) + rise.T @ (conductance * drive)
        matrix = diagonal(self.area * theta.imag / 1e-30) + rise.T @ diagonal(conductance) @ rise
        if scheme == "newton":
            matrix += rise.T @ diagonal(self.conductance * drive) @ mean @ diagonal(k.imag / 1e-30)
        return residual[self.free], matrix.tocsr()[self.free][:, self.free].tocsc()

    def iterates(self, scheme, limit=60):
        """The heads up to the first r.m.s. increment below 1e-7; and whether there is one."""
        heads = [self.start]
        while len(heads) <= limit and abs(heads[-1]).max() < 1e3:
            residual, matrix = self.linearized(head := heads[-1].copy(), scheme)
            head[self.free] -= splu(matrix).solve(residual)
            heads.append(head)
            if self.area @ (head - heads[-2]) ** 2 < 1e-14:
                return heads, True
        return heads, False

    def picards_factor(self):
        """What Picard's iteration multiplies the worst error by, next to the solution."""
        solution = self.iterates("newton")[0][-1]
        exact, frozen = (self.linearized(solution, scheme)[1] for scheme in ("newton", "picard"))
        solve = splu(frozen).solve
        error = LinearOperator(exact.shape, lambda e: e - solve(exact @ e))
        return eigs(error, 1, v0=np.ones(len(self.free)), return_eigenvectors=False)[0]
