"""What each rank gets of the mesh. ../test_ranks.py runs these."""

import contextlib
import os
from pathlib import Path

import meshio
import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc

import surfsnes
from surfsnes.mesh import partition
from surfsnes.mesh.box import Box
from surfsnes.mesh.distribution import distribute
from surfsnes.mesh.files import read_mesh
from surfsnes.mesh.mesh import Remarks
from surfsnes.parallel import on_root
from tests.support import DATA, box, column, flux, prism_layers

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.timeout(200, method="thread")]
WORLD = MPI.COMM_WORLD
GRAPH = [name for name in ("parmetis", "ptscotch") if PETSc.Sys.hasExternalPackage(name)]


@pytest.fixture
def folder(request):
    path = Path(os.environ["SHARED_FOLDER"], request.node.name)
    on_root(WORLD, lambda: path.mkdir(parents=True))
    return path


@contextlib.contextmanager
def partitioner(name):
    PETSc.Options().setValue(partition.OPTION, name)
    try:
        yield
    finally:
        PETSc.Options().delValue(partition.OPTION)


def read(path):
    return read_mesh(Path(path), Remarks(), merge=False, gravity=True, used_sides=())


def spread(path):
    return distribute(read(path) if WORLD.rank == 0 else None, WORLD)


def ghosts(mesh):
    return WORLD.allreduce(int((~mesh.owned).sum()))


def test_a_file_arrives_with_its_coordinates_labels_and_fields(folder):
    def write():
        raw = meshio.read(DATA / "prisms_and_hexahedra.msh")
        raw.point_data, raw.cell_sets = {"p": raw.points @ [1, 2, 3]}, {}
        raw.cell_data["q"] = [raw.points[block.data].sum(axis=(1, 2)) for block in raw.cells]
        meshio.write(folder / "m.vtu", raw)

    on_root(WORLD, write)
    whole, part = read(folder / "m.vtu"), spread(folder / "m.vtu")
    assert sorted(np.concatenate(WORLD.allgather(part.cell_ids[part.owned]))) == list(
        whole.cell_ids
    )
    expected = whole.part(np.flatnonzero(whole.cells_touching(part.cell_ids[part.owned])))
    assert part.regions and part.sides
    for name, value in vars(expected).items():
        if name not in ("owned", "centres"):
            np.testing.assert_equal(getattr(part, name), value, err_msg=name)


@pytest.mark.parametrize(("squares", "layers", "height"), [(12, 4, 0.2), (4, 40, 0.1)])
def test_layers_of_prisms_are_cut_as_well_as_by_bisection(
    folder, monkeypatch, squares, layers, height
):
    """The second block is thin but has many layers, so that bisection cuts it the wrong way."""
    path = on_root(WORLD, lambda: prism_layers(folder / "m.vtu", squares, layers, height))
    default, by_graph = ghosts(spread(path)), []
    for name in GRAPH:
        with partitioner(name):
            by_graph.append(ghosts(spread(path)))
    monkeypatch.setattr(partition, "GRAPH_PARTITIONERS", ())
    by_bisection = ghosts(spread(path))
    assert default == min([by_bisection, *by_graph[:1]]) or layers > 4
    assert all(count < 1.25 * by_bisection for count in [default, *by_graph])
    assert default < by_bisection / 2 or layers == 4 or not GRAPH


@pytest.mark.parametrize("name", ["simple", *GRAPH])
@pytest.mark.parametrize(
    "mesh", [box(9, 4, shape="simplex"), {"file": str(DATA / "tetrahedra.msh")}]
)
def test_a_partitioner_of_the_users_choice(folder, mesh, name):
    rain = {"on": "top", "where": "x < 0.5", "water": flux(0.02)}
    case = surfsnes.load(column(mesh=mesh, boundary={"rain": rain}, time={"end": 1, "step": 0.5}))
    default = surfsnes.run(case, output=folder)
    with partitioner(name):
        chosen = surfsnes.run(case, output=folder)
    assert chosen.summary["warnings"] == []
    np.testing.assert_allclose(chosen.gather().head, default.gather().head, atol=1e-7)
    if name == "simple":
        assert WORLD.allreduce(not np.array_equal(chosen.coordinates, default.coordinates))


@pytest.mark.parametrize("name", [None, "simple", *GRAPH])
def test_a_large_box_is_never_whole_on_one_rank(monkeypatch, name):
    built, fill = [], Box._fill

    def noting(self, bricks):
        built.append(fill(self, bricks))
        return built[-1]

    monkeypatch.setattr(Box, "_fill", noting)
    with partitioner(name) if name else contextlib.nullcontext():
        mesh = Box.unit([60, 50, 47]).share(WORLD)
    assert WORLD.allreduce(int(mesh.owned.sum())) == 60 * 50 * 47
    assert max(len(part.cells) for part in built) < 1.3 * 60 * 50 * 47 / WORLD.size


def test_a_partitioner_that_is_not_installed_is_refused(folder):
    missing = [
        name for name in partition.GRAPH_PARTITIONERS if not PETSc.Sys.hasExternalPackage(name)
    ]
    for name in missing:
        with partitioner(name), pytest.raises(surfsnes.CaseError, match="not installed"):
            surfsnes.run(surfsnes.load(column()), output=folder)
