import contextlib

import numpy as np
import pytest
from mpi4py import MPI

from surfsnes.discretization.kept import Kept
from surfsnes.runner import simulating
from surfsnes.stopping import Deadline
from tests.support import SAND, box, every_process, load


def ending(changes, kept):
    case = load(every_process(box(3, 5)), changes | {"time.end": 0.1})
    with simulating(case, MPI.COMM_SELF, Deadline(), kept) as timeline:
        simulation = timeline.simulation
        simulation.solver.set_up()
        assert simulation.attempt().accepted
        return simulation.model.grid, simulation.state.fields


@pytest.mark.parametrize(
    ("changes", "keeps_mesh", "keeps_grid"),
    [
        ({"soil.gardner.alpha": 2.5, "solute.a.D": 2e-3}, True, True),
        ({"soil.gardner.Ks": 0.5}, True, False),
        ({"soil.haverkamp.where": "z > 0.8 and x > 0.5"}, True, False),
        ({"mesh.upper": [1.1, 1]}, False, False),
        ({"mesh.discretization": "mpfa"}, False, False),
    ],
)
def test_a_run_after_another_ends_as_it_would_alone(changes, keeps_mesh, keeps_grid):
    with contextlib.closing(Kept(MPI.COMM_SELF)) as kept:
        (first, _), (second, fields) = ending({}, kept), ending(changes, kept)
    assert (first.mesh is second.mesh, first is second) == (keeps_mesh, keeps_grid)
    assert np.array_equal(fields, ending(changes, None)[1])


@pytest.mark.parametrize("mesh", [box(10), box(3, 5, shape="simplex", upper=[3, 1])], ids=str)
def test_one_soil_keeps_its_grid_when_its_parameters_change(mesh):
    soil = SAND | {"dispersivity": 0.1, "bulk_density": 1.5}
    first = {"mesh": mesh, "soil": {"sand": soil}, "boundary.stream": None, "boundary.face": None}
    if len(mesh["cells"]) == 1:
        first |= {"well": None, "output": None}
    second = first | {"soil": {"sand": soil | {"Ks": 0.07, "n": 2.1}}}
    with contextlib.closing(Kept(MPI.COMM_SELF)) as kept:
        (grid, _), (same, fields) = ending(first, kept), ending(second, kept)
    assert same is grid
    assert np.array_equal(fields, ending(second, None)[1])
