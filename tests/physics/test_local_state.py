"""Local state, tried with kinetic sorption."""

import numpy as np
import pytest

import surfsnes
from tests.physics.kinetic_sites import RATE, SECTION, add_kinetic_sites
from tests.solvers.test_jacobian import assert_exact_jacobian
from tests.support import COUPLINGS, SAND, box, column, every_term, simulation_of


@pytest.fixture(autouse=True)
def sites(monkeypatch):
    add_kinetic_sites(monkeypatch)


def test_a_batch_relaxes_at_second_order(solve):
    """With θ c + s fixed, c falls to θ/(θ + K) as exp(−α (1 + K/θ) t)."""
    case = column(mesh=box(2), soil={"s": SAND | {"bulk_density": 0.3}}, solute={"c": {}})
    case["initial"] = {"head": "2 - z", "solute": {"c": 1}}
    last = 0.42 / (0.42 + 0.3)
    exact = last + (1 - last) * np.exp(-RATE / last * 0.5)
    errors = [
        abs(
            solve(case, {"time": {"end": 0.5, "max_step": dt, "tolerance": 1}}).fields["c"][0]
            - exact
        )
        for dt in (0.02, 0.01, 0.005)
    ]
    assert errors[0] > 3.3 * errors[1] > 3.3**2 * errors[2]
    assert errors[2] < 2e-5


def test_it_is_eliminated_from_the_jacobian():
    assert_exact_jacobian(every_term(box(3, 5)), {})


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("linearization", ["newton", "picard", "lscheme"])
def test_no_scheme_lets_its_iterates_advance_it(solve, linearization, coupling):
    chosen = {"solver.linearization": linearization, "solver.coupling": coupling}
    results = [solve(SECTION, {"time.step": 0.1} | more) for more in (chosen, {})]
    np.testing.assert_allclose(*(result.fields["c"] for result in results), atol=1e-6)


def test_a_rejected_step_leaves_it_as_it_was():
    with simulation_of(SECTION) as simulation:
        while simulation.time < 0.01:
            simulation.attempt()
        (local,) = simulation.state.local_states
        before = local.values.copy()
        simulation.control.state.step = simulation.control._longest = 0.4
        assert not simulation.attempt().accepted
    assert before.max() > 0
    assert np.array_equal(local.values, before)
    assert np.array_equal(local.start, before)


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
def test_a_restart_after_every_step_is_the_unbroken_run(solve, tmp_path, discretization):
    case = surfsnes.load(SECTION, {"mesh.discretization": discretization})
    whole = surfsnes.run(case, output=tmp_path / "whole")
    for _ in range(whole.summary["steps"]):
        cut = surfsnes.run(case, output=tmp_path / "cut", restart=True, wall_time=1e-6)
    assert cut.summary["status"] == "finished"
    assert np.array_equal(cut.fields["c"], whole.fields["c"])
    assert cut.summary["balance_error"]["c"] < 1e-12


def test_a_checkpoint_with_other_processes_or_damage_is_refused(tmp_path, monkeypatch):
    case = surfsnes.load(SECTION)
    surfsnes.run(case, output=tmp_path, wall_time=1e-6)
    whole = (path := tmp_path / "checkpoint.bin").read_bytes()
    path.write_bytes(whole[:-3] + bytes([whole[-3] ^ 1]) + whole[-2:])
    with pytest.raises(surfsnes.CaseError, match="checksum is wrong"):
        surfsnes.run(case, output=tmp_path, restart=True)
    path.write_bytes(whole)
    monkeypatch.undo()
    with pytest.raises(surfsnes.CaseError, match=r"processes differ .* \(sorbed\)"):
        surfsnes.run(case, output=tmp_path, restart=True)
