"""Heat, vapour and decay, against exact solutions and the formulas of docs/processes.md by hand."""

import numpy as np
import pytest

from tests.processes.support import (
    FEDDES,
    LOAM,
    bucket,
    ends,
    last,
    permeability,
    run,
    sky,
    soil_column,
    theta,
)
from tests.support import fixed, flux, head, inflow

WATER = 4.18e6


def diffusivity(conductivity, capacity):
    """In cm²/d, from SI."""
    return conductivity / capacity * 1e4 * 86400


def test_a_daily_wave_in_steady_flow():
    """Stallman (1965), with Chung and Horton's loam, the default capacity and a dispersivity."""
    water, speed = theta(-5), 25 * permeability(-5)
    capacity = 1.92e6 * (1 - 0.41) + WATER * water
    spread = (
        diffusivity(0.243 + 0.393 * water + 1.534 * water**0.5, capacity)
        + 8 * speed * WATER / capacity
    )
    carried = speed * WATER / capacity
    k = (np.sqrt(carried**2 + 8j * np.pi * spread) - carried) / (2 * spread)
    case = soil_column(100, 100, 1.7, {"thermal": {"dispersivity": 8}})
    case["initial"] = {
        "head": -5,
        "temperature": f"2 + 8 * exp(-{k.real} * depth) * sin(-{k.imag} * depth)",
    }
    case["boundary"] = ends(
        head(-5), {"type": "free_drainage"}, heat=fixed("2 + 8 * sin(2 * pi * t)")
    )
    result = run(case)
    exact = 2 + 8 * np.exp(3.4j * np.pi - k * (100 - result.coordinates[:, 0])).imag
    assert result.fields["temperature"] == pytest.approx(exact, abs=0.03)


@pytest.mark.parametrize("discretization", ["fem", "mpfa"])
@pytest.mark.parametrize("shape", ["tensor", "simplex"])
def test_a_warm_spot_fades_in_two_dimensions(discretization, shape):
    case = soil_column(end=0.05, soil={"thermal": {"capacity": 1e6, "conductivity": 1.5}})
    case["mesh"] = {"lower": [0, 0], "upper": [30, 20], "cells": [24, 16], "gravity": False}
    case["mesh"] |= {"shape": shape, "discretization": discretization}
    case["initial"]["temperature"] = "10 * sin(pi * x / 30) * sin(pi * z / 20)"
    case["boundary"] = {"edge": {"on": ["top", "bottom", "left", "right"], "heat": fixed(0)}}
    result, capacity = run(case), 1e6 + WATER * theta(-100)
    x, z = result.coordinates.T
    left = np.exp(-0.05 * diffusivity(1.5, capacity) * np.pi**2 * (1 / 900 + 1 / 400))
    exact = 10 * left * np.sin(np.pi * x / 30) * np.sin(np.pi * z / 20)
    assert result.fields["temperature"] == pytest.approx(exact, abs=0.03)
    joules = 1e-6 * capacity * 10 * 600 * 4 / np.pi**2
    assert last(result, "heat.edge") == pytest.approx(-joules * (1 - left), rel=0.01)


def test_water_brings_its_heat_and_nothing_is_conducted():
    case = soil_column(
        boundary=ends(flux(0.5), heat=inflow("104 °F")),
        initial={"head": -100, "temperature": "283.15 K"},
    )
    result = run(case)
    assert last(result, "heat.top") == pytest.approx(4.18 * 0.5 * 40)
    assert result.table("balance")["heat.storage"][0] == pytest.approx(
        10 * 10 * (1.92 * 0.59 + 4.18 * theta(-100))
    )


def test_evaporation_roots_and_sources_leave_an_even_temperature_even():
    case = soil_column(30, 30, 6, boundary=sky(evaporation=3), source={"leak": {"water": -1e-3}})
    case["boundary"]["base"]["water"] = None
    case["roots"] = {"crop": {"density": 1, "transpiration": 0.2, "stress": FEDDES}}
    case["initial"]["temperature"] = 17
    result = run(case)
    assert last(result, "water.top.evaporation") < 9
    assert result.fields["temperature"] == pytest.approx(17, abs=1e-5)


def test_cold_water_is_slow_and_held_tightly():
    def fluidity(t):
        return (
            (1 - 7.37e-6 * (t - 4) ** 2 + 3.79e-8 * (t - 4) ** 3)
            * (1 + 0.03225 * t)
            / (1.787 - 0.007 * t)
        )

    case = soil_column(boundary=ends(head(-60), head(-60)), initial={"head": -60, "temperature": 3})
    result = run(case | {"heat": {"viscosity": True, "surface_tension": True}})
    scaled = -60 * (75.6 - 0.1425 * 20 - 2.38e-4 * 400) / (75.6 - 0.1425 * 3 - 2.38e-4 * 9)
    assert result.theta == pytest.approx(theta(scaled), rel=1e-9)
    assert last(result, "water.top") == pytest.approx(
        25 * permeability(scaled) * fluidity(3) / fluidity(20)
    )


@pytest.mark.parametrize(("psi", "warming"), [("-3000", 1), ("-1e6 + 2e4 * (z - 5)", 0)])
def test_vapour_follows_both_gradients_with_its_latent_heat(psi, warming):
    """Saito et al.'s (2006) conductivities, in SI, in a soil whose liquid does not move."""
    case = soil_column(cells=100, end=1e-6, gravity=False, soil={"Ks": 1e-9}, heat={"vapour": True})
    case["initial"] = {"head": psi, "temperature": f"25 + {warming} * (z - 5)"}
    result = run(case | {"output": {"planes": {"middle": {"z": 5}}}})
    metres, kelvin = (-30.0 if warming else -1e4), 298.15
    water, weight = theta(100 * metres), 0.018015 * 9.81 / (8.314 * kelvin)

    def density(t):
        return 1e-3 * np.exp(31.3716 - 6014.79 / t - 7.92495e-3 * t) / t

    liquid = 1000 * (1 - 7.37e-6 * 21**2 + 3.79e-8 * 21**3)
    diffusion = 2.12e-5 * (kelvin / 273.15) ** 2 * (0.41 - water) ** (10 / 3) / 0.41**2
    eta = 9.5 + 3 * water / 0.41 - 8.5 * np.exp(-(((1 + 2.6 / 0.02**0.5) * water / 0.41) ** 4))
    drive = (
        eta * (density(kelvin + 0.01) - density(kelvin - 0.01)) / 0.02 * 100
        if warming
        else density(kelvin) * weight * 2e4
    )
    vapour = -diffusion / liquid * np.exp(metres * weight) * drive
    assert last(result, "water.middle", "fluxes") == pytest.approx(vapour * 8.64e6, rel=1e-3)
    conducted = -warming * 100 * (0.243 + 0.393 * water + 1.534 * water**0.5)
    carried = vapour * (liquid * (2.501e6 - 2369.2 * 25) + WATER * 25)
    assert last(result, "heat.middle", "fluxes") == pytest.approx(
        (conducted + carried) * 8.64, rel=1e-3
    )


def test_decay_in_every_phase_follows_temperature_and_moisture():
    sorption = {"model": "linear", "Kd": "0.3 L/kg", "equilibrium_fraction": 0.5, "rate": 0.3}
    decay = {"activation_energy": "65000 J/mol", "moisture": {"exponent": 0.7, "head": -30}}
    solute = {
        "half_life": 2,
        "decay": decay,
        "sorption": sorption,
        "gas": {"henry": 0.4, "diffusion": 0},
    }
    soil = {"bulk_density": 1500, "immobile": {"theta": 0.05, "exchange": 0.1}}
    initial = {"head": -200, "temperature": 8, "solute": {"c": 1}}
    storage = run(bucket(end=12, soil=soil, solute={"c": solute}, initial=initial)).table(
        "balance"
    )["c.storage"]
    pace = (
        np.exp(65e3 / 8.314 * (1 / 293.15 - 1 / 281.15)) * (theta(-200) / theta(-30, LOAM)) ** 0.7
    )
    assert storage[-1] / storage[0] == pytest.approx(0.5 ** (6 * pace), rel=1e-3)
