import json
import re

import pytest
from petsc4py import PETSc

import surfsnes
from tests.support import INPUT, box, column, command, flux, head, scheme


def aquifer(*cells):
    """Nine tenths saturated, with a pond on part of it."""
    pond = {"on": "top", "where": "x < 0.5", "water": flux(0.05)}
    river = {"on": "right", "where": "z < 0.75", "water": head("0.9 - z")}
    steps = {"end": 1, "step": 0.5}
    return column(mesh=box(*cells), initial={"head": "0.9 - z"}, time=steps) | {
        "boundary": {"pond": pond, "river": river}
    }


def per_solve(summary):
    return summary["krylov_iterations"] / summary["linear_solves"]


@pytest.mark.parametrize(("coarse", "fine"), [((100, 100), (280, 280)), ((12,) * 3, (36,) * 3)])
def test_krylov_counts_stay_flat_in_saturated_soil(solve, coarse, fine):
    """ILU's would grow with the number of cells along a side: threefold here."""
    assert per_solve(solve(aquifer(*fine)).summary) < 1.6 * per_solve(
        solve(aquifer(*coarse)).summary
    )


def test_ilu_gives_way_to_multigrid(solve):
    result = solve("trench", {"mesh.cells": [120, 180], "time.step": 0.0625})
    counts = result.table("iterations")["krylov_iterations"]
    assert counts.max() > 20
    assert counts[-3:].max() < 15


@pytest.mark.parametrize("method", ["bcgs", "preonly"])
def test_condition_is_logged_with_any_krylov_method(solve, method):
    petsc = {"ksp_type": method, "pc_type": "ilu" if method == "bcgs" else "lu"}
    condition = solve(aquifer(10, 10), {"solver.petsc": petsc}).summary["condition"]["flow"]
    assert condition["preconditioned"] >= (2 if method == "bcgs" else 1)


def test_options_of_one_run_do_not_reach_the_next(solve):
    before = PETSc.Options().getAll()
    assert per_solve(solve(aquifer(10, 10), {"solver.petsc.pc_type": "jacobi"}).summary) > 5
    assert PETSc.Options().getAll() == before
    assert per_solve(solve(aquifer(10, 10)).summary) == 1


@pytest.mark.parametrize("option", ["ksp_type", "pc_type", "snes_type"])
def test_an_unknown_petsc_type_is_bad_input(solve, option):
    with pytest.raises(surfsnes.CaseError, match=r"solver\.petsc.*nonsense"):
        solve(aquifer(4, 4), {f"solver.petsc.{option}": "nonsense"})


def test_multigrid_hierarchies_are_reused(solve):
    fresh = per_solve(solve(aquifer(100, 100), {"solver.linearization": "newton"}).summary)
    PETSc.Log.begin()
    setups = PETSc.Log.Event("PCSetUp")
    before = setups.getPerfInfo()["count"]
    summary = solve(aquifer(100, 100), {"time.step": 0.05}).summary
    assert 0 < setups.getPerfInfo()["count"] - before < summary["linear_solves"]
    assert per_solve(summary) < 2 * fresh


def test_an_old_hierarchy_that_has_failed_is_not_tried_at_once_again(solve):
    """Picard's iterates alternate here, and each try takes 300 iterations."""
    keys = scheme("picard", "nonlinear_splitting", cells=100, max_iterations=30, condition="off")
    with pytest.raises(surfsnes.ConvergenceError) as failure:
        solve("paper_2a", keys | {"time.step": 0.02})
    assert per_solve(failure.value.summary) < 50


def test_an_lu_serves_several_matrices_and_changes_no_result(solve):
    case, steps = aquifer(40, 40), {"time.step": 0.05}
    PETSc.Log.begin()
    factorizations = PETSc.Log.Event("MatLUFactorNum")
    before = factorizations.getPerfInfo()["count"]
    kept = solve(case, steps)
    assert 0 < factorizations.getPerfInfo()["count"] - before < kept.summary["linear_solves"] / 3
    renewed = solve(case, steps | {"solver.petsc.pc_type": "lu"})
    assert per_solve(renewed.summary) == 1
    assert kept.fields["head"] == pytest.approx(renewed.fields["head"], abs=1e-6)


def test_petscs_log_counts_every_call_and_auto_finishes_some_steps_without_a_new_matrix(tmp_path):
    settings = ["--set", "time.end=30", "--set", "time.step=0.05", "--set", "output.times=[30]"]
    settings += ["--set", 'solver.condition="off"', "--output", tmp_path]
    log = command(INPUT / "season.toml", *settings, "-log_view").stdout
    calls = {name: int(count) for name, count in re.findall(r"^(\w+) +(\d+) 1\.0 ", log, re.M)}
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert calls["SNESSolve"] == 2 * summary["steps"]
    assert calls["SNESFunctionEval"] >= calls["SNESSolve"] + summary["iterations"]
    # The few others probe the singular values.
    assert 0 <= calls["KSPSolve"] - summary["linear_solves"] < 10
    assert calls["SNESSolve"] <= calls["SNESJacobianEval"] < 0.95 * summary["linear_solves"]
    assert calls["Assembly"] >= calls["SNESFunctionEval"] + calls["SNESJacobianEval"]
    assert min(calls["StepControl"], calls["Output"]) >= summary["steps"]
    assert calls["SetUp"] > 0
    assert max(summary["balance_error"].values()) < 1e-9
