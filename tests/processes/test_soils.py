"""Trapped air, closed loops, the modified van Genuchten model, and Rosetta."""

import numpy as np
import pytest

from surfsnes import load
from tests.processes.support import (
    LOAM,
    bucket,
    ends,
    last,
    permeability,
    run,
    saturation,
    soil_column,
    theta,
)
from tests.support import head

WETTING = LOAM | {"alpha": 0.044}


def cycled(heads, soil=None, **keys):
    """θ after each of these heads, from saturation."""
    times = list(range(1, len(heads) + 1))
    case = bucket(
        soil={"hysteresis": {"alpha_wetting": 0.044} | keys} | (soil or {}), initial={"head": 0}
    )
    case["boundary"] = {
        "both": {"on": ["top", "bottom"], "water": head({"times": times, "values": heads})}
    }
    case |= {"time": {"end": len(heads), "step": 1}, "output": {"probes": {"p": [5]}}}
    return run(case).table("probes")["p.theta"][1:]


@pytest.mark.parametrize("loops", ["open", "closed"])
def test_wetting_traps_lands_air(loops):
    """Kool and Parker (1987), equations 9 to 11."""
    found, turn = cycled([-200, -30, 0], theta_s_wetting=0.35, loops=loops), theta(-200)
    end = 0.41 - (0.41 - turn) / (1 + (1 / 0.06 - 1 / 0.35) * (0.41 - turn))
    between = end - (end - turn) * (1 - saturation(-30, WETTING)) / (1 - saturation(-200, WETTING))
    assert found == pytest.approx([turn, between, end], rel=1e-9)


def test_the_main_wetting_curve_ends_at_its_own_content():
    hysteresis = {"alpha_wetting": 0.044, "theta_s_wetting": 0.35, "start": "wetting"}
    result = run(bucket(soil={"hysteresis": hysteresis}, initial={"head": -20}))
    assert result.theta == pytest.approx(theta(-20, WETTING | {"theta_s": 0.35}))


def test_wobbles_free_no_trapped_air():
    found = cycled([-200, 0, *[-0.3, 0] * 10], theta_s_wetting=0.35)
    assert found[-1] == pytest.approx(found[1], abs=1e-9)


def test_closed_loops_pump_no_water_and_open_ones_do():
    heads = [-200, *[-40, -80] * 8, -300]
    closed, opened = cycled(heads, loops="closed"), cycled(heads)
    assert np.ptp(closed[1:-1:2]) < 1e-12
    assert np.ptp(closed[2:-1:2]) < 1e-12
    assert np.ptp(opened[1:-1:2]) > 0.001
    assert closed[-1] == pytest.approx(theta(-300))
    share = (saturation(-40) - saturation(-80)) / (saturation(-40) - saturation(-200))
    assert closed[2] == pytest.approx(closed[1] + share * (closed[0] - closed[1]))


def test_more_loops_than_it_remembers_still_end_on_the_outer_ones():
    inward = [-100 + (-1) ** i * (5 * i - 95) for i in range(19)]
    found = cycled([*inward, inward[1], -400], loops="closed")
    assert (found[-2], found[-1]) == pytest.approx((found[1], theta(-400)))


def test_both_main_curves_may_have_an_air_entry():
    found = cycled([-8, -60, -1e9, -30, -4], {"air_entry": 10})
    shares = [1, saturation(-60), saturation(-30, WETTING), 1] / np.array(
        [1, saturation(-10), saturation(-10), 1]
    )
    assert np.delete(found, 2) == pytest.approx(0.06 + 0.35 * shares, rel=1e-4)


@pytest.mark.parametrize("psi", [-3, -12, -80])
def test_the_modified_model_follows_vogel_and_cislerova(psi):
    """The curve reaches θs at −6 cm, and θk at −20."""
    curve = LOAM | {"theta_s": 0.43}
    soil = {"model": "modified_van_genuchten", "theta_m": 0.43, "theta_s": theta(-6, curve)}
    soil |= {"theta_k": theta(-20, curve), "Kk": 10}
    result = run(soil_column(soil=soil, boundary=ends(head(psi), head(psi)), initial={"head": psi}))
    k = (
        np.interp(psi, [-20, -6], [10, 25])
        if psi > -20
        else 10 * permeability(psi) / permeability(-20)
    )
    assert result.theta == pytest.approx(theta(min(psi, -6), curve))
    assert last(result, "water.top") == pytest.approx(k)


def test_rosetta_supplies_what_is_not_given():
    """The package's own example of 55% sand, 25% silt, 20% clay and 1.1 g/cm³; its means are the
    arithmetic ones, a little above these."""
    case = soil_column(units={"length": "m", "time": "h", "mass": "kg"})
    case["soil"]["soil"] = {
        "sand": 55,
        "silt": "25 %",
        "clay": 20,
        "bulk_density": 1100,
        "theta_r": 0.05,
    }
    soil = load(load(case).to_dict()).soil["soil"]
    found = [getattr(soil, key).written for key in ("theta_r", "theta_s", "alpha", "n", "Ks")]
    assert found == pytest.approx([0.05, 0.485, 0.97, 1.4172, 0.8478 / 24], rel=0.06)
