"""Local state: what has a memory, but no unknown in the matrix."""

import numpy as np
import pytest
from scipy.linalg import expm

import surfsnes
from tests.support import COUPLINGS, SAND, begin_stage, box, column, every_process, simulation_of

STEPS = {"time": {"end": 0.3, "tolerance": 0.5}}
SECTION = every_process(box(3, 5)) | STEPS


def test_a_batch_relaxes_at_second_order(solve):
    """Slow sites start at equilibrium and the water decays at λ, which is a linear system."""
    sorption = {"model": "linear", "Kd": 0.3, "equilibrium_fraction": 0, "rate": 2}
    solute = {"c": {"sorption": sorption, "decay": {"liquid": 3}}}
    case = column(mesh=box(2), soil={"s": SAND | {"bulk_density": 1}}, solute=solute)
    case["initial"] = {"head": "2 - z", "solute": {"c": 1}}
    exact = (expm(0.5 * np.array([[-3 - 0.6 / 0.42, 2 / 0.42], [0.6, -2]])) @ [1, 0.3])[0]
    errors = [
        abs(solve(case, {"time": time}).fields["c"][0] - exact)
        for time in ({"end": 0.5, "max_step": dt, "tolerance": 1} for dt in (0.02, 0.01, 0.005))
    ]
    assert errors[0] > 3.3 * errors[1] > 3.3**2 * errors[2]
    assert errors[2] < 3e-5


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("linearization", ["newton", "picard", "lscheme"])
def test_nine_schemes_agree_with_every_process(solve, linearization, coupling):
    case = every_process(box(10)) | {"time": {"end": 0.3, "step": 0.004}}
    chosen = {"linearization": linearization, "coupling": coupling, "tolerance": 1e-9}
    result, reference = solve(case | {"solver": chosen}), solve(case)
    assert result.table("balance")["water.surface.pond"].max() > 0.01
    for name, values in reference.fields.items():
        np.testing.assert_allclose(result.fields[name], values, atol=1e-5, rtol=1e-5, err_msg=name)


def test_a_rejected_step_leaves_it_as_it_was():
    with simulation_of(SECTION, {"time.tolerance": 0.01}) as simulation:
        while simulation.time < 0.01:
            simulation.attempt()
        before = [local.values.copy() for local in simulation.state.local_states]
        simulation.control.pace.step = simulation.control._longest = 0.15
        assert not simulation.attempt().accepted
    assert len(before) > 10
    for local, values in zip(simulation.state.local_states, before, strict=True):
        np.testing.assert_allclose([local.values, local.start], [values] * 2, rtol=1e-12)


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.slow
def test_a_restart_after_every_step_is_the_unbroken_run(tmp_path, discretization):
    case = surfsnes.load(every_process(box(10, discretization=discretization)) | STEPS)
    whole = surfsnes.run(case, output=tmp_path / "whole")
    for _ in range(whole.summary["steps"]):
        cut = surfsnes.run(case, output=tmp_path / "cut", restart=True, wall_time=1e-6)
    assert cut.summary["status"] == "finished"
    assert cut.summary["peaks"] == whole.summary["peaks"]
    for name in ("balance", "fluxes", "probes"):
        np.testing.assert_equal(cut.table(name), whole.table(name))


def test_a_checkpoint_with_other_processes_or_damage_is_refused(tmp_path):
    case = surfsnes.load(SECTION)
    surfsnes.run(case, output=tmp_path, wall_time=1e-6)
    whole = (path := tmp_path / "checkpoint.bin").read_bytes()
    path.write_bytes(whole[:-3] + bytes([whole[-3] ^ 1]) + whole[-2:])
    with pytest.raises(surfsnes.CaseError, match="checksum is wrong"):
        surfsnes.run(case, output=tmp_path, restart=True)
    path.write_bytes(whole)
    without = surfsnes.load(SECTION, {"soil.fine.hysteresis": None, "soil.entry.hysteresis": None})
    with pytest.raises(surfsnes.CaseError, match=r"processes differ .* \(hysteresis"):
        surfsnes.run(without, output=tmp_path, restart=True)


def test_a_step_starts_from_the_slopes_that_a_restart_would_find():
    """Those of a scanning curve depend on where it starts, and decide the upstream weights."""
    with simulation_of(every_process(box(10))) as simulation:
        assert simulation.attempt().accepted
        going_on = begin_stage(simulation, 0.2, 0.1).water.conductivity.slopes.copy()
        simulation.history.rewind()
        assert np.array_equal(begin_stage(simulation, 0.2, 0.1).water.conductivity.slopes, going_on)
