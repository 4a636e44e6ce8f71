"""The field files, as VTK would measure them, and what outlives the folder."""

import errno
import fcntl

import meshio
import numpy as np
import pytest

from surfsnes.output import snapshots
from tests.support import INPUT, box, column, command, prism_layers

# A hexahedron's five tetrahedra, with their corners in VTK's order.
TETRAHEDRA = [[0, 1, 3, 4], [1, 2, 3, 6], [1, 5, 6, 4], [3, 4, 6, 7], [1, 3, 4, 6]]


@pytest.mark.parametrize("shape", ["tensor", "simplex", "prisms"])
def test_no_cell_is_inside_out(tmp_path, solve, shape):
    mesh = box(2, 2, 2, shape=shape)
    if shape == "prisms":
        prisms = meshio.read(path := prism_layers(tmp_path / "p.vtu", 2, 2, 1))
        prisms.cells[0].data[::2] = prisms.cells[0].data[::2, [3, 4, 5, 0, 1, 2]]
        prisms.write(path)
        mesh = {"file": path}
    folder = solve(column(mesh=mesh, time={"end": 1, "step": 1}), {"output.fields": True}).folder
    piece = meshio.read(folder / "fields/000000.vtu")
    cells = piece.cells[0].data
    corners = piece.points[cells if shape == "simplex" else cells[:, TETRAHEDRA].reshape(-1, 4)]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
    assert volumes.min() > -1e-15
    assert volumes.sum() == pytest.approx(1)


def test_ghosts_are_marked(tmp_path):
    words = INPUT / "paper_1a.toml", "--set", "mesh.cells=[4,4]", "--output", tmp_path
    assert command(*words, ranks=2).returncode == 0
    pieces = [meshio.read(path) for path in tmp_path.glob("fields/000001_*.vtu")]
    marks = np.concatenate([piece.cell_data["vtkGhostType"][0] for piece in pieces])
    own = sum(len(cells.corners) for cells in snapshots.read_cells(tmp_path / "fields/000001.pvtu"))
    assert own == np.count_nonzero(marks == 0) == 2 * np.count_nonzero(marks == 1)


def test_the_collection_lists_every_time(solve):
    folder = solve(column(), {"output.fields": True, "output.every": 0.25}).folder
    assert [time for time, _ in snapshots.datasets(folder)] == [0, 0.25, 0.5, 0.75, 1]


def test_a_result_keeps_its_tables_when_the_folder_is_used_again(tmp_path, solve):
    first, second = (solve(column(), {"time.end": end}, output=tmp_path) for end in (1, 2))
    assert [result.table("balance")["time"][-1] for result in (first, second)] == [1, 2]


@pytest.mark.parametrize("number", [524, errno.ENOTSUP, errno.ENOLCK])
def test_a_file_system_without_locks(monkeypatch, solve, number):
    def refuse(*_):
        raise OSError(number, "not supported")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert solve(column()).summary["status"] == "finished"
