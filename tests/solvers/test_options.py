"""PETSc's options do what its users expect, or say why not."""

import json
import re

import numpy as np
import pytest

import surfsnes
from tests.support import COUPLINGS, DATA, INPUT, box, command, every_term, scheme

SMALL = [INPUT / "paper_1a.toml", "--set", "mesh.cells=[6,6]", "--set", "time.end=0.2"]


def run_with(solve, linearization, coupling, petsc, **more):
    chosen = scheme(linearization, coupling, 6, petsc=petsc, **more)
    return solve("paper_1a", chosen | {"time.end": 0.2})


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ("newton monolithic", ["type: newtonls", "type: fieldsplit", "(fieldsplit_flow_)"]),
        ("picard monolithic", ["type: python", "picard.Picard", "(fieldsplit_transport_)"]),
        (
            "lscheme alternate_splitting",
            ["type: composite", "lscheme.LScheme", "(flow_)", "rows=49"],
        ),
        ("newton nonlinear_splitting", ["type: composite", "type: newtonls", "(transport_)"]),
        ("lscheme monolithic 3", ["type: anderson", "lscheme.LScheme"]),
    ],
)
def test_snes_view_shows_the_scheme(tmp_path, scheme, expected):
    keys = zip(("linearization", "coupling", "anderson"), scheme.split(), strict=False)
    settings = [word for key, value in keys for word in ("--set", f"solver.{key}={value}")]
    done = command(*SMALL, *settings, "-snes_view", cwd=tmp_path)
    assert [text for text in expected if text not in done.stdout] == []


def test_petsc_options_reach_every_solver_and_win_over_the_case(tmp_path):
    words = [
        "--set",
        "solver.petsc.ksp_type=fgmres",
        "-ksp_type",
        "bcgs",
        "-flow_ksp_type",
        "tfqmr",
    ]
    out = command(*SMALL, *words, "-ksp_view", "-snes_monitor", cwd=tmp_path).stdout
    assert "(flow_) 1 MPI process type: tfqmr" in " ".join(out.split())
    assert "(transport_) 1 MPI process type: bcgs" in " ".join(out.split())
    assert "fgmres" not in out
    assert "5 SNES Function norm" in out


@pytest.mark.parametrize("coupling", COUPLINGS[1:])
def test_the_outer_residual_of_a_splitting_falls(tmp_path, coupling):
    words = ["--set", f"solver.coupling={coupling}", "--set", "time.end=0.1", "-snes_monitor"]
    out = command(*SMALL, *words, "--output", tmp_path).stdout
    norms = [float(norm) for norm in re.findall(r"SNES Function norm (\S+)", out)]
    assert len(set(norms)) == len(norms) > 3
    assert norms[-1] < 1e-5 * norms[0]


@pytest.mark.parametrize("anderson", [0, 3])
@pytest.mark.parametrize("coupling", COUPLINGS)
def test_snes_rtol_ends_the_iteration(solve, coupling, anderson):
    runs = [
        run_with(solve, "lscheme", coupling, petsc, anderson=anderson).summary
        for petsc in ({"snes_rtol": 1e-2}, {"snes_rtol": 1e-5}, {})
    ]
    assert runs[0]["iterations"] < runs[1]["iterations"] <= runs[2]["iterations"]


def test_a_solution_that_is_left_unconverged_draws_a_warning(solve):
    summary = run_with(solve, "lscheme", "monolithic", {"snes_rtol": 0.3}).summary
    assert f"water is off by {summary['balance_error']['water']:.1e}" in summary["warnings"][0]


def test_an_option_that_nothing_uses_draws_one_warning(tmp_path):
    used = ["-ksp_rtol", "1e-9", "-flow_snes_max_it", "9", "-log_view", "-dm_view"]
    done = command(*SMALL, "-snes_monitr", *used, "--output", tmp_path, "--quiet", ranks=2)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, line.startswith("warning: the PETSc option -snes_monitr")) == (0, True)
    warnings = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert warnings == [line.removeprefix("warning: ")]


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize(
    ("linearization", "option", "setting", "reason"),
    [
        ("lscheme", "snes_linesearch_type", "bt", "the L-scheme makes its own steps"),
        ("auto", "snes_linesearch_type", "bt", "the automatic scheme makes its own steps"),
        ("picard", "snes_mf_operator", True, "Picard's iteration does not use the Jacobian"),
        ("newton", "snes_stol", 1e-3, "surfsnes has its own test"),
        ("newton", "pc_gamg_threshold", 0.1, "nothing used it"),
        ("newton", "snes_linesearch_type", "bt", None),
        ("auto", "snes_max_it", 30, None),
    ],
)
def test_an_option_that_the_scheme_ignores_draws_a_warning(
    solve, coupling, linearization, option, setting, reason
):
    warnings = run_with(solve, linearization, coupling, {option: setting}).summary["warnings"]
    assert len(warnings) == bool(reason)
    assert all(f"-{option} has no effect: {reason}" in warning for warning in warnings)


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("linearization", ["newton", "auto"])
def test_a_matrix_free_operator_gives_the_same_steps(solve, linearization, coupling):
    plain = run_with(solve, linearization, coupling, {})
    free = run_with(solve, linearization, coupling, {"snes_mf_operator": True})
    assert free.summary["warnings"] == []
    assert abs(free.summary["iterations"] - plain.summary["iterations"]) <= 1
    np.testing.assert_allclose(free.head, plain.head, atol=1e-7)
    assert not np.array_equal(free.head, plain.head), "the differences were not used"


def test_a_matrix_free_operator_leaves_the_active_set_alone(solve):
    """This case ponds, seeps and dries."""
    plain = solve(every_term(box(3, 5)))
    free = solve(every_term(box(3, 5)), {"solver.petsc.snes_mf_operator": True})
    for name, values in plain.fields.items():
        np.testing.assert_allclose(free.fields[name], values, atol=1e-5)


@pytest.mark.parametrize("kind", ["newtontr", "qn", "ngmres"])
def test_another_snes_type_reaches_the_same_solution(solve, kind):
    other = run_with(solve, "newton", "monolithic", {"snes_type": kind})
    np.testing.assert_allclose(
        other.head, run_with(solve, "newton", "monolithic", {}).head, atol=1e-5
    )
    assert max(other.summary["balance_error"].values()) < 1e-8


@pytest.mark.parametrize("linearization", ["newton", "auto"])
@pytest.mark.parametrize(
    "petsc",
    [
        *({"ksp_type": method} for method in ("bicg", "cgne", "ibcgs", "preonly")),
        {"pc_type": "eisenstat"},
        {"snes_type": "newtontr"},
        {"pc_use_amat": True},
        {"ksp_diagonal_scale": True, "ksp_diagonal_scale_fix": True},
    ],
    ids=str,
)
def test_unusual_solvers_work_under_the_limiter(solve, linearization, petsc):
    """Here the default solvers get a shell, which only multiplies, and an old or inexact LU."""
    keys = scheme(linearization, cells=48) | {"time.end": 0.2}
    other, plain = solve("paper_1a", keys | {"solver.petsc": petsc}), solve("paper_1a", keys)
    for name, values in plain.fields.items():
        np.testing.assert_allclose(other.fields[name], values, atol=1e-5)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-snes_type", "newtontr"], "a splitting is a composite SNES"),
        (["--set", "solver={}", "-snes_type", "ksponly"], "the equations are nonlinear"),
        (["--set", "solver.anderson=2", "-snes_type", "ngmres"], "needs its own SNES"),
        (["-petscpartitioner_type", "nonsense"], "'nonsense' is unknown"),
        (["-pc_type", "lu", "-pc_factor_mat_solver_type", "nonsense"], "solver_type nonsense"),
    ],
)
@pytest.mark.parametrize("ranks", [1, 2])
def test_what_cannot_work_gets_one_line(tmp_path, words, cause, ranks):
    done = command(*SMALL, *words, "--output", tmp_path, "--quiet", ranks=ranks)
    (line,) = done.stderr.partition("-----")[0].splitlines()  # Open MPI 5 adds a banner.
    assert (done.returncode, words[-2] in line, cause in line) == (2, True, True)


def test_a_refused_option_leaves_earlier_results_alone(solve, tmp_path):
    solve("paper_1a", scheme("newton", cells=4), output=tmp_path)
    with pytest.raises(surfsnes.CaseError, match="ksponly"):
        solve(
            "paper_1a", scheme("newton", cells=4, petsc={"snes_type": "ksponly"}), output=tmp_path
        )
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "finished"


def test_without_a_matrix_there_is_no_preconditioner(solve):
    case = DATA / "faults" / "matrix_free.toml"
    plain, free = (solve(case, {"solver.petsc": given}) for given in ({}, {"snes_mf": True}))
    assert free.table("balance")["water.top"] == pytest.approx(plain.table("balance")["water.top"])


@pytest.mark.parametrize(
    "words",
    [
        ["-snes_python_type", "picard"],
        ["-snes_type", "python", "-snes_python_type", "surfsnes.solvers.schemes.picard.Picard"],
    ],
)
def test_a_python_type_chooses_the_scheme(tmp_path, words):
    done = command(*SMALL, *words, "--output", tmp_path, "--quiet")
    assert (done.returncode, done.stderr) == (0, "")
    assert {row.split(",")[3] for row in (tmp_path / "iterations.csv").open()} == {
        "scheme",
        "picard",
    }
