"""The nine schemes of Illiano, Pop and Radu, and those beyond them."""

import itertools

import numpy as np
import pytest

import surfsnes
from surfsnes.physics.soil.model import CONDUCTIVITY_SLOPE, SATURATION_SLOPE
from tests.support import (
    COUPLINGS,
    assembled,
    begin_stage,
    box,
    column,
    every_term,
    flux,
    inflow,
    scheme,
    simulation_of,
)
from tests.validation.test_references import texture_case

# Totals of an independent five-point solver on Example 1A, h = τ = 1/10, in the order of COUPLINGS.
TRIAL_SOLVER = {"newton": (40, 171, 43), "picard": (87, 222, 76), "lscheme": (180, 439, 176)}


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("linearization", TRIAL_SOLVER)
def test_nine_schemes_agree_in_the_expected_iterations(solve, linearization, coupling):
    result = solve("paper_1a", scheme(linearization, coupling))
    reference = solve("paper_1a", scheme("auto", "auto", tolerance=1e-11))
    for name in ("head", "c"):
        np.testing.assert_allclose(result.fields[name], reference.fields[name], atol=1e-5, rtol=0)
    expected = TRIAL_SOLVER[linearization][COUPLINGS.index(coupling)]
    summary = result.summary
    assert summary["iterations"] == pytest.approx(expected, rel=0.05)
    assert summary["linear_solves"] == summary["iterations"] * (1 + (coupling == COUPLINGS[2]))
    assert set(summary["condition"]) == (
        {"coupled"} if coupling == COUPLINGS[0] else {"flow", "transport"}
    )


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("linearization", ["auto", "lscheme", "modified_lscheme"])
def test_schemes_agree_with_every_term(solve, linearization, coupling):
    case = every_term(box(3, 5)) | {"time": {"end": 0.3, "step": 0.05}}
    # With K frozen, no scheme converges where n < 2 makes its slope unbounded.
    case["soil"]["fine"]["n"] = 2.5
    chosen = {"solver": {"linearization": linearization, "coupling": coupling, "tolerance": 1e-9}}
    result, reference = solve(case | chosen), solve(case)
    for name, values in reference.fields.items():
        np.testing.assert_allclose(result.fields[name], values, atol=1e-5)


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("linearization", TRIAL_SOLVER)
def test_nine_schemes_agree_where_the_limiter_is_at_work(solve, linearization, coupling):
    sharp = {"solute.c.D": 1e-6, "initial.solute.c": "1 + 3 * (0.2 < z < 0.45)"}
    result = solve("paper_1a", scheme(linearization, coupling) | sharp)
    reference = solve("paper_1a", scheme("auto", "auto", tolerance=1e-11) | sharp)
    upwind = solve("paper_1a", scheme("auto", "auto", advection="upwind") | sharp)
    np.testing.assert_allclose(result.fields["c"], reference.fields["c"], atol=1e-5, rtol=0)
    assert np.abs(result.fields["c"] - upwind.fields["c"]).max() > 1e-2


@pytest.mark.parametrize(
    "coupling", [COUPLINGS[0], *(pytest.param(c, marks=pytest.mark.slow) for c in COUPLINGS[1:])]
)
def test_lscheme_count_on_1b_does_not_depend_on_the_mesh(solve, coupling):
    runs = [scheme("lscheme", coupling, cells, condition="off") for cells in (10, 20, 40, 80)]
    counts = [solve("paper_1b", run).summary["iterations"] for run in runs]
    assert max(counts) < 1.25 * min(counts)


@pytest.mark.parametrize("cells", [10, 40])
@pytest.mark.parametrize("coupling", [COUPLINGS[0], COUPLINGS[2]])
def test_accelerations_of_the_lscheme(solve, coupling, cells):
    plain = solve("paper_1b", scheme("lscheme", coupling, cells))
    faster = {
        0.7: scheme("lscheme", coupling, cells, anderson=5),
        0.6: scheme("modified_lscheme", coupling, cells),
        0.5: scheme("auto", "auto", cells),
    }
    for fraction, run in faster.items():
        result = solve("paper_1b", run)
        assert result.summary["iterations"] < fraction * plain.summary["iterations"]
        assert result.summary["rejected_steps"] == 0
        np.testing.assert_allclose(result.head, plain.head, atol=1e-5)


@pytest.mark.parametrize("example", ["1a", "1b", "2a", "2b", "3"])
def test_auto_solves_each_example_at_its_largest_step(solve, example):
    summary = solve(f"paper_{example}", {"solver": None}).summary
    assert (summary["status"], summary["rejected_steps"]) == ("finished", 0)


def test_newton_is_not_failed_by_its_linear_solver(solve):
    """Its wild first iterates set the limiter to work. Release 0.1.0, which had none, took 48."""
    summary = solve("paper_1b", scheme("newton", cells=40)).summary
    assert summary["iterations"] == pytest.approx(48, abs=3)


def test_a_named_scheme_fails_in_the_open(solve, tmp_path):
    """The trial solver's Picard failed on this mesh too."""
    with pytest.raises(
        surfsnes.ConvergenceError, match=r"t = 0 \(dt = 0\.1\) .* 500 iterations"
    ) as caught:
        solve("paper_1b", scheme("picard"), output=tmp_path)
    assert caught.value.summary["status"] == "diverged"
    assert len((tmp_path / "iterations.csv").read_text().splitlines()) == 501


def test_auto_falls_back_on_the_lscheme_before_it_shortens_the_step(solve, capsys):
    """One step is too long for Newton to carry this storm's front through the sand."""
    result = solve(texture_case("sand", "storm"), {"time.step": 0.5}, quiet=False)
    table = result.table("iterations")
    used = table["scheme"][table["time"] == 0.5]
    used = used[: int(result.table("steps")["iterations"][1])]
    assert [name for name, _ in itertools.groupby(used)] == ["newton", "lscheme"] * 3 + ["newton"]
    assert result.summary["rejected_steps"] == capsys.readouterr().out.count("shorter step") > 0


def test_the_lschemes_matrix_has_no_derivative_of_the_soil_in_it():
    with simulation_of("paper_1b", scheme("lscheme")) as simulation:
        state, system = begin_stage(simulation, 0.1, 0.1), simulation.solver.systems[0][0]
        state.evaluate(system.needed)
        plain = assembled(system, "lscheme")
        state.water.curves[[SATURATION_SLOPE, CONDUCTIVITY_SLOPE]] *= 2
        for linearization, is_same in (("lscheme", True), ("picard", False)):
            state.water.differentiate(0)
            assert np.array_equal(assembled(system, linearization), plain) == is_same


@pytest.mark.parametrize("tolerance", [None, 1e-9])
@pytest.mark.parametrize("mesh", [box(50), box(12, 12, 12)], ids=["direct", "iterative"])
def test_a_linear_transport_step_takes_one_solve(solve, mesh, tolerance):
    """The cell Péclet number is below 2, so that no limiter makes it nonlinear."""
    solute = {"c": {"D": 2e-3, "diffusion": 1e-3, "decay": {"liquid": 0.1}}}
    rain = {"on": "top", "water": flux(0.02), "solute": {"c": inflow(1)}}
    case = column(mesh=mesh, solute=solute, boundary={"rain": rain}, time={"end": 1, "step": 0.1})
    result = solve(case, {"solver.tolerance": tolerance})
    table = result.table("iterations")
    assert list(table["step"][table["system"] == "transport"]) == list(range(1, 11))
    assert result.summary["balance_error"]["c"] < 1e-9


def test_l_follows_the_soil_and_a_low_one_draws_a_warning(solve, capsys):
    """For this soil max ∂θ/∂ψ = 0.236, from the closed form at αh = m^(1/n)."""
    worked_out = solve("paper_1b", scheme("lscheme", L_head=None, L_solute=None))
    assert worked_out.summary["iterations"] < 200
    assert capsys.readouterr().err == ""
    solve("paper_1a", scheme("lscheme", L_head=0.11) | {"time.end": 0.1})
    assert "solver.L_head = 0.11 is below the bound ½ max ∂θ/∂ψ = 0.118" in capsys.readouterr().err


@pytest.mark.parametrize("linearization", ["auto", "newton", "picard", "lscheme"])
@pytest.mark.parametrize("coupling", COUPLINGS)
def test_a_residual_that_is_not_finite_is_a_failure_to_converge(solve, linearization, coupling):
    with pytest.raises(surfsnes.ConvergenceError, match="not finite"):
        solve("paper_1a", scheme(linearization, coupling, 4) | {"solute.c.reaction": "log(2 - c)"})


@pytest.mark.parametrize("linearization", ["auto", "newton", "picard"])
def test_an_exception_in_python_passes_out_through_the_kernels_and_petsc(linearization):
    with simulation_of("paper_1b", scheme(linearization, "alternate_splitting")) as simulation:
        simulation.solver.context.should_stop = lambda: 1 / 0
        with pytest.raises(ZeroDivisionError):
            simulation.attempt()


def test_the_lscheme_adds_the_specific_storage_and_takes_an_isotherms_chord():
    """In a closed column at rest, a row's sum is its node's capacity over the step."""
    sorption = {"model": "langmuir", "s_max": 0.3, "K_L": 0.5}
    case = column(
        solute={"c": {"sorption": sorption}}, initial={"head": "2 - z", "solute": {"c": 4}}
    )
    keys = {"soil.sand.specific_storage": 0.5, "soil.sand.bulk_density": 1.5, "time.step": 0.1}
    keys["solver"] = {"linearization": "lscheme", "coupling": "monolithic", "L_head": 0.2}
    with simulation_of(case, keys) as simulation:
        state, system = begin_stage(simulation, 0.1, 0.1), simulation.solver.systems[0][0]
        state.evaluate(system.needed)
        sums = assembled(system, "lscheme").sum(axis=(2, 3)) * 0.1 / simulation.model.grid.volume
        water = 0.42 + 0.5 * state.fields[0]
    assert sums[0] == pytest.approx(0.2 + 0.5)
    assert sums[1] == pytest.approx(water + 1.5 * 0.3 * 0.5 / (1 + 0.5 * 4))
