"""A column's own LU, against LAPACK's on the dense matrix."""

import numpy as np
import pytest
from scipy import sparse

from surfsnes.solvers.column_lu import ColumnLU, column_lu
from tests.support import assembled, box, every_process, load, simulation_of


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("cells", [3, 4, 10, 11])
@pytest.mark.parametrize(
    ("coupling", "part"),
    [("monolithic", 0), ("monolithic", 2), ("alternate_splitting", 0), ("alternate_splitting", 1)],
)
def test_it_inverts_the_matrix_and_its_transpose(coupling, part, cells, discretization):
    """The monolithic matrix has fill, and the flow's is tridiagonal if its nodes are in order."""
    keys = {"solver.coupling": coupling, "mesh.discretization": discretization}
    case = every_process(box(cells))
    if part == 2:  # A surfactant alone.
        case, part = (
            {"mesh": box(cells)} | {k: v for k, v in load("pfos").to_dict().items() if k != "mesh"},
            0,
        )
        case["output"] = {}
    elif cells < 10:
        case["soil"], case["well"] = {"fine": case["soil"]["fine"]}, {}
    with simulation_of(case, keys) as simulation:
        simulation.attempt()
        system = simulation.solver.systems[0][part]
        simulation.state.evaluate(system.needed)
        assembled(system, "newton")
        lu = column_lu(system.matrix, system.nodes.points[:, 0])
        lu.factor()
        matrix = sparse.csr_matrix(system.matrix.petsc.getValuesCSR()[::-1]).toarray()
    right = np.random.default_rng(1).normal(size=len(matrix))
    plain, transposed = np.zeros(len(right)), right.copy()
    lu.solve(right, plain)
    lu.solve_transposed(transposed)
    assert isinstance(lu, ColumnLU) == (len(system.fields) > 2 or discretization == "mpfa")
    np.testing.assert_allclose(plain, np.linalg.solve(matrix, right), rtol=1e-8)
    np.testing.assert_allclose(transposed, np.linalg.solve(matrix.T, right), rtol=1e-8)


def test_petscs_lu_gives_the_same_run(solve):
    own, petscs = (solve("celia", keys) for keys in ({}, {"solver.petsc.pc_type": "lu"}))
    assert own.summary["iterations"] == petscs.summary["iterations"]
    np.testing.assert_allclose(own.head, petscs.head, rtol=1e-9)
