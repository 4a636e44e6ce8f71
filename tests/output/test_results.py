"""The result folder."""

import gc
import json
import sys
import tracemalloc

import meshio
import numpy as np
import pytest

import surfsnes
from surfsnes import execution
from surfsnes.output import snapshots
from surfsnes.output.folder import Folder
from tests.support import DATA, box, column, every_term, flux, head, scheme

SMALL = {"mesh.cells": [6, 6], "time.end": 0.3, "output.fields": True}


def test_the_files_and_their_columns(solve):
    result = solve(
        "paper_1b", SMALL | {"output.lines.axis": {"from": [0, 0], "to": [1, 1], "points": 3}}
    )
    summary = json.loads((result.folder / "summary.json").read_text())
    assert summary == result.summary
    assert (summary["status"], summary["time"], summary["steps"], summary["unknowns"]) == (
        "finished",
        0.3,
        3,
        98,
    )
    assert list(summary["seconds"]) == ["setup", "assembly", "linear_solve", "output", "total"]
    assert list(result.table("balance")) == [
        *("time", "water.storage", "water.surface", "water.upper", "water.error"),
        *("c.storage", "c.surface", "c.upper", "c.reaction", "c.error", "c.storage.liquid"),
    ]
    assert list(result.table("probes"))[:4] == ["time", "deep.head", "deep.theta", "deep.c"]
    assert list(result.table("line_axis")) == ["time", "x", "z", "head", "theta", "c"]
    steps = result.table("steps")
    for count in ("iterations", "linear_solves", "krylov_iterations"):
        assert steps[count].sum() == summary[count]
    assert len(result.table("iterations")["step"]) == summary["iterations"]
    assert (steps["condition.flow.preconditioned"] >= 1).all()


@pytest.mark.parametrize(
    "case", [every_term(box(3, 5)), "pfos", "paper_3", "season"], ids=lambda c: str(c)[:8]
)
def test_the_resolved_case_runs_as_it_is(solve, case):
    first = solve(case, {"time.end": 1e4 if case == "paper_3" else 0.3})
    second = surfsnes.run(surfsnes.load(first.folder / "case.toml"), output=first.folder / "again")
    assert (first.folder / "balance.csv").read_text() == (second.folder / "balance.csv").read_text()


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
def test_fields_hold_the_darcy_velocity(solve, discretization):
    mesh = {"file": str(DATA / "square_4.1_binary.msh"), "discretization": discretization}
    case = column(
        mesh=mesh, boundary={"all": {"where": "1", "water": head("5 - 2 * x")}}, solute={"c": {}}
    )
    result = solve(case, {"output": {"times": [0.5]}, "initial.head": 1})
    datasets = snapshots.datasets(result.folder)
    assert [time for time, _ in datasets] == [0, 0.5, 1]
    written = meshio.read(datasets[-1][1])
    names = {"head", "theta", "saturation", "c", "surface_tension", "velocity", "soil"}
    assert {*written.point_data, *written.cell_data} == names
    np.testing.assert_allclose(
        np.vstack(written.cell_data["velocity"]) - [0.24, -0.12, 0], 0, atol=1e-9
    )


def test_a_run_replaces_only_its_own_files(solve, tmp_path):
    solve(
        "paper_1b",
        SMALL | {"output.every": 0.1, "output.lines.old": {"from": [0, 0], "to": [1, 1]}},
        output=tmp_path,
    )
    mine = [
        tmp_path / "notes.csv",
        tmp_path / "line_measured.csv",
        tmp_path / "fields" / "view.pvsm",
    ]
    for path in mine:
        path.write_text("mine")
    solve("paper_1b", SMALL, output=tmp_path)
    assert not (tmp_path / "line_old.csv").exists()
    assert len(list(tmp_path.glob("fields/*.vtu"))) == 2
    with pytest.raises(
        surfsnes.CaseError, match=r"'line_measured\.csv' that surfsnes did not write"
    ):
        solve(
            "paper_1b", {"output.lines.measured": {"from": [0, 0], "to": [1, 1]}}, output=tmp_path
        )
    assert [path.read_text() for path in mine] == ["mine"] * 3
    assert (tmp_path / "summary.json").exists()


def test_two_jobs_cannot_share_a_folder(solve, tmp_path):
    other_job = Folder(tmp_path)
    with pytest.raises(surfsnes.CaseError, match="in use by another running job"):
        solve(column(), output=tmp_path, overwrite=True)
    other_job.close()
    assert solve(column(), output=tmp_path).summary["status"] == "finished"


def test_memory_stays_flat(solve, monkeypatch):
    """benchmarks/ follows the whole process over 10,000 steps; here, Python's share over 1,500."""
    from surfsnes.output.log import Log

    sizes = []

    def note(_, attempt):
        if attempt.number % 300 == 0:
            gc.collect()
            sys._clear_type_cache()  # It keeps up to 4,096 attribute names that C code has made.
            sizes.append(tracemalloc.get_traced_memory()[0])

    monkeypatch.setattr(Log, "step", note)
    monkeypatch.setattr(execution, "STRETCH_SECONDS", 0.0)
    case = column(boundary={"top": {"on": "top", "water": flux("0.01 * sin(t)")}}, solute={"c": {}})
    solve(case)
    tracemalloc.start()
    try:
        solve(case, {"time": {"end": 150, "step": 0.1}})
    finally:
        tracemalloc.stop()
    assert sizes[-1] - sizes[-2] < 30_000


def test_a_slice_covers_the_section(solve):
    result = solve(
        column(mesh={"file": str(DATA / "prisms_and_hexahedra.msh")}), {"output.fields": True}
    )
    cells = snapshots.read_cells(snapshots.datasets(result.folder)[0][1])
    _, z, heads = np.hstack(
        [block.reshape(-1, 3).T for block in snapshots.polygons(cells, ["head"], (1, 0.4))]
    )
    shapes = [shape.T for block in snapshots.polygons(cells, [], (1, 0.4)) for shape in block]
    assert sum(abs(x @ np.roll(z, 1) - z @ np.roll(x, 1)) / 2 for x, z in shapes) == pytest.approx(
        1
    )
    np.testing.assert_allclose(heads, -z, atol=1e-7)


def test_without_output_nothing_is_written_and_every_table_is_kept(solve, tmp_path, monkeypatch):
    written = solve(every_term(box(10)), verify=True)
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    kept = solve(every_term(box(10)), {"output.fields": True}, output=False, verify=True)
    assert list((tmp_path / "empty").iterdir()) == []
    assert kept.summary["verification"] == written.summary["verification"]
    for path in written.folder.glob("*.csv"):
        np.testing.assert_equal(kept.table(path.stem), written.table(path.stem))
    assert kept.frame("balance").iloc[-1]["water.pump"] == pytest.approx(-0.002 * 0.4)
    with pytest.raises(surfsnes.CaseError, match="did you mean 'probes'"):
        kept.table("probe")


def test_an_iterations_norms_are_the_largest_of_its_fields(solve):
    table = solve("paper_1b", scheme("newton")).table("iterations")
    for norm in ("increment", "residual"):
        assert np.array_equal(table[norm], np.maximum(table[f"head.{norm}"], table[f"c.{norm}"]))


def test_a_probes_total_is_per_mass_of_soil(solve):
    case = column(solute={"c": {"sorption": {"model": "linear", "Kd": 2}}})
    keys = {"initial": {"head": "1 - z", "solute": {"c": 3}}, "soil.sand.bulk_density": 1.6}
    probes = solve(case, keys | {"output.probes.middle": [0.5]}).table("probes")
    assert probes["middle.c.total"] == pytest.approx(3 * (0.42 / 1.6 + 2))
