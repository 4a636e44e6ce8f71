"""The results do not depend on the number of ranks. ../test_ranks.py runs these."""

import os
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import surfsnes
from surfsnes.output import snapshots
from tests.simulation.test_events import eventful
from tests.solvers.test_linear import aquifer, per_solve
from tests.support import (
    DATA,
    box,
    column,
    every_field_process,
    every_process,
    every_term,
    head,
    load,
    skewed_mesh,
)

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.timeout(200, method="thread")]
WORLD = MPI.COMM_WORLD
STEPS = {"time.end": 0.3, "solver.tolerance": 1e-9}


@pytest.fixture
def both(request):
    """Run a case on all ranks, and on rank 0 alone."""
    assert WORLD.size == int(os.environ["EXPECTED_RANKS"])
    folder = Path(os.environ["SHARED_FOLDER"], request.node.name)

    def run(case, overrides=None):
        case = load(case, overrides)
        shared = surfsnes.run(case, output=folder / "shared").gather()
        alone = (
            WORLD.rank or surfsnes.run(case, output=folder / "alone", comm=MPI.COMM_SELF).gather()
        )
        return shared, WORLD.bcast(alone)

    return run


def assert_same(shared, alone, margin=1e-7):
    assert shared.summary["ranks"] == WORLD.size
    np.testing.assert_allclose(shared.coordinates, alone.coordinates, atol=1e-12)
    for name, values in alone.fields.items():
        np.testing.assert_allclose(shared.fields[name], values, atol=margin, err_msg=name)
    for table in [
        "balance",
        "fluxes",
        "probes",
        *(path.stem for path in alone.folder.glob("line_*.csv")),
    ]:
        ours = shared.table(table)
        for name, values in alone.table(table).items():
            np.testing.assert_allclose(ours[name], values, atol=margin, err_msg=name)
    written = [snapshots.read_cells(snapshots.datasets(r.folder)[-1][1]) for r in (shared, alone)]
    thetas = [np.sort(np.concatenate([b.values["theta"].ravel() for b in w])) for w in written]
    np.testing.assert_allclose(*thetas, atol=margin)


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize(
    "mesh",
    [
        box(15),
        box(4, 10, shape="simplex"),
        box(3, 3, 5),
        {"file": str(DATA / "square_2.2_binary.msh"), "refine": 1},
    ],
    ids=["column", "triangles", "hexahedra", "file"],
)
def test_every_term(both, mesh, discretization):
    assert_same(*both(every_term(mesh | {"discretization": discretization}), STEPS))


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("name", ["prisms_and_hexahedra", "tetrahedra"])
def test_refined_files_in_three_dimensions(both, name, discretization):
    mesh = {"file": str(DATA / f"{name}.msh"), "refine": 1, "discretization": discretization}
    case = column(
        mesh=mesh, boundary={"base": {"on": "base", "where": "x < 0.5", "water": head(0.3)}}
    )
    assert_same(*both(case, STEPS | {"time.step": 0.15}))


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("from_file", [False, True])
def test_ranks_without_a_cell(both, tmp_path, from_file, discretization):
    one_cell = {"mesh": box(1, 1), "source": None, "soil.sand.dispersivity": 0.1, "solver": None}
    if from_file:
        path = WORLD.bcast(WORLD.rank or skewed_mesh(tmp_path / "m.vtu", (1, 1), "tensor"))
        one_cell |= {
            "mesh": {"file": path, "refine": 1},
            "output.probes": None,
            "boundary.surface.on": None,
        }
        one_cell["boundary.surface.where"] = "z > 0.8"
    assert_same(
        *both("paper_1a", one_cell | {"mesh.discretization": discretization, "time.step": None}),
        1e-5,
    )


@pytest.mark.parametrize(
    ("linearization", "coupling", "anderson"),
    [
        ("newton", "monolithic", 0),
        ("picard", "nonlinear_splitting", 0),
        ("lscheme", "alternate_splitting", 3),
    ],
)
def test_schemes_and_condition_numbers(both, linearization, coupling, anderson):
    scheme = {"linearization": linearization, "coupling": coupling, "anderson": anderson}
    shared, alone = both("paper_1a", {"solver": scheme, "mesh.cells": [10, 10], "time.end": 0.2})
    assert_same(shared, alone)
    assert shared.summary["iterations"] == alone.summary["iterations"]
    for system, estimates in alone.summary["condition"].items():
        assert shared.summary["condition"][system]["operator"] == pytest.approx(
            estimates["operator"], rel=1e-3
        )


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
def test_the_limiters_across_ranks(both, discretization):
    pressure = "9 - 0.8 * x - 0.6 * z"
    case = column(
        mesh=box(12, 10, shape="simplex", gravity=False, discretization=discretization),
        solute={"c": {}},
        initial={"head": pressure, "solute": {"c": "exp(-((x - 0.4)^2 + (z - 0.3)^2) / 0.03)"}},
        boundary={"all": {"where": "1", "water": head(pressure)}},
    )
    assert_same(*both(case, {"time.step": 0.2, "soil.sand.dispersivity": [0.01, 0]}), 1e-6)


@pytest.mark.parametrize("dip", [-0.48, 0.39])
def test_pore_systems_whose_layers_dip_across_the_cut(both, dip):
    """A ghost then has a twin for a soil that its rank does not see there."""
    case = every_field_process(box(5, 8))
    for soil in case["soil"].values():
        if "where" in soil:
            soil["where"] = soil["where"].replace("z", f"(z + {dip} * (x - 0.5))")
    steps = {"time": {"end": 0.06, "step": 0.03}, "solver.tolerance": 1e-10}
    assert_same(*both(case, steps | {"boundary.stream": None}))


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("dug", ["z > 0.7", "z > 0.2 + 0.6 * x"])
def test_events_planes_and_screens(both, discretization, dug):
    screen = {"from": [0.4, 0.1], "to": [0.4, 0.8]}
    output = {"output.planes.level": {"z": 0.45}, "output.screens.tube": screen}
    steps = {"time.step": 0.05, "solver.tolerance": 1e-10, "output.water_table": True}
    steps["event.dig.remove.where"] = dug
    assert_same(*both(eventful(box(3, 6, discretization=discretization)), output | steps))


def test_a_random_soil_and_controlled_steps(both):
    assert_same(*both("paper_3", {"mesh.cells": [12, 12], "solver": None, "time.step": None}), 1e-5)


def test_iterative_solvers_on_the_coupled_system(both):
    assert_same(*both("injection", {"mesh.cells": [95, 95], "time.end": 0.04}), 1e-5)


def test_the_reordered_ilu_on_a_file(both):
    case = aquifer(1, 1) | {"mesh": {"file": str(DATA / "square_4.1_ascii.msh"), "refine": 4}}
    shared, alone = both(case, {"initial.head": "0.2 - z", "time.end": 0.02, "time.step": 0.01})
    assert_same(shared, alone, 1e-5)
    assert len(alone.head) > 2000
    assert 2 < per_solve(shared.summary) < 1.5 * per_solve(alone.summary)


def test_multigrid_counts_on_up_to_eight_ranks(both):
    shared, alone = both(aquifer(24, 24, 24))
    assert_same(shared, alone, 1e-6)
    assert per_solve(shared.summary) < 1.5 * per_solve(alone.summary)


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("kind", [every_process, every_field_process])
def test_every_process_restarts_on_another_number_of_ranks(both, discretization, kind):
    section = kind(box(3, 5, axisymmetric=True, discretization=discretization))
    chosen = {"time": {"end": 0.24, "step": 0.03}, "boundary.stream": None}
    shared, alone = both(section, chosen | {"solver.tolerance": 1e-10})
    assert_same(shared, alone)
    case, folder = load(section, chosen | {"solver.tolerance": 1e-10}), shared.folder.parent / "cut"
    for turn in range(alone.summary["steps"] - 1):
        if turn % 2 == 0 or WORLD.rank == 0:
            comm = MPI.COMM_SELF if turn % 2 else WORLD
            surfsnes.run(case, output=folder, comm=comm, restart=True, wall_time=1e-6)
        WORLD.Barrier()
    assert_same(surfsnes.run(case, output=folder, restart=True).gather(), alone)
