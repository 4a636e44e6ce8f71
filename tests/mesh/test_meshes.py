import meshio
import numpy as np
import pytest

import surfsnes
from tests.support import DATA, SAND, box, column, flux, head, skewed_mesh

SQUARES = [f"square_{v}_{form}" for v in ("2.2", "4.1") for form in ("ascii", "binary")]
QUAD = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]


def through_layers(solve, mesh, ends, along):
    """The saturated flow under a unit drop in head: exact if the layers are where they belong."""
    soils = {"a": SAND | {"region": "lower", "Ks": 1}, "b": SAND | {"region": "upper", "Ks": 0.25}}
    walls = {"in": {"on": ends[0], "water": head(2)}, "out": {"on": ends[1], "water": head(1)}}
    case = column(mesh=mesh | {"gravity": False}, soil=soils, boundary=walls, initial={"head": 1})
    result = solve(case, {"time.step": 1})
    assert result.volumes.sum() == pytest.approx(1)
    expected = (1 + 0.25) / 2 if along else 1 / (0.5 / 1 + 0.5 / 0.25)
    assert result.table("balance")["water.in"][-1] == pytest.approx(expected, rel=1e-6)
    return result


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("name", [*SQUARES, "square_save_all"])
def test_gmsh_files(solve, name, discretization):
    """With mixed and inverted cells, an unused node, and groups that overlap or lack a name."""
    mesh = {"file": str(DATA / f"{name}.msh"), "discretization": discretization}
    through_layers(solve, mesh, ("surface", 7), along=False)


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.parametrize("name", ["prisms_and_hexahedra", "tetrahedra"])
def test_three_dimensions(solve, name, refine, discretization):
    mesh = {"file": str(DATA / f"{name}.msh"), "refine": refine, "discretization": discretization}
    through_layers(solve, mesh, ("base", "top"), along=True)
    through_layers(solve, mesh, ("front", "back"), along=False)


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_other_formats_with_sets_and_fields(solve, tmp_path, suffix):
    points = np.array([[x, 0, z] for z in (0, 0.5, 1) for x in (0, 1)], float)
    cells = [("quad", [[0, 1, 3, 2], [2, 3, 5, 4]]), ("line", [[4, 5]])]
    mesh = meshio.Mesh(points, cells, {"start": 1 + points[:, 2]}, {"k": [[1.0, 0.25], [0.0]]})
    mesh.cell_data["lower-upper-surface"] = [np.array([0, 1]), np.array([2])]
    mesh.write(path := tmp_path / f"mesh.{suffix}")
    through_layers(solve, {"file": str(path), "refine": 2}, ("surface", "bottom"), along=False)
    walls = {
        "in": {"on": "top", "water": head({"field": "start"})},
        "out": {"on": "bottom", "water": head(1)},
    }
    case = column(mesh={"file": str(path), "refine": 1, "gravity": False}, boundary=walls)
    result = solve(case, {"soil.sand.Ks": {"field": "k"}, "initial.head": {"field": "start"}})
    assert result.table("balance")["water.in"][-1] == pytest.approx(0.4)


@pytest.mark.parametrize("cells", [(4,), (3, 2), (2, 2, 3)])
def test_a_refined_file_is_the_finer_box(solve, tmp_path, cells):
    rain = {"rain": {"on": "top", "water": flux(0.02)}}
    coarse = solve(column(mesh=box(*cells), time={"end": 1, "step": 1}), {"output.fields": True})
    meshes = {"file": str(coarse.folder / "fields/000000.vtu"), "refine": 2}, box(*cells, refine=2)
    results = [solve(column(mesh=m, boundary=rain, time={"end": 1, "step": 0.5})) for m in meshes]
    heads = [r.head[np.lexsort(r.coordinates.round(9).T)] for r in results]
    assert len(heads[0]) == np.prod(4 * np.array(cells) + 1)
    np.testing.assert_allclose(*heads, atol=1e-7)


@pytest.mark.parametrize("shape", ["tensor", "simplex"])
def test_probes_interpolate_in_skewed_cells(solve, tmp_path, shape):
    points = np.random.RandomState(0).uniform(0.45, 0.85, (20, 3))
    case = column(
        mesh={"file": skewed_mesh(tmp_path / "m.vtu", (3, 3, 3), shape)},
        initial={"head": "x - 2 * y - 3 * z - 2"},
        time={"end": 1e-9, "step": 1e-9},
        output={"probes": {f"p{i}": point for i, point in enumerate(points)}},
    )
    table = solve(case).table("probes")
    np.testing.assert_allclose(
        [table[f"p{i}.head"][0] for i in range(20)], points @ [1, -2, -3] - 2
    )


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        (
            [*QUAD, [2, 0, 0]],
            [("quad", [[0, 1, 2, 3]]), ("triangle", [[0, 1, 4]])],
            r"triangle at \(1, 0\) is degenerate",
        ),
        (QUAD, [("quad", [[0, 1, 3, 2]])], "twisted"),
        (
            [*QUAD, [0.5, 0.5, 1]],
            [("pyramid", [[0, 1, 2, 3, 4]])],
            "pyramid cells are not supported",
        ),
        (
            [*QUAD[:3], [0, 1, 1]],
            [("triangle", [[0, 1, 2], [0, 2, 3]])],
            "2-D but its nodes vary along 3",
        ),
    ],
)
def test_unusable_cells(solve, tmp_path, points, cells, cause):
    meshio.write_points_cells(tmp_path / "m.vtu", np.array(points, float), cells)
    with pytest.raises(surfsnes.CaseError, match=rf"^mesh\.file: .*{cause}"):
        solve(column(mesh={"file": str(tmp_path / "m.vtu")}))


def test_second_order_cells(solve):
    with pytest.raises(surfsnes.CaseError, match=r"second-order.*ElementOrder = 1"):
        solve(column(mesh={"file": str(DATA / "square_second_order.msh")}))


@pytest.mark.parametrize("name", SQUARES)
@pytest.mark.parametrize("fraction", [0, 0.02, 0.3, 0.6, 0.9])
def test_a_truncated_file(solve, tmp_path, name, fraction, capfd):
    data = (DATA / f"{name}.msh").read_bytes()
    (tmp_path / "m.msh").write_bytes(data[: int(fraction * len(data))])
    with pytest.raises(surfsnes.CaseError, match=r"^mesh\.file: "):
        solve(column(mesh={"file": str(tmp_path / "m.msh")}))
    assert capfd.readouterr() == ("", "")
