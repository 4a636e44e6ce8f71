"""Mesh files as people make them. The expected areas and volumes are those of the drawn shapes."""

import meshio
import numpy as np
import pytest
from mpi4py import MPI
from scipy.io import netcdf_file

import surfsnes
from surfsnes.mesh.box import Box
from surfsnes.output.understood import understood
from tests.support import DATA, column, doubts_of, simulation_of


def patch(cells, lower=(0, 0), upper=(1, 1)):
    mesh = Box.unit(cells, simplex=True).share(MPI.COMM_SELF)
    return lower + mesh.points * np.subtract(upper, lower), mesh.cells


def written(tmp_path, *parts, more=()):
    firsts = np.cumsum([0, *(len(points) for points, _ in parts)])
    points = np.vstack([np.pad(p, ((0, 0), (0, 3 - p.shape[1]))) for p, _ in parts])
    cells = np.vstack([c + first for (_, c), first in zip(parts, firsts, strict=False)])
    meshio.write_points_cells(tmp_path / "m.vtu", points, [("triangle", cells), *more])
    return tmp_path / "m.vtu"


def told(path, on="ground", **mesh):
    sky = {"on": on, "water": {"type": "atmospheric", "rain": 0.01}}
    case = column(mesh={"file": str(path), **mesh}, boundary={"sky": sky})
    with simulation_of(case) as simulation:
        return "\n".join(understood(simulation.model)), doubts_of(simulation)


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize(
    ("on", "gravity", "area"),
    [("ground", True, 4), (["ground", "right"], True, 4), ("ground", False, 5), ("right", True, 1)],
)
def test_rain_falls_per_plan_area(tmp_path, solve, discretization, on, gravity, area):
    points, cells = patch([4, 3], upper=(4, 1))
    points[:, 1] += 0.75 * points[:, 0]
    mesh = {"file": str(written(tmp_path, (points, cells))), "gravity": gravity}
    sky = {"on": on, "water": {"type": "atmospheric", "rain": 0.001}}
    case = column(
        mesh=mesh, boundary={"sky": sky}, initial={"head": -2}, time={"end": 1, "step": 1}
    )
    result = solve(case, {"mesh.discretization": discretization})
    assert result.table("balance")["water.sky"][-1] == pytest.approx(0.001 * area)


def test_the_top_of_uneven_ground_is_a_part_of_it(tmp_path):
    points, cells = patch([10, 2], upper=(10, 1))
    points[:, 1] *= np.where(points[:, 0] <= 1, 1, 0.8)
    path = written(tmp_path, (points, cells))
    assert '10% of its plan area; on = "ground"' in told(path, "top")[1][0]
    assert told(path)[1] == []
    assert "area 10 per unit width" in told(path, "underside")[0]


def test_parts_are_merged_or_named(tmp_path):
    lower = patch([4, 2])
    path = written(tmp_path, lower, patch([4, 2], (0, 1 + 1e-12), (1, 2)))
    lines, warnings = told(path)
    assert ("merged 5 node" in lines, "area 1 " in lines, warnings) == (True, True, [])
    assert "2 unconnected parts" in told(path, merge=False)[1][0]
    (warning,) = told(written(tmp_path, lower, patch([3, 2], (0, 1), (1, 2))))[1]
    assert ", 1) without sharing their nodes" in warning
    (warning,) = told(written(tmp_path, lower, patch([1, 1], (3, 0), (6, 3))))[1]
    assert "2 cell(s), one of them at (5, 1)" in warning
    with pytest.raises(surfsnes.CaseError, match=r"overlap at \(0\.[3-5]"):
        told(written(tmp_path, lower, patch([1, 1], (0.3, 0.3), (0.6, 0.45))))


def test_dropped_cells_are_named(tmp_path):
    points, cells = patch([2, 2])
    path = written(
        tmp_path, (np.vstack([points, [1, 3]]), cells), more=[("line", [[8, 9], [0, 1]])]
    )
    assert "1 cell(s) of a lower dimension" in told(path)[1][0]


@pytest.mark.parametrize("bend", [0, 2.5])
def test_a_section_along_any_transect(tmp_path, bend):
    points, cells = patch([6, 3], upper=(15, 2))
    first, second = np.minimum(points[:, :1], 5), np.maximum(points[:, :1] - 5, 0)
    plan = first * [0.6, 0.8] + second * [np.cos(0.9273 - bend), np.sin(0.9273 - bend)]
    path = written(
        tmp_path, (np.column_stack([np.add(plan, [5e5, 57e5]), points[:, 1]]), cells[::-1])
    )
    lines = told(path)[0]
    assert "volume 30 " in lines
    assert "area 15 " in lines
    assert "(500000, 5700000)" in lines


def test_exodus_blocks_and_side_sets(tmp_path, solve):
    """By the Exodus manual, side 6 of a HEX8 is its top, and side 2 its right."""
    square = [(0, 0), (2, 0), (2, 1), (0, 1)]
    x, y, z = np.array([(*corner, z) for z in range(3) for corner in square], float).T
    arrays = {"coordx": x, "coordy": y, "coordz": z}
    arrays |= {"connect1": [range(1, 9)], "connect2": [range(5, 13)], "eb_prop1": [10, 20]}
    arrays |= {"ss_prop1": [7, 8], "elem_ss1": [2], "side_ss1": [6]}
    arrays |= {"elem_ss2": [1, 2], "side_ss2": [2, 2]}
    for key, names in (("eb_names", [b"clay", b""]), ("ss_names", [b"pond", b"wall"])):
        arrays[key] = np.array(names, "S33").view("S1").reshape(2, -1)
    with netcdf_file(tmp_path / "m.e", "w") as file:
        for name, values in ((name, np.array(values)) for name, values in arrays.items()):
            axes = [f"{name}{axis}" for axis in range(values.ndim)]
            for axis, size in zip(axes, values.shape, strict=True):
                file.createDimension(axis, size)
            kind = {"f": "d", "i": "i", "S": "c"}[values.dtype.kind]
            variable = file.createVariable(name, kind, axes)
            variable[:], variable.elem_type = values, "HEX8"
    with simulation_of(column(mesh={"file": str(tmp_path / "m.e")})) as simulation:
        mesh = simulation.model.grid.mesh
    assert mesh.regions["clay"].tolist() == [True, False]
    assert mesh.regions["20"].tolist() == [False, True]
    assert (mesh.sides["pond"] == mesh.sides["top"]).all()
    assert (mesh.sides["8"] == mesh.sides["right"]).all()


GMSH = "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n"
BOUNDARY_ONLY = GMSH + (
    "$Entities\n0 1 1 0\n1 0 1 0 2 1 0 1 1 0\n1 0 0 0 2 1 0 0 1 1\n$EndEntities\n"
    "$Nodes\n1 2 1 2\n1 1 0 2\n1\n2\n0 1 0\n2 1 0\n$EndNodes\n"
    "$Elements\n1 1 1 1\n1 1 1 1\n1 1 2\n$EndElements\n"
)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.msh", BOUNDARY_ONLY, "only the boundary of its surfaces"),
        ("m.msh", GMSH + "$PartitionedEntities\n2\n", "it is partitioned"),
        ("m.2dm", "MESH2D", "format is unknown"),
        ("m.geo", "Point(1) = {0, 0, 0};", "not yet a mesh"),
        ("m.obj", "v 0 0 0\nv 1 0 0\nv 2 1 0\nv 1 2 0\nv 0 1 0\nf 1 2 3 4 5\n", "polygons"),
    ],
)
def test_the_real_cause_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(surfsnes.CaseError, match=message):
        told(tmp_path / name)


def test_the_files_of_the_mesher_triangle(solve):
    """A saturated section of 2 by 1, with θs = 0.4."""
    stored = solve(DATA / "faults" / "triangle_mesh.toml").table("balance")["water.storage"]
    assert stored == pytest.approx(0.8)
