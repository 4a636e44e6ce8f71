"""The mesh is a DMPlex for the whole run. ../parallel/test_distribution.py has more."""

import re

import numpy as np
import pytest
import tomli_w

from tests.support import DATA, box, column, command, every_term, simulation_of


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.parametrize("from_file", [False, True])
def test_dm_view_shows_the_whole_mesh(tmp_path, from_file, ranks):
    """Its counts include ghosts: a layer of cells on each side of a cut."""
    mesh, cells = box(30, 8), 240
    if from_file:
        mesh, cells = {"file": str(DATA / "prisms_and_hexahedra.msh"), "refine": 1}, 8 * 96
    (tmp_path / "a.toml").write_text(tomli_w.dumps(column(mesh=mesh)))
    done = command("a.toml", "--check", "-dm_view", ranks=ranks, cwd=tmp_path)
    counts = re.findall(r"Number of [1-3]-cells per rank:(.*)", done.stdout)[-1]
    counts = [int(count) for count in re.sub(r"\(\d+\)", "", counts).split()]
    assert len(counts) == ranks
    if from_file and ranks > 1:
        assert cells < sum(counts) < 2 * cells
        assert "region lower" in done.stdout
    else:
        assert sum(counts) == cells + 2 * 8 * (ranks - 1)


def test_petsc_writes_the_same_cells_from_the_plex(tmp_path):
    (tmp_path / "a.toml").write_text(tomli_w.dumps(column(mesh=box(3, 2, 4))))
    assert command("a.toml", "--check", "-dm_view", "vtk:m.vtu", cwd=tmp_path).returncode == 0
    text = (tmp_path / "m.vtu").read_bytes()
    assert b'NumberOfPoints="60" NumberOfCells="24"' in text


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
def test_every_snes_has_the_mesh_as_its_dm(discretization):
    with simulation_of(every_term(box(3, 5, discretization=discretization))) as simulation:
        simulation.attempt()
        for solver in simulation.solver.solvers:
            dm, width = solver.snes.getDM(), len(solver.unknowns.fields)
            assert (dm.getType(), dm.getHeightStratum(0)) == ("plex", (0, 15))
            places = 4 * 6 if discretization == "fem" else 15 + 2 * (3 + 5)
            assert (
                dm.getGlobalSection().getStorageSize()
                == width * places
                == solver.snes.getSolution().getSize()
            )
        corners = dm.getCoordinatesLocal().array.reshape(-1, 2)[dm.getCone(0) - 15]
    np.testing.assert_allclose(corners, [[0, 0], [1 / 3, 0], [1 / 3, 0.2], [0, 0.2]])
