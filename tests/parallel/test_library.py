"""Stepping, arrays and one file for each time, on the ranks that test_ranks.py starts."""

import os
from pathlib import Path

import meshio
import numpy as np
import pytest
from mpi4py import MPI

import surfsnes
from surfsnes.discretization.nodes import Nodes
from tests.library.test_steering import TOP, wetting
from tests.support import SAND, box, load

pytestmark = pytest.mark.mpi


def steered(case, **options):
    with surfsnes.start(load(case), **options) as run:
        run.advance(1)
        saved = run.save()
        run.set("well.new", {"at": [0.5, 0.5], "water": {"type": "rate", "value": 0.01}})
        run.advance(3)
        run.restore(saved)
        with pytest.raises(surfsnes.CaseError):
            run.set("boundary.top.on", "nowhere")
        run.set(TOP, 0.04)
        run.advance()
    return run.result().to_xarray()


@pytest.mark.parametrize("mesh", [{}, {"discretization": "mpfa", "shape": "simplex"}])
def test_a_steered_run_with_an_array_is_the_same_in_one_file_or_on_one_rank(mesh, request):
    cells = 35 * (1 + len(mesh) // 2)
    soil = SAND | {"Ks": np.random.default_rng(1).uniform(0.1, 0.2, cells)}
    case = wetting(mesh=box(5, 7, **mesh), soil={"sand": soil}, time={"end": 4, "step": 0.5})
    case |= {"output": {"every": 2, "pieces": False}, "solver": {"tolerance": 1e-10}}
    folder = Path(os.environ["SHARED_FOLDER"], request.node.name)
    alone = steered(case, output=False, comm=MPI.COMM_SELF)
    assert max(abs(steered(case, output=folder) - alone).max().values()) < 1e-7
    files = sorted((folder / "fields").iterdir())
    assert [file.name for file in files] == [f"00000{i}.vtu" for i in range(3)]
    whole = meshio.read(files[-1])
    assert (len(whole.points), len(whole.cells[0])) == (48, cells)


def test_one_file_with_a_rank_that_has_no_cell():
    folder = Path(os.environ["SHARED_FOLDER"], "one_cell")
    surfsnes.run(load(wetting(mesh=box(1), output={"pieces": False})), output=folder)
    assert meshio.read(folder / "fields/000000.vtu").point_data["head"].tolist() == [0, -1]


def test_an_exception_on_all_ranks_leaves_the_block_in_order():
    with pytest.raises(KeyError), surfsnes.start(load(wetting()), output=False) as run:
        raise KeyError
    assert run.result().summary["status"] == "stopped"


def test_the_limiter_makes_two_exchanges_in_a_product(monkeypatch):
    counts, exchange = [], Nodes.update_ghost_rows

    def counted(nodes, rows):
        counts.append(len(rows))
        exchange(nodes, rows)

    monkeypatch.setattr(Nodes, "update_ghost_rows", counted)
    case = wetting(mesh=box(4, 4, 8), soil={"sand": SAND}, time={"end": 1, "step": 1}, output={})
    with surfsnes.start(load(case), output=False) as run:
        run.advance(0.5)
        shell = run.simulation.solver.systems[-1][0].whole.shell
        x, y = shell.createVecs()
        counts.clear()
        shell.mult(x, y)
        # One of the vector, and one of each node's two extremes and its gradient.
        assert counts == [1, 5]
