"""Balances, bounds and invariances."""

import numpy as np
import pytest

import surfsnes
from tests.support import SAND, box, column, every_process, every_term, fixed, flux, head, inflow

BOTH = pytest.mark.parametrize("discretization", ["fem", "mpfa"])


@BOTH
@pytest.mark.parametrize("step", [0.1, None])
def test_storage_changes_by_the_sum_of_the_columns(solve, discretization, step):
    result = solve(every_term(box(4, 10, discretization=discretization)), {"time.step": step})
    balance = result.table("balance")
    for label in ("water", "a", "b", "c"):
        own = {
            name: values
            for name, values in balance.items()
            if name.count(".") == 1 and name.startswith(f"{label}.")
        }
        storage, error = own.pop(f"{label}.storage"), own.pop(f"{label}.error")
        np.testing.assert_allclose(storage - storage[0], sum(own.values()), atol=1e-8 * storage[0])
        assert np.abs(error).max() < 1e-8 * storage[0]
    parts = [balance[f"water.surface{part}"][-1] for part in ("", ".runoff", ".evaporation")]
    assert sum(parts) == pytest.approx(0.8 * 0.2)
    assert min(parts) > 0
    assert balance["water.pump"][-1] == pytest.approx(-0.002 * 0.4)
    assert balance["b.surface"][-1] == pytest.approx(0.01 * 0.4)
    assert balance["b.leak"][-1] == pytest.approx(0.02 * 0.5 * 0.4)


@BOTH
@pytest.mark.parametrize("mesh", [box(20), box(4, 10, axisymmetric=True)], ids=["column", "round"])
def test_every_process_is_booked(solve, discretization, mesh):
    overrides = {
        "mesh.discretization": discretization,
        "boundary.stream": None,
        "boundary.face": None,
    }
    result = solve(every_process(mesh), overrides | {"time": {"end": 0.4, "tolerance": 0.05}})
    balance, rates = result.table("balance"), result.table("fluxes")
    assert max(result.summary["balance_error"].values()) < 1e-9
    area = np.pi if len(mesh["cells"]) == 2 else 1
    parts = [balance[f"water.surface{part}"] for part in ("", ".pond", ".runoff", ".evaporation")]
    np.testing.assert_allclose(sum(parts), area * 0.8 * balance["time"].clip(0, 0.2), atol=1e-9)
    assert parts[1].max() == pytest.approx(area * 0.03)
    for name in "abc":
        phases = [v for k, v in balance.items() if k.startswith(f"{name}.storage.")]
        np.testing.assert_allclose(sum(phases), balance[f"{name}.storage"], rtol=1e-12)
        assert np.min(phases) >= 0
    for name in ("water.grass", "a.grass", "water.base", "b.base"):
        total = (
            np.diff(balance["time"]) @ (rates[name] + np.r_[rates[name][0], rates[name][:-1]]) / 2
        )
        assert total == pytest.approx(balance[name][-1], rel=0.01)
    assert not balance["b.grass"].any()
    leachate = rates["b.base.concentration"]
    np.testing.assert_allclose(leachate, rates["b.base"] / rates["water.base"])
    peak = {"concentration": leachate.max(), "time": rates["time"][leachate.argmax()]}
    assert result.summary["peaks"]["b.base"] == peak


def test_a_loose_solve_shows_in_the_balance(solve):
    """It would not, if the flux through a fixed head were inferred from the storage."""
    errors = [
        solve("paper_1a", {"mesh.cells": [10, 10], "solver.tolerance": tolerance}).summary[
            "balance_error"
        ]["water"]
        for tolerance in (1e-3, 1e-10)
    ]
    assert errors[0] > 1e-6
    assert errors[1] < 1e-9


@BOTH
@pytest.mark.parametrize("advection", ["monotone", "central", "upwind"])
def test_a_uniform_concentration_stays_uniform(solve, discretization, advection):
    case = column(
        mesh=box(6, 8, shape="simplex", discretization=discretization),
        soil={
            "sand": SAND | {"dispersivity": 0.05, "specific_storage": 0.01},
            "top": SAND | {"where": "z > 0.5", "n": 1.5},
        },
        solute={"c": {"surface_tension": {"a": 1, "b": 0.2}}},
        initial={"head": "0.2 - z", "solute": {"c": 2}},
        boundary={
            "pond": {
                "on": "top",
                "where": "x < 0.5",
                "water": head(0.1),
                "solute": {"c": inflow(2)},
            },
            "drain": {"on": "right", "water": {"type": "seepage"}},
        },
        solver={"advection": advection},
    )
    result = solve(case)
    assert result.table("balance")["water.pond"][-1] > 0.02
    np.testing.assert_allclose(result.fields["c"], 2, rtol=2e-6)
    lagging = solve(case, {"solver.velocity": "previous", "time.step": 0.1})
    assert np.ptp(lagging.fields["c"]) > 1e-3


def test_only_central_advection_overshoots(solve):
    ends = {
        "top": {"on": "top", "water": head(1), "solute": {"c": fixed(1)}},
        "base": {"on": "bottom", "water": head(1)},
    }
    case = column(mesh=box(50), solute={"c": {"D": 1e-4}}, initial={"head": 1}, boundary=ends)
    peaks = {
        scheme: solve(case, {"solver.advection": scheme}).fields["c"].max()
        for scheme in ("monotone", "central")
    }
    assert peaks["monotone"] < 1.001 < 1.05 < peaks["central"]


@BOTH
def test_no_flux_is_lost_where_it_meets_a_fixed_head(solve, discretization):
    walls = {
        "rain": {"on": "top", "water": flux(0.05)},
        "ditch": {"on": "right", "water": head("-z")},
    }
    result = solve(column(mesh=box(4, 4, discretization=discretization), boundary=walls))
    assert result.table("balance")["water.rain"][-1] == pytest.approx(0.05)
    assert result.summary["balance_error"]["water"] < 1e-8


@BOTH
def test_evaporation_leaves_the_solute_behind(solve, discretization):
    sky = {"on": "top", "water": {"type": "atmospheric", "evaporation": 0.01, "min_head": -50}}
    case = column(
        mesh=box(20, discretization=discretization), solute={"c": {}}, boundary={"sky": sky}
    )
    result = solve(case, {"initial.solute.c": 1})
    assert np.ptp(result.table("balance")["c.storage"]) < 1e-9
    assert 1.2 < result.fields["c"].max() < 10


def test_soil_drier_than_min_head_draws_no_water_from_the_air(solve):
    sky = {"on": "top", "water": {"type": "atmospheric", "evaporation": 0.01, "min_head": -2}}
    result = solve(column(initial={"head": -5}, boundary={"sky": sky}))
    assert np.abs(result.table("balance")["water.sky"]).max() < 1e-15


def test_water_and_solute_conditions_may_come_from_different_boundaries(solve):
    walls = {
        "rain": {"on": "top", "water": flux(0.02)},
        "spill": {"on": "top", "where": "x < 0.25", "solute": {"c": inflow(3)}},
    }
    balance = solve(column(mesh=box(4, 4), solute={"c": {}}, boundary=walls)).table("balance")
    assert (balance["c.spill"][-1], balance["c.rain"][-1]) == pytest.approx((0.02 * 0.25 * 3, 0))


def written_with_units(system, strength=1.0):
    def amount(value):
        return f"{value * strength} mg/L"

    return {
        "units": system,
        "mesh": box(60, upper=["60 cm"]),
        "soil": {"loam": {"texture": "loam", "dispersivity": "20 mm", "bulk_density": "1.5 g/cm3"}},
        "solute": {
            "c": {
                "surface_tension": {"a": amount(4), "b": 0.12},
                "decay": {"liquid": "0.1 / d"},
                "sorption": {
                    "model": "langmuir",
                    "s_max": 2e-6 * strength,
                    "K_L": f"{0.2 / strength} L/mg",
                },
            }
        },
        "initial": {"head": "-2 m"},
        "boundary": {
            "top": {
                "on": "top",
                "water": flux({"times": ["12 h", "1 d"], "values": ["4 mm/h", 0]}),
                "solute": {"c": inflow(amount(20))},
            },
            "base": {"on": "bottom", "water": {"type": "free_drainage"}},
        },
        "time": {"end": "1 d"},
    }


@pytest.mark.parametrize(
    ("system", "strength", "length", "concentration"),
    [
        ({"length": "m", "time": "s", "mass": "kg"}, 1, 0.01, 1),
        ({"length": "mm", "time": "year", "mass": "ug"}, 1, 10, 1),
        ({"length": "cm", "time": "d", "mass": "mg"}, 1e-9, 1, 1e-9),
    ],
)
def test_units_and_the_scale_of_concentrations_change_nothing(
    solve, system, strength, length, concentration
):
    first = solve(written_with_units({"length": "cm", "time": "d", "mass": "mg"}))
    second = solve(written_with_units(system, strength))
    np.testing.assert_allclose(second.head / length, first.head, rtol=1e-3)
    np.testing.assert_allclose(second.fields["c"] / concentration, first.fields["c"], atol=2e-6)
    for count in ("steps", "iterations"):
        assert second.summary[count] == pytest.approx(first.summary[count], rel=0.05)


@pytest.mark.parametrize("time", [{"end": 100}, {"end": 100, "step": 1}])
def test_water_forced_into_a_full_domain_ends_soon_and_says_why(solve, time):
    case = column(mesh=box(4, 10), boundary={"hose": {"on": "top", "water": flux(0.02)}}, time=time)
    with pytest.raises(surfsnes.ConvergenceError, match=r"'hose'.*closed and full") as caught:
        solve(case)
    summary = caught.value.summary
    z = np.linspace(0, 1, 11)
    room = np.mean(
        np.convolve(0.394 * (1 - (1 + (0.95 * z) ** 2.9) ** (1 / 2.9 - 1)), [0.5, 0.5], "valid")
    )
    assert summary["time"] == pytest.approx(room / 0.02, rel=0.01)
    assert summary["iterations"] < 1000


def test_more_water_drawn_than_the_soil_can_give(solve):
    case = column(boundary={"pump": {"on": "top", "water": flux(-1)}})
    with pytest.raises(surfsnes.ConvergenceError, match=r"at \(1\).*too dry"):
        solve(case)
