"""`auto`'s own ILU(0), against the textbook's algorithm on the dense matrix."""

import numpy as np
import pytest
from scipy import sparse

from surfsnes.solvers.box_lu import BoxLU, Brick
from surfsnes.solvers.incomplete_lu import IncompleteLU
from tests.support import DATA, assembled, box, every_term, simulation_of


def textbook_ilu(matrix, pattern):
    """L U by algorithm 10.4 of Saad (2003), Iterative methods for sparse linear systems."""
    factors = matrix.copy()
    for i in range(len(matrix)):
        for k in np.flatnonzero(pattern[i, :i]):
            factors[i, k] /= factors[k, k]
            factors[i, k + 1 :] -= factors[i, k] * factors[k, k + 1 :] * pattern[i, k + 1 :]
    return (np.tril(factors, -1) + np.eye(len(matrix))) @ np.triu(factors)


def assert_inverts(lu, expected, order):
    right = np.random.default_rng(1).normal(size=len(expected))
    plain, transposed = np.zeros(len(right)), right.copy()
    lu.solve(right, plain)
    lu.solve_transposed(transposed)
    for solution, dense in ((plain, expected), (transposed, expected.T)):
        wanted = np.linalg.solve(dense, right[order])
        np.testing.assert_allclose(
            solution[order], wanted, rtol=1e-4, atol=1e-6 * np.abs(wanted).max()
        )


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("coupling", ["monolithic", "alternate_splitting"])
@pytest.mark.parametrize(
    "mesh", [box(2, 2, 5), {"file": str(DATA / "square_4.1_ascii.msh")}], ids=["box", "file"]
)
def test_it_inverts_the_textbooks_factors_and_their_transpose(mesh, coupling, discretization):
    keys = {"solver.coupling": coupling, "mesh.discretization": discretization}
    with simulation_of(every_term(mesh), keys) as simulation:
        simulation.attempt()
        system, is_coupled = simulation.solver.systems[0][-1], coupling == "monolithic"
        assembled(system, "newton")
        start, columns, values = system.matrix.petsc.getValuesCSR()
        lu = IncompleteLU(system.matrix, is_coupled=is_coupled, reorders="file" in mesh)
        lu.factor()
        assert sorted(lu.order) == list(range(len(start) - 1))
        matrix, pattern = (
            sparse.csr_matrix((entries, columns, start))[lu.order][:, lu.order].toarray()
            for entries in (values, np.ones(len(values)))
        )
        # Block Gauss–Seidel: the heads, and then the solutes.
        heads = len(matrix) // len(system.fields) * is_coupled
        expected = np.tril(matrix)
        for own in (slice(heads), slice(heads, None)):
            expected[own, own] = textbook_ilu(matrix[own, own], pattern[own, own])
        assert_inverts(lu, expected, lu.order)


def gustafssons(matrix):
    below, above, pivots = np.tril(matrix, -1), np.triu(matrix, 1), matrix.diagonal().copy()
    for i in range(len(matrix)):
        fill = below @ (above[:, i] / pivots)
        pivots[i] -= fill[i]
        pivots[i] -= 0.95 * (dropped := fill.sum() - fill[i]) * (0 < dropped < pivots[i])
    return (np.diag(pivots) + below) / pivots @ (np.diag(pivots) + above)


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("solutes", ["", "c", "cd"])
def test_the_modified_factors_of_a_box_are_gustafssons(solutes, discretization):
    keys = {"mesh.cells": [3, 4, 2], "mesh.discretization": discretization, "time.step": 0.5}
    for name in solutes:
        keys[f"solute.{name}"] = {"D": 0.01, "surface_tension": {"a": 1, "b": 0.1}}
        keys[f"initial.solute.{name}"] = "x + z"
    with simulation_of("block", keys) as simulation:
        simulation.attempt()
        system, nodes = simulation.solver.systems[0][0], simulation.model.grid.nodes.owned
        assembled(system, "newton")
        lu, is_modified = system.linear._own_ilu()
        assert is_modified
        assert isinstance(lu, BoxLU) == (discretization == "fem" and len(solutes) < 2)
        lu.factor()
        start, columns, values = system.matrix.petsc.getValuesCSR()
    order = np.argsort(np.arange(lu.size) % (1 + len(solutes)) > 0, kind="stable")
    matrix, pattern = (
        sparse.csr_matrix((entries, columns, start))[order][:, order].toarray()
        for entries in (values, np.ones(len(values)))
    )
    expected, heads, rest = np.tril(matrix), slice(nodes), slice(nodes, None)
    expected[heads, heads] = gustafssons(matrix[heads, heads])
    if len(solutes) < 2:
        expected[rest, rest] = gustafssons(matrix[rest, rest])
    else:
        expected[rest, rest] = textbook_ilu(matrix[rest, rest], pattern[rest, rest])
    assert_inverts(lu, expected, order)


def test_a_node_with_a_neighbour_off_the_axes_is_in_no_brick():
    with simulation_of("block", {"mesh.cells": [3, 3, 3]}) as simulation:
        grid = simulation.model.grid
        assert list(Brick.of(grid.neighbours, 64).strides) == [1, 4, 16]
        grid.neighbours.column[grid.neighbours.start[22] - 1] += 1
        assert Brick.of(grid.neighbours, 64) is None


def test_on_a_box_it_nearly_keeps_each_columns_sum():
    """Gustafsson's (1978) modification would keep them exactly; plain ILU(0) is the measure."""
    with simulation_of("block", {"mesh.cells": [4, 4, 4], "time.step": 1}) as simulation:
        simulation.attempt()
        system, misses = simulation.solver.systems[0][0], []
        matrix = assembled(system, "newton")[0, :, 0]
        brick = Brick.of(simulation.model.grid.neighbours, len(matrix))
        plain = IncompleteLU(system.matrix, is_coupled=False, reorders=False)
        for lu in (plain, BoxLU(brick, system.matrix)):
            lu.factor()
            inverse = np.zeros(matrix.shape)
            for unit, column in zip(np.eye(len(matrix)), inverse, strict=True):
                lu.solve(unit, column)
            misses.append(np.abs((np.linalg.inv(inverse.T) - matrix).sum(axis=0)).sum())
    assert misses[1] / misses[0] == pytest.approx(0.06, abs=0.02)


def test_single_precision_does_not_reach_the_result(solve):
    keys = {"mesh.cells": [60, 90], "time.end": 0.0625, "solver.tolerance": 1e-11}
    own, direct = solve("trench", keys), solve("trench", keys | {"solver.petsc.pc_type": "lu"})
    assert own.summary["krylov_iterations"] > 3 * direct.summary["krylov_iterations"]
    np.testing.assert_allclose(own.head, direct.head, rtol=0, atol=1e-10)
