"""A column's own LU, against LAPACK's on the dense matrix."""

import numpy as np
import pytest
from scipy import sparse

from surfsnes.solvers.column_lu import ColumnLU
from tests.support import assembled, box, every_process, simulation_of


def factored(simulation):
    simulation.attempt()
    system = simulation.solver.systems[0][-1]
    simulation.state.evaluate(system.needed)
    assembled(system, "newton")
    lu = ColumnLU(system.matrix, system.nodes.points[:, -1])
    lu.factor()
    return lu, sparse.csr_matrix(system.matrix.petsc.getValuesCSR()[::-1]).toarray()


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("cells", [10, 11])
@pytest.mark.parametrize("coupling", ["monolithic", "alternate_splitting"])
def test_it_inverts_the_matrix_and_its_transpose(coupling, cells, discretization):
    keys = {"solver.coupling": coupling, "mesh.discretization": discretization}
    with simulation_of(every_process(box(cells)), keys) as simulation:
        lu, matrix = factored(simulation)
    right = np.random.default_rng(1).normal(size=len(matrix))
    plain, transposed = np.zeros(len(right)), right.copy()
    lu.solve(right, plain)
    lu.solve_transposed(transposed)
    assert (len(lu.factors) > len(lu.values)) == (coupling == "monolithic")
    np.testing.assert_allclose(plain, np.linalg.solve(matrix, right), rtol=1e-8)
    np.testing.assert_allclose(transposed, np.linalg.solve(matrix.T, right), rtol=1e-8)


def test_petscs_lu_gives_the_same_run(solve):
    own, petscs = (solve("celia", keys) for keys in ({}, {"solver.petsc.pc_type": "lu"}))
    assert own.summary["iterations"] == petscs.summary["iterations"]
    np.testing.assert_allclose(own.head, petscs.head, rtol=1e-9)
