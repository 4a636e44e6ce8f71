"""Volatile solutes and attachment, against exact solutions."""

import numpy as np
import pytest
from scipy.special import erfcx

from tests.processes.support import bucket, ends, last, run, soil_column, theta
from tests.support import head, inflow


@pytest.mark.parametrize(("layer", "air"), [(0.5, 0), (40, 0.05)])
@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
def test_a_solvent_escapes_through_still_air(layer, air, discretization):
    """Crank (1975), equations 3.35 and 3.37, with Jury et al.'s (1983) coefficients."""
    solute = {"gas": {"henry": 0.3, "diffusion": 6000}, "sorption": {"model": "linear", "Kd": 2e-4}}
    case = soil_column(200, 100, 2, {"bulk_density": 1500}, gravity=False, solute={"c": solute})
    case["boundary"] = ends(solute={"c": {"type": "volatile", "layer": layer, "air": air}})
    settings = {
        "initial.solute.c": 1,
        "mesh.finest.top": 0.1,
        "mesh.discretization": discretization,
    }
    result, pores = run(case, settings), 0.41 - theta(-100)
    capacity, diffusion = theta(-100) + 0.3 * pores + 0.3, 0.3 * 6000 * pores ** (10 / 3) / 0.41**2
    h, reach = 0.3 * 6000 / layer / diffusion, np.sqrt(2 * diffusion / capacity)
    lost = capacity * (1 - air / 0.3) / h * (erfcx(h * reach) - 1 + 2 * h * reach / np.sqrt(np.pi))
    assert last(result, "c.top") == pytest.approx(-lost, rel=3e-3)
    assert result.table("balance")["c.storage.gas"][0] == pytest.approx(200 * 0.3 * pores)


def test_only_the_gas_decays_at_the_gas_rate():
    solute = {"gas": {"henry": 2, "diffusion": 0}, "decay": {"gas": 1.5}}
    result, gas = (
        run(bucket(solute={"c": solute}), {"initial.solute.c": 1}),
        2 * (0.41 - theta(-100)),
    )
    assert result.fields["c"] == pytest.approx(np.exp(-1.5 * gas / (gas + theta(-100))), rel=1e-3)


def filtered(solute, end):
    case = soil_column(
        20, 100, end, {"bulk_density": 1500}, solute={"c": solute}, initial={"head": 0}
    )
    return run(case | {"boundary": ends(head(0), head(0), solute={"c": inflow(1)})})


def test_straining_and_a_second_kind_of_site_filter_as_their_integrals_say():
    strained = {"rate": 20, "straining": {"grain": 0.03, "exponent": 0.43}}
    result = filtered({"attachment": strained, "second_attachment": {"rate": 1}}, 2)
    path = 0.03 / 0.57 * ((1 + 20 / 0.03) ** 0.57 - 1)
    assert last(result, "c.base.concentration", "fluxes") == pytest.approx(
        np.exp(-0.41 / 25 * (20 * path + 20)), rel=2e-3
    )


def test_sites_fill_as_bohart_and_adams_have_it():
    result = filtered({"attachment": {"rate": 10, "capacity": 4e-4}}, 0.8)
    filling, length = 10 * 0.41 / 0.6 * (0.8 - 20 * 0.41 / 25), 10 * 0.41 * 20 / 25
    exact = 1 / (1 + np.exp(-filling) * np.expm1(length))
    assert last(result, "c.base.concentration", "fluxes") == pytest.approx(exact, rel=5e-3)


def test_attachment_starts_empty_and_comes_to_its_balance_with_detachment_and_decay():
    solute = {"attachment": {"rate": 3, "detachment": 1}, "decay": {"sorbed": 0.5}}
    table = run(bucket(end=2, solute={"c": solute}), {"initial.solute.c": 1}).table("balance")
    rates, modes = np.linalg.eig([[-3, 1], [3, -1.5]])
    exact = modes @ (np.exp(2 * rates) * np.linalg.solve(modes, [10 * theta(-100), 0]))
    assert table["c.storage.attached"][0] == 0
    assert [table["c.storage.liquid"][-1], table["c.storage.attached"][-1]] == pytest.approx(
        exact, rel=1e-3
    )


def test_only_the_flowing_water_brings_particles_to_the_grains():
    """It loses them at the rate itself, and the immobile water keeps its own."""
    case = bucket(soil={"immobile": {"theta": 0.1, "exchange": 0}})
    result = run(case, {"solute.c.attachment.rate": 2, "initial.solute.c": 1})
    exact = 10 * (theta(-100) - 0.1) * -np.expm1(-2)
    assert last(result, "c.storage.attached") == pytest.approx(exact, rel=1e-3)
